//! Uniformization for a generator that is a polynomial in time.
//!
//! With A(s) = Σ Aₘ sᵐ over a duration h, the Taylor series of exp(Λhs) p(s) gives p(1) = Σ P(N = k) uₖ, where N is
//! Poisson of mean Λh, and
//!
//! ```text
//! uₖ₊₁ = uₖ + Σₘ k (k − 1) … (k − m + 1) / (Λh)ᵐ · Aₘ uₖ₋ₘ / Λ
//! ```
//!
//! The series has no error of time stepping, however fast the reactions are. Its terms can be negative, so it proves
//! nothing.

use crn_model::Result;
use crn_numerics::dispatch;
use crn_numerics::simd::fused;
use fearless_simd::{Level, f64x8, prelude::*};

use super::piece::Piece;
use super::stencil::Lanes;
use super::term::Series;
use super::{LANES, Meter, Poisson, TINY};

/// The work between two looks at the meter, in terms.
const METER_SPACING: usize = 16;

/// The tiles that are mixed together, so that their sums do not wait for each other.
const GROUP: usize = 4;

/// The buffers of a series.
#[derive(Default)]
pub(super) struct Taylor {
    pub poisson: Poisson,
    /// The latest terms of each vector, in a ring for each group of tiles.
    history: [Vec<[Lanes; GROUP]>; 2],
    /// For each part that varies, and each vector, its sum over those terms.
    mixed: Vec<[Series; 2]>,
}

/// Writes `factor[m]` k (k − 1) … (k − m + 1) / meanᵐ for each m, at the place of term k − m in a ring.
fn ring_weights(factor: &[f64], k: usize, mean: f64, ring: &mut [f64]) {
    let (mut falling, mut place, per_term) = (1.0, k % ring.len(), mean.recip());
    ring.fill(0.0);
    for (m, coefficient) in factor.iter().enumerate() {
        ring[place] = coefficient * falling;
        falling *= (k as f64 - m as f64) * per_term;
        place = place.checked_sub(1).unwrap_or(ring.len() - 1);
    }
}

impl Taylor {
    /// Sets the weights of the terms that count down to `floor`. Returns false if a shorter piece is needed for that.
    ///
    /// The tail is that of a scalar series, in which every coefficient of the rates adds to the growth of the terms.
    pub(super) fn weigh(&mut self, piece: &Piece, floor: f64) -> bool {
        let (mean, deep) = (piece.rate * piece.duration, (floor * 1e-25).max(1e-295));
        self.poisson.fill(mean, deep, true);
        let (mut sizes, mut weights) = ([0.0; 16], [0.0; 16]);
        let (ring, mut size, mut total) = (piece.variation.len(), 1.0, 0.0);
        let last = self.poisson.weights.iter().enumerate().position(|(k, weight)| {
            total += weight * size;
            let is_last = k > ring && k as f64 > mean && weight * size <= 0.1 * floor * total;
            sizes[k % ring] = size;
            ring_weights(&piece.variation, k, mean, &mut weights[..ring]);
            size += crn_linalg::dot(&weights[..ring], &sizes) / piece.rate;
            is_last
        });
        self.poisson.weights.truncate(last.map_or(usize::MAX, |last| last + 1));
        last.is_some() || deep <= 1e-295
    }

    /// Sums the series of one or two vectors that have begun. `stops` sees each term of the first, and may end the
    /// series, which then returns false.
    pub(super) fn sum(
        &mut self,
        (level, meter): (Level, &mut Meter),
        piece: &Piece,
        transposed: bool,
        series: &mut [Series],
        stops: &mut dyn FnMut(usize, f64, &[f64]) -> bool,
    ) -> Result<bool> {
        let (ring, slots, vectors) = (piece.variation.len(), series[0].term.values().len(), series.len());
        let matrices: Vec<_> =
            piece.parts.iter().map(|part| part.generator.uniformized(level, piece.rate, transposed)).collect();
        self.mixed.resize_with(piece.parts.len() - 1, Default::default);
        self.mixed
            .iter_mut()
            .flat_map(|mixed| mixed.iter_mut().zip(&*series))
            .for_each(|(mixed, own)| mixed.begin(own.term.values()));
        for history in &mut self.history[..vectors] {
            history.clear();
            history.resize(slots.div_ceil(GROUP * LANES) * ring, Default::default());
        }
        let cost = |part: &super::piece::Part| part.generator.term_cost() + (slots / LANES * ring) as f64 / 4.0;
        let (cost, mut weights) = (piece.parts.iter().map(cost).sum::<f64>(), [0.0; 16]);
        for (k, (&weight, &tail)) in self.poisson.weights.iter().zip(&self.poisson.tails).enumerate() {
            if k % METER_SPACING == 0 {
                meter.spend(METER_SPACING as f64 * cost)?;
            }
            if stops(k, tail, series[0].term.values()) {
                return Ok(false);
            }
            for ((part, matrix), mixed) in piece.parts.iter().zip(&matrices).skip(1).zip(&mut self.mixed) {
                ring_weights(&part.factor, k, piece.rate * piece.duration, &mut weights[..ring]);
                mix(level, &weights[..ring], k % ring, series, &mut self.history, mixed);
                matrix.advance(&mut mixed[..vectors], 0.0);
            }
            matrices[0].advance(series, weight);
            add_changes(level, series, &self.mixed);
        }
        Ok(true)
    }
}

/// Puts each vector's term at `place` in its ring, and the weighted sum of that ring in `mixed`.
fn mix(
    level: Level,
    weights: &[f64],
    place: usize,
    series: &[Series],
    history: &mut [Vec<[Lanes; GROUP]>],
    mixed: &mut [Series],
) {
    dispatch!(level, simd => {
        for ((own, history), mixed) in series.iter().zip(history).zip(mixed) {
            let (terms, sums) = (own.term.values().as_chunks::<LANES>().0, mixed.term.values_mut().as_chunks_mut::<LANES>().0);
            let groups = terms.chunks(GROUP).zip(sums.chunks_mut(GROUP));
            for ((terms, sums), ring) in groups.zip(history.chunks_exact_mut(weights.len())) {
                ring[place].iter_mut().zip(terms).for_each(|(kept, term)| kept.0 = *term);
                let mut totals = [f64x8::splat(simd, 0.0); GROUP];
                for (earlier, &weight) in ring.iter().zip(weights) {
                    for (total, earlier) in totals.iter_mut().zip(earlier) {
                        *total = fused(simd, f64x8::load_array_ref(simd, &earlier.0), weight, *total);
                    }
                }
                for (k, total) in totals.into_iter().enumerate() {
                    if let Some(sum) = sums.get_mut(k) {
                        total.store_array(sum);
                    }
                }
            }
        }
    });
}

/// Adds to each term what each part has changed in its mixture, and flushes tiny values.
fn add_changes(level: Level, series: &mut [Series], mixed: &[[Series; 2]]) {
    dispatch!(level, simd => {
        for mixed in mixed {
            for (own, mixed) in series.iter_mut().zip(mixed) {
                let changes = mixed.term.values().as_chunks().0.iter().zip(mixed.next.values().as_chunks().0);
                for (term, (after, before)) in own.term.values_mut().as_chunks_mut().0.iter_mut().zip(changes) {
                    let change = f64x8::load_array_ref(simd, after) - f64x8::load_array_ref(simd, before);
                    let sum = f64x8::load_array_ref(simd, term) + change;
                    sum.abs().simd_lt(TINY).select(f64x8::splat(simd, 0.0), sum).store_array(term);
                }
            }
        }
    });
}
