//! A record, cut into the steps that every filter takes.

use std::ops::Range;
use std::sync::Arc;

use super::output_times;
use super::plan::{Plan, model_tracks, openings_of};
use super::timeline::Timeline;
use crate::record::locate;
use crate::{Error, ErrorKind, Model, Record, Request, Result};

/// Where a cell starts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Origin {
    pub cell: Arc<str>,
    pub file: Option<Arc<str>>,
    /// When the initial law holds. With a stationary start it is moved back to the opening of the first window.
    pub time: f64,
    /// The starting value of each input.
    pub inputs: Vec<f64>,
    /// Each species that is observed through events, with its count in the first row.
    pub counts: Vec<(usize, i64)>,
}

impl Origin {
    /// Adds the cell and the time to an error.
    pub fn locate(&self, error: Error) -> Error {
        self.locate_at(error, self.time, None)
    }

    pub(super) fn locate_at(&self, error: Error, time: f64, line: Option<usize>) -> Error {
        match error.kind() {
            ErrorKind::Cancelled => error,
            _ if self.cell.is_empty() => error.at_time(time),
            _ => locate(error.in_cell(&self.cell), self.file.as_deref(), time, line),
        }
    }
}

/// One value to condition on.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    /// The position of the observation in the model. It is never of the kind `events`.
    pub observation: usize,
    /// The value in the table, or for a stream its increment since the previous value.
    pub value: f64,
    /// The length of the window, or the time since a stream's previous value. 0 for a snapshot.
    pub span: f64,
    /// For a stream whose inputs changed during the span: each stretch's length and inputs. Otherwise empty, and the
    /// step's `held` applied throughout.
    pub stretches: Vec<(f64, Vec<f64>)>,
}

/// What a filter does to get from one point of the timeline to the next, in this order:
///
/// 1. let `duration` pass under the inputs `held`, summing the windows and counts in `open`, and, if `watched`,
///    conditioning on no change in the species observed through events;
/// 2. take the `jump`, if there is one, with the propensities under `held` (a counted reaction counts here too);
/// 3. condition on the `measurements`;
/// 4. give an estimate, if `report`;
/// 5. set the sums of `resets` to zero. Every sum starts at zero.
///
/// The first step has no duration. A step ends at every row, output time, change of an input and opening of a window.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    pub origin: &'a Origin,
    /// The end of the step.
    pub time: f64,
    pub duration: f64,
    /// The inputs during the step.
    pub held: &'a [f64],
    /// The inputs from `time` on, which a snapshot, a window's offset and their noise see.
    pub inputs: &'a [f64],
    /// Whether events are being observed. False without such observations, and after the last row, where the observed
    /// species become uncertain like the others.
    pub watched: bool,
    /// The windows and counts that are summing during the step, by their position among the observations.
    pub open: &'a [usize],
    /// The species that were seen to change at `time`, in increasing order, with their changes.
    pub jump: &'a [(usize, i64)],
    pub measurements: &'a [Measurement],
    pub report: bool,
    pub resets: &'a [usize],
    /// Whether a row of the data ends the step.
    pub is_row: bool,
    pub line: Option<usize>,
}

impl Step<'_> {
    /// Adds the cell, the time and the line to an error.
    pub fn locate(&self, error: Error) -> Error {
        self.origin.locate_at(error, self.time, self.line)
    }

    /// The reactions that change the observed species by exactly `jump`.
    pub fn explanations<'m>(&'m self, model: &'m Model) -> impl Iterator<Item = usize> + 'm {
        (0..model.reactions().len()).filter(move |&j| {
            let observed = |entry: &&(usize, i64)| self.origin.counts.iter().any(|count| count.0 == entry.0);
            !self.jump.is_empty() && model.reactions()[j].change().iter().filter(observed).eq(self.jump)
        })
    }

    /// The error for a jump whose reactions all have zero propensity.
    pub fn impossible_jump(&self, model: &Model) -> Error {
        let names: Vec<&str> = self.explanations(model).map(|j| model.reactions()[j].name()).collect();
        let message = format!(
            "the model cannot change {} here: `{}` cannot fire in any state that the earlier rows allow",
            describe_jump(model, self.jump),
            names.join("`, `")
        );
        self.locate(
            Error::new(ErrorKind::Impossible, message)
                .with_help("check the initial values, and look for a rate or input that is zero"),
        )
    }

    /// The error for measurements that no state can produce, with the likely cause.
    pub fn impossible_measurements(&self, model: &Model) -> Error {
        let mut help =
            "check the initial values and the signal; with exact or counting noise, one stray value is enough";
        let mut values = Vec::new();
        for measurement in self.measurements {
            let (observation, value) = (&model.observations()[measurement.observation], measurement.value);
            let family = observation.noise().family;
            if family.is_discrete() && !super::counting::is_count(value) {
                help = "this noise gives only whole numbers from zero up; for other values use normal noise";
            } else if family == super::Family::Lognormal && value <= 0.0 {
                help = "lognormal noise gives positive values from a positive signal; leave the value blank, or use normal noise";
            }
            values.push(format!("`{}` = {value}", observation.name()));
        }
        let message = format!("the model cannot produce {}, given the earlier rows", values.join(" with "));
        self.locate(Error::new(ErrorKind::Impossible, message).with_help(help))
    }
}

pub(super) fn describe_jump(model: &Model, jump: &[(usize, i64)]) -> String {
    jump.iter().map(|&(i, change)| format!("`{}` by {change:+}", model.species()[i])).collect::<Vec<_>>().join(" and ")
}

/// A step's fixed fields, and where its lists lie in the schedule's arrays.
#[derive(Clone, Debug)]
struct Head {
    time: f64,
    duration: f64,
    held: Range<u32>,
    inputs: Range<u32>,
    open: Range<u32>,
    resets: Range<u32>,
    jump: Range<u32>,
    measurements: Range<u32>,
    line: u32,
    watched: bool,
    report: bool,
    is_row: bool,
}

