//! The vector kernel: one term of a uniformized series.
//!
//! It is written once for eight lanes, with sums in a fixed order, so every instruction set that can fuse a
//! multiply-add gives the same bits.

use crn_numerics::dispatch;
use crn_numerics::simd::{fused, is_narrow, is_scalar};
use fearless_simd::{Fallback, Level, f64x8, prelude::*};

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

    fn padded(&self) -> &[f64] {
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

    #[inline(always)]
    fn buffers(&mut self, tiles: usize) -> Buffers<'_> {
        let [next, sum] = [&mut self.next, &mut self.sum].map(|one| &mut one.values_mut().as_chunks_mut().0[..tiles]);
        (&self.term.padded()[..(tiles + 2) * LANES], next, sum)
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
        let mut total = match series {
            [a, b] => self.start([a, b], weight),
            [a] => self.start([a], weight),
            _ => unreachable!("a distribution has a mass and at most one fringe"),
        } / self.rate;
        for burst in self.bursts {
            for (vector, Series { term, next, in_flight, .. }) in series.iter_mut().enumerate() {
                let added = burst.add(self.transposed, self.rate.recip(), term.values(), next.values_mut(), in_flight);
                total += if vector == 0 { added } else { 0.0 };
            }
        }
        series.iter_mut().for_each(|series| std::mem::swap(&mut series.term, &mut series.next));
        total
    }

    #[inline(always)]
    fn start<const N: usize>(&self, series: [&mut Series; N], weight: f64) -> f64 {
        let (tiles, Stencil { groups, segments, .. }) = (self.exit.len(), self.stencil);
        if groups.len() < tiles || segments.len() > 1 {
            return self.sweep(segments, series.map(|series| series.buffers(tiles)), weight);
        }
        // A small set spends its time getting into the loop, so it has a lean one.
        dispatch!(self.level, simd => {
            let (whole, buffers) = (Segment { groups: 0..tiles, tile: 0, run: 0 }, series.map(|one| one.buffers(tiles)));
            self.select::<_, N, false>(simd, &whole, buffers, weight)
        })
    }

    /// Sweeps some segments, with their two halves side by side if there are threads for that.
    #[inline(never)]
    fn sweep<const N: usize>(&self, segments: &[Segment], mut buffers: [Buffers; N], weight: f64) -> f64 {
        if let [one] = segments {
            return dispatch!(self.level, simd => self.select::<_, N, true>(simd, one, buffers, weight));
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
    fn select<S: Simd, const N: usize, const BLOCKS: bool>(
        &self,
        simd: S,
        segment: &Segment,
        buffers: [Buffers; N],
        weight: f64,
    ) -> f64 {
        if const { is_narrow::<S>() } && is_scalar::<S>() {
            buffers.map(|buffers| self.apply_scalar(segment, buffers, weight))[0]
        } else {
            self.apply::<S, N, BLOCKS>(simd, segment, buffers, weight)
        }
    }

    #[inline(never)]
    fn apply_scalar(&self, segment: &Segment, buffers: Buffers, weight: f64) -> f64 {
        self.apply::<_, 1, true>(Fallback::new(), segment, [buffers], weight)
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
        total.to_array().iter().sum()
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
