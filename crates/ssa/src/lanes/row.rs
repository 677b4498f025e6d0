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
