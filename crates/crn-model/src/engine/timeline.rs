//! The rules that turn rows into steps: the start, inputs, events, windows and streams.

use super::counting::is_count;
use super::output_times::{report_slack, slack};
use super::plan::{Plan, Tracks};
use super::step::describe_jump;
use super::{MAX_COUNT, Measurement, Origin, Step};
use crate::ObservationKind::{Count, Events, Snapshot, Stream, Window};
use crate::{Error, ErrorKind, Model, Result, Row, Start};

/// What one column has shown so far.
#[derive(Clone, Default)]
struct Channel {
    /// A stream's or events column's last value.
    last: Option<f64>,
    /// When a window last closed, or a stream last had a value.
    since: f64,
    /// The length of the previous window.
    length: Option<f64>,
    stretches: Vec<(f64, Vec<f64>)>,
}

type Sink<'a> = &'a mut dyn FnMut(&Step) -> Result<()>;

/// A position on the timeline of one cell.
#[derive(Clone)]
pub(super) struct Timeline {
    model: Model,
    pub origin: Origin,
    /// The start that the user knows of. `origin.time` may be earlier.
    pub start: f64,
    pub time: f64,
    pub warnings: Vec<String>,
    begun: bool,
    held: Vec<f64>,
    open: Vec<usize>,
    channels: Vec<Channel>,
}

impl Timeline {
    pub(super) fn begin(
        model: &Model,
        mut origin: Origin,
        first: Option<&Row>,
        tracks: &Tracks,
        openings: &[(f64, usize)],
    ) -> Result<Self> {
        let events = model.observes(Events);
        let start = match (model.start(), first) {
            (Some(Start::At(time)), _) => time,
            (declared, Some(row)) if events || declared == Some(Start::FirstRow) => row.time(),
            _ => 0.0,
        };
        let place = origin.clone();
        let fault = |message: String, help: &str| {
            let error = Error::new(ErrorKind::Data, message).with_help(help);
            Err(place.locate_at(error, first.map_or(start, Row::time), first.and_then(Row::line)))
        };
        if let Some(row) = first {
            if events && row.time() != start {
                return fault(
                    format!("with events the start is the first row, but the model has start = {start}"),
                    "remove `start`",
                );
            }
            if row.time() < start {
                return fault(
                    format!("the row is before the start, {start}"),
                    "set `start` in the model to an earlier time, or to \"first-row\"",
                );
            }
            for (observation, &count) in model.observations().iter().zip(row.values()) {
                if observation.kind() == Events && count.is_nan() {
                    return fault(
                        format!("the first row has no count for `{}`", observation.name()),
                        "events data start with every observed count",
                    );
                }
                origin.counts.extend(observation.species().map(|species| (species, count as i64)));
            }
            origin.counts.sort_unstable();
            check_counts(model, row).map_err(|error| place.locate_at(error, row.time(), row.line()))?;
        }
        for (input, track) in model.inputs().iter().zip(tracks) {
            let name = input.name();
            match track.first() {
                None => {
                    return fault(
                        format!("input `{name}` has no values"),
                        "give it a column in the data, or `times` and `values` in the model",
                    );
                }
                Some(&(time, _)) if time > start => {
                    return fault(
                        format!("input `{name}` has no value before time {time}"),
                        "begin its `times` at the start or earlier",
                    );
                }
                Some(_) => {}
            }
        }
        let reaches_back =
            |&&(time, k): &&(f64, usize)| time < start - slack(start, model.observations()[k].width().unwrap_or(0.0));
        let earliest = openings.iter().filter(reaches_back).map(|opening| opening.0).fold(start, f64::min);
        origin.time = if model.starts_stationary() && !events { earliest } else { start };
        origin.inputs = Plan::new(tracks, Vec::new(), Vec::new()).inputs_at(start).collect();
        let since = |width: Option<f64>| if width.is_some() { origin.time } else { start };
        let channels =
            model.observations().iter().map(|o| Channel { since: since(o.width()), ..Channel::default() }).collect();
        let (time, held) = (origin.time, origin.inputs.clone());
        Ok(Self {
            model: model.clone(),
            origin,
            start,
            time,
            warnings: Vec::new(),
            begun: false,
            held,
            open: Vec::new(),
            channels,
        })
    }

