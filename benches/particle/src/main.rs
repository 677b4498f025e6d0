//! The particle filter beside the Python package `particles`, on a two-state gene seen through protein snapshots.

use bench_harness::{Bench, Context, Result, Row, json};
use crn_model::{Filter, Inference, Model, Record, Request};
use particle_filter::ParticleFilter;
use ssa::{Experiment, Simulator};

/// The model, and twelve snapshots 50 seconds apart.
fn two_state() -> Result<(Model, Record)> {
    let model = Model::from_toml(include_str!("../two-state.toml"))?;
    let cells = Simulator::new(&model)?.simulate(&model.parameters(), &Experiment::until(600.0).every(50.0).seed(1))?;
    let mut record = Record::new(&model, "1");
    cells[0].record.rows().skip(1).try_for_each(|row| record.push(&row))?;
    Ok((model, record))
}

fn filter(model: &Model, record: &Record, particles: usize) -> Result<Inference> {
    Ok(ParticleFilter::new(model)?.particles(particles).run(&model.parameters(), record, &Request::new())?)
}

fn beside_particles(bench: &mut Bench) -> Result<()> {
    let (model, record) = two_state()?;
    let parameters = model.parameters();
    let values: Vec<f64> = (0..record.len()).map(|row| record.values(row)[0]).collect();
    for n in [1_000, 10_000] {
        let ours = bench.time(|| filter(&model, &record, n))?;
        let sd = parameters.value("sigma")?;
        let error = ours.value.diagnostics.log_likelihood_se.context("the filter gave no standard error")?;
        for simulator in ["plain", "tuned"] {
            let (times, rates) = (record.times(), &parameters[..6]);
            let arguments =
                json!({ "times": times, "values": values, "rates": rates, "sd": sd, "n": n, "simulator": simulator });
            let peer = bench.python::<f64>("two_state", &arguments)?;
            bench.agree(ours.value.log_likelihood, peer.value, 7.0 * error)?;
            let (label, name) = (format!("Two-state gene, {n} particles"), format!("particles, {simulator} NumPy"));
            bench.report(Row::speedup(label, ours.seconds, name, peer.seconds).at_least(20.0));
        }
    }
    Ok(())
}

fn memory(bench: &mut Bench) -> Result<()> {
    let (model, record) = two_state()?;
    filter(&model, &record, 1_000_000)?;
    bench.report(
        Row::figure("Two-state gene, peak memory of a million particles", bench.peak_megabytes()?, "MB").at_most(200.0),
    );
    Ok(())
}

fn two_threads(bench: &mut Bench) -> Result<()> {
    let (model, record) = two_state()?;
    let time = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        bench.time_by_clock(|| pool.install(|| filter(&model, &record, 100_000)))
    };
    let (one, two) = (time(1)?, time(2)?);
    bench.agree(one.value.log_likelihood, two.value.log_likelihood, 0.0)?;
    bench.report(Row::speedup(
        "Two-state gene, 100000 particles on two threads",
        two.seconds,
        "one thread",
        one.seconds,
    ));
    Ok(())
}

bench_harness::suite!["two-state" => beside_particles, "memory" => memory, "two-threads" => two_threads];
