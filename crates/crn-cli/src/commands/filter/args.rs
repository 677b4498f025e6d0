//! The arguments of `crn filter`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::arguments::command::FILTER;
use crnfilter::{Options, Request};

use crate::args::{DrawArgs, Flags, OUTPUT, PageArgs, Problem, RunArgs, count};
use crate::failure::Failure;

/// Estimate the hidden species from data
#[derive(clap::Args)]
#[command(after_help = "\
Prints cell,time,species,mean,sd,lower,median,upper for every species at each row of the data.

Examples:
  crn filter --example gene-switch
  crn filter model.toml data.csv --smooth --report report.html --out estimates.csv
  crn filter model.toml data.csv --until 60 --every 1 --predictions forecast.csv
  crn filter model.toml data.csv --method particle --particles 1e5 --seed 1
  microscope | crn filter model.toml --follow")]
pub(crate) struct Args {
    #[command(flatten)]
    request: Flags<Request, FILTER>,
    /// Answer each row of standard input as it arrives
    #[arg(long, conflicts_with_all = ["smooth", "every", "at", "until", "paths", "firings", "report", "plot", "plot_cell", "plot_species", "plot_from", "plot_until", "plot_log", "truth"])]
    pub follow: bool,
    #[command(flatten)]
    pub draws: DrawArgs,
    #[command(flatten)]
    pub run: RunArgs,
    /// Write the log-likelihood and the accuracy of each cell, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub summary: Option<PathBuf>,
    /// Add the derivative of the log-likelihood by each parameter that has a prior to the summary
    #[arg(long, conflicts_with_all = ["follow", "with_draws"], help_heading = OUTPUT)]
    pub gradient: bool,
    /// Write the distribution of each species at each time
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub pmf: Option<PathBuf>,
    /// Write the distribution of each measurement given the earlier rows, and forecasts at the times after the last row
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub predictions: Option<PathBuf>,
    /// Write how often each reaction is expected to have fired between the rows, given the whole record
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub firings: Option<PathBuf>,
    /// Write N draws of the hidden path, given the whole record
    #[arg(long, num_args = 2, value_names = ["N", "FILE"], action = clap::ArgAction::Set, help_heading = OUTPUT)]
    paths: Option<Vec<PathBuf>>,
    #[command(flatten)]
    pub page: PageArgs,
    /// Draw these true counts in the report and the plot, as `crn simulate --truth` writes them
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub truth: Option<PathBuf>,
    #[command(flatten)]
    pub options: Flags<Options, FILTER>,
    #[command(flatten)]
    pub problem: Problem,
}

impl Args {
    pub(super) fn request(&self) -> Request {
        let predicts = self.predictions.is_some();
        self.request
            .clone()
            .pmf(self.pmf.is_some())
            .predictions(predicts)
            .forecasts(predicts)
            .firings(self.firings.is_some())
    }

    pub(super) fn paths(&self) -> Result<Option<(usize, &PathBuf)>, Failure> {
        let Some([number, file]) = self.paths.as_deref() else { return Ok(None) };
        let invalid =
            |why| Failure::usage(format!("invalid N for `--paths N FILE`: {why}"), "such as `--paths 20 paths.csv`");
        Ok(Some((count(&number.to_string_lossy()).map_err(invalid)?, file)))
    }
}
