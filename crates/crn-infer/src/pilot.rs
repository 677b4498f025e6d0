//! The searches from far away, on a part of the data.
//!
//! A filter is slowest where it fits worst, and there a few cells point the way as well as all of them do.

use crate::optimise::lbfgs::{Ascent, Limits, lbfgs};
use crate::optimise::multistart::multistart;
use crate::optimise::penalty::Penalty;
use crate::surface::{Point, Surface};
use crate::target::{Problem, Target};

/// Where each start ends on the objective's pilot, highest first, if it has one with a gradient.
pub(crate) fn search(target: &Target, penalty: &Penalty, budget: usize) -> Option<Vec<Ascent>> {
    let (whole, settings) = (target.problem, &target.problem.fit.settings);
    let problem = Problem::new(whole.fit, whole.objective.pilot().filter(|_| whole.anchor.is_none())?);
    let pilot = Target { problem: &problem, ..*target };
    let first = Some(pilot.point(problem.origin.clone())).filter(|first| first.logp.is_finite())?;
    pilot.try_gradient(&first.position);
    let ends =
        pilot.has_gradient().then(|| multistart(&pilot, penalty, first, &[], settings.starts, settings.seed, budget));
    whole.add_evaluations(&problem);
    ends
}

/// Takes each of those ends to the nearest maximum on all the data, where the highest has the log-density of `first`.
pub(crate) fn finish(
    surface: &dyn Surface,
    penalty: &Penalty,
    first: Point,
    ends: &[Ascent],
    budget: usize,
) -> Vec<Ascent> {
    let (penalised, limits) = (penalty.on(surface), Limits::new(1e-3, budget / ends.len()));
    let mut ascents: Vec<Ascent> = Vec::new();
    for (index, end) in ends.iter().enumerate() {
        if let Some(twin) = ends[..index].iter().position(|other| other.mode.position == end.mode.position) {
            ascents.push(ascents[twin].clone());
            continue;
        }
        let mode = if index == 0 { first.clone() } else { surface.point(end.mode.position.clone()) };
        if mode.logp == f64::NEG_INFINITY {
            ascents.push(Ascent { mode, shape: end.shape.clone(), converged: false });
            continue;
        }
        let give_up =
            |point: &Point, gained: f64, promised: f64| first.logp - point.logp > 30.0 + 100.0 * gained.max(promised);
        let shape = end.shape.resized(|length| length.min(0.5));
        let ascent = lbfgs(&penalised, penalty.apply(mode), Some(shape), Limits { give_up: &give_up, ..limits });
        ascents.push(Ascent { mode: penalty.remove(&ascent.mode), ..ascent });
    }
    ascents.retain(|ascent| ascent.mode.logp.is_finite());
    ascents.sort_by(|a, b| b.mode.logp.total_cmp(&a.mode.logp));
    ascents
}
