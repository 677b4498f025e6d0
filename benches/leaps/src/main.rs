//! The particle filter in leaps, on measles in a small town and in a city, beside a scalar loop and `pypomp`.

mod scalar;

use bench_harness::{Bench, Context, Result, Row, json};
use crn_io::TableReader;
use crn_model::{Filter, Model, Record, Request};
use particle_filter::ParticleFilter;
use ssa::{Experiment, Simulator};

struct Town {
    name: &'static str,
    text: &'static str,
    /// A day and a week in the model's unit of time, and the time of the last report.
    day: f64,
    week: f64,
    until: f64,
    particles: usize,
    scalar: scalar::Peer,
}

const CONSETT: Town = Town {
    name: "consett",
    text: include_str!("../consett.toml"),
    day: 1.0 / 7.0,
    week: 1.0,
    until: 42.0,
    particles: 20_000,
    scalar: scalar::consett,
};
const LONDON: Town = Town {
    name: "london",
    text: include_str!("../../../xtask/models/london.toml"),
    day: 1.0,
    week: 7.0,
    until: 5108.0,
    particles: 5000,
    scalar: scalar::london,
};

impl Town {
    /// The model with the published reports, or else with the first simulated record in which the epidemic takes off.
    fn load(&self, bench: &Bench) -> Result<(Model, Record)> {
        let (mut model, experiment) =
            (Model::from_toml(self.text)?, Experiment::until(self.until).every(self.week).cells(20));
        if let Some(reports) = bench.data(&format!("measles-{}/data.csv", self.name))? {
            if !model.inputs().is_empty() {
                let demography = TableReader::new(&model).read_inputs_path(reports.with_file_name("demography.csv"))?;
                model = demography.model(&model, None)?;
            }
            let record = TableReader::new(&model).read_path(reports)?.records.pop();
            return Ok((model, record.context("there are no reports")?));
        }
        let cells = Simulator::new(&model)?.step(self.day).simulate(&model.parameters(), &experiment)?;
        let record = cells.into_iter().map(|cell| cell.record).find(|record| cases(record).iter().sum::<f64>() > 100.0);
        Ok((model, record.context("no epidemic took off")?))
    }
}

fn cases(record: &Record) -> Vec<f64> {
    (0..record.len()).map(|row| record.values(row)[0]).collect()
}

/// The inputs at the start of each day, which the peers get ready-made. Only London has inputs, and starts at day -2.
fn daily(model: &Model, days: usize) -> Vec<Vec<f64>> {
    let at = |knots: &[(f64, f64)], t: f64| {
        let next = knots.partition_point(|knot| knot.0 <= t).clamp(1, knots.len() - 1);
        let ((t0, a), (t1, b)) = (knots[next - 1], knots[next]);
        a + (b - a) * ((t - t0) / (t1 - t0)).clamp(0.0, 1.0)
    };
    (0..days).map(|day| model.inputs().iter().map(|input| at(input.changes(), day as f64 - 2.0)).collect()).collect()
}

/// Ours and the peers' each give the log-likelihood alone.
fn log_likelihood(model: &Model, record: &Record, step: f64, particles: usize) -> Result<f64> {
    let filter = ParticleFilter::new(model)?.step(step).particles(particles);
    Ok(filter.likelihood(std::slice::from_ref(record), &Request::new())?.evaluate(&model.parameters())?)
}

fn beside(bench: &mut Bench, town: &Town, python: bool) -> Result<()> {
    let ((model, record), n) = (town.load(bench)?, town.particles);
    let (parameters, cases) = (model.parameters(), cases(&record));
    let inputs = daily(&model, 7 * cases.len());
    let ours = bench.time(|| log_likelihood(&model, &record, town.day, n))?;
    let (name, theirs) = if python {
        let named: std::collections::BTreeMap<_, _> = parameters.names().iter().zip(parameters.iter()).collect();
        let arguments = json!({ "parameters": named, "cases": cases, "inputs": inputs, "n": n });
        ("pypomp", bench.python::<f64>(town.name, &arguments)?)
    } else {
        bench.rust_peer("rand_distr")?;
        ("a scalar loop over rand_distr", bench.time(|| Ok((town.scalar)(&parameters, &cases, &inputs, n)))?)
    };
    bench.agree(ours.value, theirs.value, 0.5 + 0.02 * cases.len() as f64)?;
    let leaps = (7 * cases.len() * n) as f64;
    let row = Row::speedup(
        format!("{}, {n} particles", model.name().unwrap_or_default()),
        ours.seconds,
        name,
        theirs.seconds,
    );
    bench.report(row.at_least(4.0).note(format!(
        "{:.0} against {:.0} ns a leap",
        1e9 * ours.seconds / leaps,
        1e9 * theirs.seconds / leaps
    )));
    Ok(())
}

fn memory(bench: &mut Bench) -> Result<()> {
    let (model, record) = CONSETT.load(bench)?;
    log_likelihood(&model, &record, CONSETT.day, 1000)?;
    let before = bench.peak_megabytes()?;
    log_likelihood(&model, &record, CONSETT.day / 200.0, 1000)?;
    bench.report(
        Row::figure("Consett, further memory for 200 times the steps", bench.peak_megabytes()? - before, "MB")
            .at_most(1.0),
    );
    Ok(())
}

fn two_threads(bench: &mut Bench) -> Result<()> {
    let (model, record) = LONDON.load(bench)?;
    let time = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        bench.time_by_clock(|| pool.install(|| log_likelihood(&model, &record, LONDON.day, LONDON.particles)))
    };
    let (one, two) = (time(1)?, time(2)?);
    bench.agree(one.value, two.value, 0.0)?;
    bench.report(
        Row::speedup("London, 5000 particles on two threads", two.seconds, "one thread", one.seconds).at_least(1.8),
    );
    Ok(())
}

bench_harness::suite![
    "consett" => |bench| beside(bench, &CONSETT, false),
    "london" => |bench| beside(bench, &LONDON, false),
    "consett-pypomp" => |bench| beside(bench, &CONSETT, true),
    "london-pypomp" => |bench| beside(bench, &LONDON, true),
    "memory" => memory,
    "two-threads" => two_threads,
];
