//! The vector kernel: one term of a uniformized series.
//!
//! It is written once for eight lanes, with sums in a fixed order, so every instruction set that can fuse a
//! multiply-add gives the same bits.

use crn_numerics::dispatch;
use crn_numerics::simd::{fused, is_narrow, is_scalar, scalar};
use fearless_simd::{Level, f64x8, prelude::*};

use super::LANES;
use super::geometric::Geometric;
use super::stencil::{BLOCK, EVEN, Lanes, Segment, Stencil};

/// A vector on cache lines, with a tile of zeros at each end, so that a load may straddle its first or last tile.
#[derive(Default)]
pub(super) struct Padded {
    storage: Vec<f64>,
    start: usize,
    len: usize,
}

impl Padded {
    pub(super) fn zeros(&mut self, len: usize) {
        self.storage.clear();
        self.storage.resize(len + 3 * LANES, 0.0);
        (self.start, self.len) = (self.storage.as_ptr().align_offset(align_of::<Lanes>()).min(LANES), len);
    }

    pub(super) fn load(&mut self, values: &[f64]) {
        self.zeros(values.len());
        self.values_mut().copy_from_slice(values);
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.storage[self.start + LANES..][..self.len]
    }

    pub(super) fn values_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start + LANES..][..self.len]
    }

    pub(super) fn padded(&self) -> &[f64] {
        &self.storage[self.start..][..self.len + 2 * LANES]
    }
}

/// The buffers of one vector's series: the current term, the next one, and the weighted sum of the terms so far.
#[derive(Default)]
pub(super) struct Series {
    pub term: Padded,
    pub next: Padded,
    pub sum: Padded,
    in_flight: Vec<f64>,
}

impl Series {
    pub(super) fn begin(&mut self, values: &[f64]) {
        self.term.load(values);
        self.next.zeros(values.len());
        self.sum.zeros(values.len());
    }

    /// Makes room behind each term for so many more vectors, which a stencil may read too.
    pub(super) fn widen(&mut self, more: usize) {
        let (len, term) = (self.term.len, std::mem::take(&mut self.term));
        self.next.zeros((1 + more) * len);
        self.next.values_mut()[..len].copy_from_slice(term.values());
        self.term = std::mem::replace(&mut self.next, term);
        self.next.zeros((1 + more) * len);
    }

    /// Adds to the next term what a burst makes of the term, or of a vector behind it. Returns the total of that.
    pub(super) fn add_burst(&mut self, burst: &Geometric, transposed: bool, scale: f64, source: usize) -> f64 {
        let len = self.sum.len;
        let (values, sums) = (&self.term.values()[source * len..][..len], &mut self.next.values_mut()[..len]);
        burst.add(transposed, scale, values, sums, &mut self.in_flight)
    }

    #[inline(always)]
    pub(super) fn turn(&mut self) {
        std::mem::swap(&mut self.term, &mut self.next);
    }

    #[inline(always)]
    fn buffers(&mut self, tiles: usize) -> Buffers<'_> {
        let next = &mut self.next.values_mut().as_chunks_mut().0[..tiles];
        (self.term.padded(), next, &mut self.sum.values_mut().as_chunks_mut().0[..tiles])
    }
}

/// The matrix I + A / rate.
#[derive(Clone, Copy)]
pub(super) struct Uniformized<'a> {
    pub level: Level,
    pub stencil: &'a Stencil,
    pub exit: &'a [Lanes],
    pub rate: f64,
    pub bursts: &'a [Geometric],
    pub transposed: bool,
}

