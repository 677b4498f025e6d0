//! Profiles of a particle likelihood, in which each point is a search by iterated filtering.

use crate::findings::{Finding, FindingKind};
use crate::fitted::{Fitted, Profile};
use crate::iterated_filtering::{If2, SPREAD};
use crate::matrix::{along, dot, moved};
use crate::mcap::adjusted_interval;
use crate::noisy_search::{fresh_runs, runs};
use crate::parallel::in_parallel;
use crate::search::Search;
use crate::surface::Point;
use crate::target::Problem;

/// The most searches on each side, and the passes and the fresh runs of each.
const SEARCHES: usize = 16;
const PASSES: usize = 16;
const RUNS: usize = 6;

/// A side ends this far under the plain cut-off, which leaves room to lower that.
const BEYOND: f64 = 1.5;

/// A point that is this far under it would bend the smoothed curve, so the step to it is halved.
const TOO_FAR: f64 = 6.0;

/// What is profiled.
#[derive(Clone, Copy)]
enum Quantity {
    /// It is held at a position.
    Parameter(usize),
    /// A quadratic penalty draws it towards a value. Wherever the maximum then lies, it is on the profile.
    Output(usize),
}

impl Quantity {
    fn at(self, problem: &Problem, position: &[f64]) -> f64 {
        match self {
            Self::Parameter(index) => position[index],
            Self::Output(index) => problem.objective.output(index, &problem.values(position)),
        }
    }
}

pub(crate) struct NoisyProfile {
    quantity: Quantity,
    points: Vec<Point>,
}

/// The profile of each parameter, and of each output that depends on them. A point of theirs that is clearly higher than
/// the mode takes its place.
pub(crate) fn all(search: &mut Search, z: f64) -> Vec<NoisyProfile> {
    let (target, problem) = (search.target, search.target.problem);
    problem.fit.progress.announce("profiling by iterated filtering");
    let outputs = (0..problem.objective.outputs().len()).map(Quantity::Output);
    let quantities: Vec<Quantity> = (0..problem.size()).map(Quantity::Parameter).chain(outputs).collect();
    let profile = |k: usize| {
        let quantity = quantities[k];
        let sides: Option<Vec<_>> = in_parallel(2, |up| side(search, quantity, 2 * k + up, z)).into_iter().collect();
        Some(NoisyProfile { quantity, points: sides?.concat() })
    };
    let profiles: Vec<NoisyProfile> = in_parallel(quantities.len(), profile).into_iter().flatten().collect();
    let points = profiles.iter().flat_map(|profile| &profile.points);
    if let Some(best) = points.max_by(|a, b| a.logp.total_cmp(&b.logp))
        && runs(&target, &best.position, 98, 16).exceeds(&runs(&target, &search.optimum.mode.position, 98, 16))
    {
        let (mode, particles) = fresh_runs(&target, best.position.clone());
        if mode.logp.is_finite() && !problem.halted() {
            (search.optimum.mode, search.particles) = (mode, particles);
        }
    }
    profiles
}

