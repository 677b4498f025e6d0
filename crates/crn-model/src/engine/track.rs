//! The values of one input over time, for one cell.

use std::sync::Arc;

use crate::clock::time_slack;
use crate::{Error, ErrorKind, Input, Model, Record, Result};

/// A time and a value.
type Knot = (f64, f64);

/// A stretch between two knots.
pub(super) struct Piece {
    pub value: f64,
    /// For a linear input: how far it rises, when it begins to, and in what time.
    pub ramp: [f64; 3],
    pub until: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Track {
    /// A schedule with its period. It holds up to the first of the knots.
    cycle: Option<(Arc<[Knot]>, f64)>,
    /// A first one at −∞ reaches back to any start.
    knots: Vec<Knot>,
    pub linear: bool,
}

impl Track {
    /// The schedules that the model declares.
    pub(super) fn of_model(model: &Model) -> Vec<Self> {
        model.declared().inputs().iter().map(|input| Self::new(input, input.changes(), input.period())).collect()
    }

    /// The same, but for the inputs that a cell has a column or a table for.
    pub(super) fn of_record(model: &Model, record: &Record) -> Result<Vec<Self>> {
        let track = |(k, input): (usize, &Input)| {
            let column = record.times().iter().enumerate().map(|(row, &time)| (time, record.inputs(row)[k]));
            let mut column: Vec<(f64, f64)> = column.filter(|knot| !knot.1.is_nan()).collect();
            column.dedup_by(|later, earlier| later.0 == earlier.0 || (later.1 == earlier.1 && !input.is_linear()));
            let mut track = match record.input_table(k) {
                None if column.is_empty() => return Ok(Self::new(input, input.changes(), input.period())),
                None => Self::new(input, &column, None),
                Some(table) if column.is_empty() => {
                    Self::new(input, table, input.period().filter(|_| input.changes().is_empty()))
                }
                Some(_) => {
                    let message = format!("input `{}` is both in the data and in the table of inputs", input.name());
                    return Err(Error::new(ErrorKind::Data, message).with_help("leave it out of one of them"));
                }
            };
            if let Some(first) = track.knots.first_mut().filter(|_| !input.is_linear()) {
                first.0 = f64::NEG_INFINITY;
            }
            Ok(track)
        };
        model.declared().inputs().iter().enumerate().map(track).collect()
    }

    fn new(input: &Input, knots: &[(f64, f64)], period: Option<f64>) -> Self {
        let cycle = period
            .zip(knots.first())
            .map(|(period, first)| (knots.iter().copied().filter(|knot| knot.0 - first.0 < period).collect(), period));
        Self { knots: if cycle.is_some() { Vec::new() } else { knots.to_vec() }, cycle, linear: input.is_linear() }
    }

    /// The time from which it has a value, if it has any.
    pub(super) fn begins(&self) -> Option<f64> {
        let first = self.knots.first().map(|knot| if self.linear { f64::NEG_INFINITY } else { knot.0 });
        if self.cycle.is_some() { Some(f64::NEG_INFINITY) } else { first }
    }

    /// Whether the times of its changes are computed, and so may be off by rounding.
    pub(super) fn repeats(&self) -> bool {
        self.cycle.is_some()
    }

    /// The piece that holds from `time` on. The track must have a value.
    pub(super) fn piece(&self, time: f64) -> Piece {
        let passed = self.knots.partition_point(|knot| knot.0 <= time);
        let next = self.knots.get(passed).copied();
        let until = next.map_or(f64::INFINITY, |knot| knot.0);
        let Some((cycle, period)) = self.cycle.as_ref().filter(|_| passed == 0) else {
            let knot = self.knots[passed.saturating_sub(1)];
            return Piece { until, ..self.between(knot, next.filter(|_| passed > 0)) };
        };
        let now = time + time_slack(time, cycle[0].0.abs() + period);
        let turns = ((now - cycle[0].0) / period).floor();
        let knot = |k: usize| {
            (cycle[k % cycle.len()].0 + (turns + (k / cycle.len()) as f64) * period, cycle[k % cycle.len()].1)
        };
        let last = cycle.partition_point(|knot| knot.0 + turns * period <= now).saturating_sub(1);
        Piece { until: until.min(knot(last + 1).0.max(now)), ..self.between(knot(last), Some(knot(last + 1))) }
    }

    fn between(&self, from: (f64, f64), to: Option<(f64, f64)>) -> Piece {
        let ramp = to
            .filter(|to| self.linear && to.1 != from.1)
            .map_or([0.0, 0.0, 1.0], |to| [to.1 - from.1, from.0, to.0 - from.0]);
        Piece { value: from.1, ramp, until: f64::INFINITY }
    }

    /// Gives it a value at `time`, in place of whatever was planned from then on.
    pub(super) fn set(&mut self, time: f64, value: f64) {
        self.knots.truncate(self.knots.partition_point(|knot| knot.0 < time));
        match self.knots.last() {
            None if self.cycle.is_none() && !self.linear => self.knots.push((f64::NEG_INFINITY, value)),
            Some(last) if last.1 == value && !self.linear => {}
            _ => self.knots.push((time, value)),
        }
    }

    /// Puts a knot on a linear input at `now`, so that what comes later leaves the time before as it was.
    pub(super) fn pin(&mut self, now: f64) {
        let Piece { value, ramp: [rise, from, length], .. } = self.piece(now);
        let passed = self.knots.partition_point(|knot| knot.0 <= now);
        if passed == 0 || self.knots[passed - 1].0 < now {
            self.knots.insert(passed, (now, value + rise * (now - from) / length));
        }
    }

    /// Gives it a value in place of the whole schedule, as the first row of a column does.
    pub(super) fn replace(&mut self, time: f64, value: f64) {
        (self.cycle, self.knots) = (None, Vec::new());
        self.set(time, value);
    }

    /// Whether a line to a new value would change times before `now`, at which it was taken to stay level.
    pub(super) fn would_rewrite(&self, now: f64, value: f64) -> bool {
        self.linear && self.knots.last().is_some_and(|last| last.0 < now && last.1 != value)
    }

    /// Drops the knots that no time from `oldest` on needs.
    pub(super) fn forget_before(&mut self, oldest: f64) {
        self.knots.drain(..self.knots.partition_point(|knot| knot.0 <= oldest).saturating_sub(1));
    }
}