/// The steps of one cell. They do not depend on the parameters, so a likelihood builds them once.
#[derive(Clone, Debug, Default)]
pub struct Schedule {
    pub origin: Origin,
    /// Doubts about the record, for `Diagnostics::warnings`.
    pub warnings: Vec<String>,
    heads: Vec<Head>,
    inputs: Vec<f64>,
    indices: Vec<usize>,
    jumps: Vec<(usize, i64)>,
    measurements: Vec<Measurement>,
}

/// Appends a list, unless the array already ends with it.
fn store<T: Clone + PartialEq>(array: &mut Vec<T>, list: &[T]) -> Range<u32> {
    // The comparison calls glibc, which with AVX-512 is slow on empty lists.
    if !list.is_empty() && !array.ends_with(list) {
        array.extend_from_slice(list);
    }
    (array.len() - list.len()) as u32..array.len() as u32
}

fn stored<'a, T>(array: &'a [T], range: &Range<u32>) -> &'a [T] {
    &array[range.start as usize..range.end as usize]
}

impl Schedule {
    /// The steps of a record, with the request's output times. `Request::default()` adds none.
    pub fn new(model: &Model, record: &Record, request: &Request) -> Result<Self> {
        let in_cell = |error: Error| error.in_cell(record.cell());
        if !record.fits(model) {
            return Err(in_cell(Error::new(
                ErrorKind::Data,
                "the record was made for a model with other observations or inputs",
            )));
        }
        let mut tracks = model_tracks(model);
        for (k, track) in tracks.iter_mut().enumerate() {
            let column = record.times().iter().enumerate().map(|(row, &time)| (time, record.inputs(row)[k]));
            let mut column: Vec<(f64, f64)> = column.filter(|change| !change.1.is_nan()).collect();
            column.dedup_by_key(|change| change.1);
            if let Some(first) = column.first_mut() {
                first.0 = f64::NEG_INFINITY;
                *track = column;
            }
        }
        let mut openings = Vec::new();
        record.rows().for_each(|row| openings.extend(openings_of(model, &row)));
        let place = Origin { cell: record.cell().into(), file: record.file().map(Into::into), ..Origin::default() };
        let mut timeline = Timeline::begin(model, place, record.rows().next().as_ref(), &tracks, &openings)?;
        let end = record.times().last().copied().unwrap_or(timeline.start);
        let mut plan = Plan::new(&tracks, openings, output_times(request, timeline.start, end).map_err(in_cell)?);
        let mut schedule = Self::starting(timeline.origin.clone());
        for row in record.rows() {
            timeline.take_row(&row, &mut plan, &mut |step| {
                schedule.push(step);
                Ok(())
            })?;
        }
        timeline.forecast(&mut plan, &mut |step| {
            schedule.push(step);
            Ok(())
        })?;
        schedule.warnings = timeline.warnings;
        Ok(schedule)
    }

    /// The steps of a run with no data, which reports at the start and at the request's output times.
    pub fn unobserved(model: &Model, request: &Request) -> Result<Self> {
        let tracks = model_tracks(model);
        let mut timeline = Timeline::begin(model, Origin::default(), None, &tracks, &[])?;
        let mut times = output_times(request, timeline.start, timeline.start)?;
        if times.first() != Some(&timeline.start) {
            times.insert(0, timeline.start);
        }
        let mut schedule = Self::starting(timeline.origin.clone());
        timeline.forecast(&mut Plan::new(&tracks, Vec::new(), times), &mut |step| {
            schedule.push(step);
            Ok(())
        })?;
        Ok(schedule)
    }

    /// A schedule with no steps.
    pub fn starting(origin: Origin) -> Self {
        Self { origin, ..Self::default() }
    }

    /// Appends a copy of a step.
    pub fn push(&mut self, step: &Step) {
        self.heads.push(Head {
            time: step.time,
            duration: step.duration,
            held: store(&mut self.inputs, step.held),
            inputs: store(&mut self.inputs, step.inputs),
            open: store(&mut self.indices, step.open),
            resets: store(&mut self.indices, step.resets),
            jump: store(&mut self.jumps, step.jump),
            measurements: store(&mut self.measurements, step.measurements),
            line: step.line.and_then(|line| u32::try_from(line).ok()).unwrap_or(0),
            watched: step.watched,
            report: step.report,
            is_row: step.is_row,
        });
    }

    pub fn len(&self) -> usize {
        self.heads.len()
    }

    pub fn is_empty(&self) -> bool {
        self.heads.is_empty()
    }

    #[inline]
    pub fn step(&self, index: usize) -> Step<'_> {
        let head = &self.heads[index];
        Step {
            origin: &self.origin,
            time: head.time,
            duration: head.duration,
            held: stored(&self.inputs, &head.held),
            inputs: stored(&self.inputs, &head.inputs),
            watched: head.watched,
            open: stored(&self.indices, &head.open),
            jump: stored(&self.jumps, &head.jump),
            measurements: stored(&self.measurements, &head.measurements),
            report: head.report,
            resets: stored(&self.indices, &head.resets),
            is_row: head.is_row,
            line: Some(head.line as usize).filter(|&line| line > 0),
        }
    }

    pub fn steps(&self) -> impl DoubleEndedIterator<Item = Step<'_>> + ExactSizeIterator + Clone {
        (0..self.len()).map(|index| self.step(index))
    }

    /// The number of steps up to and including the last row. The rest are forecasts.
    pub fn observed_len(&self) -> usize {
        self.heads.iter().rposition(|head| head.is_row).map_or(0, |last| last + 1)
    }
}
