//! Turns any step-by-step filter into one that takes a row at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use super::plan::{Plan, openings_of};
use super::timeline::Timeline;
use super::track::Track;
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

/// What taking a row changes.
#[derive(Clone)]
struct Progress<S> {
    now: Position<S>,
    tracks: Vec<Track>,
    /// Recent rows in runs, each with the position before it.
    history: VecDeque<(Position<S>, Vec<Row>)>,
}

/// An [`OnlineFilter`] over a [`Stepper`].
#[derive(Clone)]
pub struct Online<S> {
    model: Model,
    parameters: Arc<[f64]>,
    place: Origin,
    /// The width of the widest window, if any has one.
    reach: Option<f64>,
    progress: Progress<S>,
    /// Where the last row may have replicates: the progress before it, and the rows at its time. A window that the row
    /// closed is needed again for a replicate, so all of them are taken afresh.
    last_moment: Option<(Progress<S>, Vec<Row>)>,
}

impl<S: Stepper> Online<S> {
    /// The filter for a lowered model. `stepper` has not been started.
    pub fn start(model: &Model, parameters: &[f64], cell: &str, stepper: S) -> Box<dyn OnlineFilter> {
        let now = Position { stepper, timeline: None };
        Box::new(Self {
            model: model.clone(),
            parameters: parameters.into(),
            place: Origin { cell: cell.into(), ..Origin::default() },
            reach: model.observations().iter().filter_map(|observation| observation.width()).reduce(f64::max),
            progress: Progress { now, tracks: Track::of_model(model), history: VecDeque::new() },
            last_moment: None,
        })
    }

    fn begin(
        &self,
        stepper: &mut S,
        first: Option<&Row>,
        tracks: &[Track],
        openings: &[(f64, usize)],
    ) -> Result<Timeline> {
        let timeline = Timeline::begin(&self.model, &self.parameters, self.place.clone(), first, tracks, openings)?;
        stepper.start(&timeline.origin).map_err(|error| timeline.origin.locate(error))?;
        Ok(timeline)
    }

    /// Takes the rows at one time, given the openings of all windows that are known.
    fn advance(
        &self,
        position: &mut Position<S>,
        rows: &[Row],
        tracks: &[Track],
        openings: &[(f64, usize)],
    ) -> Result<Estimate> {
        let mut openings = openings.to_vec();
        let timeline = match &mut position.timeline {
            Some(timeline) => {
                openings.retain(|&(time, k)| time >= timeline.time - timeline.channels.opening_slack(time, k));
                timeline
            }
            empty => empty.insert(self.begin(&mut position.stepper, rows.first(), tracks, &openings)?),
        };
        let mut estimate = None;
        timeline.timing.forget_cuts();
        timeline.take_rows(rows, &mut Plan::new(tracks, openings, Vec::new()), &mut |step| {
            estimate = position.stepper.step(step).map_err(|error| step.locate(error))?;
            Ok(())
        })?;
        self.presented(estimate)
    }

    fn presented(&self, estimate: Option<Estimate>) -> Result<Estimate> {
        let mut estimate = estimate.ok_or_else(|| Error::new(ErrorKind::Numerical, "the filter gave no estimate"))?;
        self.model.present_estimate(&mut estimate);
        Ok(estimate)
    }

    /// The first run of the history that must be filtered again for these rows, if any.
    fn rewind_point(&self, progress: &Progress<S>, rows: &[Row]) -> Result<Option<usize>> {
        let Some(timeline) = &progress.now.timeline else { return Ok(None) };
        let openings = openings_of(&self.model, rows).map(|(time, k)| time + timeline.channels.opening_slack(time, k));
        let Some(opening) = openings.reduce(f64::min).filter(|&opening| opening < timeline.time) else {
            return Ok(None);
        };
        let run = progress.history.iter().rposition(|(position, _)| position.time().is_none_or(|time| time <= opening));
        run.map(Some).ok_or_else(|| {
            let message = format!("the window spans more than the {REPLAY_ROWS} rows that are kept for replay");
            Error::new(ErrorKind::Limit, message).with_help("filter the whole table at once instead of row by row")
        })
    }