/// Points going outward until two in a row are well under the cut-off, or nothing for a quantity that is constant. Odd
/// tasks go upward.
fn side(search: &Search, quantity: Quantity, task: usize, z: f64) -> Option<Vec<Point>> {
    let (problem, mode, covariance) = (search.target.problem, &search.optimum.mode, search.safe_shape().covariance());
    let at = |position: &[f64]| quantity.at(problem, position);
    let slope = |i: usize| (at(&moved(&mode.position, i, 1e-6)) - at(&moved(&mode.position, i, -1e-6))) / 2e-6;
    let slopes: Vec<f64> = (0..problem.size()).map(slope).collect();
    let shift = covariance.times(&slopes);
    let sd = Some(dot(&shift, &slopes).sqrt()).filter(|sd| sd.is_normal())?;
    // Each search starts where the last two point to, and the first on the axis of the ellipsoid.
    let mut stride = along(&vec![0.0; shift.len()], 0.25_f64.copysign((task % 2) as f64 - 0.5) * z / sd, &shift);
    let (mut points, mut last, mut top, mut lows) = (Vec::new(), mode.clone(), mode.logp, 0);
    for count in 0..SEARCHES {
        let start = along(&last.position, if count == 0 { 0.5 } else { 1.0 }, &stride);
        let (aim, width) = (at(&start), 0.5 * (at(&along(&start, 1.0, &stride)) - at(&start)).abs());
        let pull = |position: &[f64]| -0.5 * ((at(position) - aim) / width).powi(2);
        let mut held = If2::new(search.target, &start, 20_000 + task * SEARCHES + count);
        held.spreads = (0..start.len()).map(|i| (2.0 * covariance[(i, i)].sqrt()).min(SPREAD)).collect();
        match quantity {
            Quantity::Parameter(index) => held.spreads[index] = 0.0,
            Quantity::Output(_) => held.pull = Some(&pull),
        }
        held.iterate(if start.len() > 1 { PASSES } else { 0 }, [1.0, 0.15]);
        let point = held.estimate(RUNS);
        let under = top - 0.5 * z * z - point.logp;
        if under > TOO_FAR || !at(&point.position).is_finite() {
            stride.iter_mut().for_each(|x| *x *= 0.5);
            continue;
        }
        // The new direction is half the old one and half the step just made, at the old length in the quantity.
        let (made, planned) = (along(&point.position, -1.0, &last.position), at(&along(&last.position, 1.0, &stride)));
        let share = (at(&point.position) - at(&last.position)) / (planned - at(&last.position));
        let growth = if count >= 2 && under < 0.0 && last.logp - point.logp < 0.3 { 1.4 } else { 1.0 };
        let turn = if count > 0 && share > 0.5 { 0.5 } else { 0.0 };
        stride
            .iter_mut()
            .zip(made)
            .for_each(|(x, made)| *x = growth * ((1.0 - turn) * *x + turn * made / share.max(0.5)));
        (top, lows) = (top.max(point.logp), if under > BEYOND { lows + 1 } else { 0 });
        points.push(point.clone());
        last = point;
        if (lows >= 2 && points.len() >= 4)
            || last.position.iter().zip(&mode.position).any(|(x, from)| (x - from).abs() > 14.0)
        {
            break;
        }
    }
    Some(points)
}

impl NoisyProfile {
    /// Adds the profile to `fitted`, and takes the interval from it.
    pub(crate) fn report(self, problem: &Problem, z: f64, fitted: &mut Fitted) {
        let (name, transform) = match self.quantity {
            Quantity::Parameter(index) => (problem.name(index).to_owned(), Some(problem.transforms[index])),
            Quantity::Output(index) => (problem.objective.outputs().swap_remove(index), None),
        };
        let Some(row) = fitted.parameters.iter_mut().chain(&mut fitted.outputs).find(|row| row.name == name) else {
            return;
        };
        let value = |x: f64| transform.map_or(x, |transform| transform.value(x));
        let place = |point: &Point| (self.quantity.at(problem, &point.position), point.logp);
        let mut points: Vec<(f64, f64)> = self.points.iter().map(place).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let adjusted = adjusted_interval(&points, z);
        // A profile that is still high next to an end of the range takes in that end.
        let end = |side: usize| {
            let outermost = [-points.first()?.0, points.last()?.0][side];
            let limit = || Some(transform?.ends()[side]).filter(|end| end.is_finite() && outermost > 4.0);
            adjusted?.0[side].map(value).or_else(limit)
        };
        (row.lower, row.upper) = (end(0).map(|end| end.min(row.estimate)), end(1).map(|end| end.max(row.estimate)));
        if row.lower.is_none() || row.upper.is_none() {
            let message = format!(
                "the profile of `{name}` does not fall to its cut-off on both sides, so its interval is open; the data may \
                 not identify it, or more particles may be needed"
            );
            fitted.findings.push(Finding { kind: FindingKind::Uninformed, parameters: vec![name.clone()], message });
        }
        let (values, objective) = points.iter().map(|&(x, logp)| (value(x), logp)).unzip();
        let threshold = adjusted.map_or(fitted.maxima[0].objective - 0.5 * z * z, |(_, threshold)| threshold);
        fitted.profiles.push(Profile { name, values, objective, threshold });
    }
}