    /// Makes the steps up to and including a row.
    pub(super) fn take_row(&mut self, row: &Row, plan: &mut Plan, sink: Sink) -> Result<()> {
        loop {
            let opening = plan.openings.front().filter(|&&(time, k)| time < row.time() - self.opening_slack(time, k));
            let report = plan.reports.front().filter(|&&time| time < row.time() - report_slack(row.time(), self.start));
            let start = Some(self.start).filter(|&start| start > self.time);
            let stops = [opening.map(|opening| opening.0), report.copied(), start, Some(self.next_change(plan))];
            let stop = if self.begun { stops.into_iter().flatten().fold(row.time(), f64::min) } else { self.time };
            if stop >= row.time() {
                return self.stop_at(row.time(), Some(row), true, plan, sink);
            }
            self.stop_at(stop.max(self.time), None, true, plan, sink)?;
        }
    }

    /// Makes the steps to the remaining output times, with nothing observed.
    pub(super) fn forecast(&mut self, plan: &mut Plan, sink: Sink) -> Result<()> {
        self.open.clear();
        while let Some(&report) = plan.reports.front() {
            let stop = if self.begun { report.min(self.next_change(plan)).max(self.time) } else { self.time };
            self.stop_at(stop, None, false, plan, sink)?;
        }
        Ok(())
    }

    fn next_change(&self, plan: &Plan) -> f64 {
        plan.next_change(self.time.max(self.start))
    }

    pub(super) fn opening_slack(&self, time: f64, observation: usize) -> f64 {
        let width = self.model.observations()[observation].width().unwrap_or(0.0);
        slack(time.abs() + width, width)
    }

    /// Makes the step that ends at `time`. `observing` is false beyond the data.
    fn stop_at(&mut self, time: f64, row: Option<&Row>, observing: bool, plan: &mut Plan, sink: Sink) -> Result<()> {
        let (duration, line) = (time - self.time, row.and_then(Row::line));
        if !duration.is_finite() {
            return Err(self.origin.locate_at(
                Error::new(ErrorKind::Data, "the time since the previous row overflows"),
                time,
                line,
            ));
        }
        // An input that is set at the very time of the last row holds from then on, so look it up afresh.
        self.held.clear();
        self.held.extend(plan.inputs_at(self.time.max(self.start)));
        let inputs: Vec<f64> = plan.inputs_at(time.max(self.start)).collect();
        let mut report = row.is_some();
        while plan.reports.pop_front_if(|next| *next <= time + report_slack(time, self.start)).is_some() {
            report = true;
        }
        if observing && duration > 0.0 {
            self.lengthen_streams(duration);
        }
        let open = self.open.clone();
        let (mut jump, mut measurements, mut resets) = (Vec::new(), Vec::new(), Vec::new());
        if let Some(row) = row {
            self.read(row, &mut jump, &mut measurements, &mut resets)
                .map_err(|error| self.origin.locate_at(error, time, line))?;
        }
        if observing {
            self.open_windows(time, plan, &mut resets);
        }
        let watched = observing && !self.origin.counts.is_empty();
        let (origin, held, is_row) = (&self.origin, &self.held[..], row.is_some());
        let (inputs, open, jump, measurements, resets) =
            (&inputs[..], &open[..], &jump[..], &measurements[..], &resets[..]);
        let step = Step {
            origin,
            time,
            duration,
            held,
            inputs,
            watched,
            open,
            jump,
            measurements,
            report,
            resets,
            is_row,
            line,
        };
        if !jump.is_empty() && step.explanations(&self.model).next().is_none() {
            let error =
                Error::new(ErrorKind::Impossible, format!("no reaction changes {}", describe_jump(&self.model, jump)));
            return Err(step.locate(error.with_help(
                "`events` data must list every change; for counts taken now and then, use kind = \"snapshot\"",
            )));
        }
        sink(&step)?;
        (self.time, self.begun) = (time, true);
        Ok(())
    }

    fn lengthen_streams(&mut self, duration: f64) {
        for (observation, channel) in self.model.observations().iter().zip(&mut self.channels) {
            match channel.stretches.last_mut() {
                _ if observation.kind() != Stream || channel.last.is_none() => {}
                Some((length, inputs)) if *inputs == self.held => *length += duration,
                _ => channel.stretches.push((duration, self.held.clone())),
            }
        }
    }

