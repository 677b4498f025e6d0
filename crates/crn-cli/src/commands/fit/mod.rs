//! `crn fit`.

mod args;

use std::time::Instant;

use crnfilter::fit::{BlockLikelihood, Blocks, Evaluation, FitRun, FitSummary, Progress, Stop};
use crnfilter::{Error, Method, Model, Monitor, Result};

pub(crate) use args::Args;

use crate::args::Loaded;
use crate::console::{self, counted};
use crate::failure::{Failure, INTERRUPTED, Outcome};
use crate::files::{Files, draw, fill};
use crate::progress;

pub(crate) fn run(args: Args) -> Outcome {
    args.options.check()?;
    let loaded = args.problem.load()?;
    let (model, records) = (&with_priors(&loaded.model, &args.prior)?, &loaded.records);
    let provenance = args.page.provenance(&loaded, &args.request)?;
    let fit = args.fit(model, &loaded.parameters)?;

    let monitor = args.run.start()?;
    let mut files = Files::beside(&loaded.sources);
    let (summary_file, model_file) = (files.optional(args.summary.as_ref())?, files.optional(args.fitted.as_ref())?);
    let (draws_file, profiles_file) = (files.optional(args.draws.as_ref())?, files.optional(args.profiles.as_ref())?);
    let page_files = files.page(&args.page)?;
    let results = files.results(&args.run)?;

    let (started, status) = (Instant::now(), Progress::new());
    let fit = fit.monitor(monitor.clone()).progress(status.clone());
    let prepare = || FitRun::new(model, &loaded.parameters, records, &args.options, fit);
    let run = progress::watch(&monitor, None, "trying the methods", prepare)?;
    console::method(run.choice().method, run.choice().automatic.then_some(&run.choice().reason));
    if run.choice().automatic && run.choice().method == Method::Ffsp {
        progress::watch(&monitor, None, "timing the likelihood", || warn_if_slow(&run, model, &loaded, &monitor))?;
    }
    let label = || format!("{}; {}", status.stage(), counted(status.evaluations(), "evaluation"));
    let mut summary = progress::narrate(label, || run.run())?;
    progress::watch(&monitor, None, "checking the fit", || run.review(&mut summary))?;
    if summary_file.is_some() {
        progress::watch(&monitor, None, "cross-validating", || run.cross_validate(&mut summary))?;
    }

    // An interrupted fit may have got to neither.
    let draws_file = files.unless_empty(draws_file, summary.fitted.draws.is_none());
    let profiles_file = files.unless_empty(profiles_file, summary.fitted.profiles.is_empty());
    draws_file.map(|file| summary.write_draws(file)).transpose()?;
    profiles_file.map(|file| summary.write_profiles(file)).transpose()?;
    fill(summary_file, || Ok(summary.to_json()))?;
    fill(model_file, || model_text(model, &summary))?;
    if args.page.is_wanted() {
        let page = progress::watch(&monitor, None, "drawing", || run.page(&summary, &provenance))?;
        draw(page_files, &page)?;
    }
    summary.write_estimates(results)?;
    files.commit_so_far()?;

    console::say(format_args!("fitted {} in {:.2} s", counted(records.len(), "cell"), started.elapsed().as_secs_f64()));
    console::say(&summary);
    summary.all_warnings().iter().for_each(console::warn);
    if summary.fitted.stop == Stop::Cancelled { Err(Failure::Reported(INTERRUPTED)) } else { Ok(()) }
}

/// The choice of method counts work and reads no clock, so that it repeats. This only tells the user what to expect.
fn warn_if_slow(run: &FitRun, model: &Model, loaded: &Loaded, monitor: &Monitor) -> Result<()> {
    let (blocks, started) = (Blocks::new(model, &loaded.records, run.options(), monitor)?, Instant::now());
    let seconds =
        blocks.evaluate(&Evaluation::new(&loaded.parameters)).map_or(0.0, |_| started.elapsed().as_secs_f64());
    if seconds > 0.05 {
        let quicker = [Method::Aggregated, Method::Lna].into_iter().find(|method| method.check(model).is_ok());
        let advice = quicker.map(|method| format!("; `--method {method}` is approximate and far quicker"));
        let cost = format!("one likelihood takes {seconds:.2} s, and a fit needs hundreds or thousands");
        console::say(format_args!("note: {cost}{}", advice.unwrap_or_default()));
    }
    Ok(())
}

fn with_priors(model: &Model, priors: &[(String, String)]) -> Result<Model> {
    if priors.is_empty() {
        return Ok(model.clone());
    }
    let built = priors.iter().fold(model.to_builder(), |builder, (name, prior)| builder.prior(name, prior)).build();
    // The file was sound without them, so it is not to blame.
    built.map_err(|error| {
        let blamed = Error::new(error.kind(), format!("--prior: {}", error.message()));
        error.help().into_iter().fold(blamed, Error::with_help)
    })
}

fn model_text(model: &Model, summary: &FitSummary) -> Result<String> {
    let names: Vec<&str> = summary.fitted.parameters.iter().map(|row| row.name.as_str()).collect();
    let state = if summary.fitted.stop == Stop::Converged { "" } else { ", not converged" };
    let (estimator, method) = (summary.fitted.estimator, summary.method);
    Ok(format!("# Fitted ({estimator}, by {method}{state}): {}\n{}", names.join(", "), summary.model(model)?.to_toml()))
}
