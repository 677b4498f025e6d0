//! `crn simulate`.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::arguments::command::{CHECK, SIMULATE};
use crnfilter::io::{PathWriter, write_records};
use crnfilter::{Experiment, Model, Options, Record, Request, SyntheticCell};

use crate::args::{DrawArgs, Flags, ModelArgs, OUTPUT, RunArgs, count, finite, positive};
use crate::console::{self, counted};
use crate::failure::Outcome;
use crate::files::Files;
use crate::progress;

/// Simulate an experiment, and print its data
#[derive(clap::Args)]
#[command(after_help = "\
Prints a table that `crn filter` reads.

Examples:
  crn simulate --example gene-switch --until 10
  crn simulate model.toml --until 600 --every 50 --cells 20 --truth truth.csv --out data.csv
  crn simulate fitted.toml --like data.csv --seed 1")]
pub(crate) struct Args {
    #[command(flatten)]
    model: ModelArgs<CHECK>,
    /// The last time
    #[arg(long, value_name = "T", value_parser = finite, allow_hyphen_values = true, required_unless_present = "like")]
    until: Option<f64>,
    /// Use the cells, times, blanks, inputs and conditions of this table, which may hold times alone
    #[arg(long, value_name = "DATA", value_hint = ValueHint::FilePath, conflicts_with_all = ["until", "every", "cells"])]
    like: Option<PathBuf>,
    /// The spacing of the measurements. Events need none
    #[arg(long, value_name = "DT", value_parser = positive)]
    every: Option<f64>,
    /// The number of cells
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count)]
    cells: usize,
    #[command(flatten)]
    request: Flags<Request, SIMULATE>,
    #[command(flatten)]
    options: Flags<Options, SIMULATE>,
    #[command(flatten)]
    draws: DrawArgs,
    #[command(flatten)]
    run: RunArgs,
    /// Write the true count of every species at each row
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    truth: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Outcome {
    let loaded = match &args.like {
        Some(data) => args.model.load_design(data, &args.options)?,
        None => args.model.load_alone(&args.options)?,
    };
    let model = &loaded.model;
    let options = args.draws.add_to(&args.options, model)?;
    let monitor = args.run.start()?;
    let mut files = Files::beside(loaded.sources.iter().chain(&args.draws.with_draws));
    let truth_file = files.optional(args.truth.as_ref())?;
    let results = files.results(&args.run)?;

    let experiment = args.until.map_or_else(|| Experiment::like(&loaded.records), Experiment::until);
    let experiment = experiment.cells(args.cells).seed(args.request.seed).monitor(monitor.clone());
    let (size, _) = experiment.cells_and_seed();
    let experiment = args.every.into_iter().fold(experiment, Experiment::every);
    let simulate = || crnfilter::simulate(model, &loaded.parameters, &options, &experiment);
    let cells = progress::watch(&monitor, Some(size as u64), "simulating", simulate)?;

    cells.iter().take(1).flat_map(|cell| &cell.warnings).for_each(console::warn);
    let rows = counted(cells.iter().map(|cell| cell.record.len()).sum(), "row");
    truth_file.into_iter().try_for_each(|file| write_truth(file, model, &cells))?;
    if model.observations().is_empty() {
        console::say("note: the model has no observations, so the table holds the counts themselves");
        write_truth(results, model, &cells)?;
    } else {
        write_records(results, model, &cells.into_iter().map(|cell| cell.record).collect::<Vec<Record>>())?;
    }
    files.commit()?;
    console::say(format_args!("simulated {rows} of {}, with seed {}", counted(size, "cell"), args.request.seed));
    Ok(())
}

fn write_truth(out: impl Write, model: &Model, cells: &[SyntheticCell]) -> io::Result<()> {
    let mut writer = PathWriter::one_per_cell(out, model)?;
    cells.iter().try_for_each(|cell| writer.write_paths(cell.record.cell(), std::slice::from_ref(&cell.truth)))?;
    writer.flush()
}
