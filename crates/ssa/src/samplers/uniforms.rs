//! Uniform draws whose last bits are worked out only where they matter.
//!
//! Nearly every count is settled by the leading 24 bits of its uniform draw, so one word of a generator serves two counts.
//! The remaining bits come from a stream that the word seeds.

use fearless_simd::{f32x16, f64x8, i32x16, prelude::*, u32x16};

use super::quantile::Halves;
use crate::lanes::{LaneRng, RNG_ROWS, Row, Stream, VECTORS, compact};

const UNIT: f32 = 1.0 / (1 << 24) as f32;

/// The random numbers of a block in one leap.
pub(crate) struct Uniforms<'a> {
    pub(super) rng: &'a mut [Row; RNG_ROWS],
    words: Row,
    /// Whether the latest draw came from the upper half of the words, so that the lower is left.
    is_upper: bool,
}

impl<'a> Uniforms<'a> {
    #[inline(always)]
    pub(crate) fn new(rng: &'a mut [Row; RNG_ROWS]) -> Self {
        Self { rng, words: Row::ZERO, is_upper: false }
    }

    /// A new draw in each lane, to within 2⁻²⁴.
    #[inline(always)]
    pub(super) fn leading_bits<S: Simd>(&mut self, simd: S) -> Halves<S> {
        compact::<S, _>(
            #[inline(always)]
            || self.next(simd),
        )
    }

    #[inline(always)]
    fn next<S: Simd>(&mut self, simd: S) -> Halves<S> {
        self.is_upper = !self.is_upper;
        if self.is_upper {
            let rng = &mut *self.rng;
            for v in 0..VECTORS {
                let mut lanes = LaneRng::load(simd, rng, v);
                self.words.set(v, f64x8::from_bits(lanes.word()));
                lanes.store(rng, v);
            }
        }
        let mut u = [f32x16::splat(simd, 0.0); 2];
        for (h, u) in u.iter_mut().enumerate() {
            let a: u32x16<S> = self.words.get(simd, 2 * h).bitcast();
            let b: u32x16<S> = self.words.get(simd, 2 * h + 1).bitcast();
            let half = if self.is_upper == cfg!(target_endian = "little") { a.unzip_high(b) } else { a.unzip_low(b) };
            *u = f32x16::float_from((half >> 8).bitcast::<i32x16<S>>()).mul_add(UNIT, 0.5 * UNIT);
        }
        u
    }

    /// The latest draw of one lane, in double precision.
    pub(super) fn in_full(&self, lane: usize) -> f64 {
        let word = self.words.0[lane].to_bits();
        let half = if self.is_upper { word >> 32 } else { word } as u32;
        (f64::from(half >> 8) + Stream::new(word ^ u64::from(self.is_upper)).uniform()) * f64::from(UNIT)
    }
}

#[cfg(test)]
mod tests {
    use crn_numerics::dispatch;

    use super::*;
    use crate::lanes::LANES;

    #[test]
    fn a_draw_in_full_begins_with_its_leading_bits_and_is_independent_of_the_next() {
        let (mut rng, mut products) = ([Row::ZERO; RNG_ROWS], 0.0);
        (0..LANES).for_each(|lane| Stream::new(lane as u64).store(&mut rng, lane));
        let mut uniforms = Uniforms::new(&mut rng);
        for _ in 0..1000 {
            let pair = [0, 1].map(|_| {
                let leading =
                    dispatch!(crn_numerics::simd::level(), simd => uniforms.leading_bits(simd).map(|u| u.to_array()));
                let full: [f64; LANES] = std::array::from_fn(|lane| uniforms.in_full(lane));
                assert!(leading.concat().iter().zip(full).all(|(&a, b)| (f64::from(a) - b).abs() <= UNIT.into()));
                full
            });
            products += pair[0].iter().zip(pair[1]).map(|(a, b)| 12.0 * (a - 0.5) * (b - 0.5)).sum::<f64>();
        }
        assert!(products.abs() < 4.0 * (1000.0 * LANES as f64).sqrt());
    }
}
