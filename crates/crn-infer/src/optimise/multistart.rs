//! The search for the highest point: a simplex and then quasi-Newton steps, from each of several starts.

use super::lbfgs::{Ascent, Limits, lbfgs};
use super::nelder_mead::{EDGE, nelder_mead};
use super::penalty::Penalty;
use crate::ellipsoid::Ellipsoid;
use crate::matrix::{along, max_norm};
use crate::parallel::in_parallel;
use crate::random::{Purpose, Stream};
use crate::surface::{Point, Surface};

/// A point that is not rejected: one below `origin`, or else the best of ever wider random ones around it.
pub(crate) fn feasible_start(surface: &dyn Surface, origin: &[f64], seed: u64) -> Option<Point> {
    // The usual trouble is rates too large for the filter's limits.
    let lowered = |drop: f64| surface.point(origin.iter().map(|x| x - drop).collect());
    if let Some(point) = [1.0, 2.5].into_iter().map(lowered).find(|point| point.logp.is_finite()) {
        return Some(point);
    }
    let mut stream = Stream::new(seed, Purpose::Starts, 0);
    [0.3, 1.0, 2.0].into_iter().find_map(|spread| {
        let mut scatter = || origin.iter().map(|x| x + spread * stream.normal()).collect();
        surface
            .points((0..12).map(|_| scatter()).collect())
            .into_iter()
            .filter(|point| point.logp.is_finite())
            .max_by(|a, b| a.logp.total_cmp(&b.logp))
    })
}

/// Maximises from `first`, and then from `starts - 1` points around the maximum that it led to, spending about `budget`
/// evaluations at most. A later search ends as soon as it is plainly on the first one's peak, or is levelling out far
/// below it. Returns where each ended.
pub(crate) fn multistart(
    surface: &dyn Surface,
    penalty: &Penalty,
    first: Point,
    edges: &[f64],
    starts: usize,
    seed: u64,
    budget: usize,
) -> Vec<Ascent> {
    let (surface, first) = (&penalty.on(surface), penalty.apply(first));
    let (share, origin) = (budget / (starts + 1), first.position.clone());
    let initial = maximise(surface, first.clone(), edges, None, Limits::new(1e-3, 2 * share));
    let arrived = |point: &Point| {
        let (drop, offset) = (initial.mode.logp - point.logp, along(&point.position, -1.0, &initial.mode.position));
        let predicted = 0.5 * initial.shape.distance_squared(&point.position, &initial.mode.position);
        initial.converged && drop > 0.0 && max_norm(&offset) < 0.25 && (drop - predicted).abs() < 0.3 * predicted + 0.1
    };
    let give_up = |point: &Point, gained: f64, promised: f64| {
        let pace = gained.max(promised);
        // Where the penalty is active each step is costly, so a search gives up sooner.
        let reach = if penalty.is_active(point) { 1.0 + 20.0 * pace } else { 30.0 + 100.0 * pace };
        arrived(point) || initial.mode.logp - point.logp > reach
    };
    // A coordinate that has run far may have run onto a plateau, so the other starts do not follow it all the way.
    let centre: Vec<f64> =
        initial.mode.position.iter().zip(&origin).map(|(x, origin)| x.clamp(origin - 3.0, origin + 3.0)).collect();
    let others = in_parallel(starts - 1, |other| {
        let start = scattered(surface, &centre, initial.mode.logp, seed, other + 1)?;
        let shape = initial.converged.then(|| initial.shape.resized(|length| length.min(0.5)));
        let edges: Vec<f64> = start.position.iter().zip(&centre).map(|(x, centre)| EDGE.copysign(centre - x)).collect();
        let ascent =
            maximise(surface, start, &edges, shape, Limits { tolerance: 1e-3, budget: share, give_up: &give_up });
        Some(if arrived(&ascent.mode) { initial.clone() } else { ascent })
    });
    let mut ascents: Vec<Ascent> = [initial.clone()].into_iter().chain(others.into_iter().flatten()).collect();
    ascents.sort_by(|a, b| b.mode.logp.total_cmp(&a.mode.logp));
    // A top that no other start reaches suggests a rugged surface, as an oscillator has. A simplex strides over its ripples.
    if surface.has_gradient() && ascents.get(1).is_some_and(|second| ascents[0].mode.logp > second.mode.logp + 1.0) {
        let mut slopes = vec![0.0; origin.len()];
        surface.gradient(&origin, &mut slopes);
        let edges: Vec<f64> = slopes.iter().map(|&slope| EDGE.copysign(slope)).collect();
        let again =
            simplex_first(surface, first, &edges, None, Limits { tolerance: 1e-3, budget: share, give_up: &give_up });
        if again.mode.logp > ascents[0].mode.logp + 1.0 {
            ascents.pop();
            ascents.insert(0, again);
        }
    }
    ascents.iter_mut().for_each(|ascent| ascent.mode = penalty.remove(&ascent.mode));
    ascents
}

/// A start up to a factor of 4.5 from `centre` in each rate. Starts come in opposite pairs, to cover both sides.
///
/// A filter is slowest where it fits worst, so the first few starts go only half as far if the fit is already poor there.
fn scattered(surface: &dyn Surface, centre: &[f64], mode: f64, seed: u64, index: usize) -> Option<Point> {
    let mut stream = Stream::new(seed, Purpose::Starts, index.div_ceil(2));
    let sign = if index.is_multiple_of(2) { -1.0 } else { 1.0 };
    let offset: Vec<f64> = centre.iter().map(|_| sign * stream.normal().signum() * (0.5 + stream.uniform())).collect();
    let at = |reach: f64| Some(surface.point(along(centre, reach, &offset))).filter(|point| point.logp.is_finite());
    let halfway = at(0.5);
    let poor = index < 4 && halfway.as_ref().is_some_and(|point| mode - point.logp > 100.0 * centre.len() as f64);
    if poor { halfway } else { at(1.0).or(halfway).or_else(|| at(0.2)) }
}

fn maximise(surface: &dyn Surface, start: Point, edges: &[f64], shape: Option<Ellipsoid>, limits: Limits) -> Ascent {
    if !surface.has_gradient() {
        return simplex_first(surface, start, edges, shape, limits);
    }
    let budget = limits.budget.min(200 * (start.position.len() + 1));
    lbfgs(surface, start, shape, Limits { budget, ..limits })
}

/// Beside differences, a simplex is the cheaper guide far from the maximum, so it has the first part of the way.
/// That part is shorter when there is a `shape` to start the quasi-Newton steps with.
fn simplex_first(
    surface: &dyn Surface,
    start: Point,
    edges: &[f64],
    shape: Option<Ellipsoid>,
    limits: Limits,
) -> Ascent {
    let n = start.position.len();
    let simplex_budget = (n * if shape.is_some() { 4 } else { 10 }).min(limits.budget / 2);
    let rough = nelder_mead(surface, start, edges, 0.5, simplex_budget);
    lbfgs(surface, rough, shape, Limits { budget: (limits.budget - simplex_budget).min(200 * (n + 1)), ..limits })
}
