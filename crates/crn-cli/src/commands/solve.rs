//! `crn solve`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::io::{EstimateWriter, PmfWriter};
use crnfilter::{Options, Request, SolveMethod, report};

use crate::args::{ClosureArgs, ExactArgs, MONTE_CARLO, ModelArgs, Named, OUTPUT, PageArgs, RunArgs};
use crate::args::{count, finite, fraction, names, positive};
use crate::failure::Outcome;
use crate::files::{Files, fill};
use crate::{console, progress};

/// Compute the law of the species over time, without data
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("times").required(true).multiple(true), after_help = "\
Prints cell,time,species,mean,sd,lower,median,upper, from the start on.

Examples:
  crn solve --example gene-switch --until 5 --every 0.5
  crn solve model.toml --stationary --pmf stationary.csv
  crn solve model.xml --until 50 --every 1 --method ssa --runs 1e5")]
pub(crate) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    /// The last time
    #[arg(long, value_name = "T", value_parser = finite, allow_hyphen_values = true, group = "times")]
    until: Option<f64>,
    /// The spacing of the times [default: only the start and the last time]
    #[arg(long, value_name = "DT", value_parser = positive, requires = "until")]
    every: Option<f64>,
    /// Also give the law at these times
    #[arg(long, value_name = "T,…", value_delimiter = ',', value_parser = finite, allow_hyphen_values = true, group = "times")]
    at: Vec<f64>,
    /// Give the stationary law, under the starting inputs
    #[arg(long, conflicts_with_all = ["until", "every", "at"], group = "times")]
    stationary: bool,
    /// The method. `auto` picks the most exact one that is affordable, and says why
    #[arg(long, default_value = "auto",
          value_parser = names::<SolveMethod>(["auto"].into_iter().chain(SolveMethod::ALL.iter().map(|method| method.name()))))]
    method: Named<SolveMethod>,
    /// The probability between `lower` and `upper`
    #[arg(long, value_name = "P", default_value_t = 0.9, value_parser = fraction)]
    level: f64,
    #[command(flatten)]
    run: RunArgs,
    /// Write the method and the accuracy, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    summary: Option<PathBuf>,
    /// Write the distribution of each species at each time
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pmf: Option<PathBuf>,
    #[command(flatten)]
    page: PageArgs,
    #[command(flatten)]
    exact: ExactArgs,
    /// The number of runs of `ssa` [default: 10000]
    #[arg(long, value_name = "N", value_parser = count, help_heading = MONTE_CARLO)]
    runs: Option<usize>,
    /// Take a run to have exploded after this many firings
    #[arg(long, value_name = "N", value_parser = count, help_heading = MONTE_CARLO)]
    max_events: Option<usize>,
    /// Simulate a stationary law for this long beforehand [default: found by a pilot run]
    #[arg(long, value_name = "T", value_parser = positive, help_heading = MONTE_CARLO)]
    burn_in: Option<f64>,
    #[command(flatten)]
    closure: ClosureArgs,
}

pub(crate) fn run(args: Args) -> Outcome {
    let mut options = Options::new();
    options.burn_in = args.burn_in;
    args.exact.apply(&mut options);
    args.closure.apply(&mut options);
    (options.solver, options.runs, options.max_events) = (args.method.0, args.runs, args.max_events.map(|n| n as u64));
    let loaded = args.model.load_alone()?;
    let (model, parameters) = (&loaded.model, &loaded.parameters);

    let monitor = args.run.start()?;
    let mut files = Files::beside(&loaded.sources);
    let (summary_file, pmf_file) = (files.optional(args.summary.as_ref())?, files.optional(args.pmf.as_ref())?);
    let (report_file, plot_file) =
        (files.optional(args.page.report.as_ref())?, files.optional(args.page.plot.as_ref())?);
    let results = files.results(&args.run)?;

    let mut request = Request::new().at(&args.at).level(args.level).seed(args.run.seed).monitor(monitor.clone());
    (request.every, request.until, request.pmf) = (args.every, args.until, pmf_file.is_some());
    let (solution, page) = progress::watch(&monitor, None, "solving", || {
        if args.page.is_wanted() {
            let solved = report::solve(model, parameters, &options, &request, args.stationary, &loaded.provenance());
            return solved.map(|(solution, page)| (solution, Some(page)));
        }
        let solve = if args.stationary { crnfilter::stationary } else { crnfilter::solve };
        Ok((solve(model, parameters, &options, &request)?, None))
    })?;

    let mut estimates = EstimateWriter::new(results, model)?;
    estimates.write(&solution.inference)?;
    estimates.flush()?;
    if let Some(file) = pmf_file {
        let mut pmfs = PmfWriter::new(file, model)?;
        pmfs.write(&solution.inference)?;
        pmfs.flush()?;
    }
    fill(summary_file, || Ok(solution.summary.to_json()))?;
    if let Some(page) = page {
        fill(report_file, || Ok(page.html()))?;
        fill(plot_file, || page.svg())?;
    }
    files.commit()?;
    console::method(&solution.summary.method, solution.summary.reason.as_deref());
    console::conclude(&solution.summary);
    Ok(())
}
