//! `crn compare`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::Request;

use crate::args::{PageArgs, Problem, RunArgs, TuningArgs, fraction};
use crate::failure::Outcome;
use crate::files::{Files, fill};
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
    /// Compare the smoothers, and not the filters
    #[arg(long)]
    smooth: bool,
    /// The probability of the intervals whose coverage is counted
    #[arg(long, value_name = "P", default_value_t = 0.9, value_parser = fraction)]
    level: f64,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    page: PageArgs,
    #[command(flatten)]
    tuning: TuningArgs,
    #[command(flatten)]
    problem: Problem,
}

pub(crate) fn run(args: Args) -> Outcome {
    let loaded = args.problem.load()?;
    let (model, parameters, records) = (&loaded.model, &loaded.parameters, &loaded.records);
    let truth = args.problem.truth(model, args.truth.as_deref())?;
    let monitor = args.run.start()?;
    let mut files = Files::beside(loaded.sources.iter().chain(&args.truth));
    let (report_file, plot_file) =
        (files.optional(args.page.report.as_ref())?, files.optional(args.page.plot.as_ref())?);
    let results = files.results(&args.run)?;

    let request = Request::new().smooth(args.smooth).level(args.level).seed(args.run.seed).monitor(monitor.clone());
    let compare = || crnfilter::compare(model, parameters, records, truth.as_ref(), &args.tuning.options(), &request);
    let comparison = progress::watch(&monitor, None, "comparing", compare)?;
    comparison.write_csv(results)?;
    if args.page.is_wanted() {
        let page = crnfilter::report::comparison(
            model,
            parameters,
            records,
            truth.as_ref(),
            &request,
            &comparison,
            &loaded.provenance(),
        );
        fill(report_file, || Ok(page.html()))?;
        fill(plot_file, || page.svg())?;
    }
    files.commit()?;
    console::say(&comparison.reference_note);
    Ok(())
}
