//! Parameters in which the likelihood jumps: the times of switches or doses, and those that are rounded.
//!
//! The likelihood has a kink or a jump wherever such a time passes a measurement, many local maxima, and a plateau on
//! either side of the data. Slopes and curvatures then say little, so the times are scanned and profiled. A rounded
//! parameter has no range of its own, and is scanned around its present value.

use crn_model::Interval;

use super::curvature::{Curvature, curvature};
use super::lbfgs::{Ascent, Limits};
use super::nelder_mead::nelder_mead;
use super::polish::Optimum;
use super::profile::{ProfileSide, Slice, Walk, ascend, profile_side};
use crate::ellipsoid::Ellipsoid;
use crate::matrix::{Matrix, along, moved};
use crate::objective::Objective;
use crate::parallel::map_in_parallel;
use crate::surface::{Point, Surface};
use crate::transform::Transform;

/// The points of a scan over the whole range of a time.
const GRID: usize = 96;
/// A gain in log-density that is not worth another round.
const TOLERANCE: f64 = 1e-4;
/// The standard errors out to which a profile is followed, to stand in for the curvature.
const REACH: f64 = 1.5;

#[derive(Clone, Copy)]
pub(crate) struct ChangePoint {
    pub(crate) index: usize,
    transform: Transform,
    /// That of a time.
    range: Option<Interval>,
}

impl ChangePoint {
    /// Those of an objective, in the order of the parameters, each within the range that its prior allows.
    pub(crate) fn all(objective: &dyn Objective, transforms: &[Transform], steps: &[usize]) -> Vec<Self> {
        let one = |(index, &transform): (usize, &Transform)| {
            if steps.contains(&index) {
                return Some(Self { index, transform, range: None });
            }
            let (range, [low, high]) = (objective.change_point(index)?, transform.ends());
            let (low, high) = (range.low.max(low), range.high.min(high));
            let range = (low < high && (high - low).is_finite()).then(|| Interval::new(low, high));
            range.is_some().then_some(Self { index, transform, range })
        };
        transforms.iter().enumerate().filter_map(one).collect()
    }

    /// The least value of a scan from `at`, and its spacing.
    fn span(&self, at: &Point) -> (f64, f64) {
        let near = |offset: f64| self.transform.value(at.position[self.index] + offset);
        let range = self.range.unwrap_or_else(|| Interval::new(near(-1.0), near(1.0)));
        (range.low, (range.high - range.low) / GRID as f64)
    }

    /// `from` with this time at each of `values`.
    fn scan(&self, surface: &dyn Surface, from: &Point, values: impl Iterator<Item = f64>) -> Vec<Point> {
        let shifts = values.map(|value| self.transform.position(value) - from.position[self.index]);
        surface.points(shifts.filter(|s| s.is_finite()).map(|s| moved(&from.position, self.index, s)).collect())
    }

    fn grid(&self, surface: &dyn Surface, from: &Point) -> Vec<Point> {
        let (low, spacing) = self.span(from);
        self.scan(surface, from, (0..GRID).map(|k| low + (k as f64 + 0.5) * spacing))
    }

    /// The best time over the whole range, with the other parameters held.
    pub(crate) fn best_on_grid(&self, surface: &dyn Surface, from: Point) -> Point {
        self.grid(surface, &from).into_iter().fold(from, higher)
    }

    /// The best time near that of `from`, on ever finer grids.
    fn zoom(&self, surface: &dyn Surface, mut from: Point) -> Point {
        let (_, spacing) = self.span(&from);
        for level in 1..=7 {
            let (here, step) = (self.transform.value(from.position[self.index]), spacing / 4_f64.powi(level));
            let near = self.scan(surface, &from, (-5..=5).filter(|&k| k != 0).map(|k| here + f64::from(k) * step));
            from = near.into_iter().fold(from, higher);
        }
        from
    }

    /// The maximum over the other parameters.
    fn hold(&self, surface: &dyn Surface, from: Point, shape: &Ellipsoid, tolerance: f64) -> Point {
        Walk::new(surface, &from, shape, self.index)
            .advance_within(0.0, Limits::new(tolerance, 60 * shape.size()))
            .unwrap_or(from)
    }

    /// The two best places for this time, each with the other parameters fitted to it.
    fn candidates(&self, surface: &dyn Surface, from: &Point, shape: &Ellipsoid) -> Vec<Point> {
        let grid = self.grid(surface, from);
        // The best of each twelfth, since the other parameters may suit only the present time.
        let best = |part: &[Point]| part.iter().max_by(|a, b| a.logp.total_cmp(&b.logp)).cloned();
        let starts: Vec<Point> = grid.chunks(GRID / 12).filter_map(best).collect();
        let mut fitted = map_in_parallel(&starts, |at| self.hold(surface, at.clone(), shape, 0.01));
        fitted.retain(|point| point.logp.is_finite());
        fitted.sort_by(|a, b| b.logp.total_cmp(&a.logp));
        fitted.truncate(2);
        fitted
    }

