//! Turns any step-by-step filter into one that takes a row at a time.

use std::collections::VecDeque;

use super::plan::{Plan, Tracks, model_tracks, openings_of};
use super::timeline::Timeline;
use super::{Origin, Step};
use crate::error::unknown_name;
use crate::{Diagnostics, Error, ErrorKind, Estimate, Model, ObservationKind, OnlineFilter, Result, Row, Start};

/// A window of fixed width is known only when its row arrives, so the rows that it spans are filtered again. This many
/// are kept for that.
pub const REPLAY_ROWS: usize = 10_000;

/// Of the rows that are kept, one in this many has a copy of the filter.
const CHECKPOINT_SPACING: usize = 16;

/// A filter as a machine that takes steps. It is cloned for each row, so that a failure can be undone.
pub trait Stepper: Clone + Send + 'static {
    /// Sets the state to the initial distribution.
    fn start(&mut self, origin: &Origin) -> Result<()>;

    /// Takes a step, and returns an estimate exactly if `step.report`.
    fn step(&mut self, step: &Step) -> Result<Option<Estimate>>;

    fn log_likelihood(&self) -> f64;

    fn diagnostics(&self) -> Diagnostics;
}

/// The filter after some rows. It has no timeline before the first.
#[derive(Clone)]
struct Position<S> {
    stepper: S,
    timeline: Option<Timeline>,
}

impl<S> Position<S> {
    fn time(&self) -> Option<f64> {
        self.timeline.as_ref().map(|timeline| timeline.time)
    }
}

/// An [`OnlineFilter`] over a [`Stepper`].
#[derive(Clone)]
pub struct Online<S> {
    model: Model,
    place: Origin,
    now: Position<S>,
    tracks: Tracks,
    /// The width of the widest window, if any has one.
    reach: Option<f64>,
    /// Recent rows in runs, each with the position before it.
    history: VecDeque<(Position<S>, Vec<Row>)>,
}

impl<S: Stepper> Online<S> {
    /// `stepper` has not been started.
    pub fn boxed(model: &Model, cell: &str, stepper: S) -> Box<dyn OnlineFilter> {
        Box::new(Self {
            model: model.clone(),
            place: Origin { cell: cell.into(), ..Origin::default() },
            now: Position { stepper, timeline: None },
            tracks: model_tracks(model),
            reach: model.observations().iter().filter_map(|observation| observation.width()).reduce(f64::max),
            history: VecDeque::new(),
        })
    }

    /// Takes one row, given the openings of all windows that are known.
    fn advance(
        &self,
        position: &mut Position<S>,
        row: &Row,
        tracks: &Tracks,
        openings: &[(f64, usize)],
    ) -> Result<Estimate> {
        let mut openings = openings.to_vec();
        let timeline = match &mut position.timeline {
            Some(timeline) => {
                openings.retain(|&(time, k)| time >= timeline.time - timeline.opening_slack(time, k));
                timeline
            }
            empty => {
                let timeline = Timeline::begin(&self.model, self.place.clone(), Some(row), tracks, &openings)?;
                position.stepper.start(&timeline.origin).map_err(|error| timeline.origin.locate(error))?;
                empty.insert(timeline)
            }
        };
        let mut estimate = None;
        timeline.take_row(row, &mut Plan::new(tracks, openings, Vec::new()), &mut |step| {
            estimate = position.stepper.step(step).map_err(|error| step.locate(error))?;
            Ok(())
        })?;
        estimate.ok_or_else(no_estimate)
    }

    /// The first run of the history that must be filtered again for this row, if any.
    fn rewind_point(&self, row: &Row) -> Result<Option<usize>> {
        let Some(timeline) = &self.now.timeline else { return Ok(None) };
        let opening =
            openings_of(&self.model, row).map(|(time, k)| time + timeline.opening_slack(time, k)).reduce(f64::min);
        let Some(opening) = opening.filter(|&opening| opening < timeline.time) else { return Ok(None) };
        let run = self.history.iter().rposition(|(position, _)| position.time().is_none_or(|time| time <= opening));
        run.map(Some).ok_or_else(|| {
            Error::new(
                ErrorKind::Limit,
                format!("the window spans more than the {REPLAY_ROWS} rows that are kept for replay"),
            )
            .with_help("filter the whole table at once instead of row by row")
        })
    }

