//! The limited-memory BFGS method (Liu and Nocedal, 1989), whose directions come from the crate `lbfgs`.
//!
//! It works in coordinates that a guess at the curvature has whitened. The line search is written here, because it must
//! step around rejected points and never stride far: a wild trial can cost a filter minutes.

use lbfgs::{Lbfgs, UpdateStatus};

use crate::ellipsoid::Ellipsoid;
use crate::matrix::{Matrix, along, dot, max_norm, moved};
use crate::surface::{LONGEST_STEP, Point, Surface};

/// The steps that are remembered. Beside a filter they cost nothing.
const MEMORY: usize = 60;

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

/// What the steps so far say of the inverse curvature.
///
/// The library rescales its first guess by the newest step. On a thin ridge that shortens every direction that is still
/// unexplored, so each step is followed by one in a spare coordinate of curvature 1, which leaves the guess its own scale.
struct Memory {
    steps: Lbfgs<f64>,
    guess: Ellipsoid,
    spare: f64,
}

impl Memory {
    fn new(guess: Ellipsoid, at: &Point, slope: &[f64]) -> Self {
        let steps = Lbfgs::new(guess.size() + 1, 2 * MEMORY).with_sy_epsilon(1e-14);
        let mut memory = Self { steps, guess, spare: 0.0 };
        memory.add(at, slope);
        memory
    }

    /// The library minimises, so it is given the position with its sign turned.
    fn add(&mut self, at: &Point, slope: &[f64]) {
        let turned: Vec<f64> = self.guess.whiten(&at.position).iter().map(|z| -z).collect();
        let slope = self.guess.slopes(slope);
        let steps = &mut self.steps;
        let mut update = |spare: f64| {
            let [slope, turned] = [&slope, &turned].map(|part| [&part[..], &[spare]].concat());
            steps.update_hessian(&slope, &turned)
        };
        if update(self.spare) == UpdateStatus::UpdateOk {
            update(self.spare + 1.0);
            self.spare += 1.0;
        }
    }

    fn direction(&mut self, slope: &[f64]) -> Vec<f64> {
        let (mut step, mut direction) = (self.guess.slopes(slope), vec![0.0; slope.len()]);
        step.push(0.0);
        self.steps.apply_hessian(&mut step);
        self.guess.displace(&mut direction, step.into_iter());
        direction
    }

    fn shape(&mut self) -> Ellipsoid {
        let zero = vec![0.0; self.guess.size()];
        let columns: Vec<_> = (0..zero.len()).map(|i| self.direction(&moved(&zero, i, 1.0))).collect();
        Ellipsoid::from_covariance(&Matrix::from_fn(zero.len(), |i, j| columns[i][j]))
            .resized(|length| length.clamp(1e-9, 1e3))
    }
}

/// Maximises from `mode`, which must have a finite log-density. `shape` is a guess at the inverse curvature.
pub(crate) fn lbfgs(surface: &dyn Surface, mut mode: Point, shape: Option<Ellipsoid>, limits: Limits) -> Ascent {
    let n = mode.position.len();
    if n == 0 || limits.budget < 4 * n {
        return Ascent { mode, shape: shape.unwrap_or_else(|| Ellipsoid::sphere(n, 0.1)), converged: n == 0 };
    }
    let mut spent = 0;
    let guess = shape.unwrap_or_else(|| diagonal_shape(surface, &mode, &mut spent));
    let mut slope = gradient(surface, &mode, || guess.clone(), &mut spent);
    let mut memory = Memory::new(guess, &mode, &slope);
    let (mut converged, mut restarted, mut last_gain, mut is_steady) = (false, false, f64::INFINITY, false);
    while spent + n < limits.budget && !surface.halted() {
        let direction = memory.direction(&slope);
        let rise = dot(&direction, &slope);
        converged = 0.5 * rise < limits.tolerance && last_gain < 10.0 * limits.tolerance;
        if converged || (limits.give_up)(&mode, last_gain, 0.5 * rise) {
            break;
        }
        let Some(next) = line_search(surface, &mode, &direction, rise, is_steady, &mut spent) else {
            // Either this is the maximum, or the memory has gone stale. A fresh shape tells which.
            converged = restarted || 0.5 * rise < limits.tolerance;
            if converged {
                break;
            }
            let guess = diagonal_shape(surface, &mode, &mut spent);
            slope = gradient(surface, &mode, || guess.clone(), &mut spent);
            (memory, restarted) = (Memory::new(guess, &mode, &slope), true);
            continue;
        };
        slope = next.slope.unwrap_or_else(|| gradient(surface, &next.point, || memory.shape(), &mut spent));
        memory.add(&next.point, &slope);
        last_gain = next.point.logp - mode.logp;
        restarted &= last_gain < limits.tolerance;
        (mode, is_steady) = (next.point, next.is_first_trial);
    }
    Ascent { mode, shape: memory.shape(), converged }
}

