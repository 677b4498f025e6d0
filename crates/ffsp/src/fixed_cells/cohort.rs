//! Cells that are each measured once, as in smFISH, sorted into cohorts that share one solution of the master equation.

use std::collections::HashMap;

use crn_model::Model;
use crn_model::engine::{Schedule, Step};

/// A cell is compared with this many cohorts of its start, the latest first.
const CANDIDATES: usize = 64;

/// The cells of a cohort that are measured at one time.
pub(crate) struct Sample {
    /// The positions of the cells, in groups with equal values.
    pub groups: Vec<Vec<usize>>,
}

/// Samples in the order of their times. Until its own time, each has had the same inputs and interventions as all later
/// ones.
pub(crate) type Cohort = Vec<Sample>;

pub(crate) fn last_step(schedule: &Schedule) -> Step<'_> {
    schedule.step(schedule.len() - 1)
}

/// Whether all that a cell measures and reports is in its last step.
fn is_fixed(schedule: &Schedule) -> bool {
    let mut steps = schedule.steps().rev();
    schedule.origin.counts.is_empty()
        && steps.next().is_some_and(|last| last.is_row)
        && steps.all(|step| !step.is_row && !step.report)
}

/// Whether time passes alike in two steps that start together.
fn pass_alike(a: &Step, b: &Step, clock: Option<usize>) -> bool {
    // The two inputs after the time only keep it inside the step.
    let is_end = |k: usize| clock.is_some_and(|clock| k == clock + 1 || k == clock + 2);
    a.smooth == b.smooth && a.open.iter().eq(b.open) && (0..a.held.len()).all(|k| a.held[k] == b.held[k] || is_end(k))
}

fn end_alike(a: &Step, b: &Step) -> bool {
    a.time == b.time && a.inputs.iter().eq(b.inputs) && a.interventions.iter().eq(b.interventions)
}

/// Whether the history of one cell up to its measurement is the beginning of another's.
fn precedes(earlier: &Schedule, later: &Schedule, clock: Option<usize>) -> bool {
    let is_shared = |index: usize| {
        let (a, b) = (earlier.step(index), later.step(index));
        let ends =
            if index + 1 == earlier.len() { a.time <= b.time } else { end_alike(&a, &b) && a.resets == b.resets };
        ends && (a.duration == 0.0 || pass_alike(&a, &b, clock))
    };
    earlier.len() <= later.len() && (0..earlier.len()).all(is_shared)
}

/// The cohorts of two or more among some cells, which are given by their positions.
pub(crate) fn cohorts(model: &Model, schedules: &[&Schedule]) -> Vec<Cohort> {
    let clock = model.clock().input();
    let fixed = (0..schedules.len()).filter(|&cell| is_fixed(schedules[cell]));
    let mut order: Vec<(f64, usize)> = fixed.map(|cell| (last_step(schedules[cell]).time, cell)).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut all, mut by_start) = (Vec::<Vec<Vec<usize>>>::new(), HashMap::<Vec<u64>, Vec<usize>>::new());
    for (time, cell) in order {
        let schedule = schedules[cell];
        let start = schedule.origin.inputs.iter().chain([&schedule.origin.time]).map(|value| value.to_bits());
        let known = by_start.entry(start.collect()).or_default();
        let latest = |cohort: &[Vec<usize>]| schedules[cohort[cohort.len() - 1][0]];
        let fits = |&&at: &&usize| {
            let other = latest(&all[at]);
            let is_twin = || other.len() == schedule.len() && end_alike(&last_step(other), &last_step(schedule));
            precedes(other, schedule, clock) && (last_step(other).time < time || is_twin())
        };
        match known.iter().rev().take(CANDIDATES).find(fits).map(|&at| &mut all[at]) {
            Some(cohort) if last_step(latest(cohort)).time < time => cohort.push(vec![cell]),
            Some(cohort) => cohort.last_mut().into_iter().for_each(|sample| sample.push(cell)),
            None => {
                known.push(all.len());
                all.push(vec![vec![cell]]);
            }
        }
    }
    all.retain(|cohort| cohort.len() > 1 || cohort[0].len() > 1);
    all.into_iter().map(|cohort| cohort.into_iter().map(|cells| sample(cells, schedules)).collect()).collect()
}

fn sample(cells: Vec<usize>, schedules: &[&Schedule]) -> Sample {
    let (mut groups, mut known) = (Vec::<Vec<usize>>::new(), HashMap::<Vec<u64>, usize>::new());
    for cell in cells {
        let measurements = last_step(schedules[cell]).measurements.iter();
        let key = measurements.flat_map(|one| [one.observation as u64, one.value.to_bits(), one.span.to_bits()]);
        let group = *known.entry(key.collect()).or_insert(groups.len());
        groups.resize_with(groups.len().max(group + 1), Vec::new);
        groups[group].push(cell);
    }
    Sample { groups }
}
