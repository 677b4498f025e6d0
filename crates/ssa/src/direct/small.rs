//! The propensities of a small mass-action network, all recomputed after each event in a few vectors.
//!
//! Each law is k x y. The factors x and y are themselves kept in registers, and an event adds a row of a table to
//! them. So nothing is gathered from the state, and there is no branch to mispredict.

use fearless_simd::{f64x4, prelude::*};

use super::propensities::Propensities;
use crate::network::{Bound, Cause, RateLaw};

const MOST_REACTIONS: usize = 32;

pub(super) fn suits(bound: Bound) -> bool {
    let laws = &bound.laws[bound.network.free.laws.clone()];
    laws.len() <= MOST_REACTIONS && !laws.iter().any(|law| matches!(law, RateLaw::General))
}

/// The rate constant of a law, and each factor as a column and an offset. A missing factor is 1.
fn factors(law: RateLaw) -> (f64, [Option<(usize, f64)>; 2]) {
    match law {
        RateLaw::Constant(k) => (k, [None, None]),
        RateLaw::Linear(k, x) => (k, [Some((x, 0.0)), None]),
        RateLaw::Pair(k, x, y, offset) => (k, [Some((x, 0.0)), Some((y, offset))]),
        RateLaw::General => unreachable!("a network with a general law does not suit this method"),
    }
}

/// k, x and y at a state.
pub(super) fn factors_at(law: RateLaw, state: &[f64]) -> [f64; 3] {
    let (k, factors) = factors(law);
    let [x, y] = factors.map(|factor| factor.map_or(1.0, |(column, offset)| state[column] - offset));
    [k, x, y]
}

/// What each reaction adds to the factors. Reaction j is in lane j / V of vector j % V, for V vectors.
pub(super) struct Tables {
    pub(super) increments: Vec<[[f64; 4]; 2]>,
}

impl Tables {
    pub(super) fn new(bound: Bound) -> Self {
        let free = &bound.network.free;
        let vectors = free.laws.len().div_ceil(4).next_power_of_two();
        let mut increments = vec![[[0.0; 4]; 2]; free.laws.len() * vectors];
        for (row, change) in increments.chunks_exact_mut(vectors).zip(&free.changes) {
            for (j, &law) in bound.laws[free.laws.clone()].iter().enumerate() {
                for (side, factor) in factors(law).1.into_iter().enumerate() {
                    let delta = change.iter().find(|(column, _)| Some(*column) == factor.map(|factor| factor.0));
                    row[j % vectors][side][j / vectors] = delta.map_or(0.0, |delta| delta.1);
                }
            }
        }
        Self { increments }
    }

    #[inline(always)]
    pub(super) fn start<S: Simd, const V: usize>(&self, simd: S, bound: Bound, state: &[f64]) -> Small<'_, S, V> {
        let zeros = [f64x4::splat(simd, 0.0); V];
        let mut small =
            Small { simd, increments: self.increments.as_chunks().0, k: zeros, x: zeros, y: zeros, cumulative: zeros };
        let mut values = [[[0.0; 4]; 3]; V];
        for (j, &law) in bound.laws[bound.network.free.laws.clone()].iter().enumerate() {
            for (values, value) in values[j % V].iter_mut().zip(factors_at(law, state)) {
                values[j / V] = value;
            }
        }
        for (v, [k, x, y]) in values.into_iter().enumerate() {
            (small.k[v], small.x[v], small.y[v]) = (k.simd_into(simd), x.simd_into(simd), y.simd_into(simd));
        }
        small
    }
}

pub(super) struct Small<'a, S: Simd, const V: usize> {
    simd: S,
    increments: &'a [[[[f64; 4]; 2]; V]],
    k: [f64x4<S>; V],
    x: [f64x4<S>; V],
    y: [f64x4<S>; V],
    cumulative: [f64x4<S>; V],
}

impl<S: Simd, const V: usize> Propensities for Small<'_, S, V> {
    #[inline(always)]
    fn total(&mut self) -> f64 {
        let mut sum = self.x[0] * self.k[0] * self.y[0];
        self.cumulative[0] = sum;
        for v in 1..V {
            sum += self.x[v] * self.k[v] * self.y[v];
            self.cumulative[v] = sum;
        }
        let [a, b, c, d] = sum.to_array();
        let before: f64x4<S> = [0.0, a, a + b, a + b + c].simd_into(self.simd);
        for cumulative in &mut self.cumulative {
            *cumulative += before;
        }
        a + b + c + d
    }

    #[inline(always)]
    fn search(&self, pick: f64) -> usize {
        let mut passed = 0;
        for cumulative in self.cumulative {
            passed += cumulative.simd_le(pick).to_bitmask().count_ones();
        }
        passed as usize
    }

    #[inline(always)]
    fn update(&mut self, reaction: usize, _: &[f64], _: &mut [f64]) -> Result<(), Cause> {
        for (v, [x, y]) in self.increments[reaction].iter().enumerate() {
            self.x[v] += f64x4::load_array_ref(self.simd, x);
            self.y[v] += f64x4::load_array_ref(self.simd, y);
        }
        Ok(())
    }
}
