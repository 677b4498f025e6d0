//! A record, cut into the steps that every filter takes.

use std::ops::Range;

use super::output_times;
use super::plan::{Plan, model_tracks, openings_of};
use super::step::{Measurement, Origin, Step};
use super::timeline::Timeline;
use crate::{Error, ErrorKind, Model, Record, Request, Result};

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
