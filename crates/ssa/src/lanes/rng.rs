//! A xoshiro256+ generator in each lane (Blackman and Vigna 2021).
//!
//! Its state lives in four rows beside the counts, as the bits of doubles, so it moves with its trajectory.

use std::convert::Infallible;

use fearless_simd::{f64x8, prelude::*, u64x8};
use rand::{Rng, RngExt, SeedableRng, TryRng, rand_core::utils::fill_bytes_via_next_word};
use rand_distr::StandardNormal;
use rand_xoshiro::SplitMix64;

use super::compact::compact;
use super::row::Row;

/// How many rows the generator's state takes.
pub const RNG_ROWS: usize = 4;

/// Taking this from a number in [1, 2) gives the midpoint of one of 2^52 equal parts of (0, 1).
const ALMOST_ONE: f64 = 1.0 - f64::EPSILON / 2.0;

macro_rules! xoshiro_step {
    ($s:expr) => {{
        let shifted = $s[1] << 17;
        $s[2] ^= $s[0];
        $s[3] ^= $s[1];
        $s[1] ^= $s[2];
        $s[0] ^= $s[3];
        $s[2] ^= shifted;
        $s[3] = ($s[3] << 45) | ($s[3] >> 19);
    }};
}

/// The generators of eight lanes, held in registers.
pub(crate) struct LaneRng<S: Simd>([u64x8<S>; RNG_ROWS]);

impl<S: Simd> LaneRng<S> {
    #[inline(always)]
    pub(crate) fn load(simd: S, rows: &[Row; RNG_ROWS], v: usize) -> Self {
        let [a, b, c, d] = rows;
        Self([a.get(simd, v).to_bits(), b.get(simd, v).to_bits(), c.get(simd, v).to_bits(), d.get(simd, v).to_bits()])
    }

    #[inline(always)]
    pub(crate) fn store(self, rows: &mut [Row; RNG_ROWS], v: usize) {
        for (row, word) in rows.iter_mut().zip(self.0) {
            row.set(v, f64x8::from_bits(word));
        }
    }

    /// Writes back only the lanes in which `left` is positive, so that a stream does not depend on how long its
    /// neighbours run.
    #[inline(always)]
    pub(crate) fn store_where(self, simd: S, rows: &mut [Row; RNG_ROWS], v: usize, left: f64x8<S>) {
        compact::<S, _>(
            #[inline(always)]
            || {
                // Hiding that this is a mask keeps the compiler from masked stores, which are very slow on some
                // processors.
                let idle = left.simd_le(0.0).to_vector().cast_unsigned() ^ std::hint::black_box(0);
                for (row, word) in rows.iter_mut().zip(self.0) {
                    row.set(v, f64x8::from_bits(word ^ ((word ^ row.get(simd, v).to_bits()) & idle)));
                }
            },
        )
    }

    /// Uniform on the open interval (0, 1).
    #[inline(always)]
    pub(crate) fn uniform(&mut self) -> f64x8<S> {
        self.one_to_two() - ALMOST_ONE
    }

    /// Uniform on [1, 2), from the 52 high bits. The low bits of xoshiro256+ are weak.
    #[inline(always)]
    pub(crate) fn one_to_two(&mut self) -> f64x8<S> {
        f64x8::from_bits((self.word() >> 12) | 1f64.to_bits())
    }

    /// All 64 bits.
    #[inline(always)]
    pub(crate) fn word(&mut self) -> u64x8<S> {
        compact::<S, _>(
            #[inline(always)]
            || {
                let word = self.0[0] + self.0[3];
                xoshiro_step!(self.0);
                word
            },
        )
    }
}

/// The generator of one trajectory, taken out of its lane.
///
/// It walks the same states as a lane's generator, with the output function of xoshiro256++, whose low bits are sound.
#[derive(Clone, Debug)]
pub struct Stream([u64; RNG_ROWS]);

impl Stream {
    /// The stream that `seed` names.
    pub fn new(seed: u64) -> Self {
        let mut mixer = SplitMix64::seed_from_u64(seed);
        Self(std::array::from_fn(|_| mixer.next_u64()))
    }

    pub(crate) fn load(rows: &[Row], lane: usize) -> Self {
        Self(std::array::from_fn(|i| rows[i].0[lane].to_bits()))
    }

    pub(crate) fn store(&self, rows: &mut [Row], lane: usize) {
        for (row, &word) in rows.iter_mut().zip(&self.0) {
            row.0[lane] = f64::from_bits(word);
        }
    }

    #[inline]
    #[expect(clippy::manual_rotate, reason = "the step is shared with vectors, which have no rotation")]
    fn word(&mut self) -> u64 {
        let word = self.0[0].wrapping_add(self.0[3]).rotate_left(23).wrapping_add(self.0[0]);
        xoshiro_step!(self.0);
        word
    }

    /// Uniform on the open interval (0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        f64::from_bits((self.word() >> 12) | 1f64.to_bits()) - ALMOST_ONE
    }

    /// A standard normal draw.
    pub fn normal(&mut self) -> f64 {
        self.sample(StandardNormal)
    }
}

impl TryRng for Stream {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.word() >> 32) as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.word())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}

#[cfg(test)]
mod tests {
    use crn_numerics::dispatch;
    use rand_xoshiro::{Xoshiro256Plus, Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn a_stream_is_xoshiro256_plus_plus() {
        let (mut ours, mut reference) = (Stream::new(7), Xoshiro256PlusPlus::seed_from_u64(7));
        assert!((0..100).all(|_| ours.next_u64() == reference.next_u64()));
    }

    #[test]
    fn each_lane_is_xoshiro256_plus() {
        for level in crn_numerics::simd::available() {
            let mut rows = [Row::ZERO; RNG_ROWS];
            (0..8).for_each(|lane| Stream::new(lane as u64).store(&mut rows, 8 + lane));
            let mut references: Vec<_> = (0..8).map(Xoshiro256Plus::seed_from_u64).collect();
            for _ in 0..100 {
                let drawn = dispatch!(level, simd => {
                    let mut rng = LaneRng::load(simd, &rows, 1);
                    let drawn = rng.uniform().to_array();
                    rng.store(&mut rows, 1);
                    drawn
                });
                for (u, reference) in drawn.into_iter().zip(&mut references) {
                    assert_eq!(u, ((reference.next_u64() >> 12) as f64 + 0.5) * f64::EPSILON);
                }
            }
        }
    }
}
