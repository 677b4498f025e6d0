//! The log-likelihood beside SciPy's, both to the same accuracy.

use std::hash::{DefaultHasher, Hash, Hasher};

use bench_exact::Case;
use bench_harness::{Bench, Result, Row, Value, json};
use crn_model::{Filter, Record};
use ffsp::Ffsp;
use serde::{Deserialize, Serialize};

/// The largest error in the total log-likelihood that either side may have.
const ACCURACY: f64 = 1e-6;

#[derive(Serialize, Deserialize)]
struct TightestBox {
    /// The log-likelihood on a far larger box.
    reference: f64,
    sizes: Vec<usize>,
}

/// SciPy gets its box and its matrices beforehand. Our time runs from the model and the records, so it includes the
/// search for the state space.
pub(crate) fn compare(bench: &mut Bench, name: &str, target: f64) -> Result<()> {
    let table = bench.data(&format!("{name}/data.csv"))?;
    let case = table.as_ref().map_or_else(|| Case::own(name), |table| Case::read(name, table))?;
    let (parameters, mut problem) = (case.model.parameters(), describe(name, &case));

    let tightest = tightest_box(bench, &problem)?;
    problem["sizes"] = json!(tightest.sizes);
    let peer = bench.python::<f64>("likelihood", &problem)?;
    bench.agree(tightest.reference, peer.value, ACCURACY)?;

    let ours =
        bench.time(|| Ok(Ffsp::new(&case.model)?.tolerance(ACCURACY).log_likelihood(&parameters, &case.records)?))?;
    bench.agree(ours.value, tightest.reference, ACCURACY)?;

    let source = if table.is_some() { "given" } else { "simulated" };
    let label = format!("Log-likelihood of {} {source} rows, to {ACCURACY:e}", case.rows());
    let sizes: Vec<String> = tightest.sizes.iter().map(usize::to_string).collect();
    let errors = [ours.value, peer.value].map(|value| (value - tightest.reference).abs());
    let note = format!("its box is {}; errors {:.0e} and {:.0e}", sizes.join(" × "), errors[0], errors[1]);
    let scipy = format!("SciPy `{}`", peer.variant.unwrap_or_default());
    bench.report(Row::speedup(label, ours.seconds, scipy, peer.seconds).at_least(target).note(note));
    Ok(())
}

fn describe(name: &str, case: &Case) -> Value {
    let values = case.model.parameters();
    let parameters: Value = values.names().iter().zip(values.iter().copied()).collect();
    let cell = |record: &Record| json!({ "times": record.times(), "values": Vec::from_iter((0..record.len()).map(|row| record.values(row)[0])) });
    json!({ "case": name, "parameters": parameters, "cells": Vec::from_iter(case.records.iter().map(cell)) })
}

/// The search takes many runs of the peer, so its result is kept until the problem or the peer changes.
fn tightest_box(bench: &mut Bench, problem: &Value) -> Result<TightestBox> {
    let mut problem = problem.clone();
    problem["accuracy"] = json!(ACCURACY);
    let mut hasher = DefaultHasher::new();
    [&problem.to_string(), include_str!("../peer.py"), include_str!("../filters.py"), include_str!("../networks.py")]
        .hash(&mut hasher);
    let kept = xtask::target_dir().join(format!("bench/box-{:016x}.json", hasher.finish()));
    if let Some(found) = std::fs::read(&kept).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok()) {
        return Ok(found);
    }
    eprintln!("  searching for the peer's tightest box");
    let found = bench.python_value("tightest_box", &problem)?;
    std::fs::write(kept, serde_json::to_string(&found)?)?;
    Ok(found)
}
