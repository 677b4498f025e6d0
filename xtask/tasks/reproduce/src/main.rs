//! Computes the tables and figures of the papers through the public API, and judges them by stated rules.
//!
//! The exit status is 1 only if an experiment could not be run. A result that does not reproduce is a finding.

mod check;
mod dambrosio;
mod dataset;
mod experiment;
mod folia;
mod he;
mod huang;
mod networks;
mod output;
mod rathinam;
mod statistics;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Parser;
use xtask::Table;

use experiment::{Context, Experiment, Paper};

static PAPERS: [Paper; 5] = [dambrosio::PAPER, rathinam::PAPER, folia::PAPER, huang::PAPER, he::PAPER];

/// Computes the tables and figures of the papers, beside the published values.
#[derive(Parser)]
#[command(name = "cargo xtask reproduce")]
struct Arguments {
    /// Experiments to run, or the start of their names, such as `huang`; all by default.
    names: Vec<String>,
    /// Names the experiments, and runs none.
    #[arg(long)]
    list: bool,
    /// Uses fewer trials and particles, and shorter records.
    #[arg(long)]
    quick: bool,
    /// A folder with the authors' data, laid out as docs/reproductions.md says.
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Where the tables and figures go; `reproduce` in the target folder by default.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also rewrites docs/reproductions.md and its figures, which takes the whole run.
    #[arg(long, conflicts_with_all = ["names", "quick", "list"])]
    docs: bool,
}

fn main() -> Result<()> {
    let Arguments { names, list, quick, data, out, docs } = Arguments::parse();
    let all = || PAPERS.iter().flat_map(Experiment::all);
    for name in &names {
        let known = all().any(|experiment| experiment.answers_to(name));
        ensure!(known, "no experiment is named `{name}`; `cargo xtask reproduce --list` names them");
    }
    let chosen = all().filter(|one| names.is_empty() || names.iter().any(|name| one.answers_to(name)));
    if list {
        let mut table = Table::new(&["Name", "Covers", "Subject"]);
        chosen.for_each(|one| table.push([&*one.name, one.covers, one.subject]));
        print!("{table}");
        return Ok(());
    }
    if let Some(data) = &data {
        ensure!(data.is_dir(), "`--data` names {}, which is not a folder", data.display());
    }

    let (context, out) = (Context { quick, data }, out.unwrap_or_else(|| xtask::target_dir().join("reproduce")));
    let (mut results, mut failed) = (Vec::new(), Vec::new());
    for experiment in chosen {
        let started = Instant::now();
        match (experiment.run)(&context) {
            Ok(outcome) => {
                let done = output::Done { experiment, outcome };
                done.write(&out)?;
                eprintln!("{}: {} ({:.1} s)", done.experiment.name, done.tally(), started.elapsed().as_secs_f64());
                results.push(done);
            }
            Err(error) => {
                eprintln!("{}: error: {error:#}", experiment.name);
                failed.push(experiment.name);
            }
        }
    }
    println!("\n{}\nThe tables and figures are in {}.", output::summary(&results), out.display());
    ensure!(failed.is_empty(), "these experiments could not be run: {}", failed.join(", "));
    if docs {
        output::rewrite_manual(&results)?;
    }
    Ok(())
}
