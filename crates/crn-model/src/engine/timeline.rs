//! The rules that turn rows into steps: the start, and where a step ends.

use super::channels::{Channels, check_counts, lead_in};
use super::output_times::{report_slack, slack};
use super::plan::Plan;
use super::step::describe_jump;
use super::timing::Timing;
use super::track::Track;
use super::{Measurement, Origin, Step};
use crate::ObservationKind::{Events, Stream};
use crate::{Error, ErrorKind, Model, Result, Row};

type Sink<'a> = &'a mut dyn FnMut(&Step) -> Result<()>;

/// A position on the timeline of one cell.
#[derive(Clone)]
pub(super) struct Timeline {
    model: Model,
    pub origin: Origin,
    /// The start that the user knows of. `origin.time` may be earlier.
    pub start: f64,
    pub time: f64,
    pub channels: Channels,
    pub timing: Timing,
    /// The inputs that the last step ended with.
    inputs: Option<Vec<f64>>,
    /// The openings of the periods that `lags` reach back to, until the first row takes them.
    lead_in: Vec<(f64, usize)>,
}

/// What ends a step.
#[derive(Clone, Copy)]
struct Stop<'a> {
    time: f64,
    /// The row at this time, with its replicates.
    rows: &'a [Row],
    /// False beyond the data.
    observing: bool,
    soft: bool,
}

