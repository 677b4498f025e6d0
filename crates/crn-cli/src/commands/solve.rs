//! `crn solve`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::arguments::command::SOLVE;
use crnfilter::io::{EstimateWriter, PmfWriter};
use crnfilter::{Options, Request, report};

use crate::args::{DrawArgs, Flags, ModelArgs, OUTPUT, PageArgs, RunArgs};
use crate::failure::Outcome;
use crate::files::{Files, draw, fill};
use crate::{console, progress};

/// Compute the distribution of the species over time, without data
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("times").args(["until", "at", "stationary"]).required(true).multiple(true))]
#[command(mut_arg("every", |every| every.requires("until")), after_help = "\
Prints cell,time,species,mean,sd,lower,median,upper, from the start on.

Examples:
  crn solve --example gene-switch --until 5 --every 0.5
  crn solve model.toml --stationary --pmf stationary.csv
  crn solve model.xml --until 50 --every 1 --method ssa --runs 1e5")]
pub(crate) struct Args {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    request: Flags<Request, SOLVE>,
    /// Give the stationary distribution, under the starting inputs
    #[arg(long, conflicts_with_all = ["until", "every", "at"])]
    stationary: bool,
    #[command(flatten)]
    options: Flags<Options, SOLVE>,
    #[command(flatten)]
    draws: DrawArgs,
    #[command(flatten)]
    run: RunArgs,
    /// Write the method and the accuracy, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    summary: Option<PathBuf>,
    /// Write the distribution of each species at each time
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pmf: Option<PathBuf>,
    #[command(flatten)]
    page: PageArgs<SOLVE>,
}

pub(crate) fn run(args: Args) -> Outcome {
    let loaded = args.model.load_alone(&args.options)?;
    let options = &args.draws.add_to(&args.options, &loaded.model)?;
    let provenance = args.page.provenance(&loaded, &args.request)?;
    let (model, parameters) = (&loaded.model, &loaded.parameters);

    let monitor = args.run.start()?;
    let mut files = Files::beside(loaded.sources.iter().chain(&args.draws.with_draws));
    let (summary_file, pmf_file) = (files.optional(args.summary.as_ref())?, files.optional(args.pmf.as_ref())?);
    let page_files = files.page(&args.page)?;
    let results = files.results(&args.run)?;

    let request = args.request.clone().pmf(pmf_file.is_some()).monitor(monitor.clone());
    let (solution, page) = progress::watch(&monitor, None, "solving", || {
        if args.page.is_wanted() {
            let solved = report::solve(model, parameters, options, &request, args.stationary, &provenance);
            return solved.map(|(solution, page)| (solution, Some(page)));
        }
        let solve = if args.stationary { crnfilter::stationary } else { crnfilter::solve };
        Ok((solve(model, parameters, options, &request)?, None))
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
    page.map_or(Ok(()), |page| draw(page_files, &page))?;
    files.commit()?;
    console::method(&solution.summary.method, solution.summary.reason.as_deref());
    console::conclude(&solution.summary);
    Ok(())
}
