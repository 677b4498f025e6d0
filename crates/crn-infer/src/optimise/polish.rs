//! The last steps to a maximum, and the curvature there.

use super::curvature::{Curvature, curvature};
use super::lbfgs::{Limits, lbfgs};
use super::nelder_mead::{EDGE, nelder_mead};
use crate::ellipsoid::Ellipsoid;
use crate::surface::{Point, Surface};

/// A polished maximum.
#[derive(Clone)]
pub(crate) struct Optimum {
    pub(crate) mode: Point,
    pub(crate) curvature: Curvature,
    pub(crate) converged: bool,
}

/// Alternates quasi-Newton steps and measurements of the curvature until a Newton step has nothing left to gain.
pub(crate) fn polish(surface: &dyn Surface, mut mode: Point, guess: &Ellipsoid, budget: usize) -> Optimum {
    const TOLERANCE: f64 = 1e-5;
    let n = guess.size();
    let limits = Limits::new(0.1 * TOLERANCE, (budget / 4).min(100 * (n + 1)));
    let mut shape = guess.clone();
    let mut rounds_left = 4;
    loop {
        let before = mode.logp;
        let mut ascent = lbfgs(surface, mode, Some(shape), limits);
        let mut curvature = curvature(surface, &ascent.mode, &ascent.shape);
        if !curvature.complete && !surface.halted() {
            // Gradients stall against a wall of rejected points, and the simplex can slide along it.
            ascent.mode = nelder_mead(surface, ascent.mode, &vec![-0.2 * EDGE; n], TOLERANCE, limits.budget);
            curvature.shortfall = ascent.mode.logp - before;
        }
        mode = ascent.mode;
        rounds_left -= 1;
        let stalled = rounds_left < 3 && ascent.converged && mode.logp - before < TOLERANCE;
        if curvature.shortfall < 10.0 * TOLERANCE || stalled || rounds_left == 0 || surface.halted() {
            let converged = (curvature.shortfall < 0.01 || stalled) && !surface.halted();
            return Optimum { mode, curvature, converged };
        }
        shape = curvature.shape;
    }
}
