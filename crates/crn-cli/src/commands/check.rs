//! `crn check`.

use std::io::Write;

use crnfilter::arguments::command::CHECK;
use crnfilter::{Options, Request};

use crate::args::{Flags, Problem, RunArgs};
use crate::failure::Outcome;
use crate::files::Files;
use crate::{console, progress};

/// Show how a model and its data are understood, and which methods apply
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crn check --example seir
  crn check model.toml data.csv")]
pub(crate) struct Args {
    /// Also print the moment equations
    #[arg(long)]
    moments: bool,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    request: Flags<Request, CHECK>,
    #[command(flatten)]
    problem: Problem,
}

pub(crate) fn run(args: Args) -> Outcome {
    let loaded = if args.problem.has_data() { args.problem.load()? } else { args.problem.load_model()? };
    let (model, parameters) = (&loaded.model, &loaded.parameters);
    let monitor = args.run.start()?;
    let mut files = Files::beside(&loaded.sources);
    let mut results = files.results(&args.run)?;

    let request = args.request.clone().monitor(monitor.clone());
    let check = || crnfilter::check_at_once(model, parameters, &loaded.records, &Options::new(), &request);
    let checked = progress::watch(&monitor, None, "trying the methods", check)?;
    write!(results, "{checked}")?;
    if args.moments {
        writeln!(results, "\nMoment equations")?;
        let equations = crnfilter::Moments::unobserved(model)?.equations(parameters)?.to_string();
        equations.lines().try_for_each(|line| writeln!(results, "  {line}"))?;
    }
    results.flush()?;
    checked.warnings.iter().for_each(console::warn);
    console::failed_cells(&checked.faults, loaded.records.len())?;
    files.commit()
}
