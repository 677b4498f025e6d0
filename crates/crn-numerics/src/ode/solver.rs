//! The switch between the explicit and the stiff method.

use crn_model::Monitor;

use super::{DormandPrince, Failure, Halt, Rosenbrock, Statistics, System, Tolerance};

/// The steps after which a solution that is still moving counts as cycling.
const SETTLING_STEPS: u64 = 25_000;

/// Integrates a [`System`] over one interval after another.
#[derive(Clone, Debug)]
pub struct Solver {
    tolerance: Tolerance,
    explicit: DormandPrince<f64>,
    stiff: Rosenbrock,
}

impl Solver {
    /// A solver for systems of any size, which gives up within a step once `monitor` is cancelled.
    pub fn new(tolerance: Tolerance, monitor: &Monitor) -> Self {
        Self { tolerance, explicit: DormandPrince::new(monitor), stiff: Rosenbrock::new(monitor) }
    }

    /// Forgets the step size. Call it before each cell, so that a result does not depend on the cell before.
    pub fn reset(&mut self) {
        self.explicit.reset();
    }

    /// The work done so far.
    pub fn statistics(&self) -> Statistics {
        Statistics { explicit_steps: self.explicit.steps(), stiff_steps: self.stiff.steps() }
    }

    /// Moves `y` forward by `span`, which must be finite. Nothing happens unless it is positive.
    pub fn advance(&mut self, system: &mut dyn System, y: &mut [f64], span: f64) -> Result<(), Failure> {
        // About as many explicit steps as cost the same as finishing an interval with the stiff method.
        let n = if system.is_structured() { 10.0 } else { y.len() as f64 };
        let steps_to_switch = 30.0 + 2.0 * n + n * n / 40.0;
        self.explicit.advance(system, y, span, self.tolerance, steps_to_switch);
        match self.explicit.halt(0) {
            None => Ok(()),
            Some((Halt::Failed(cause), left)) => Err(Failure { cause, elapsed: span - left }),
            Some((Halt::Stiff, left)) => self
                .stiff
                .advance(system, y, span - left, left, self.tolerance)
                .map_err(|failure| Failure { elapsed: span - left + failure.elapsed, ..failure }),
        }
    }

    /// Follows `y` until it comes to rest, and returns whether it did. A solution that grows or cycles does not.
    ///
    /// Time runs on in stretches that double. Rest is two stretches in a row that move no component by more than ten
    /// times its tolerance, the second by less than the first: a slow drift would move twice as far.
    pub fn settle(&mut self, system: &mut dyn System, y: &mut [f64]) -> bool {
        let Tolerance { relative, absolute, .. } = self.tolerance;
        let mut before = vec![0.0; y.len()];
        system.derivative(y, &mut before);
        let speed = before.iter().zip(&*y).map(|(slope, y)| slope.abs() / y.abs().max(1.0)).fold(0.0, f64::max);
        if speed == 0.0 {
            return before.iter().all(|&slope| slope == 0.0);
        }
        let (mut span, mut previous) = (speed.recip().min(1e9), f64::INFINITY);
        let budget = self.explicit.steps() + self.stiff.steps() + SETTLING_STEPS;
        for _ in 0..100 {
            before.copy_from_slice(y);
            if self.advance(system, y, span).is_err() || self.explicit.steps() + self.stiff.steps() > budget {
                return false;
            }
            let moves = y.iter().zip(&before).map(|(y, before)| (y - before).abs() / (absolute + relative * y.abs()));
            let moved = moves.fold(0.0, f64::max);
            if previous <= 10.0 && moved <= previous {
                return true;
            }
            (span, previous) = (2.0 * span, moved);
        }
        false
    }
}
