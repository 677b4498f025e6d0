//! The `crn` command: a shell over the `crnfilter` crate that parses arguments, opens files and reports progress.

mod args;
mod commands;
mod console;
mod failure;
mod files;
mod interrupt;
mod progress;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match commands::Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => console::failure(failure),
    }
}