    /// The tracks with the inputs that the rows give.
    fn tracks_with(&self, progress: &Progress<S>, rows: &[Row]) -> Result<Vec<Track>> {
        let mut tracks = progress.tracks.clone();
        for (row, (k, &value)) in
            rows.iter().flat_map(|row| row.inputs().iter().enumerate().map(move |entry| (row, entry)))
        {
            match progress.now.time() {
                _ if value.is_nan() => {}
                None => tracks[k].replace(row.time(), value),
                Some(now) if tracks[k].would_rewrite(now, value) => {
                    let message = format!(
                        "the line of input `{}` would change rows that are filtered",
                        self.model.inputs()[k].name()
                    );
                    return Err(Error::new(ErrorKind::Data, message)
                        .with_help("give a linear input in every row, or in --input-table"));
                }
                Some(_) => tracks[k].set(row.time(), value),
            }
        }
        Ok(tracks)
    }

    /// Takes the rows at one time. Nothing changes until `Taken` is committed.
    fn take(&self, progress: &Progress<S>, rows: &[Row]) -> Result<Taken<S>> {
        let tracks = self.tracks_with(progress, rows)?;
        let first = self.rewind_point(progress, rows)?.unwrap_or(progress.history.len());
        let moments = |run| <[Row]>::chunk_by(run, |a, b| a.time() == b.time());
        let again = progress.history.range(first..).flat_map(|run| moments(&run.1));
        let openings: Vec<_> = again.chain([rows]).flat_map(|rows| openings_of(&self.model, rows)).collect();
        let mut now = progress.history.get(first).map_or(&progress.now, |run| &run.0).clone();
        let mut checkpoints = Vec::new();
        for (_, run) in progress.history.range(first..) {
            checkpoints.push(now.clone());
            for earlier in moments(run) {
                self.advance(&mut now, earlier, &tracks, &openings)?;
            }
        }
        let full = progress.history.back().is_none_or(|run| run.1.len() >= CHECKPOINT_SPACING);
        checkpoints.extend((self.reach.is_some() && full).then(|| now.clone()));
        let estimate = self.advance(&mut now, rows, &tracks, &openings)?;
        Ok(Taken { now, tracks, first, checkpoints, estimate })
    }

    fn observe_row(&mut self, row: &Row) -> Result<Estimate> {
        let last = self.progress.now.time();
        row.check(self.model.observations().len(), self.model.declared().inputs().len(), last)?;
        let (before, rows) = match &self.last_moment {
            _ if last != Some(row.time()) => (&self.progress, vec![row.clone()]),
            Some((before, rows)) => (before, [rows, std::slice::from_ref(row)].concat()),
            None => return Err(Error::new(ErrorKind::Usage, "the first of some replicates must be marked as one too")),
        };
        let taken = self.take(before, &rows)?;
        let before = row.replicate.then(|| before.clone());
        if let Some(before) = before.as_ref().filter(|_| rows.len() > 1) {
            self.progress = before.clone();
        }
        let estimate = self.progress.commit(taken, &rows, self.reach);
        self.last_moment = before.map(|before| (before, rows));
        Ok(estimate)
    }
}

/// The outcome of taking some rows.
struct Taken<S> {
    now: Position<S>,
    tracks: Vec<Track>,
    /// The run of the history from which `checkpoints` replace the positions. One more begins a new run.
    first: usize,
    checkpoints: Vec<Position<S>>,
    estimate: Estimate,
}

