//! Everything that goes to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

pub(crate) use crnfilter::wording::counted;
use crnfilter::{Error, Summary};

use crate::failure::{Failure, Outcome};
use crate::progress;

/// The most warnings, notes or failed cells to spell out. `--summary` has them all.
const LISTED: usize = 10;

/// Names come from files, so control characters in them must not reach the terminal.
fn print(text: &str) {
    let text: String =
        text.chars().map(|c| if c.is_control() && !"\n\t".contains(c) { '\u{fffd}' } else { c }).collect();
    // There is nowhere left to report a failure to.
    let _ = progress::suspend(|| writeln!(io::stderr(), "{text}"));
}

/// A line of information, which `--quiet` leaves out.
pub(crate) fn say(text: impl Display) {
    if !progress::is_quiet() {
        print(&text.to_string());
    }
}

pub(crate) fn warn(text: impl Display) {
    print(&format!("warning: {text}"));
}

pub(crate) fn error(error: &Error) {
    print(&error.render());
}

/// Says why the command has failed, unless that has been said.
pub(crate) fn failure(failure: Failure) -> ExitCode {
    if let Failure::Error(reason) = &failure {
        error(reason);
    }
    failure.status().into()
}

pub(crate) fn method(name: impl Display, reason: Option<&str>) {
    match reason {
        Some(reason) => say(format_args!("method: {name}, since {reason}")),
        None => say(format_args!("method: {name}")),
    }
}

/// Ends a run with its accuracy and its doubts.
pub(crate) fn conclude(summary: &Summary) {
    if !summary.cells.is_empty() {
        say(summary);
    }
    summary.notes().iter().take(LISTED).for_each(|note| say(format_args!("note: {note}")));
    let warnings = summary.all_warnings();
    warnings.iter().take(LISTED).for_each(warn);
    if warnings.len() > LISTED {
        warn(format_args!("{} more; `--summary FILE` lists them all", warnings.len() - LISTED));
    }
}

/// Says why cells failed, and fails if any did.
pub(crate) fn failed_cells(errors: &[Error], cells: usize) -> Outcome {
    errors.iter().take(LISTED).for_each(error);
    name_failed_cells(errors, cells)
}

/// The same where the reasons have been given already.
pub(crate) fn name_failed_cells(errors: &[Error], cells: usize) -> Outcome {
    if errors.is_empty() {
        return Ok(());
    }
    if cells > 1 {
        let names: Vec<&str> = errors.iter().filter_map(Error::cell).take(20 * LISTED).collect();
        let more = if names.len() < errors.len() { ", …" } else { "" };
        print(&format!("error: {} of {cells} cells failed: {}{more}", errors.len(), names.join(", ")));
    }
    Err(Failure::Reported(1))
}

/// The command as it could be typed again, for reports.
pub(crate) fn command_line() -> String {
    let quoted = |argument: std::ffi::OsString| {
        let text = argument.to_string_lossy();
        let is_plain = !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-_=.,/:@+".contains(c));
        if is_plain { text.into_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
    };
    ["crn".to_owned()].into_iter().chain(std::env::args_os().skip(1).map(quoted)).collect::<Vec<_>>().join(" ")
}
