//! The quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno, on differenced gradients.
//!
//! Differences are taken along the axes of the current inverse curvature, over a fixed share of each axis. Their error
//! is then the same small fraction of a standard error in every direction, however thin the ridge, so one-sided
//! differences are enough and a gradient costs one evaluation a parameter.

use crate::ellipsoid::Ellipsoid;
use crate::matrix::{along, dot, max_norm, moved};
use crate::surface::{LONGEST_STEP, Point, Surface};

#[derive(Clone)]
pub(crate) struct Ascent {
    pub(crate) mode: Point,
    /// The inverse curvature that the updates arrived at.
    pub(crate) shape: Ellipsoid,
    pub(crate) converged: bool,
}

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) struct Limits<'a> {
    /// The gain in log-density below which a step is not worth taking.
    pub(crate) tolerance: f64,
    pub(crate) budget: usize,
    /// Says that there is no need to go on from a point, given what the last step gained and what the next promises.
    pub(crate) give_up: &'a (dyn Fn(&Point, f64, f64) -> bool + Sync),
}

impl Limits<'_> {
    pub(crate) fn new(tolerance: f64, budget: usize) -> Self {
        Self { tolerance, budget, give_up: &|_, _, _| false }
    }
}

/// Maximises from `mode`, which must have a finite log-density. `shape` is a guess at the inverse curvature.
pub(crate) fn bfgs(surface: &dyn Surface, mut mode: Point, shape: Option<Ellipsoid>, limits: Limits) -> Ascent {
    let n = mode.position.len();
    if n == 0 || limits.budget < 4 * n {
        return Ascent { mode, shape: shape.unwrap_or_else(|| Ellipsoid::sphere(n, 0.1)), converged: n == 0 };
    }
    let mut spent = 0;
    let mut shape = shape.unwrap_or_else(|| diagonal_shape(surface, &mode, &mut spent));
    let mut slope = gradient(surface, &mode, &shape, &mut spent);
    let (mut converged, mut restarted, mut last_gain) = (false, false, f64::INFINITY);
    while spent + n < limits.budget && !surface.halted() {
        let mut inverse = shape.covariance();
        let direction = inverse.times(&slope);
        let rise = dot(&direction, &slope);
        if 0.5 * rise < limits.tolerance && last_gain < 10.0 * limits.tolerance {
            converged = true;
            break;
        }
        if (limits.give_up)(&mode, last_gain, 0.5 * rise) {
            break;
        }
        let Some(next) = line_search(surface, &mode, &direction, rise, &mut spent) else {
            // Either this is the maximum, or the shape has gone stale. A fresh shape tells which.
            converged = restarted || 0.5 * rise < limits.tolerance;
            if converged {
                break;
            }
            shape = diagonal_shape(surface, &mode, &mut spent);
            slope = gradient(surface, &mode, &shape, &mut spent);
            restarted = true;
            continue;
        };
        let next_slope = gradient(surface, &next, &shape, &mut spent);
        let (s, y) = (along(&next.position, -1.0, &mode.position), along(&slope, -1.0, &next_slope));
        let (sy, image) = (dot(&s, &y), inverse.times(&y));
        if sy > 1e-8 * dot(&s, &slope) {
            inverse.add_outer((sy + dot(&y, &image)) / (sy * sy), &s, &s);
            inverse.add_outer(-1.0 / sy, &image, &s);
            inverse.add_outer(-1.0 / sy, &s, &image);
            shape = Ellipsoid::from_covariance(&inverse).resized(|length| length.clamp(1e-9, 1e3));
        }
        last_gain = next.logp - mode.logp;
        restarted &= last_gain < limits.tolerance;
        (mode, slope) = (next, next_slope);
    }
    Ascent { mode, shape, converged }
}

/// The curvature along each coordinate, bounded so that the first step is of a sensible length.
fn diagonal_shape(surface: &dyn Surface, at: &Point, spent: &mut usize) -> Ellipsoid {
    const STEP: f64 = 0.01;
    let probes: Vec<_> =
        (0..at.position.len()).flat_map(|i| [STEP, -STEP].map(|h| moved(&at.position, i, h))).collect();
    *spent += probes.len();
    let length = |pair: &[f64]| {
        let curvature = (2.0 * at.logp - pair[0] - pair[1]) / (STEP * STEP);
        let slope = (pair[0] - pair[1]) / (2.0 * STEP);
        if curvature.is_finite() { curvature.abs().max(slope.abs()).max(0.1).sqrt().recip() } else { STEP }
    };
    Ellipsoid::diagonal(&surface.logps(&probes).chunks(2).map(length).collect::<Vec<_>>())
}

fn gradient(surface: &dyn Surface, at: &Point, shape: &Ellipsoid, spent: &mut usize) -> Vec<f64> {
    let steps: Vec<f64> = shape.axes.iter().map(|axis| 2e-3 * axis.length.min(1.0)).collect();
    let probes: Vec<_> =
        shape.axes.iter().zip(&steps).map(|(axis, &step)| along(&at.position, step, &axis.direction)).collect();
    *spent += probes.len();
    let mut slope = vec![0.0; probes.len()];
    for ((axis, mut step), mut logp) in shape.axes.iter().zip(steps).zip(surface.logps(&probes)) {
        if !logp.is_finite() {
            step = -step;
            logp = surface.logp(&along(&at.position, step, &axis.direction));
            *spent += 1;
        }
        if logp.is_finite() {
            // The second term removes the bias that the known curvature gives to a one-sided difference.
            slope = along(&slope, (logp - at.logp) / step + 0.5 * step / axis.length.powi(2), &axis.direction);
        }
    }
    slope
}

/// Backtracks by parabolas until the log-density rises enough, then lengthens the step while the surface is still straight.
fn line_search(surface: &dyn Surface, from: &Point, direction: &[f64], rise: f64, spent: &mut usize) -> Option<Point> {
    if rise <= 0.0 || !rise.is_finite() {
        return None;
    }
    let longest = LONGEST_STEP / max_norm(direction);
    let mut trial = |length: f64| {
        *spent += 1;
        surface.point(along(&from.position, length, direction))
    };
    let mut length = longest.min(1.0);
    for attempt in 0..8 {
        let mut point = trial(length);
        let gain = point.logp - from.logp;
        if gain > 1e-4 * length * rise {
            while attempt == 0 && length < longest && point.logp - from.logp > 0.8 * length * rise {
                length = (4.0 * length).min(longest);
                let farther = trial(length);
                if farther.logp <= point.logp {
                    break;
                }
                point = farther;
            }
            return Some(point);
        }
        length *= (0.5 * length * rise / (length * rise - gain)).clamp(0.1, 0.5);
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::surface::{Formula, ROSENBROCK};

    #[test]
    fn follows_a_curved_ridge_within_two_hundred_evaluations() {
        let ascent = bfgs(&ROSENBROCK, ROSENBROCK.point(vec![-1.2, 1.0]), None, Limits::new(1e-7, 200));
        assert!(ascent.converged && ascent.mode.logp > -1e-5, "{:?}", ascent.mode);
    }

    #[test]
    fn reaches_the_top_of_a_thin_ridge_on_a_large_offset() {
        let ridge = Formula(|x| -1e5 - 1e6 * (x[0] + x[1] - 1.0).powi(2) - (x[0] - x[1]).powi(2) - 50.0 * x[2] * x[2]);
        let ascent = bfgs(&ridge, ridge.point(vec![3.0, -1.0, 1.0]), None, Limits::new(1e-6, 200));
        assert!(ascent.mode.logp > -1e5 - 1e-4, "{:?}", ascent.mode);
    }
}
