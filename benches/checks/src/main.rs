//! The checks of fit: how often they warn on right and wrong models, and their share of the time of a fit.

#[path = "../../../crates/crnfilter/tests/facade/misfits.rs"]
mod misfits;

use bench_harness::{Bench, Result, Row, ensure};
use crnfilter::fit::{Estimator, Fit, FitRun, Free};
use crnfilter::{Experiment, Method, Model, Options, Record};
use misfits::{ENDEMIC, EPIDEMIC, FILM, FIXED_CELLS, Fault, Study};

const DATA_SETS: u64 = 200;
const ALL: &[Fault] = &[Fault::None, Fault::Bursts, Fault::CellsDiffer, Fault::Noise];

fn warnings(bench: &mut Bench, name: &str, study: &Study, faults: &[Fault]) -> Result<()> {
    for &fault in faults {
        let truth = match fault {
            Fault::None => "the right model",
            Fault::Bursts => "a model that lacks bursts",
            Fault::CellsDiffer => "cells that differ",
            Fault::Noise => "half the true noise",
        };
        let share = 100.0 * study.warned(fault, DATA_SETS)? as f64 / DATA_SETS as f64;
        let row = Row::figure(format!("Warnings on {name}, with {truth}"), share, "%");
        bench.report(if fault == Fault::None { row.at_most(10.0) } else { row.at_least(90.0) });
    }
    Ok(())
}

/// The time that the checks add, beside that of the fit and its review without them.
fn cost(
    bench: &mut Bench,
    name: &str,
    (model, records): (Model, Vec<Record>),
    options: Options,
    fit: Fit,
) -> Result<()> {
    let parameters = model.parameters();
    let plain = FitRun::new(&model, &parameters, &records, &options.clone().check_runs(0), fit.clone())?;
    let checked = FitRun::new(&model, &parameters, &records, &options, fit)?;
    let fitted = bench.time(|| Ok(plain.run()?))?;
    let review = |run: &FitRun, measures_gap: bool| {
        bench.time(|| {
            let mut summary = fitted.value.clone();
            summary.approximate &= measures_gap;
            run.review(&mut summary)?;
            Ok(summary.checks)
        })
    };
    // The noise in the time of the likelihood gap would hide the difference.
    let (without, with) = (review(&plain, false)?.seconds, review(&checked, false)?);
    ensure!(with.value.is_some_and(|checks| checks.skipped.is_none()), "nothing was simulated");
    let (whole, added) = (fitted.seconds + review(&plain, true)?.seconds, with.seconds - without);
    let row = Row::figure(format!("Checks of {name}, beside the fit"), 100.0 * added / whole, "%");
    bench.report(row.at_most(20.0).note(format!(
        "{:.1} ms beside {:.0} ms, of which the search or sampling is {:.0}",
        1e3 * added,
        1e3 * whole,
        1e3 * fitted.seconds
    )));
    Ok(())
}

fn small(bench: &mut Bench, name: &str, study: &Study, estimator: Estimator) -> Result<()> {
    let priors = |model: crnfilter::model::ModelBuilder, name: &&str| model.prior(name, "lognormal(0, 3)");
    let model = study.free.iter().fold(Model::from_toml(study.model)?.to_builder(), priors).build()?;
    let fit = Fit::new(Free::with_priors(&model, &model.parameters())?).estimator(estimator);
    cost(bench, name, (model, study.data(Fault::None, 1)?), Options::new().method(study.method), fit)
}

/// A maximum-likelihood fit to simulated data of a published design.
fn films(
    bench: &mut Bench,
    name: &str,
    text: &str,
    (until, every, cells): (f64, f64, usize),
    method: Method,
) -> Result<()> {
    let (model, options) = (Model::from_toml(text)?, Options::new().method(method));
    let experiment = Experiment::until(until).every(every).cells(cells).seed(1);
    let cells = crnfilter::simulate(&model, &model.parameters(), &options, &experiment)?;
    let fit = Fit::new(Free::with_priors(&model, &model.parameters())?).estimator(Estimator::Mle);
    cost(bench, name, (model, cells.into_iter().map(|cell| cell.record).collect()), options, fit)
}

bench_harness::suite![
    "warnings-on-films" => |bench| warnings(bench, "30 films", &FILM, ALL),
    "warnings-with-a-free-gain" => |bench| {
        warnings(bench, "30 films of unknown gain", &Study { free: &["k", "loss", "gain"], ..FILM }, ALL)
    },
    "warnings-on-fixed-cells" => |bench| warnings(bench, "600 fixed cells", &FIXED_CELLS, ALL),
    "warnings-on-an-endemic" => |bench| {
        warnings(bench, "four years of weekly cases", &ENDEMIC, &[Fault::None, Fault::Bursts, Fault::Noise])
    },
    "warnings-with-known-transmission" => |bench| {
        let study = Study { free: &["k"], ..ENDEMIC };
        warnings(bench, "four years of weekly cases at known transmission", &study, &[Fault::None, Fault::Bursts, Fault::Noise])
    },
    "warnings-on-an-outbreak" => |bench| warnings(bench, "one outbreak", &EPIDEMIC, &[Fault::None, Fault::Noise]),
    "cost-of-a-maximum" => |bench| small(bench, "the maximum for 30 films by `lna`", &FILM, Estimator::Mle),
    "cost-of-a-posterior" => |bench| small(bench, "the posterior for 30 films by `lna`", &FILM, Estimator::Posterior),
    "cost-on-fixed-cells" => |bench| {
        let model = FILM.model.replace("normal(sd)", "none").leak();
        let study = Study { model, cells: 9600, rows: 12, method: Method::Ffsp, ..FIXED_CELLS };
        small(bench, "the posterior for 9,600 counts in fixed cells by `ffsp`", &study, Estimator::Posterior)
    },
    "cost-on-an-outbreak" => |bench| {
        small(bench, "the posterior for one outbreak by `aggregated`", &EPIDEMIC, Estimator::Posterior)
    },
    "cost-on-yeast" => |bench| {
        let model = include_str!("../../fit/models/yeast.toml");
        films(bench, "the maximum for 130 yeast cells by `ffsp`", model, (240.0, 2.0, 130), Method::Ffsp)
    },
    "cost-on-lotka-volterra" => |bench| {
        let model = include_str!("../../fit/models/lotka-volterra.toml");
        films(bench, "the maximum for 40 Lotka-Volterra records by `aggregated`", model, (20.0, 2.0, 40), Method::Aggregated)
    },
];
