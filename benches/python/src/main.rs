//! The cost of calling from Python, and of Dask workers in place of threads.

use std::process::Command;

use bench_harness::{Bench, Context, Result, Row, json};
use crnfilter::{Example, Method, Options, Record, Request};

/// The calls in one timed batch.
const CALLS: usize = 200;

/// Puts a wheel of the current sources into the suite's environment.
fn install(bench: &Bench) -> Result<()> {
    let built = xtask::output(xtask::cargo().args(["xtask", "python", "--wheel"]).current_dir(xtask::root()))?;
    let mut pip = Command::new(bench.interpreter()?);
    pip.args(["-m", "pip", "install", "--quiet", "--force-reinstall", "--no-deps", built.trim()]);
    xtask::run(pip.stdout(std::io::stderr()))
}

/// Short records keep the filter's own time, and so its scatter, small beside the overhead.
fn likelihood(bench: &mut Bench) -> Result<()> {
    install(bench)?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    for (name, method, rows) in [("two-state", Method::Lna, 13), ("gene-switch", Method::Ffsp, 5)] {
        let example = Example::named(name)?;
        let model = example.model();
        let mut record = Record::new(&model, "1");
        example.records()[0].rows().take(rows).try_for_each(|row| record.push(&row))?;
        let mut likelihood = Options::new().method(method).build(&model)?.likelihood(&[record], &Request::new())?;
        let parameters = model.parameters();
        let batch = || Ok((0..CALLS).try_fold(0.0, |_, _| likelihood.evaluate(&parameters))?);
        let rust = pool.install(|| bench.time(batch))?;
        let arguments = json!({ "name": name, "method": method.name(), "rows": rows, "calls": CALLS });
        let python = bench.python::<f64>("likelihood", &arguments)?;
        bench.agree(rust.value, python.value, 0.0)?;
        let [rust, python] = [rust.seconds, python.seconds].map(|seconds| 1e6 * seconds / CALLS as f64);
        let row = Row::figure(format!("Extra cost of a likelihood call from Python, {method}"), python - rust, "µs");
        bench.report(row.at_most(20.0).note(format!("{python:.1} µs against {rust:.1} µs, on {rows} rows of {name}")));
    }
    Ok(())
}

/// The target is for the exact filter. The Gaussian one shows what happens when a cell costs less than sending it.
fn dask(bench: &mut Bench) -> Result<()> {
    install(bench)?;
    let plates = [("gene-switch", Method::Ffsp, 3.0, None), ("two-state", Method::Lna, 600.0, Some(50.0))];
    for (name, method, until, every) in plates {
        let arguments =
            json!({ "name": name, "method": method.name(), "until": until, "every": every, "cells": 10_000 });
        let times = bench.python_value::<Option<[f64; 2]>>("plate", &arguments)?;
        let [threads, workers] = times.context("the workers' result differs from the threads'")?;
        let label = format!("10,000 cells on two Dask workers against two threads, {method}");
        let row = Row::figure(label, workers / threads, "×")
            .note(format!("{workers:.2} s against {threads:.2} s, on {name}"));
        bench.report(if method == Method::Ffsp { row.at_most(1.3) } else { row });
    }
    Ok(())
}

bench_harness::suite!["likelihood" => likelihood, "dask" => dask];
