//! The likelihood of fixed cells, beside one solution by SciPy's LSODA.

use std::path::Path;

use bench_harness::{Bench, Context, Result, Row, Value, json};
use crn_model::{Filter, Model, Record, Request, Solver};
use ffsp::Ffsp;
use serde::Deserialize;

const ACCURACY: f64 = 1e-6;

#[derive(Deserialize)]
struct Tuned {
    reference: f64,
    size: usize,
    tolerance: f64,
}

/// The time and the count of each cell. Without the published table they are evenly spaced quantiles of the model.
fn cells(model: &Model, table: Option<&Path>) -> Result<Vec<(f64, f64)>> {
    if let Some(table) = table {
        let cell = |line: &str| {
            let mut fields = line.split(',').skip(1).map(str::parse);
            fields.next()?.ok().zip(fields.next()?.ok())
        };
        return std::fs::read_to_string(table)?
            .lines()
            .skip(1)
            .map(|line| cell(line).context("a row is not numbers"))
            .collect();
    }
    let times = [10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 75.0, 90.0, 120.0, 150.0, 180.0];
    let solution = cme_fsp::Fsp::new(model)?.solve(&model.parameters(), &Request::new().at(&times).pmf(true))?;
    let sample = |at: &crn_model::Estimate| {
        Vec::from_iter((0..800).map(|k| (at.time, at.pmfs[2].quantile((f64::from(k) + 0.5) / 800.0) as f64)))
    };
    Ok(solution.estimates.iter().flat_map(sample).collect())
}

/// Both sides have their data prepared, as in a fit. SciPy also has its box.
pub(crate) fn dusp1(bench: &mut Bench) -> Result<()> {
    let model = Model::from_file(Path::new(env!("CARGO_MANIFEST_DIR")).join("cases/dusp1.toml"))?;
    let (cells, parameters) = (cells(&model, bench.data("dusp1/data.csv")?.as_deref())?, model.parameters());
    let ours = |copies: usize| {
        let record = |&(time, count): &(f64, f64)| Record::from_columns(&model, "1", &[time], &[("spots", &[count])]);
        let records =
            cells.iter().cycle().take(copies * cells.len()).map(record).collect::<crn_model::Result<Vec<_>>>()?;
        let mut likelihood = Ffsp::new(&model)?.tolerance(ACCURACY).likelihood(&records, &Request::new())?;
        let all: Vec<usize> = (0..records.len()).collect();
        bench.time(|| {
            Ok(likelihood.terms(&parameters, &all).context("no terms")?.into_iter().sum::<crn_model::Result<f64>>()?)
        })
    };
    let (once, tenfold) = (ours(1)?, ours(10)?);

    let values: Value = parameters.names().iter().zip(parameters.iter().copied()).collect();
    let tuned: Tuned =
        bench.python_value("tune_lsoda", &json!({ "parameters": values, "cells": cells, "accuracy": ACCURACY }))?;
    let problem = json!({ "parameters": values, "cells": cells, "size": tuned.size, "tolerance": tuned.tolerance });
    let peer = bench.python::<f64>("lsoda", &problem)?;
    bench.agree(peer.value, tuned.reference, ACCURACY)?;
    bench.agree(once.value, tuned.reference, ACCURACY)?;

    let label = format!("Log-likelihood of {} fixed cells, to {ACCURACY:e}", cells.len());
    let errors = [once.value, peer.value].map(|value| (value - tuned.reference).abs());
    let note = format!("its box is 3 × {}; errors {:.0e} and {:.0e}", tuned.size, errors[0], errors[1]);
    bench.report(Row::speedup(label, once.seconds, "SciPy's LSODA, banded", peer.seconds).at_least(5.0).note(note));
    let ratio = tenfold.seconds / once.seconds;
    bench.report(Row::figure("Time for ten times the fixed cells", ratio, "times").at_most(1.5));
    Ok(())
}