impl Timeline {
    pub(super) fn begin(
        model: &Model,
        parameters: &[f64],
        mut origin: Origin,
        first: Option<&Row>,
        tracks: &[Track],
        openings: &[(f64, usize)],
    ) -> Result<Self> {
        let events = model.observes(Events);
        let start = model.start_time(first.map(Row::time));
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
            match track.begins() {
                None => {
                    return fault(
                        format!("input `{name}` has no values"),
                        "give it a column in the data or in --input-table, or `times` and `values` in the model",
                    );
                }
                Some(time) if time > start => {
                    return fault(
                        format!("input `{name}` has no value before time {time}"),
                        "begin its `times` at the start or earlier",
                    );
                }
                Some(_) => {}
            }
        }
        let lead_in = lead_in(model, start, first, openings)
            .map_err(|error| place.locate_at(error, start, first.and_then(Row::line)))?;
        let reaches_back =
            |&&(time, k): &&(f64, usize)| time < start - slack(start, model.observations()[k].width().unwrap_or(0.0));
        let earliest =
            openings.iter().chain(&lead_in).filter(reaches_back).map(|opening| opening.0).fold(start, f64::min);
        origin.time = if model.starts_stationary() && !events { earliest } else { start };
        origin.start = start;
        let timing = Timing::new(model, parameters, start)?;
        origin.inputs = timing.at_start(tracks);
        let (time, channels) = (origin.time, Channels::new(model, origin.time, start));
        Ok(Self { model: model.clone(), origin, start, time, channels, timing, inputs: None, lead_in })
    }

    /// Makes the steps up to and including a row and its replicates.
    pub(super) fn take_rows(&mut self, rows: &[Row], plan: &mut Plan, sink: Sink) -> Result<()> {
        let end = rows[0].time();
        plan.add_openings(std::mem::take(&mut self.lead_in));
        loop {
            let opening = plan.openings.front().filter(|&&(time, k)| time < end - self.channels.opening_slack(time, k));
            let start = Some(self.start).filter(|&start| start > self.time);
            let hard = [opening.map(|opening| opening.0), start].into_iter().flatten().fold(end, f64::min);
            let report = plan.reports.front().filter(|&&time| time < end - report_slack(end, self.start));
            let stop = self.next_stop(plan, report.map_or(hard, |&report| report.min(hard)))?;
            if stop.time >= end {
                return self.stop_at(Stop { time: end, rows, observing: true, soft: false }, plan, sink);
            }
            self.stop_at(Stop { observing: true, soft: stop.soft && stop.time < hard, ..stop }, plan, sink)?;
        }
    }

    /// Makes the steps to the remaining output times, with nothing observed.
    pub(super) fn forecast(&mut self, plan: &mut Plan, sink: Sink) -> Result<()> {
        if plan.forecasts.is_none() {
            self.channels.open.clear();
            plan.openings.clear();
        }
        // The leaps of a simulation must end where a window does.
        let has_windows = plan.forecasts.is_some() && self.model.observations().iter().any(|o| o.kind().accumulates());
        while let Some(&report) = plan.reports.front() {
            let opening =
                plan.openings.front().filter(|&&(time, k)| time < report - self.channels.opening_slack(time, k));
            let until = opening.map_or(report, |opening| opening.0);
            let stop = self.next_stop(plan, until)?;
            self.stop_at(Stop { soft: stop.soft && !(has_windows && stop.time >= until), ..stop }, plan, sink)?;
        }
        Ok(())
    }

    /// Where the next step ends, at `until` if nothing comes before.
    fn next_stop(&mut self, plan: &Plan, until: f64) -> Result<Stop<'static>> {
        let locate = |error| self.origin.locate_at(error, self.time, None);
        let has_triggers = self.model.interventions().iter().any(|intervention| intervention.test().is_some());
        let (time, hard) = match &self.inputs {
            None => (self.time, true),
            // An input that was set at the very time of the last row can set a trigger off.
            Some(last) if has_triggers && !same(last, &self.timing.after(plan.tracks, self.time).map_err(locate)?) => {
                (self.time, true)
            }
            Some(_) => self.timing.next_stop(plan.tracks, self.time, until).map_err(locate)?,
        };
        Ok(Stop { time: time.max(self.time), rows: &[], observing: false, soft: !hard })
    }

    /// Makes the step that ends at a stop, and one more for each replicate there.
    fn stop_at(&mut self, Stop { time, rows, observing, soft }: Stop, plan: &mut Plan, sink: Sink) -> Result<()> {
        let (duration, line) = (time - self.time, rows.first().and_then(Row::line));
        let locate = |error| self.origin.locate_at(error, time, line);
        if !duration.is_finite() {
            return Err(locate(Error::new(ErrorKind::Data, "the time since the previous row overflows")));
        }
        let held = match self.inputs.take() {
            Some(last) if duration == 0.0 => self.timing.standing(last),
            None => self.timing.standing(self.origin.inputs.clone()),
            Some(_) => self.timing.during(plan.tracks, self.time, time),
        };
        let inputs = self.timing.after(plan.tracks, time).map_err(locate)?;
        let mut report = !rows.is_empty();
        while plan.reports.pop_front_if(|next| *next <= time + report_slack(time, self.start)).is_some() {
            report = true;
        }
        let (open, interventions) = (self.channels.open.clone(), self.timing.take_due(time));
        let step = Step {
            origin: &self.origin,
            time,
            duration,
            held: &held,
            smooth: self.model.clock().is_smooth() && duration > 0.0 && self.time >= self.start,
            inputs: &inputs,
            watched: observing && !self.origin.counts.is_empty(),
            open: &open,
            jump: &[],
            interventions: &interventions,
            measurements: &[],
            forecasts: &[],
            report,
            resets: &[],
            is_row: !rows.is_empty(),
            soft,
            line,
        };
        let measuring = observing || plan.forecasts.is_some();
        if measuring && duration > 0.0 {
            self.channels.lengthen_streams(&step);
        }
        let (mut jump, mut measurements, mut resets) = (Vec::new(), Vec::new(), Vec::new());
        let merged = (rows.len() > 1).then(|| self.channels.merge(rows)).transpose().map_err(locate)?;
        if let Some(row) = merged.as_ref().or(rows.first()) {
            self.channels.read(row, &mut jump, &mut measurements, &mut resets).map_err(locate)?;
        }
        let mut forecasts = Vec::new();
        if let Some(closings) = plan.forecasts.as_mut().filter(|_| report && !observing) {
            let is_due = |closing: &mut (f64, usize)| closing.0 <= time + report_slack(time, self.start);
            let closed: Vec<usize> = std::iter::from_fn(|| closings.pop_front_if(is_due)).map(|due| due.1).collect();
            forecasts = self.channels.forecast(time, &closed, &mut resets);
        }
        if measuring {
            self.channels.open_windows(time, self.start, plan, &mut resets);
        }
        let step = Step { jump: &jump, measurements: &measurements, forecasts: &forecasts, resets: &resets, ..step };
        if !jump.is_empty() && step.explanations(&self.model).next().is_none() {
            let error =
                Error::new(ErrorKind::Impossible, format!("no reaction changes {}", describe_jump(&self.model, &jump)));
            return Err(step.locate(error.with_help(
                "`events` data must list every change; for counts taken now and then, use kind = \"snapshot\"",
            )));
        }
        if rows.len() > 1 {
            self.replicate(step, rows, sink)?
        } else {
            sink(&step)?
        }
        (self.time, self.inputs) = (time, Some(inputs));
        Ok(())
    }

    /// Gives each replicate a step of its own. Only the first takes time, and only the last closes the windows.
    fn replicate(&self, whole: Step, rows: &[Row], sink: Sink) -> Result<()> {
        let standing = self.timing.standing(whole.inputs.to_vec());
        for (k, row) in rows.iter().enumerate() {
            let own = |measurement: &Measurement| match self.model.observations()[measurement.observation].kind() {
                Stream => (k == 0).then(|| measurement.clone()),
                _ => Some(row.values()[measurement.observation])
                    .filter(|value| !value.is_nan())
                    .map(|value| Measurement { value, ..measurement.clone() }),
            };
            let measurements: Vec<Measurement> = whole.measurements.iter().filter_map(own).collect();
            let resets = if k + 1 == rows.len() { whole.resets } else { &[] };
            let step = Step { measurements: &measurements, resets, line: row.line(), ..whole };
            let again = Step { duration: 0.0, held: &standing, smooth: false, jump: &[], interventions: &[], ..step };
            sink(if k == 0 { &step } else { &again })?;
        }
        Ok(())
    }
}

/// Whether two lists of inputs are the same, also where one is not a number.
fn same(a: &[f64], b: &[f64]) -> bool {
    a.iter().map(|x| x.to_bits()).eq(b.iter().map(|x| x.to_bits()))
}