impl<S> Progress<S> {
    /// Moves on, and drops the rows and input changes that no later window can reach.
    fn commit(&mut self, taken: Taken<S>, rows: &[Row], reach: Option<f64>) -> Estimate {
        let mut checkpoints = taken.checkpoints.into_iter();
        self.history.range_mut(taken.first..).zip(&mut checkpoints).for_each(|(run, checkpoint)| run.0 = checkpoint);
        self.history.extend(checkpoints.map(|position| (position, Vec::new())));
        if let Some(run) = self.history.back_mut() {
            run.1.extend_from_slice(rows);
        }
        (self.now, self.tracks) = (taken.now, taken.tracks);

        let now = rows[0].time();
        let needless =
            |run: &(Position<S>, Vec<Row>)| run.0.time().is_some_and(|time| time < now - reach.unwrap_or(0.0));
        while self.history.get(1).is_some_and(needless) || self.history.len() > REPLAY_ROWS / CHECKPOINT_SPACING + 1 {
            self.history.pop_front();
        }
        let oldest = self.history.front().map_or(Some(now), |run| run.0.time()).unwrap_or(f64::NEG_INFINITY);
        self.tracks.iter_mut().for_each(|track| track.forget_before(oldest));
        taken.estimate
    }
}

impl<S: Stepper> OnlineFilter for Online<S> {
    fn observe(&mut self, row: &Row) -> Result<Estimate> {
        self.observe_row(row).map_err(|error| self.place.locate_at(error, row.time(), row.line()))
    }

    fn set_input(&mut self, name: &str, time: f64, value: f64) -> Result<()> {
        let names = self.model.declared().inputs().iter().map(|input| input.name());
        let index = names
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| unknown_name(ErrorKind::Usage, "input", name, names))?;
        if !(time.is_finite() && value.is_finite()) || self.progress.now.time().is_some_and(|now| time < now) {
            let message = format!("input `{name}` needs a finite value and a time no earlier than the last row");
            return Err(Error::new(ErrorKind::Usage, message).at_time(time));
        }
        let now = self.progress.now.time();
        // The row at this very time has been taken in with the old value, and a replay must see the same.
        let time = if (self.reach.is_some() || self.last_moment.is_some()) && now == Some(time) {
            time.next_up()
        } else {
            time
        };
        for progress in [&mut self.progress].into_iter().chain(self.last_moment.as_mut().map(|moment| &mut moment.0)) {
            let track = &mut progress.tracks[index];
            // A line to the new value begins where the filter stands.
            if let Some(now) = now.filter(|&now| now < time && track.linear && track.begins().is_some()) {
                track.pin(now);
            }
            track.set(time, value);
        }
        Ok(())
    }

    fn forecast(&self, time: f64) -> Result<Estimate> {
        let Position { mut stepper, timeline } = self.progress.now.clone();
        let mut timeline = match timeline {
            Some(timeline) => timeline,
            None if self.model.start() == Some(Start::FirstRow) || self.model.observes(ObservationKind::Events) => {
                return Err(Error::new(
                    ErrorKind::Usage,
                    "this model starts at its first row, so a forecast needs one",
                ));
            }
            None => self.begin(&mut stepper, None, &self.progress.tracks, &[])?,
        };
        if !(time.is_finite() && time >= timeline.time) {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("a forecast needs a finite time from {} on", timeline.time),
            ));
        }
        let mut estimate = None;
        timeline.forecast(&mut Plan::new(&self.progress.tracks, Vec::new(), vec![time]), &mut |step| {
            estimate = stepper.step(step).map_err(|error| step.locate(error))?;
            Ok(())
        })?;
        self.presented(estimate)
    }

    fn log_likelihood(&self) -> f64 {
        if self.progress.now.timeline.is_some() { self.progress.now.stepper.log_likelihood() } else { 0.0 }
    }

    fn diagnostics(&self) -> Diagnostics {
        let Some(timeline) = &self.progress.now.timeline else { return Diagnostics::default() };
        let mut diagnostics = self.progress.now.stepper.diagnostics();
        diagnostics.warnings.extend_from_slice(&timeline.channels.warnings);
        diagnostics
    }

    fn clone_box(&self) -> Box<dyn OnlineFilter> {
        Box::new(self.clone())
    }
}
