//! One quantity of a block of trajectories.

use fearless_simd::{f64x8, prelude::*};

/// How many trajectories advance in lock step.
pub const LANES: usize = 32;

/// How many vectors make a [`Row`].
pub const VECTORS: usize = LANES / 8;

/// One quantity in each lane.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(64))]
pub struct Row(pub [f64; LANES]);

impl Row {
    /// Zero in every lane.
    pub const ZERO: Self = Self([0.0; LANES]);

    /// Sets each lane to a function of its number. The compiler vectorises plain arithmetic.
    #[inline(always)]
    pub(crate) fn fill_with(&mut self, value: impl Fn(usize) -> f64) {
        let mut row = Self::ZERO;
        for lane in 0..LANES {
            row.0[lane] = value(lane);
        }
        *self = row;
    }

    /// Adds `factor` times another row.
    #[inline(always)]
    pub(crate) fn add(&mut self, factor: f64, other: &Self) {
        for lane in 0..LANES {
            self.0[lane] += factor * other.0[lane];
        }
    }

    /// Zeroes the lanes in which `test` is not positive.
    #[inline(always)]
    pub(crate) fn keep_where_positive(&mut self, test: &Self) {
        for lane in 0..LANES {
            self.0[lane] = if test.0[lane] > 0.0 { self.0[lane] } else { 0.0 };
        }
    }

    /// The lanes `8 v..8 v + 8`.
    #[inline(always)]
    pub fn get<S: Simd>(&self, simd: S, v: usize) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0.as_chunks().0[v])
    }

    /// Overwrites the lanes `8 v..8 v + 8`.
    #[inline(always)]
    pub fn set<S: Simd>(&mut self, v: usize, value: f64x8<S>) {
        value.store_array(&mut self.0.as_chunks_mut().0[v]);
    }
}

/// The lanes whose bits are set.
#[inline(always)]
pub(crate) fn lanes_of(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (bits != 0).then(|| bits.trailing_zeros() as usize % LANES);
        bits &= bits.wrapping_sub(1);
        lane
    })
}
