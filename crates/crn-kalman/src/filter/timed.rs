//! Equations whose rates change smoothly with time.

use crn_numerics::ode::{Field, System};

use crate::lna::Driven;
use crate::tape::Tape;

/// A rate that touches zero may be negative by this much through rounding.
const ROUNDING: f64 = 1e-9;

/// A system whose clock runs on from `start`.
pub(super) struct Timed<'a> {
    pub(super) system: &'a mut dyn Driven,
    pub(super) inputs: &'a mut [f64],
    /// The input that holds the time.
    pub(super) clock: usize,
    pub(super) start: f64,
    pub(super) least_rate: &'a mut Tape,
    /// The first time at which a rate was seen to be negative or undefined. The slopes are NaN from then on.
    pub(super) invalid_at: Option<f64>,
}

impl Field for Timed<'_> {
    fn derivative(&mut self, y: &[f64], slope: &mut [f64]) {
        if self.invalid_at.is_none() { self.system.derivative(y, slope) } else { slope.fill(f64::NAN) }
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn set_time(&mut self, elapsed: f64) {
        self.inputs[self.clock] = self.start + elapsed;
        self.system.set_inputs(self.inputs);
        self.least_rate.set_inputs(self.inputs);
        if !(-ROUNDING..).contains(&self.least_rate.output(0)) {
            self.invalid_at.get_or_insert(self.start + elapsed);
        }
    }

    fn widen(&self, sizes: &mut [f64], stretch: f64) {
        self.system.widen(sizes, stretch);
    }
}

impl System for Timed<'_> {
    fn jacobian(&mut self, y: &[f64], jacobian: &mut [f64]) -> bool {
        self.system.jacobian(y, jacobian)
    }

    fn is_structured(&self) -> bool {
        self.system.is_structured()
    }

    fn linearise(&mut self, y: &[f64], slope: &[f64]) -> bool {
        self.system.linearise(y, slope)
    }

    fn solve_shifted(&mut self, shift: f64, rhs: &mut [f64]) {
        self.system.solve_shifted(shift, rhs);
    }
}