    fn read(
        &mut self,
        row: &Row,
        jump: &mut Vec<(usize, i64)>,
        measurements: &mut Vec<Measurement>,
        resets: &mut Vec<usize>,
    ) -> Result<()> {
        check_counts(&self.model, row)?;
        for (k, observation) in self.model.observations().iter().enumerate() {
            let (channel, value, name) = (&mut self.channels[k], row.values()[k], observation.name());
            let mut measure =
                |value, span, stretches| measurements.push(Measurement { observation: k, value, span, stretches });
            let span = row.time() - channel.since;
            match (observation.kind(), observation.width()) {
                (Window | Count, None) => {
                    if span > 0.0 {
                        if channel
                            .length
                            .replace(span)
                            .is_some_and(|previous| (span - previous).abs() > 0.01 * previous)
                        {
                            warn(
                                &mut self.warnings,
                                format!(
                                    "the rows are unevenly spaced, and each `{name}` is taken to cover the whole time since the previous row; \
                                 if frames were dropped, add a blank row for each, or set `width`"
                                ),
                            );
                        }
                        if !value.is_nan() {
                            measure(value, span, Vec::new());
                        }
                        resets.push(k);
                    } else if !value.is_nan() {
                        warn(
                            &mut self.warnings,
                            format!(
                                "the first `{name}` is at the start, so its window has zero length and it is skipped; to use it, \
                             set `start` one exposure earlier, or set `width` with initial = \"stationary\""
                            ),
                        );
                    }
                    channel.since = row.time();
                }
                _ if value.is_nan() => {}
                (Window | Count, Some(width)) => {
                    let reach = width - span;
                    if reach > 2.0 * slack(row.time().abs() + width, width) || !self.open.contains(&k) {
                        return Err(misplaced_window(name, width, channel.length.is_some()));
                    }
                    measure(value, width, Vec::new());
                    (channel.since, channel.length) = (row.time(), Some(width));
                    self.open.retain(|&open| open != k);
                    resets.push(k);
                }
                (Snapshot, _) => measure(value, 0.0, Vec::new()),
                (Stream, _) => {
                    if let Some(last) = channel.last.replace(value) {
                        let stretches =
                            if channel.stretches.len() > 1 { channel.stretches.clone() } else { Vec::new() };
                        measure(value - last, span, stretches);
                    }
                    channel.stretches.clear();
                    channel.since = row.time();
                }
                (Events, _) => {
                    let change = channel.last.replace(value).map_or(0, |last| (value - last) as i64);
                    jump.extend(observation.species().filter(|_| change != 0).map(|species| (species, change)));
                }
            }
        }
        jump.sort_unstable();
        Ok(())
    }

    fn open_windows(&mut self, time: f64, plan: &mut Plan, resets: &mut Vec<usize>) {
        let observations = self.model.observations().iter().enumerate();
        let mut due: Vec<usize> = observations
            .filter(|(k, o)| {
                o.kind().accumulates() && o.width().is_none() && time >= self.start && !self.open.contains(k)
            })
            .map(|(k, _)| k)
            .collect();
        while let Some((_, k)) = plan.openings.pop_front_if(|&mut (next, k)| next <= time + self.opening_slack(next, k))
        {
            due.push(k);
        }
        // A window that opens while its column's previous one is open is refused at its own row.
        for k in due {
            if !self.open.contains(&k) {
                self.open.push(k);
                resets.extend((!resets.contains(&k)).then_some(k));
            }
        }
        self.open.sort_unstable();
    }
}

fn warn(warnings: &mut Vec<String>, warning: String) {
    if !warnings.contains(&warning) {
        warnings.push(warning);
    }
}

fn misplaced_window(name: &str, width: f64, overlaps: bool) -> Error {
    if overlaps {
        Error::new(ErrorKind::Data, format!("the window of `{name}`, of width {width}, overlaps the previous one"))
            .with_help("`width` must not exceed the time between two values; check that both are in the same unit")
    } else {
        Error::new(ErrorKind::Data, format!("the window of `{name}`, of width {width}, reaches before the start"))
            .with_help("set an earlier `start`, or initial = \"stationary\"; with events, leave this value blank")
    }
}

fn check_counts(model: &Model, row: &Row) -> Result<()> {
    for (observation, &value) in model.observations().iter().zip(row.values()) {
        if observation.kind() == Events && !value.is_nan() && !(is_count(value) && value <= MAX_COUNT) {
            let error = Error::new(
                ErrorKind::Data,
                format!("`{}` is {value}, but events are whole counts from zero up", observation.name()),
            );
            return Err(error.with_help("for noisy or scaled values, use kind = \"snapshot\""));
        }
    }
    Ok(())
}