/// The curvature along each coordinate, bounded so that the first step is of a sensible length.
fn diagonal_shape(surface: &dyn Surface, at: &Point, spent: &mut usize) -> Ellipsoid {
    const STEP: f64 = 0.01;
    if let Some(shape) = surface.has_gradient().then(|| shape_from_gradients(surface, at, STEP)).flatten() {
        *spent += 2;
        return shape;
    }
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

/// The same from the change of the gradient over one step in all coordinates. Terms may cancel in that change, so no
/// coordinate is taken to be far flatter than the typical one.
fn shape_from_gradients(surface: &dyn Surface, at: &Point, step: f64) -> Option<Ellipsoid> {
    let slopes = |position: &[f64]| {
        let mut slopes = vec![0.0; position.len()];
        surface.gradient(position, &mut slopes).total.is_finite().then_some(slopes)
    };
    let here = slopes(&at.position)?;
    let ahead = slopes(&along(&at.position, step, &here.iter().map(|slope| slope.signum()).collect::<Vec<_>>()))?;
    let curvatures: Vec<f64> =
        here.iter().zip(ahead).map(|(here, ahead)| ((here - ahead).abs() / step).max(here.abs()).max(0.1)).collect();
    let typical = (curvatures.iter().map(|curvature| curvature.ln()).sum::<f64>() / here.len() as f64).exp();
    Some(Ellipsoid::diagonal(
        &curvatures.iter().map(|each| each.max(0.03 * typical).sqrt().recip()).collect::<Vec<_>>(),
    ))
}

/// The exact gradient, or else differences along the axes of `shape`, over a fixed share of each.
///
/// Their error is then the same small fraction of a standard error in every direction, however thin the ridge, so one
/// evaluation a parameter is enough.
fn gradient(surface: &dyn Surface, at: &Point, shape: impl FnOnce() -> Ellipsoid, spent: &mut usize) -> Vec<f64> {
    let mut slope = vec![0.0; at.position.len()];
    if surface.has_gradient() {
        *spent += 1;
        if surface.gradient(&at.position, &mut slope).total.is_finite() {
            return slope;
        }
        slope.fill(0.0);
    }
    let shape = shape();
    let steps: Vec<f64> = shape.axes.iter().map(|axis| 2e-3 * axis.length.min(1.0)).collect();
    let probes: Vec<_> =
        shape.axes.iter().zip(&steps).map(|(axis, &step)| along(&at.position, step, &axis.direction)).collect();
    *spent += probes.len();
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

struct Step {
    point: Point,
    /// The gradient there, if it is known.
    slope: Option<Vec<f64>>,
    is_first_trial: bool,
}

/// Backtracks by parabolas until the log-density rises enough, then lengthens the step while the surface is still straight.
///
/// If the search `is_steady`, the first trial is likely to stand, and its exact gradient is asked for with it.
fn line_search(
    surface: &dyn Surface,
    from: &Point,
    direction: &[f64],
    rise: f64,
    is_steady: bool,
    spent: &mut usize,
) -> Option<Step> {
    if rise <= 0.0 || !rise.is_finite() {
        return None;
    }
    let longest = LONGEST_STEP / max_norm(direction);
    let mut trial = |length: f64, is_first_trial: bool| {
        *spent += 1;
        let position = along(&from.position, length, direction);
        let mut slope = (is_first_trial && is_steady && surface.has_gradient()).then(|| vec![0.0; position.len()]);
        let logp =
            slope.as_mut().map_or_else(|| surface.logp(&position), |slope| surface.gradient(&position, slope).total);
        Step { point: Point { position, logp }, slope, is_first_trial }
    };
    let mut length = longest.min(1.0);
    for attempt in 0..8 {
        let mut step = trial(length, attempt == 0);
        let gain = step.point.logp - from.logp;
        if gain > 1e-4 * length * rise {
            while attempt == 0 && length < longest && step.point.logp - from.logp > 0.8 * length * rise {
                length = (4.0 * length).min(longest);
                let farther = trial(length, false);
                if farther.point.logp <= step.point.logp {
                    break;
                }
                step = farther;
            }
            return Some(step);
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
        let ascent = lbfgs(&ROSENBROCK, ROSENBROCK.point(vec![-1.2, 1.0]), None, Limits::new(1e-7, 200));
        assert!(ascent.converged && ascent.mode.logp > -1e-5, "{:?}", ascent.mode);
    }

    #[test]
    fn reaches_the_top_of_a_thin_ridge_on_a_large_offset() {
        let ridge = Formula(|x| -1e5 - 1e6 * (x[0] + x[1] - 1.0).powi(2) - (x[0] - x[1]).powi(2) - 50.0 * x[2] * x[2]);
        let ascent = lbfgs(&ridge, ridge.point(vec![3.0, -1.0, 1.0]), None, Limits::new(1e-6, 200));
        assert!(ascent.mode.logp > -1e5 - 1e-4, "{:?}", ascent.mode);
    }
}
