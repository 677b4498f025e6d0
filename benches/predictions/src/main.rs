//! What `crn filter --predictions` does, beside `crn filter`: the filter, and its tables as text.

use std::io::sink;

use bench_harness::{Bench, Result, Row};
use crnfilter::io::{EstimateWriter, PredictionWriter};
use crnfilter::{Experiment, FilterRun, Method, Model, Observe, Options, Record, Request};

/// A gene that switches, with about 20 transcripts while it is on.
fn gene(noise: &str) -> Result<Model> {
    let species = Model::builder().species("G_off", 1).species("G_on", 0).species("mRNA", 0);
    let switching = species.reaction("on", "G_off -> G_on", 0.2).reaction("off", "G_on -> G_off", 0.3);
    let network = switching.reaction("transcribe", "G_on -> G_on + mRNA", 20.0).reaction("decay", "mRNA ->", 1.0);
    Ok(network.observe("y", Observe::snapshot("mRNA", noise)).build()?)
}

fn yeast() -> Result<Model> {
    Ok(Model::from_toml(include_str!("../../fit/models/yeast.toml"))?)
}

fn cost(bench: &mut Bench, name: &str, model: &Model, method: Method, cells: usize) -> Result<()> {
    let (parameters, options) = (model.parameters(), Options::new().method(method));
    let experiment = Experiment::until(240.0).every(2.0).cells(cells).seed(1);
    let simulated = crnfilter::simulate(model, &parameters, &Options::new(), &experiment)?;
    let records: Vec<Record> = simulated.into_iter().map(|cell| cell.record).collect();
    let filter = |predicts: bool| {
        let request = Request::new().predictions(predicts).forecasts(predicts);
        let (mut estimates, mut predictions) =
            (EstimateWriter::new(sink(), model)?, PredictionWriter::new(sink(), model)?);
        let run = FilterRun::new(model, &parameters, &records, &options, &request)?;
        run.for_each(|_, cell| -> Result<()> { Ok(estimates.write(&cell).and_then(|()| predictions.write(&cell))?) })
    };
    let ratio = bench.time(|| filter(true))?.seconds / bench.time(|| filter(false))?.seconds;
    bench.report(Row::figure(format!("Time of `{method}` with predictions: {name}"), ratio, "times").at_most(2.0));
    Ok(())
}

fn methods(bench: &mut Bench) -> Result<()> {
    let cells = |method| if method == Method::Particle { 1 } else { 130 };
    Method::ALL.iter().try_for_each(|&method| cost(bench, "yeast", &yeast()?, method, cells(method)))
}

fn noises(bench: &mut Bench) -> Result<()> {
    for noise in ["normal(2)", "binomial(0.5)", "negbinomial(5)", "lognormal(0.3)", "student(4, 2)"] {
        for (method, cells) in [(Method::Ffsp, 20), (Method::Particle, 1)] {
            cost(bench, &format!("a gene under `{noise}`"), &gene(noise)?, method, cells)?;
        }
    }
    Ok(())
}

bench_harness::suite!["methods" => methods, "noises" => noises];
