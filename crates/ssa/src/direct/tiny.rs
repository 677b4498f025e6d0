//! The propensities of up to three mass-action reactions, in scalar registers.
//!
//! This is the scheme of [`small`](super::small). With so few reactions, moving numbers between the lanes of a vector
//! would take longer than the arithmetic.

use super::propensities::Propensities;
use super::small::{Tables, factors_at};
use crate::network::{Bound, Cause};

pub(super) struct Tiny<'a, const M: usize> {
    increments: &'a [[[f64; 4]; 2]],
    /// k, x and y of each law.
    factors: [[f64; 3]; M],
    cumulative: [f64; M],
}

impl<'a, const M: usize> Tiny<'a, M> {
    #[inline(always)]
    pub(super) fn start(tables: &'a Tables, bound: Bound, state: &[f64]) -> Self {
        let factors = std::array::from_fn(|j| factors_at(bound.laws[j], state));
        Self { increments: &tables.increments, factors, cumulative: [0.0; M] }
    }
}

impl<const M: usize> Propensities for Tiny<'_, M> {
    #[inline(always)]
    fn total(&mut self) -> f64 {
        let mut total = -0.0;
        for (cumulative, [k, x, y]) in self.cumulative.iter_mut().zip(self.factors) {
            total += x * k * y;
            *cumulative = total;
        }
        total
    }

    #[inline(always)]
    fn search(&self, pick: f64) -> usize {
        self.cumulative[..M - 1].iter().map(|&sum| usize::from(sum <= pick)).sum()
    }

    #[inline(always)]
    fn update(&mut self, reaction: usize, _: &[f64], _: &mut [f64]) -> Result<(), Cause> {
        let [to_x, to_y] = &self.increments[reaction];
        for (j, [_, x, y]) in self.factors.iter_mut().enumerate() {
            *x += to_x[j];
            *y += to_y[j];
        }
        Ok(())
    }
}
