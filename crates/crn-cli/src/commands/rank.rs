//! `crn rank`.

use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::fit::{FitSummary, rank};
use crnfilter::{Error, ErrorKind, Result};

use crate::args::RunArgs;
use crate::console;
use crate::failure::Outcome;
use crate::files::Files;

/// Rank models that were fitted to the same data
#[derive(clap::Args)]
#[command(after_help = "\
Prints each fit's log-likelihood, AIC and BIC, and for posteriors its leave-one-cell-out cross-validation, best first.

Example:
  crn fit bursty.toml data.csv --summary bursty.json
  crn fit steady.toml data.csv --summary steady.json
  crn rank bursty.json steady.json")]
pub(crate) struct Args {
    /// Files from `crn fit --summary`
    #[arg(required = true, value_name = "SUMMARY", value_hint = ValueHint::FilePath)]
    summaries: Vec<PathBuf>,
    #[command(flatten)]
    run: RunArgs,
}

pub(crate) fn run(args: Args) -> Outcome {
    let read = |path: &PathBuf| {
        let name = path.display().to_string();
        let text = std::fs::read_to_string(path)
            .map_err(|error| Error::new(ErrorKind::Io, format!("cannot read `{name}`: {error}")))?;
        Ok((name.clone(), FitSummary::from_json(&text).map_err(|error| error.in_file(&name))?))
    };
    let ranking = rank(&args.summaries.iter().map(read).collect::<Result<Vec<_>>>()?)?;
    let mut files = Files::beside(&args.summaries);
    ranking.write_csv(files.results(&args.run)?)?;
    files.commit()?;
    ranking.warnings.iter().for_each(console::warn);
    Ok(())
}