impl Uniformized<'_> {
    /// Adds `weight` times each term to its sum and replaces it by the next. Returns the total of the first new term.
    pub(super) fn advance(&self, series: &mut [Series], weight: f64) -> f64 {
        let (tiles, segments, scale) = (self.exit.len(), &self.stencil.segments, self.rate.recip());
        let mut total = scale
            * match series {
                [a, b] => self.sweep(segments, [a.buffers(tiles), b.buffers(tiles)], weight),
                [a] => self.sweep(segments, [a.buffers(tiles)], weight),
                _ => unreachable!("a distribution has a mass and at most one fringe"),
            };
        for burst in self.bursts {
            for (vector, series) in series.iter_mut().enumerate() {
                let added = series.add_burst(burst, self.transposed, scale, 0);
                total += if vector == 0 { added } else { 0.0 };
            }
        }
        series.iter_mut().for_each(Series::turn);
        total
    }

    /// Whether the matrix is one stencil of single tiles, for one thread.
    pub(super) fn is_small(&self) -> bool {
        self.stencil.groups.len() == self.exit.len() && self.stencil.segments.len() == 1 && self.bursts.is_empty()
    }

    /// The same as [`Self::advance`], in a lean loop if the matrix [is small](Self::is_small).
    #[inline(always)]
    pub(super) fn advance_inline<S: Simd>(&self, simd: S, is_small: bool, series: &mut [Series], weight: f64) -> f64 {
        let tiles = self.exit.len();
        let whole = Segment { groups: 0..tiles, tile: 0, run: 0 };
        let total = match series {
            [a, b] if const { !is_narrow::<S>() } && is_small => {
                self.apply::<S, 2, false>(simd, &whole, [a.buffers(tiles), b.buffers(tiles)], weight)
            }
            [a] if const { !is_narrow::<S>() } && is_small => {
                self.apply::<S, 1, false>(simd, &whole, [a.buffers(tiles)], weight)
            }
            _ => return self.advance(series, weight),
        };
        series.iter_mut().for_each(Series::turn);
        total * self.rate.recip()
    }

    /// Sweeps some segments, with their two halves side by side if there are threads for that.
    #[inline(never)]
    fn sweep<const N: usize>(&self, segments: &[Segment], mut buffers: [Buffers; N], weight: f64) -> f64 {
        if let [one] = segments {
            return dispatch!(self.level, simd => self.select(simd, one, buffers, weight));
        }
        let (first, second) = segments.split_at(segments.len() / 2);
        let tiles = second[0].tile - first[0].tile;
        let later = buffers.each_mut().map(|(term, next, sum)| {
            let [next, sum] = [next, sum].map(|part| part.split_off_mut(tiles..).expect("it covers the segments"));
            (*term, next, sum)
        });
        let halves = (|| self.sweep(first, buffers, weight), || self.sweep(second, later, weight));
        let totals =
            if rayon::current_num_threads() > 1 { rayon::join(halves.0, halves.1) } else { (halves.0(), halves.1()) };
        totals.0 + totals.1
    }

    #[inline(always)]
    fn select<S: Simd, const N: usize>(&self, simd: S, segment: &Segment, buffers: [Buffers; N], weight: f64) -> f64 {
        if const { is_narrow::<S>() } && is_scalar::<S>() {
            buffers.map(|buffers| self.apply_scalar(segment, buffers, weight))[0]
        } else {
            self.apply::<S, N, true>(simd, segment, buffers, weight)
        }
    }

    #[inline(never)]
    fn apply_scalar(&self, segment: &Segment, buffers: Buffers, weight: f64) -> f64 {
        self.apply::<_, 1, true>(scalar(), segment, [buffers], weight)
    }

    /// Returns the total of the first new term, times the rate.
    #[inline(always)]
    fn apply<S: Simd, const N: usize, const BLOCKS: bool>(
        &self,
        simd: S,
        segment: &Segment,
        mut buffers: [Buffers; N],
        weight: f64,
    ) -> f64 {
        // A local copy shows the compiler that no store below can change it.
        let (matrix, first) = (*self, segment.tile);
        let (mut total, mut runs, mut tile) = (f64x8::splat(simd, 0.0), &self.stencil.runs[segment.run..], first);
        for group in &self.stencil.groups[segment.groups.clone()] {
            let (own_runs, rest) = runs.split_at(group.runs as usize);
            runs = rest;
            if BLOCKS && group.is_block {
                for (vector, buffers) in buffers.iter_mut().enumerate() {
                    let [inflows] = matrix.apply_to::<S, 1, BLOCK>(
                        simd,
                        std::array::from_mut(buffers),
                        [tile, tile - first],
                        own_runs,
                        weight,
                    );
                    if vector == 0 {
                        for inflow in inflows {
                            total += inflow;
                        }
                    }
                }
                tile += BLOCK;
            } else {
                total += matrix.apply_to::<S, N, 1>(simd, &mut buffers, [tile, tile - first], own_runs, weight)[0][0];
                tile += 1;
            }
        }
        total.reduce_sum()
    }

    /// Does `W` tiles of `N` vectors, from `tile` on, which has this `place` in its segment. Returns their new values times the rate.
    #[inline(always)]
    fn apply_to<S: Simd, const N: usize, const W: usize>(
        &self,
        simd: S,
        buffers: &mut [Buffers; N],
        [tile, place]: [usize; 2],
        runs: &[[u32; 2]],
        weight: f64,
    ) -> [[f64x8<S>; W]; N] {
        let (rate, exits) = (f64x8::splat(simd, self.rate), &self.exit[tile..][..W]);
        let mut inflows = [[rate; W]; N];
        for (inflows, (term, _, sum)) in inflows.iter_mut().zip(&mut *buffers) {
            let (own, sum) = (&term[(tile + 1) * LANES..][..W * LANES], &mut sum[place..][..W]);
            for k in 0..W {
                let own = f64x8::from_slice(simd, &own[k * LANES..][..LANES]);
                inflows[k] = (rate - f64x8::load_array_ref(simd, &exits[k].0)) * own;
                if weight != 0.0 {
                    fused(simd, own, weight, f64x8::load_array_ref(simd, &sum[k])).store_array(&mut sum[k]);
                }
            }
        }
        for &[start, weights] in runs {
            let (start, at) = (start as usize, if W > 1 { weights & !EVEN } else { weights } as usize);
            for (inflows, (term, ..)) in inflows.iter_mut().zip(&*buffers) {
                let sources = inflows.iter_mut().zip(term[start..start + W * LANES].as_chunks().0);
                if W > 1 && weights & EVEN != 0 {
                    let weight = self.stencil.weights[at].0[0];
                    for (inflow, source) in sources {
                        *inflow = fused(simd, f64x8::load_array_ref(simd, source), weight, *inflow);
                    }
                } else {
                    for ((inflow, source), weights) in sources.zip(&self.stencil.weights[at..at + W]) {
                        let weights = f64x8::load_array_ref(simd, &weights.0);
                        *inflow = fused(simd, f64x8::load_array_ref(simd, source), weights, *inflow);
                    }
                }
            }
        }
        for (inflows, (_, next, _)) in inflows.iter().zip(buffers) {
            for (inflow, next) in inflows.iter().zip(&mut next[place..][..W]) {
                (*inflow * (1.0 / self.rate)).store_array(next);
            }
        }
        inflows
    }
}

/// A series' whole padded term, and some segments of its next term and of its sum.
type Buffers<'a> = (&'a [f64], &'a mut [[f64; LANES]], &'a mut [[f64; LANES]]);
