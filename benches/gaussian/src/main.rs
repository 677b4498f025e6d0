//! The likelihoods that a fit calls, and the filter on a large network.

use aggregated_kf::Aggregated;
use bench_harness::{Bench, Context, Result, Row, Timed, ensure, json};
use crn_model::{Filter, Model, Observe, Record, Request};
use lna_kalman::Lna;
use ssa::{Experiment, Simulator};

/// The relative error that both sides may have in the log-likelihood.
const ACCURACY: f64 = 1e-6;
const TOLERANCES: [f64; 6] = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8];

fn simulate(model: &Model, experiment: &Experiment) -> Result<Vec<Record>> {
    let cells = Simulator::new(model)?.simulate(&model.parameters(), experiment)?;
    Ok(cells.into_iter().map(|cell| cell.record).collect())
}

/// The published data of a case under `--data`, or else simulated data of the same shape.
fn records(bench: &Bench, case: &str, model: &Model, experiment: &Experiment) -> Result<Vec<Record>> {
    match bench.data(&format!("{case}/data.csv"))? {
        Some(path) => Ok(crn_io::TableReader::new(model).read_path(path)?.records),
        None => simulate(model, experiment),
    }
}

fn time_likelihood(bench: &Bench, filter: &dyn Filter, records: &[Record]) -> Result<Timed<f64>> {
    let (mut likelihood, parameters) = (filter.likelihood(records, &Request::new())?, filter.model().parameters());
    bench.time(|| Ok(likelihood.evaluate(&parameters)?))
}

fn lotka_volterra(bench: &mut Bench) -> Result<()> {
    let model = Model::from_toml(include_str!("../models/lotka-volterra.toml"))?;
    let records = records(bench, "lotka-volterra", &model, &Experiment::until(20.0).every(2.0).cells(40).seed(1))?;
    let windows = |record: &Record| -> (Vec<f64>, Vec<f64>) {
        record.rows().filter(|row| row.time() > 0.0).map(|row| (row.time(), row.values()[0])).unzip()
    };
    let (cells, rates) = (records.iter().map(windows).collect::<Vec<_>>(), model.parameters().to_vec());
    let filter = Aggregated::new(&model)?;
    let tight = json!({ "cells": cells, "rates": rates, "method": "DOP853", "tolerance": 1e-11 });
    let exact: f64 = bench.python_value("log_likelihood", &tight)?;
    let error = ACCURACY * exact.abs();

    let compare = |bench: &mut Bench, label: &str, tolerance: f64, peer: Timed<f64>| -> Result<()> {
        let ours = time_likelihood(bench, &filter.clone().ode_tolerance(tolerance), &records)?;
        bench.agree(ours.value, exact, error)?;
        let label = format!("Lotka-Volterra likelihood, 400 windows, {label}");
        let misses = [ours.value, peer.value].map(|value| (value / exact - 1.0).abs());
        let note = format!("relative errors {:.0e} (at {tolerance:.0e}) and {:.0e}", misses[0], misses[1]);
        let name = format!("SciPy {}", peer.variant.unwrap_or_default());
        bench.report(Row::speedup(label, ours.seconds, name, peer.seconds).at_least(300.0).note(note));
        Ok(())
    };
    let peer = bench.python("at_tolerance", &json!({ "cells": cells, "rates": rates, "tolerance": ACCURACY }))?;
    compare(bench, "solver tolerance 1e-6", ACCURACY, peer)?;

    let accurate = |&tolerance: &f64| {
        let value = filter.clone().ode_tolerance(tolerance).log_likelihood(&model.parameters(), &records);
        value.is_ok_and(|value| (value - exact).abs() <= error)
    };
    let loosest = TOLERANCES.into_iter().find(accurate).context("no tolerance is accurate enough")?;
    let search = json!({ "cells": cells, "rates": rates, "tolerances": TOLERANCES, "exact": exact, "error": error });
    let peer = bench.python("to_accuracy", &search)?;
    compare(bench, "result good to 1e-6", loosest, peer)
}

