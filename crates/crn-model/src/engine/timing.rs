//! The times at which a cell's inputs change and its interventions act, and the inputs in between.

use std::sync::Arc;

use super::Step;
use super::track::Track;
use crate::clock::{MAX_CUTS, time_slack, too_many_cuts};
use crate::{Error, ErrorKind, Expr, Intervention, Model, Result, Symbol};

/// One entry of an intervention's `at`, with its spacing.
#[derive(Clone, Copy)]
struct Series {
    intervention: usize,
    first: f64,
    every: Option<f64>,
}

impl Series {
    /// Its first time after `time`.
    fn after(self, time: f64) -> f64 {
        match self.every {
            _ if self.first > time => self.first,
            None => f64::INFINITY,
            Some(every) => {
                let turns = ((time - self.first) / every).floor();
                let times = [0.0, 1.0, 2.0].map(|more| self.first + (turns + more) * every);
                times.into_iter().find(|&next| next > time).unwrap_or(time.next_up())
            }
        }
    }
}

/// What the parameters and the start fix about a cell's timeline.
#[derive(Clone)]
pub(super) struct Timing {
    model: Model,
    parameters: Arc<[f64]>,
    series: Vec<Series>,
    start: f64,
    /// The interventions up to this time have acted.
    done: f64,
    cuts: usize,
}

impl Timing {
    pub(super) fn new(model: &Model, parameters: &[f64], start: f64) -> Result<Self> {
        let mut series = Vec::new();
        for (intervention, declared) in model.interventions().iter().enumerate() {
            let every = declared.every().map(|every| every.evaluate(&[], parameters, &[]));
            for first in declared.times().iter().map(|time| time.evaluate(&[], parameters, &[])) {
                if !first.is_finite() || every.is_some_and(|every| !(every.is_finite() && every > 0.0)) {
                    let name = declared.name();
                    let message = format!("intervention `{name}` needs a finite `at` and a positive `every`");
                    return Err(Error::new(ErrorKind::Model, message).with_help("check the parameters that they use"));
                }
                series.push(Series { intervention, first, every });
            }
        }
        let parameters = if model.clock().input().is_some() { parameters.into() } else { Arc::default() };
        Ok(Self { model: model.clone(), parameters, series, start, done: start - time_slack(start, start), cuts: 0 })
    }

    /// The inputs from `time` on, with room for those of the clock.
    fn tracked(&self, tracks: &[Track], time: f64) -> Vec<f64> {
        let mut inputs = Vec::with_capacity(self.model.inputs().len());
        inputs.extend(tracks.iter().map(|track| track.piece(time).value));
        inputs.extend(tracks.iter().filter(|track| track.linear).flat_map(|track| track.piece(time).ramp));
        inputs.resize(self.model.inputs().len(), 0.0);
        inputs
    }

    /// The inputs at the start itself.
    pub(super) fn at_start(&self, tracks: &[Track]) -> Vec<f64> {
        let mut inputs = self.tracked(tracks, self.start);
        self.model.clock().set_time(&self.parameters, self.start, &mut inputs);
        inputs
    }

    /// The inputs from `time` on. Before the start they are those at the start.
    pub(super) fn after(&self, tracks: &[Track], time: f64) -> Result<Vec<f64>> {
        if time < self.start {
            return Ok(self.at_start(tracks));
        }
        let mut inputs = self.tracked(tracks, time);
        self.model.clock().set_after(&self.parameters, time, time_slack(time, self.start), &mut inputs)?;
        Ok(inputs)
    }

    /// The inputs for a step in which no time passes on the clock, from those of that moment.
    pub(super) fn standing(&self, mut inputs: Vec<f64>) -> Vec<f64> {
        self.model.clock().hide_time(&mut inputs);
        inputs
    }

    /// The inputs during a step that takes time. Those that were set at the very time of the last row count.
    pub(super) fn during(&self, tracks: &[Track], from: f64, to: f64) -> Vec<f64> {
        if from < self.start {
            return self.standing(self.at_start(tracks));
        }
        let mut inputs = self.tracked(tracks, from);
        self.model.clock().set_during(&self.parameters, [from, to], time_slack(to, self.start), &mut inputs);
        inputs
    }

    /// Where a step from `from` must end if nothing else ends it before `until`, and whether a leap must end there too.
    pub(super) fn next_stop(&mut self, tracks: &[Track], from: f64, until: f64) -> Result<(f64, bool)> {
        let from = from.max(self.start);
        // A computed time that is all but `until` is `until`.
        let slack = time_slack(until, self.start);
        let snapped = |time: f64| if (time - until).abs() <= slack { until } else { time };
        let change =
            |track: &Track| if track.repeats() { snapped(track.piece(from).until) } else { track.piece(from).until };
        let earliest = |linear: bool| {
            tracks.iter().filter(|track| track.linear == linear).map(change).fold(f64::INFINITY, f64::min)
        };
        let acts = self.series.iter().map(|series| snapped(series.after(self.done)));
        let hard = acts.fold(earliest(false), f64::min);
        let mut stop = until.min(hard).min(earliest(true));
        if self.model.clock().input().is_some() && stop > from {
            let mut inputs = self.tracked(tracks, from);
            stop =
                self.model.clock().next_cut(&self.parameters, [from, stop], self.start, &mut inputs)?.unwrap_or(stop);
        }
        let is_planned = |track: &Track| !track.repeats() && track.piece(from).until == stop;
        self.cuts += usize::from(stop < until && !tracks.iter().any(is_planned));
        if self.cuts > MAX_CUTS { Err(too_many_cuts()) } else { Ok((stop, stop == hard)) }
    }

    /// Begins the count of cuts again, for a filter that keeps no steps.
    pub(super) fn forget_cuts(&mut self) {
        self.cuts = 0;
    }

    /// The interventions that act at `time`, in order, which then count as done.
    pub(super) fn take_due(&mut self, time: f64) -> Vec<usize> {
        if time < self.start {
            return Vec::new();
        }
        let until = time + time_slack(time, self.start);
        let due = self.series.iter().filter(|series| series.after(self.done) <= until);
        let due = due.map(|series| series.intervention).collect();
        self.done = self.done.max(until);
        due
    }
}

impl Step<'_> {
    /// The derivative of the step's end by a parameter: 0 unless an intervention or a jump in time ends it.
    pub fn time_slope(&self, model: &Model, parameters: &[f64], by: usize) -> f64 {
        let value = |expr: &Expr| expr.evaluate(&[], parameters, &[]);
        let slope = |expr: &Expr| value(&expr.derivative(Symbol::Parameter(by)));
        let of_series = |intervention: &Intervention| {
            let turns = |first: f64| {
                intervention.every().map_or(0.0, |every| ((self.time - first) / value(every)).round().max(0.0))
            };
            let miss = |first: f64| (first + turns(first) * intervention.every().map_or(0.0, value) - self.time).abs();
            let first = intervention.times().iter().min_by(|a, b| miss(value(a)).total_cmp(&miss(value(b))))?;
            Some(slope(first) + turns(value(first)) * intervention.every().map_or(0.0, slope))
        };
        let acting = self.interventions.iter().filter_map(|&k| of_series(&model.interventions()[k]));
        acting
            .chain([model.clock().jump_slope(parameters, self.held, [self.origin.time, self.time], by)])
            .find(|&slope| slope != 0.0)
            .unwrap_or(0.0)
    }
}
