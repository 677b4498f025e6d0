//! Whole fits with the default settings, on two threads.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use bench_harness::{Bench, Result, Row, ensure};
use crnfilter::fit::{BlockLikelihood, Blocks, Estimator, Evaluation, Fit, FitRun, Fitted, Free, Stop};
use crnfilter::io::TableReader;
use crnfilter::{Method, Model, Monitor, Options, Record};
use ssa::{Experiment, Simulator};

/// A model, and the design of the published experiment on it.
struct Case {
    name: &'static str,
    model: &'static str,
    /// The model that takes window averages for snapshots.
    snapshots: &'static str,
    until: f64,
    every: f64,
    cells: usize,
}

const LOTKA_VOLTERRA: Case = Case {
    name: "lotka-volterra",
    model: include_str!("../models/lotka-volterra.toml"),
    snapshots: include_str!("../models/lotka-volterra-snapshots.toml"),
    until: 20.0,
    every: 2.0,
    cells: 40,
};

const TRANSLATION: Case = Case {
    name: "translation-inhibition",
    model: include_str!("../models/translation-inhibition.toml"),
    snapshots: include_str!("../models/translation-inhibition-snapshots.toml"),
    until: 9.0,
    every: 0.5,
    cells: 30,
};

const YEAST: Case = Case {
    name: "yeast",
    model: include_str!("../models/yeast.toml"),
    snapshots: "",
    until: 240.0,
    every: 2.0,
    cells: 130,
};

impl Case {
    /// The published data if the run has them, or else simulated data of the same design.
    fn load(&self, bench: &Bench, method: Method) -> Result<(Model, Vec<Record>)> {
        let (text, file) = if method == Method::Lna { (self.snapshots, "averages") } else { (self.model, "data") };
        let model = Model::from_toml(text)?;
        let records = match bench.data(&format!("{}/{file}.csv", self.name))? {
            Some(path) => TableReader::new(&model).read_path(path)?.records,
            None => {
                let experiment = Experiment::until(self.until).every(self.every).cells(self.cells).seed(1);
                Simulator::new(&model)?
                    .simulate(&model.parameters(), &experiment)?
                    .into_iter()
                    .map(|cell| cell.record)
                    .collect()
            }
        };
        Ok((model, records))
    }
}

/// Runs the fit on two threads, and gives its result and the seconds on the clock.
fn timed(bench: &Bench, model: &Model, records: &[Record], method: Method, fit: &Fit) -> Result<(Fitted, f64)> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
    let run = || FitRun::new(model, &model.parameters(), records, &Options::new().method(method), fit.clone())?.run();
    let timed = bench.time_by_clock(|| Ok(pool.install(run)?.fitted))?;
    ensure!(timed.value.stop == Stop::Converged, "the fit did not converge: {:?}", timed.value.findings);
    Ok((timed.value, timed.seconds))
}

/// The percentage of the time that goes to the likelihood, on one thread so that none is spent waiting.
///
/// It reads the wall clock. The processor's clock needs a system call, which would add a microsecond to each evaluation.
fn share(model: &Model, records: &[Record], method: Method, fit: &Fit) -> Result<f64> {
    let started = Instant::now();
    let run = FitRun::new(model, &model.parameters(), records, &Options::new().method(method), fit.clone())?;
    let (blocks, inside) = (Blocks::new(model, records, run.options(), &Monitor::new())?, AtomicU64::new(0));
    let clocked = |at: &Evaluation| {
        let clock = Instant::now();
        let terms = blocks.evaluate(at);
        inside.fetch_add(clock.elapsed().as_nanos() as u64, Relaxed);
        terms
    };
    rayon::ThreadPoolBuilder::new().num_threads(1).build()?.install(|| run.run_with(&clocked))?;
    Ok(100.0 * inside.into_inner() as f64 / started.elapsed().as_nanos() as f64)
}

