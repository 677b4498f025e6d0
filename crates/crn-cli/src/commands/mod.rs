//! The commands, one to a module.

mod check;
mod compare;
mod convert;
mod example;
mod filter;
mod fit;
mod rank;
mod simulate;
mod solve;

use std::io::{self, Write};

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::failure::Outcome;
use crate::progress;

/// Estimate the hidden species and the rates of a stochastic reaction network from time series
#[derive(Parser)]
#[command(
    name = "crn",
    version,
    after_help = "\
Examples:
  crn filter --example gene-switch
  crn example gene-switch && crn check gene-switch/model.toml

Results go to standard output as CSV, and everything else to standard error.
Exit status: 0 done, 1 bad model or data, 2 bad usage, 130 interrupted."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print only warnings and errors to standard error
    #[arg(long, short, global = true, display_order = 900)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    Filter(Box<filter::Args>),
    Solve(Box<solve::Args>),
    Simulate(Box<simulate::Args>),
    Fit(Box<fit::Args>),
    Rank(rank::Args),
    Compare(Box<compare::Args>),
    Check(Box<check::Args>),
    Example(example::Args),
    Convert(convert::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  crn completions bash > ~/.local/share/bash-completion/completions/crn")]
    Completions {
        /// The shell
        shell: Shell,
    },
}

impl Cli {
    pub(crate) fn run(self) -> Outcome {
        progress::set_quiet(self.quiet);
        match self.command {
            Command::Filter(args) => filter::run(*args),
            Command::Solve(args) => solve::run(*args),
            Command::Simulate(args) => simulate::run(*args),
            Command::Fit(args) => fit::run(*args),
            Command::Rank(args) => rank::run(args),
            Command::Compare(args) => compare::run(*args),
            Command::Check(args) => check::run(*args),
            Command::Example(args) => example::run(args),
            Command::Convert(args) => convert::run(args),
            Command::Completions { shell } => {
                // The generator panics if a write fails, so it gets a buffer.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "crn", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arguments_are_consistent_and_each_help_has_an_example() {
        Cli::command().debug_assert();
        for command in Cli::command().get_subcommands() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(help.contains(&format!("crn {}", command.get_name())), "{} shows no example", command.get_name());
        }
    }
}
