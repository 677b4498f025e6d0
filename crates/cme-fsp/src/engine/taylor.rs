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

use std::borrow::Cow;
use std::sync::Arc;

use crn_model::Result;
use crn_numerics::dispatch;
use crn_numerics::simd::fused;
use fearless_simd::{Level, f64x8, prelude::*};

use super::piece::{Piece, Span};
use super::series::flush;
use super::stencil::{Band, Lanes, Stencil};
use super::term::{Series, Uniformized};
use super::{Generator, LANES, Meter, Poisson};

/// Tiny values are flushed, and the meter is read, once in this many terms.
const METER_SPACING: usize = 16;

/// The tiles that are mixed together, so that their sums do not wait for each other.
const GROUP: usize = 4;

/// The buffers of a series.
#[derive(Default)]
pub(super) struct Taylor {
    pub poisson: Poisson,
    /// The series may end once its tail is this share of the sum at each state, or this share of the greatest sum.
    enough: (f64, f64),
    /// The latest terms of each vector, in a ring for each group of tiles.
    history: [Vec<[Lanes; GROUP]>; 2],
    joint: Option<Joint>,
}

/// All parts of a piece as one stencil. The first part reads the term, and each other one a vector behind it.
struct Joint {
    generators: Vec<Arc<Generator>>,
    transposed: bool,
    stencil: Stencil,
}

impl Joint {
    fn new(piece: &Piece, transposed: bool) -> Self {
        let generators = Vec::from_iter(piece.parts.iter().map(|part| Arc::clone(&part.generator)));
        let (space, mut bands) = (&generators[0].setting.space, Vec::new());
        let in_place = space.links(std::iter::repeat_n(0, space.lattice().axes()));
        let diagonal = |one: &Arc<Generator>| Vec::from_iter(one.exit.iter().flat_map(|exit| exit.0.map(|rate| -rate)));
        let diagonals = Vec::from_iter(generators[1..].iter().map(diagonal));
        for (source, generator) in generators.iter().enumerate() {
            bands.extend(generator.moves.iter().map(|known| Band { source, ..known.band(transposed) }));
        }
        bands.extend(diagonals.iter().zip(1..).map(|(rates, source)| Band {
            links: Cow::Borrowed(&in_place),
            rates,
            source,
        }));
        let stencil = Stencil::new(space.tiles(), &bands, !transposed);
        Self { generators, transposed, stencil }
    }

    fn fits(&self, piece: &Piece, transposed: bool) -> bool {
        let theirs = piece.parts.iter().map(|part| Arc::as_ptr(&part.generator));
        self.transposed == transposed && self.generators.iter().map(Arc::as_ptr).eq(theirs)
    }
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
    pub(super) fn weigh(&mut self, piece: &Piece, Span { floor, accuracy, .. }: Span) -> bool {
        self.enough = (0.02 * accuracy, floor);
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
        self.joint.take_if(|joint| !joint.fits(piece, transposed));
        let stencil = &self.joint.get_or_insert_with(|| Joint::new(piece, transposed)).stencil;
        let (exit, rate) = (&piece.parts[0].generator.exit, piece.rate);
        let matrix = Uniformized { level, stencil, exit, rate, bursts: &[], transposed };
        series.iter_mut().for_each(|series| series.widen(piece.parts.len() - 1));
        for history in &mut self.history[..vectors] {
            history.clear();
            history.resize(slots.div_ceil(GROUP * LANES) * ring, Default::default());
        }
        let cost = |part: &super::piece::Part| part.generator.term_cost() + (slots / LANES * ring) as f64 / 4.0;
        let (cost, mut weights) = (piece.parts.iter().map(cost).sum::<f64>(), [0.0; 16]);
        for (k, (&weight, &tail)) in self.poisson.weights.iter().zip(&self.poisson.tails).enumerate() {
            if k % METER_SPACING == 0 {
                meter.spend(METER_SPACING as f64 * cost)?;
                flush(level, series);
            }
            if stops(k, tail, &series[0].term.values()[..slots]) {
                return Ok(false);
            }
            if k % 4 == 0 && weight + tail < self.enough.0 && has_settled(level, &series[0], weight + tail, self.enough)
            {
                break;
            }
            for (source, part) in piece.parts.iter().enumerate().skip(1) {
                ring_weights(&part.factor, k, rate * piece.duration, &mut weights[..ring]);
                for (series, history) in series.iter_mut().zip(&mut self.history) {
                    let (term, behind) = series.term.values_mut().split_at_mut(source * slots);
                    mix(level, &weights[..ring], k % ring, &term[..slots], history, &mut behind[..slots]);
                }
            }
            matrix.advance(series, weight);
            for (source, part) in piece.parts.iter().enumerate() {
                for burst in &part.generator.geometric {
                    for series in series.iter_mut() {
                        series.turn();
                        series.add_burst(burst, transposed, rate.recip(), source);
                        series.turn();
                    }
                }
            }
        }
        Ok(true)
    }
}

/// Whether terms like the present one, with this weight in all, would add too little to count.
fn has_settled(level: Level, series: &Series, weight: f64, (relative, absolute): (f64, f64)) -> bool {
    dispatch!(level, simd => {
        let [mut excess, mut greatest] = [f64x8::splat(simd, 0.0); 2];
        for (term, sum) in series.term.values().as_chunks().0.iter().zip(series.sum.values().as_chunks().0) {
            let sum = f64x8::load_array_ref(simd, sum);
            excess = excess.max(f64x8::load_array_ref(simd, term).abs() * weight - sum * relative);
            greatest = greatest.max(sum);
        }
        excess.reduce_max() <= absolute * greatest.reduce_max()
    })
}

/// Puts a term at `place` in its ring, and writes the weighted sum of that ring.
fn mix(level: Level, weights: &[f64], place: usize, term: &[f64], history: &mut [[Lanes; GROUP]], mixed: &mut [f64]) {
    dispatch!(level, simd => {
        let (terms, last_term) = term.as_chunks::<LANES>().0.as_chunks::<GROUP>();
        let (sums, last_sum) = mixed.as_chunks_mut::<LANES>().0.as_chunks_mut::<GROUP>();
        let [mut padded_term, mut padded_sum] = [[[0.0; LANES]; GROUP]; 2];
        padded_term[..last_term.len()].copy_from_slice(last_term);
        let groups = terms.iter().zip(sums).chain([(&padded_term, &mut padded_sum)]);
        for ((terms, sums), ring) in groups.zip(history.chunks_exact_mut(weights.len())) {
            for (kept, term) in ring[place].iter_mut().zip(terms) {
                f64x8::load_array_ref(simd, term).store_array(&mut kept.0);
            }
            let mut totals = [f64x8::splat(simd, 0.0); GROUP];
            for (earlier, &weight) in ring.iter().zip(weights) {
                for (total, earlier) in totals.iter_mut().zip(earlier) {
                    *total = fused(simd, f64x8::load_array_ref(simd, &earlier.0), weight, *total);
                }
            }
            for (total, sum) in totals.into_iter().zip(sums) {
                total.store_array(sum);
            }
        }
        last_sum.copy_from_slice(&padded_sum[..last_sum.len()]);
    });
}