    /// Both sides of its profile, out to `z` standard errors.
    pub(crate) fn profile(&self, surface: &dyn Surface, mode: &Point, shape: &Ellipsoid, z: f64) -> [ProfileSide; 2] {
        let here = mode.position[self.index];
        let [low, high] = self.range.map_or(self.transform.ends(), |range| [range.low, range.high]);
        let limits = [(low, -1.0), (high, 1.0)].map(|(end, sign)| {
            here + sign
                * Some(sign * (self.transform.position(end) - here)).filter(|far| *far < 7.0).unwrap_or(7.0).max(1e-6)
        });
        limits.map(|limit| profile_side(surface, mode, shape, self.index, limit, z))
    }
}

fn higher(best: Point, point: Point) -> Point {
    if point.logp > best.logp { point } else { best }
}

/// The nearest maximum, by turns in each time and in the other parameters. A simplex then follows any kink that is oblique.
pub(crate) fn refine(surface: &dyn Surface, times: &[ChangePoint], mut point: Point, shape: &Ellipsoid) -> Point {
    if times.iter().all(|time| time.range.is_none()) {
        return ascend(surface, point, shape.clone(), Limits::new(0.1 * TOLERANCE, 60 * shape.size())).mode;
    }
    for _ in 0..6 {
        let before = point.logp;
        for time in times.iter().filter(|time| time.range.is_some()) {
            point = time.hold(surface, time.zoom(surface, point), shape, 0.1 * TOLERANCE);
        }
        if point.logp - before < TOLERANCE {
            break;
        }
        let covariance = shape.covariance();
        let edges: Vec<f64> = (0..shape.size()).map(|i| 0.5 * covariance[(i, i)].sqrt()).collect();
        point = nelder_mead(surface, point, &edges, TOLERANCE, 30 * shape.size());
    }
    point
}

/// The highest maximum over the whole range of each time, starting from one that slopes led to, and the runners-up.
pub(crate) fn maximise(surface: &dyn Surface, times: &[ChangePoint], local: Optimum) -> (Optimum, Vec<Ascent>) {
    let (mut mode, mut others, mut converged) = (local.mode, Vec::new(), false);
    let mut shape = rough_shape(times, &mode, &local.curvature.shape);
    mode = refine(surface, times, mode, &shape);
    for _ in 0..4 {
        let before = mode.logp;
        for time in times {
            for candidate in time.candidates(surface, &mode, &shape) {
                let mut other = refine(surface, times, candidate, &shape);
                if other.logp > mode.logp {
                    std::mem::swap(&mut other, &mut mode);
                }
                others.push(other);
            }
        }
        shape = rough_shape(times, &mode, &shape);
        converged = mode.logp - before < 0.01;
        if converged {
            break;
        }
    }
    let (covariance, complete) = covariance(surface, times, &mode, &shape);
    let shape = Ellipsoid::from_covariance(&covariance);
    let others = others.into_iter().map(|mode| Ascent { mode, shape: shape.clone(), converged: true }).collect();
    let curvature = Curvature { shape, shortfall: 0.0, complete };
    (Optimum { mode, curvature, converged: converged && !surface.halted() }, others)
}

/// A shape with no correlations, in which each time has the width of one step of its grid.
fn rough_shape(times: &[ChangePoint], at: &Point, guess: &Ellipsoid) -> Ellipsoid {
    let covariance = guess.covariance();
    let mut lengths: Vec<f64> = (0..guess.size()).map(|i| covariance[(i, i)].sqrt().clamp(0.01, 0.3)).collect();
    for time in times.iter().filter(|time| time.range.is_some()) {
        lengths[time.index] = (time.span(at).1 / time.transform.log_jacobian(at.position[time.index]).exp()).min(0.5);
    }
    Ellipsoid::diagonal(&lengths)
}

/// The covariance with the last time held, plus the spread along its profile. For a normal density that is exact.
fn covariance(surface: &dyn Surface, times: &[ChangePoint], mode: &Point, shape: &Ellipsoid) -> (Matrix, bool) {
    let Some((time, earlier)) = times.split_last() else {
        if shape.size() == 0 {
            return (Matrix::zeros(0), true);
        }
        let smooth = curvature(surface, mode, shape);
        return (smooth.shape.covariance(), smooth.complete);
    };
    let (index, mut rest) = (time.index, mode.clone());
    let slice = Slice { surface, index, value: rest.position.remove(index) };
    let (held, complete) = covariance(&slice, earlier, &rest, &shape.given(index));
    let place = |i: usize| i - usize::from(i > index);
    let entry = |i, j| if i == index || j == index { 0.0 } else { held[(place(i), place(j))] };
    let mut total = Matrix::from_fn(shape.size(), entry);
    let [below, above] = time.profile(surface, mode, shape, REACH);
    let span = along(&above.end.position, -1.0, &below.end.position);
    total.add_outer((2.0 * REACH).powi(-2), &span, &span);
    (total, complete)
}
