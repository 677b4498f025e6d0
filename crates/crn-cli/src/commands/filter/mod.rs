//! `crn filter`.

mod args;
mod follow;

use std::time::Instant;

use crnfilter::io::{EstimateWriter, FiringWriter, PathWriter, PmfWriter, PredictionWriter};
use crnfilter::model::ObservationKind;
use crnfilter::report::FilterPage;
use crnfilter::{FilterRun, Record};

pub(crate) use args::Args;

use crate::console::{self, counted};
use crate::failure::Outcome;
use crate::files::{Files, draw};
use crate::progress;

pub(crate) fn run(args: Args) -> Outcome {
    args.options.check()?;
    if args.follow {
        return follow::run(&args);
    }
    let (draws, paths_file) = args.paths()?.unzip();
    let loaded = args.problem.load()?;
    let (model, records) = (&loaded.model, &loaded.records);
    let provenance = args.page.provenance(&loaded, &args.request())?;
    let truth = if args.page.is_wanted() { args.problem.truth(model, args.truth.as_deref())? } else { None };
    if args.truth.is_some() && !args.page.is_wanted() {
        console::warn("`--truth` has no effect without `--report` or `--plot`; `crn compare` scores against it");
    }

    if args.predictions.is_some() && model.observes(ObservationKind::Events) {
        console::warn(
            "`--predictions` has no rows for `events`; the estimates after the last row forecast their counts",
        );
    }

    let options = args.draws.add_to(&args.options, model)?.for_gradient(args.gradient);
    let monitor = args.run.start()?;
    let mut files = Files::beside(loaded.sources.iter().chain(&args.truth).chain(&args.draws.with_draws));
    let summary_file = files.optional(args.summary.as_ref())?;
    let page_files = files.page(&args.page)?;
    let mut pmfs = files.optional(args.pmf.as_ref())?.map(|file| PmfWriter::new(file, model)).transpose()?;
    let mut paths = files.optional(paths_file)?.map(|file| PathWriter::new(file, model)).transpose()?;
    let mut predictions =
        files.optional(args.predictions.as_ref())?.map(|file| PredictionWriter::new(file, model)).transpose()?;
    let mut firings = files.optional(args.firings.as_ref())?.map(|file| FiringWriter::new(file, model)).transpose()?;
    let mut results = Some(files.results(&args.run)?);

    let started = Instant::now();
    let request = args.request().paths(draws.unwrap_or(0)).monitor(monitor.clone());
    let prepare = || FilterRun::new(model, &loaded.parameters, records, &options, &request);
    let mut run = progress::watch(&monitor, None, "trying the methods", prepare)?;
    let choice = run.choice();
    console::method(choice.method, choice.automatic.then_some(&choice.reason));
    if args.gradient {
        crnfilter::fit::Gradient::check(choice.method)?;
    }
    let mut page = args.page.is_wanted().then(|| FilterPage::new(&mut run, None, &provenance)).transpose()?;

    // The header waits for the first result, so that a run which fails prints nothing.
    let mut estimates = None;
    let rows: usize = records.iter().map(Record::len).sum();
    let runs = options.with_draws.as_ref().map_or(1, |draws| draws.runs() + 1);
    if runs > 500 {
        console::say(format_args!(
            "note: the method runs once for each of {}; a few hundred usually do",
            counted(runs - 1, "draw")
        ));
    }
    let mut summary = progress::watch(
        &monitor,
        Some((rows * runs) as u64),
        if request.smooth { "smoothing" } else { "filtering" },
        || {
            run.for_each(|record, cell| -> Outcome {
                if let Some(results) = results.take() {
                    estimates = Some(EstimateWriter::new(results, model)?);
                }
                estimates.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                pmfs.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                paths.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                predictions.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                firings.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                Ok(page.iter_mut().try_for_each(|page| page.add(record, &cell, truth.as_ref()))?)
            })
        },
    )?;
    estimates.iter_mut().try_for_each(EstimateWriter::flush)?;
    pmfs.iter_mut().try_for_each(PmfWriter::flush)?;
    paths.iter_mut().try_for_each(PathWriter::flush)?;
    predictions.iter_mut().try_for_each(PredictionWriter::flush)?;
    firings.iter_mut().try_for_each(FiringWriter::flush)?;

    if args.gradient {
        let differentiate = || summary.add_gradient(model, &loaded.parameters, records, &args.options, &monitor);
        progress::watch(&monitor, None, "differentiating", differentiate)?;
    }

    summary_file.map(|file| summary.write_json(std::io::BufWriter::new(file))).transpose()?;
    page.map_or(Ok(()), |page| draw(page_files, &page.finish(&summary)))?;
    files.commit()?;
    let (verb, seconds) = (if request.smooth { "smoothed" } else { "filtered" }, started.elapsed().as_secs_f64());
    console::say(format_args!(
        "{verb} {} of {} in {seconds:.2} s",
        counted(rows, "row"),
        counted(records.len(), "cell")
    ));
    console::conclude(&summary);
    if let Some(gradient) = &summary.gradient {
        let slopes: Vec<String> = gradient.iter().map(|(name, slope)| format!("{name} {slope:.6e}")).collect();
        let kind = if summary.gradient_exact == Some(true) { "" } else { ", by central differences" };
        console::say(format_args!("gradient{kind}: {}", slopes.join(", ")));
    }
    console::failed_cells(&summary.failed, records.len())
}
