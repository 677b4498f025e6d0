//! The expected firings of each reaction between rows: the smoothed means of further sums, which nothing measures.

use std::sync::Arc;

use crn_model::engine::{Schedule, Step};
use crn_model::{Estimate, Monitor, Result};

use crate::layout::Layout;
use crate::mixture::Component;
use crate::recursion::Recursion;
use crate::smoother::{History, step_back};

/// Fills in the firings of the estimates at rows. There is an estimate for each step that reports.
pub(crate) fn count_firings(
    plain: &Recursion,
    schedule: &Schedule,
    estimates: &mut [Estimate],
    monitor: &Monitor,
) -> Result<()> {
    let layout = Arc::new(Layout::new(&plain.layout.model.counting_firings(), plain.layout.is_exact.clone())?);
    let sums = &layout.sums[plain.layout.sums.len()..];
    let schedule = &with_counts(schedule, &sums.iter().map(|sum| sum.observation).collect::<Vec<_>>());
    let (mut recursion, mut history) = (Recursion::new(&layout, plain.settings, monitor), History::default());
    recursion.set_parameters(&plain.propagator.parameters);
    recursion.start(&schedule.origin, layout.model.starts_stationary())?;
    for step in schedule.steps() {
        recursion.step(&step, false).and_then(|_| history.push(&recursion)).map_err(|error| step.locate(error))?;
        monitor.advance(0)?;
    }
    let (history, mut reported) = (history.steps, schedule.steps().filter(|step| step.report).count());
    let mut smoothed = recursion.components.clone();
    for (at, step) in schedule.steps().enumerate().rev() {
        reported -= usize::from(step.report);
        if step.is_row {
            let mean =
                |v: usize| smoothed.iter().map(|each: &Component| each.weight * each.gaussian.mean[v]).sum::<f64>();
            estimates[reported].firings = sums.iter().map(|sum| mean(sum.variable).max(0.0)).collect();
        }
        if at > 0 {
            let before = (&history[at - 1][..], schedule.step(at - 1).resets);
            smoothed = step_back(&mut recursion, before, &step, &history[at], &smoothed)
                .map_err(|error| step.locate(error))?;
        }
        monitor.advance(0)?;
    }
    Ok(())
}

/// The steps up to the last row, with these further observations summing from row to row.
fn with_counts(schedule: &Schedule, counts: &[usize]) -> Schedule {
    let (mut counting, len) = (Schedule::starting(schedule.origin.clone()), schedule.observed_len());
    for (at, step) in schedule.steps().enumerate().take(len) {
        let has_replicate = at + 1 < len && schedule.step(at + 1).time == step.time;
        let restarted = if step.restarts_firings() && !has_replicate { counts } else { &[] };
        counting.push(&Step {
            open: &[step.open, counts].concat(),
            resets: &[step.resets, restarted].concat(),
            ..step
        });
    }
    counting
}
