//! `crn compare`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::arguments::command::COMPARE;
use crnfilter::{Options, Request, report};

use crate::args::{Flags, PageArgs, Problem, RunArgs};
use crate::failure::Outcome;
use crate::files::{Files, draw};
use crate::{console, progress};

/// Run every method that applies on the same data, to see which to use
#[derive(clap::Args)]
#[command(after_help = "\
Prints method,log_likelihood,distance,reference,seconds,note, and with a truth also error and coverage.
`distance` is how far the means and sds are from the reference's, in units of its sd.

Examples:
  crn compare --example two-state
  crn compare model.toml data.csv --truth truth.csv --report comparison.html")]
pub(crate) struct Args {
    /// Score each method against these true counts, as `crn simulate --truth` writes them
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    truth: Option<PathBuf>,
    #[command(flatten)]
    request: Flags<Request, COMPARE>,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    page: PageArgs,
    #[command(flatten)]
    options: Flags<Options, COMPARE>,
    #[command(flatten)]
    problem: Problem,
}

pub(crate) fn run(args: Args) -> Outcome {
    let loaded = args.problem.load()?;
    let (model, parameters, records) = (&loaded.model, &loaded.parameters, &loaded.records);
    let provenance = args.page.provenance(&loaded, &args.request)?;
    let truth = args.problem.truth(model, args.truth.as_deref())?;
    let monitor = args.run.start()?;
    let mut files = Files::beside(loaded.sources.iter().chain(&args.truth));
    let page_files = files.page(&args.page)?;
    let results = files.results(&args.run)?;

    let request = args.request.clone().monitor(monitor.clone());
    let compare = || crnfilter::compare(model, parameters, records, truth.as_ref(), &args.options, &request);
    let comparison = progress::watch(&monitor, None, "comparing", compare)?;
    comparison.write_csv(results)?;
    if args.page.is_wanted() {
        let page = report::comparison(model, parameters, records, truth.as_ref(), &request, &comparison, &provenance);
        draw(page_files, &page)?;
    }
    files.commit()?;
    console::say(&comparison.reference_note);
    Ok(())
}