    fn take(&mut self, row: &Row) -> Result<Estimate> {
        row.check(self.model.observations().len(), self.model.inputs().len(), self.now.time())?;
        let mut tracks = self.tracks.clone();
        for (track, &value) in tracks.iter_mut().zip(row.inputs()).filter(|(_, value)| !value.is_nan()) {
            set(track, if self.now.timeline.is_some() { row.time() } else { f64::NEG_INFINITY }, value);
        }
        let first = self.rewind_point(row)?.unwrap_or(self.history.len());
        let again = self.history.range(first..).flat_map(|run| &run.1);
        let openings: Vec<_> = again.chain([row]).flat_map(|row| openings_of(&self.model, row)).collect();
        let mut position = self.history.get(first).map_or(&self.now, |run| &run.0).clone();
        let mut checkpoints = Vec::new();
        for (_, rows) in self.history.range(first..) {
            checkpoints.push(position.clone());
            for earlier in rows {
                self.advance(&mut position, earlier, &tracks, &openings)?;
            }
        }
        let full = self.history.back().is_none_or(|run| run.1.len() >= CHECKPOINT_SPACING);
        let before = (self.reach.is_some() && full).then(|| position.clone());
        let estimate = self.advance(&mut position, row, &tracks, &openings)?;

        self.history.range_mut(first..).zip(checkpoints).for_each(|(run, checkpoint)| run.0 = checkpoint);
        self.history.extend(before.map(|position| (position, Vec::new())));
        if let Some(run) = self.history.back_mut() {
            run.1.push(row.clone());
        }
        (self.now, self.tracks) = (position, tracks);
        self.forget(row.time());
        Ok(estimate)
    }

    /// Drops the rows and input changes that no later window can reach.
    fn forget(&mut self, now: f64) {
        let horizon = now - self.reach.unwrap_or(0.0);
        let needless = |run: &(Position<S>, Vec<Row>)| run.0.time().is_some_and(|time| time < horizon);
        while self.history.get(1).is_some_and(needless) || self.history.len() > REPLAY_ROWS / CHECKPOINT_SPACING + 1 {
            self.history.pop_front();
        }
        let oldest = self.history.front().map_or(Some(now), |run| run.0.time()).unwrap_or(f64::NEG_INFINITY);
        for track in &mut self.tracks {
            track.drain(..track.partition_point(|change| change.0 <= oldest).saturating_sub(1));
        }
    }
}

fn set(track: &mut Vec<(f64, f64)>, time: f64, value: f64) {
    track.truncate(track.partition_point(|change| change.0 < time));
    match track.last() {
        None => track.push((f64::NEG_INFINITY, value)),
        Some(last) if last.1 != value => track.push((time, value)),
        Some(_) => {}
    }
}

fn no_estimate() -> Error {
    Error::new(ErrorKind::Numerical, "the filter gave no estimate")
}

impl<S: Stepper> OnlineFilter for Online<S> {
    fn observe(&mut self, row: &Row) -> Result<Estimate> {
        self.take(row).map_err(|error| self.place.locate_at(error, row.time(), row.line()))
    }

    fn set_input(&mut self, name: &str, time: f64, value: f64) -> Result<()> {
        let names = self.model.inputs().iter().map(|input| input.name());
        let index = names
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| unknown_name(ErrorKind::Usage, "input", name, names))?;
        if !(time.is_finite() && value.is_finite()) || self.now.time().is_some_and(|now| time < now) {
            let message = format!("input `{name}` needs a finite value and a time no earlier than the last row");
            return Err(Error::new(ErrorKind::Usage, message).at_time(time));
        }
        // The row at this very time has been taken in with the old value, and a replay must see the same.
        let time = if self.reach.is_some() && self.now.time() == Some(time) { time.next_up() } else { time };
        set(&mut self.tracks[index], time, value);
        Ok(())
    }

    fn forecast(&self, time: f64) -> Result<Estimate> {
        let Position { mut stepper, timeline } = self.now.clone();
        let mut timeline = match timeline {
            Some(timeline) => timeline,
            None if self.model.start() == Some(Start::FirstRow) || self.model.observes(ObservationKind::Events) => {
                return Err(Error::new(
                    ErrorKind::Usage,
                    "this model starts at its first row, so a forecast needs one",
                ));
            }
            None => {
                let timeline = Timeline::begin(&self.model, self.place.clone(), None, &self.tracks, &[])?;
                stepper.start(&timeline.origin)?;
                timeline
            }
        };
        if !(time.is_finite() && time >= timeline.time) {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("a forecast needs a finite time from {} on", timeline.time),
            ));
        }
        let mut estimate = None;
        timeline.forecast(&mut Plan::new(&self.tracks, Vec::new(), vec![time]), &mut |step| {
            estimate = stepper.step(step).map_err(|error| step.locate(error))?;
            Ok(())
        })?;
        estimate.ok_or_else(no_estimate)
    }

    fn log_likelihood(&self) -> f64 {
        if self.now.timeline.is_some() { self.now.stepper.log_likelihood() } else { 0.0 }
    }

    fn diagnostics(&self) -> Diagnostics {
        let Some(timeline) = &self.now.timeline else { return Diagnostics::default() };
        let mut diagnostics = self.now.stepper.diagnostics();
        diagnostics.warnings.extend_from_slice(&timeline.warnings);
        diagnostics
    }

    fn clone_box(&self) -> Box<dyn OnlineFilter> {
        Box::new(self.clone())
    }
}