fn first_order(bench: &mut Bench) -> Result<()> {
    let translation = Model::from_toml(include_str!("../models/translation-inhibition.toml"))?;
    let luciferase = Model::from_toml(include_str!("../models/luciferase.toml"))?;
    let workloads = [
        ("Translation inhibition", &translation, Experiment::until(9.0).every(0.5).cells(30)),
        ("Luciferase, stationary start", &luciferase, Experiment::until(70.0).cells(24)),
    ];
    for (name, model, experiment) in workloads {
        let (filter, records) = (Aggregated::new(model)?, simulate(model, &experiment)?);
        let ours = time_likelihood(bench, &filter, &records)?;
        let runs =
            records.iter().map(|record| Ok(filter.run(&model.parameters(), record, &Request::new())?.log_likelihood));
        bench.agree(ours.value, runs.sum::<Result<f64>>()?, ACCURACY * ours.value.abs())?;
        let rows = records.iter().flat_map(Record::rows).filter(|row| !row.values()[0].is_nan()).count();
        bench.report(Row::figure(format!("{name}: likelihood of {rows} windows"), 1e6 * ours.seconds, "µs"));
    }
    Ok(())
}

/// The cost of the gradient by every parameter, in likelihoods. Central differences would cost two for each.
fn gradient(bench: &mut Bench) -> Result<()> {
    let cycle = Model::from_toml(include_str!("../models/lotka-volterra.toml"))?;
    let linear = Model::from_toml(include_str!("../models/translation-inhibition.toml"))?;
    let workloads = [
        ("Lotka-Volterra, 1 cell", &cycle, Experiment::until(20.0).every(2.0).seed(1)),
        ("Lotka-Volterra, 40 cells", &cycle, Experiment::until(20.0).every(2.0).cells(40).seed(1)),
        ("Translation inhibition, 30 cells", &linear, Experiment::until(9.0).every(0.5).cells(30)),
    ];
    for (name, model, experiment) in workloads {
        let (filter, records, parameters) =
            (Aggregated::new(model)?, simulate(model, &experiment)?, model.parameters());
        let value = time_likelihood(bench, &filter, &records)?;
        let (wrt, mut slopes): (Vec<usize>, Vec<f64>) = (0..parameters.len()).map(|k| (k, 0.0)).unzip();
        let mut likelihood = filter.likelihood(&records, &Request::new())?;
        let both =
            bench.time(|| likelihood.gradient(&parameters, &wrt, &mut slopes)?.context("there is no gradient"))?;
        bench.agree(both.value, value.value, 0.0)?;
        let label = format!("{name}: gradient by {} parameters", wrt.len());
        bench.report(Row::figure(label, both.seconds / value.seconds, "likelihoods"));
    }
    Ok(())
}

/// Fifty species, each of which drives the next through a saturating law. The middle one turns over `fast` times faster.
fn cascade_model(fast: f64) -> Result<Model> {
    let mut builder = Model::builder();
    for i in 0..50 {
        let speed = if i == 25 { fast } else { 1.0 };
        let drive = if i == 0 { "100".into() } else { format!("200 * X{0} / (100 + X{0})", i - 1) };
        builder = builder
            .species(&format!("X{i}"), "poisson(100)")
            .reaction_with_propensity(&format!("make{i}"), &format!("-> X{i}"), format!("{speed} * {drive}").as_str())
            .reaction(&format!("decay{i}"), &format!("X{i} ->"), speed);
    }
    Ok(builder.observe("last", Observe::snapshot("X49", "normal(5)")).build()?)
}

fn cascade(bench: &mut Bench) -> Result<()> {
    let (plain, stiff) = (cascade_model(1.0)?, cascade_model(1e5)?);
    let records = simulate(&plain, &Experiment::until(999.0).every(1.0))?;
    let workloads = [("filter", &plain, false), ("smoother", &plain, true)];
    for (name, model, smooth) in workloads {
        let request = Request::new().smooth(smooth);
        let ours = bench.time(|| Ok(Lna::new(model)?.run(&model.parameters(), &records[0], &request)?))?;
        let spread = ours.value.diagnostics.innovation_sd.context("there are no innovations")?;
        ensure!((spread - 1.0).abs() < 0.1, "the innovations have sd {spread}");
        let label = format!("Cascade of 50 species, {} rows: {name}", records[0].len());
        bench.report(Row::figure(label, ours.seconds, "s").at_most(10.0));
    }
    let opening = simulate(&plain, &Experiment::until(10.0).every(1.0))?;
    let ours = bench.time(|| Ok(Lna::new(&stiff)?.run(&stiff.parameters(), &opening[0], &Request::new())?))?;
    bench.report(Row::figure("The same with one stiff species: each row", 1e3 * ours.seconds / 10.0, "ms"));
    Ok(())
}

bench_harness::suite!["lotka-volterra" => lotka_volterra, "first-order" => first_order, "gradient" => gradient, "cascade" => cascade];
