//! What a solver asks of an ODE, and what it answers.

use crate::lanes::Real;

/// The right-hand side of y' = f(t, y), in each lane of `T`.
pub trait Field<T: Real = f64> {
    /// Writes f(y) to `slope`. A non-finite value makes the solver try a shorter step.
    fn derivative(&mut self, y: &[T], slope: &mut [T]);

    /// Whether f depends on time. Only then does a solver call [`set_time`](Self::set_time).
    #[inline(always)]
    fn is_timed(&self) -> bool {
        false
    }

    /// Sets the time for all that follows, counted from the beginning of the interval.
    #[inline(always)]
    fn set_time(&mut self, _elapsed: T) {}

    /// Given the magnitude of each component, raises those whose error should be judged against something larger.
    ///
    /// The whole interval is `stretch` times as long as the part that is done once this step is taken.
    #[inline(always)]
    fn widen(&self, _sizes: &mut [T], _stretch: T) {}
}

/// An ODE that may turn out stiff. Every method has a default, so `impl System for X {}` is enough.
pub trait System: Field {
    /// Writes ∂f/∂y by rows and returns true, or returns false to have it found by differences.
    fn jacobian(&mut self, _y: &[f64], _jacobian: &mut [f64]) -> bool {
        false
    }

    /// Whether the system solves its own linear equations, through [`linearise`](Self::linearise) and
    /// [`solve_shifted`](Self::solve_shifted). If not, the solver factorises the dense Jacobian.
    fn is_structured(&self) -> bool {
        false
    }

    /// Fixes the point whose Jacobian J later solves use, where `slope` is f(y). Returns false if J is not finite.
    fn linearise(&mut self, _y: &[f64], _slope: &[f64]) -> bool {
        false
    }

    /// Overwrites `rhs` with (shift·I − J)⁻¹ `rhs`.
    fn solve_shifted(&mut self, _shift: f64, _rhs: &mut [f64]) {}
}

/// Writes the Jacobian of `system` at `y`, by forward differences from `slope` if it has none of its own.
pub(super) fn dense_jacobian(
    system: &mut dyn System,
    y: &[f64],
    slope: &[f64],
    jacobian: &mut [f64],
    scratch: &mut Vec<f64>,
) {
    if system.jacobian(y, jacobian) {
        return;
    }
    let n = y.len();
    scratch.clear();
    scratch.extend(y.iter().map(|entry| entry.abs().max(1e-2)));
    system.widen(scratch, 1.0);
    scratch.resize(3 * n, 0.0);
    let (sizes, rest) = scratch.split_at_mut(n);
    let (moved, moved_slope) = rest.split_at_mut(n);
    moved.copy_from_slice(y);
    for column in 0..n {
        moved[column] = y[column] + 3e-8 * sizes[column];
        let delta = moved[column] - y[column];
        system.derivative(moved, moved_slope);
        moved[column] = y[column];
        for row in 0..n {
            jacobian[row * n + column] = (moved_slope[row] - slope[row]) / delta;
        }
    }
}

/// How accurate each step must be, and how many one interval may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tolerance {
    /// The error allowed in a step, relative to each component.
    pub relative: f64,
    /// The error allowed in a component that is near zero.
    pub absolute: f64,
    /// The most steps that either method may try in one interval.
    pub max_steps: u32,
}

impl Tolerance {
    /// A tolerance for quantities counted in molecules: relative down to a hundredth of one, and absolute below.
    pub fn relative(relative: f64) -> Self {
        Self { relative, absolute: 1e-2 * relative, max_steps: 1_000_000 }
    }
}

impl Default for Tolerance {
    fn default() -> Self {
        Self::relative(1e-8)
    }
}

/// The work that a solver has done, rejected steps included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// Steps of the explicit method.
    pub explicit_steps: u64,
    /// Steps of the stiff method.
    pub stiff_steps: u64,
}

/// Why an integration stopped early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// No step is short enough: the solution runs to infinity, or leaves the region where f is finite.
    BlowUp,
    /// The interval needs more steps than [`Tolerance::max_steps`].
    TooManySteps,
    /// The run was cancelled.
    Cancelled,
}

/// An integration that stopped early. The state is left at the last point reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Failure {
    /// Why it stopped.
    pub cause: Cause,
    /// How far into the interval it got.
    pub elapsed: f64,
}
