//! `crn filter --follow`.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use crnfilter::io::{CellRow, EstimateWriter, PmfWriter, PredictionWriter, TableReader};
use crnfilter::{Error, ErrorKind, Follower, Result};

use super::args::Args;
use crate::console::{self, counted};
use crate::failure::{Failure, INTERRUPTED, Outcome};
use crate::files::{Files, fill};

/// How often a wait for input looks for Ctrl-C.
const POLL: Duration = Duration::from_millis(100);

/// A row, and whether the table can hold other cells than this one.
type Arrival = Result<(CellRow, bool)>;

pub(super) fn run(args: &Args) -> Outcome {
    let loaded = args.problem.load_model()?;
    let model = &loaded.model;
    let monitor = args.run.start()?;
    let mut follower = Follower::new(
        model,
        &loaded.parameters,
        &args.draws.add_to(&args.options, model)?,
        &args.request().monitor(monitor.clone()),
    )?;
    follower = loaded.inputs.iter().cloned().fold(follower, Follower::input_table);
    let mut files = Files::beside(loaded.sources.iter().chain(&args.problem.data).chain(&args.draws.with_draws));
    let summary_file = files.optional(args.summary.as_ref())?;
    let mut pmfs = files.optional(args.pmf.as_ref())?.map(|file| PmfWriter::new(file, model)).transpose()?;
    let mut predictions =
        files.optional(args.predictions.as_ref())?.map(|file| PredictionWriter::new(file, model)).transpose()?;
    let mut estimates = EstimateWriter::new(files.results(&args.run)?, model)?;
    estimates.flush()?;

    let arrivals = read_in_background(args.problem.reader(&loaded, None)?, args.problem.data.clone());
    let (mut answered, mut unreadable, mut is_announced) = (0, None, false);
    while !monitor.is_cancelled() {
        let (CellRow { cell, row, conditions, .. }, has_other_cells) = match arrivals.recv_timeout(POLL) {
            Ok(Ok(arrival)) => arrival,
            // A row that cannot be read may belong to any cell, so no later estimate could be trusted.
            Ok(Err(error)) => {
                unreadable = Some(error);
                break;
            }
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => break,
        };
        if follower.has_failed(&cell) {
            continue;
        }
        let result = follower.observe_under(&cell, &conditions, &row);
        if let Some(choice) = follower.choice().filter(|_| !is_announced) {
            console::method(choice.method, choice.automatic.then_some(&choice.reason));
            is_announced = true;
        }
        match result {
            Ok(estimate) => {
                estimates.write_estimate(&cell, &estimate)?;
                estimates.flush()?;
                pmfs.iter_mut()
                    .try_for_each(|writer| writer.write_estimate(&cell, &estimate).and_then(|()| writer.flush()))?;
                predictions
                    .iter_mut()
                    .try_for_each(|writer| writer.write_estimate(&cell, &estimate).and_then(|()| writer.flush()))?;
                answered += 1;
            }
            Err(error) if error.kind() == ErrorKind::Cancelled => break,
            Err(error) if has_other_cells && is_announced => console::error(&error),
            Err(error) => return Err(error.into()),
        }
    }
    if let Some(error) = unreadable {
        return Err(error.into());
    }
    // Ctrl-C is how an endless stream ends, so the files are kept.
    let status = if monitor.is_cancelled() { Err(Failure::Reported(INTERRUPTED)) } else { Ok(()) };
    if answered == 0 && status.is_err() {
        return status;
    }
    let summary = follower.summary()?;
    if summary.cells.is_empty() {
        return Err(Failure::Reported(1));
    }
    fill(summary_file, || Ok(summary.to_json()))?;
    files.commit_so_far()?;
    let cells = summary.cells.len() + summary.failed.len();
    console::say(format_args!("filtered {} of {}", counted(answered, "row"), counted(cells, "cell")));
    console::conclude(&summary);
    console::name_failed_cells(&summary.failed, cells).and(status)
}

/// Reads on a thread of its own, since a blocked read would not notice Ctrl-C.
fn read_in_background(reader: TableReader, path: Option<PathBuf>) -> Receiver<Arrival> {
    let (sender, receiver) = mpsc::sync_channel(256);
    thread::spawn(move || {
        let (source, name) = match open(path) {
            Ok(opened) => opened,
            Err(error) => return sender.send(Err(error)),
        };
        let mut rows = reader.follow(source, &name);
        loop {
            let next = rows.next();
            rows.take_notes().iter().for_each(|note| console::say(format_args!("data: {note}")));
            rows.take_warnings().iter().for_each(console::warn);
            let Some(next) = next else { return Ok(()) };
            sender.send(next.map(|row| (row, rows.has_cells())))?;
        }
    });
    receiver
}

fn open(path: Option<PathBuf>) -> Result<(Box<dyn BufRead>, String)> {
    let Some(path) = path.filter(|path| path.as_os_str() != "-") else {
        return Ok((Box::new(io::stdin().lock()), "standard input".into()));
    };
    let name = path.display().to_string();
    match File::open(&path) {
        Ok(file) => Ok((Box::new(BufReader::new(file)), name)),
        Err(error) => Err(Error::new(ErrorKind::Io, format!("cannot read the table: {error}")).in_file(&name)),
    }
}
