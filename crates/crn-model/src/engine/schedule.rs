//! A record, cut into the steps that every filter takes.

use std::ops::Range;

use super::forecasts::plan_windows;
use super::output_times;
use super::plan::{Plan, openings_of};
use super::step::{Measurement, Origin, Step};
use super::timeline::Timeline;
use super::track::Track;
use crate::{Error, ErrorKind, Model, Record, Request, Result, Row};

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
    interventions: Range<u32>,
    measurements: Range<u32>,
    forecasts: Range<u32>,
    line: u32,
    watched: bool,
    report: bool,
    is_row: bool,
    smooth: bool,
    soft: bool,
}

/// The steps of one cell. They depend only on the parameters that move a jump in time or an intervention.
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
    /// The steps of a record under the lowered model, with the request's output times. `Request::default()` adds none.
    pub fn observed(model: &Model, parameters: &[f64], record: &Record, request: &Request) -> Result<Self> {
        let (model, in_cell) = (&model.lowered_with_noise()?, |error: Error| error.in_cell(record.cell()));
        if !record.fits(model) {
            let message = "the record was made for a model with other observations or inputs";
            return Err(in_cell(Error::new(ErrorKind::Data, message)));
        }
        let tracks = Track::of_record(model, record).map_err(in_cell)?;
        let rows: Vec<Row> = record.rows().collect();
        let moments = || rows.chunk_by(|a, b| a.time() == b.time());
        let openings: Vec<_> = moments().flat_map(|rows| openings_of(model, rows)).collect();
        let place = Origin { cell: record.cell().into(), file: record.file().map(Into::into), ..Origin::default() };
        let mut timeline = Timeline::begin(model, parameters, place, rows.first(), &tracks, &openings)?;
        let end = record.times().last().copied().unwrap_or(timeline.start);
        let mut plan = Plan::new(&tracks, openings, output_times(request, timeline.start, end).map_err(in_cell)?);
        let unplanned = request.forecasts.then(|| plan_windows(model, record, timeline.start, &mut plan));
        let mut schedule = Self::starting(timeline.origin.clone());
        let mut keep = |step: &Step| {
            schedule.push(step);
            Ok(())
        };
        moments().try_for_each(|rows| timeline.take_rows(rows, &mut plan, &mut keep))?;
        timeline.forecast(&mut plan, &mut keep)?;
        schedule.warnings = timeline.channels.warnings;
        schedule.warnings.extend(unplanned.into_iter().flatten());
        Ok(schedule)
    }

    /// The steps of a run with no data, which reports at the start and at the request's output times.
    pub fn free(model: &Model, parameters: &[f64], request: &Request) -> Result<Self> {
        let model = &model.lowered_with_noise()?;
        let tracks = Track::of_model(model);
        let mut timeline = Timeline::begin(model, parameters, Origin::default(), None, &tracks, &[])?;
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
            forecasts: store(&mut self.measurements, step.forecasts),
            line: step.line.and_then(|line| u32::try_from(line).ok()).unwrap_or(0),
            watched: step.watched,
            report: step.report,
            is_row: step.is_row,
            interventions: store(&mut self.indices, step.interventions),
            smooth: step.smooth,
            soft: step.soft,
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
            forecasts: stored(&self.measurements, &head.forecasts),
            report: head.report,
            resets: stored(&self.indices, &head.resets),
            is_row: head.is_row,
            interventions: stored(&self.indices, &head.interventions),
            smooth: head.smooth,
            soft: head.soft,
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