fn posterior(bench: &mut Bench, case: &Case, method: Method) -> Result<()> {
    let (model, records) = case.load(bench, method)?;
    let fit = Fit::new(Free::with_priors(&model, &model.parameters())?).seed(1);
    let (fitted, seconds) = timed(bench, &model, &records, method, &fit)?;
    let ess = least_ess(&fitted);
    let label = format!("Posterior of {} by `{method}`", case.name);
    let note = format!("smallest ESS {ess:.0}, {} evaluations", fitted.evaluations.total);
    bench.report(Row::figure(format!("{label}, two threads"), seconds, "s").at_most(30.0).note(note));
    bench.report(
        Row::figure(format!("{label}, time in the likelihood"), share(&model, &records, method, &fit)?, "%")
            .at_least(90.0),
    );
    Ok(())
}

/// Maximum likelihood from `factor` times the model's values, which must end at least as high as those values are.
fn yeast(bench: &mut Bench, factor: f64, start: &str) -> Result<()> {
    let (model, records) = YEAST.load(bench, Method::Ffsp)?;
    let mut values = model.parameters();
    let reference = Options::new().method(Method::Ffsp).build(&model)?.log_likelihood(&values, &records)?;
    values.iter_mut().for_each(|value| *value *= factor);
    let fit = Fit::new(Free::with_priors(&model, &values)?).estimator(Estimator::Mle);
    let (fitted, seconds) = timed(bench, &model, &records, Method::Ffsp, &fit)?;
    ensure!(fitted.log_likelihood >= reference, "the fit ended at {}, below {reference}", fitted.log_likelihood);
    let label = format!("Maximum likelihood of yeast by `ffsp`, from {start}");
    let note = format!("log-likelihood {:.2}, {} evaluations", fitted.log_likelihood, fitted.evaluations.total);
    bench.report(Row::figure(format!("{label}, two threads"), seconds, "s").at_most(60.0).note(note));
    if factor < 1.0 {
        let share = share(&model, &records, Method::Ffsp, &fit)?;
        bench.report(Row::figure(format!("{label}, time in the likelihood"), share, "%").at_least(90.0));
    }
    Ok(())
}

/// Forty cells, each with a rate of its own.
fn forty_rates(bench: &mut Bench) -> Result<()> {
    let text = include_str!("../models/forty-rates.toml");
    let shared = Model::from_toml(&text.replace("{ value = 10, by = \"cell\" }", "10"))?;
    let experiment = Experiment::until(8.0).every(1.0).cells(40).seed(1);
    let cells = Simulator::new(&shared)?.simulate(&shared.parameters(), &experiment)?;
    let records: Vec<Record> = cells.into_iter().map(|cell| cell.record).collect();
    let model = Model::from_toml(text)?.with_levels(&records)?;
    let fit = Fit::new(Free::with_priors(&model, &model.parameters())?).seed(1);
    let (fitted, seconds) = timed(bench, &model, &records, Method::Ffsp, &fit)?;
    ensure!(fitted.evaluations.gradients > 0, "the fit had no exact gradient");
    let (calls, ess) = (fitted.evaluations.total as f64, least_ess(&fitted));
    let row = Row::figure("Posterior of 40 rates by `ffsp`, for each effective draw", calls / ess, "gradients");
    bench.report(row.at_most(30.0).note(format!("smallest ESS {ess:.0}, {seconds:.1} s on two threads")));
    Ok(())
}

fn least_ess(fitted: &Fitted) -> f64 {
    fitted.parameters.iter().flat_map(|row| [row.ess_bulk, row.ess_tail]).flatten().fold(f64::INFINITY, f64::min)
}

bench_harness::suite![
    "forty-rates" => forty_rates,
    "lotka-volterra-aggregated" => |bench| posterior(bench, &LOTKA_VOLTERRA, Method::Aggregated),
    "lotka-volterra-lna" => |bench| posterior(bench, &LOTKA_VOLTERRA, Method::Lna),
    "translation-aggregated" => |bench| posterior(bench, &TRANSLATION, Method::Aggregated),
    "translation-lna" => |bench| posterior(bench, &TRANSLATION, Method::Lna),
    "yeast-from-below" => |bench| yeast(bench, 1.0 / 3.0, "a third of each value"),
    "yeast-from-above" => |bench| yeast(bench, 3.0, "three times each value"),
];
