//! Where leaps begin and end.
//!
//! The time between two hard cuts of the schedule is split into equal leaps. A soft cut splits none: the leaps wait for
//! the next hard cut or output, and an output inside a leap sees the state at its start.

use std::ops::Range;

use crn_model::engine::{Schedule, Step};

/// The relative amount by which a leap may be too long, and by which two times may differ and be the same.
const SLACK: f64 = 1e-8;

/// The fewest equal leaps into which `duration` goes, if none is longer than `longest`.
pub(crate) fn leaps_in(duration: f64, longest: f64) -> u64 {
    (duration / longest / (1.0 + SLACK)).ceil() as u64
}

#[derive(Clone, Debug)]
pub(crate) struct LeapGrid {
    pub(crate) longest: f64,
    /// The hard cuts before and after the present, once the latter is known.
    start: f64,
    end: Option<f64>,
    /// The steps since the start.
    steps: Vec<Held>,
    pub(crate) length: f64,
    /// The leaps that the latest step takes, counted from the start.
    pub(crate) due: Range<u64>,
}

#[derive(Clone, Debug)]
struct Held {
    end: f64,
    inputs: Vec<f64>,
    smooth: bool,
}

impl LeapGrid {
    pub(crate) fn new(longest: f64) -> Self {
        Self { longest, start: 0.0, end: None, steps: Vec::new(), length: 0.0, due: 0..0 }
    }

    /// Moves on to the next step of a schedule. `is_seen` tells whether anything looks at the state at its end, and
    /// `next_cut` gives the first hard cut from there on, or else the end of the schedule.
    pub(crate) fn enter(&mut self, step: &Step, is_seen: bool, next_cut: &dyn Fn() -> f64) {
        let reached = self.steps.last().map(|last| last.end);
        if step.time <= step.origin.time || reached.is_none() || self.end <= reached && self.end.is_some() {
            (self.start, self.end, self.due) = (step.time - step.duration, None, 0..0);
            self.steps.clear();
        }
        self.steps.push(Held { end: step.time, inputs: step.held.to_vec(), smooth: step.smooth });
        let taken = self.due.end;
        self.due = taken..taken;
        if is_seen || !step.soft {
            let end = *self.end.get_or_insert_with(next_cut);
            let leaps = leaps_in(end - self.start, self.longest);
            self.length = (end - self.start) / leaps.max(1) as f64;
            let passed = ((step.time - self.start) / self.length * (1.0 + SLACK)) as u64;
            self.due.end = if step.time >= end { leaps } else { passed.clamp(taken, leaps) };
        }
    }

    /// When a leap begins.
    pub(crate) fn time(&self, leap: u64) -> f64 {
        self.start + leap as f64 * self.length
    }

    /// Writes the inputs at the start of a leap.
    pub(crate) fn inputs(&self, leap: u64, clock: Option<usize>, inputs: &mut Vec<f64>) {
        let time = self.time(leap);
        let slack = SLACK * (time - self.start) + 4.0 * f64::EPSILON * time.abs();
        let held = &self.steps[self.steps.partition_point(|step| step.end <= time + slack).min(self.steps.len() - 1)];
        inputs.clone_from(&held.inputs);
        if let Some(clock) = clock.filter(|_| held.smooth) {
            inputs[clock] = time.max(inputs[clock]);
        }
    }
}

/// The first hard cut of a schedule from the step with this `index` on, or else its end.
pub fn next_cut(schedule: &Schedule, index: usize) -> f64 {
    let last = schedule.len() - 1;
    schedule.step((index..last).find(|&k| !schedule.step(k).soft).unwrap_or(last)).time
}
