//! The vector kernel: one term of a uniformized series.
//!
//! It is written once for eight lanes, with sums in a fixed order, so every instruction set that can fuse a
//! multiply-add gives the same bits.

use std::ops::Range;

use crn_numerics::dispatch;
use crn_numerics::simd::{fused, is_narrow, is_scalar};
use fearless_simd::{Fallback, Level, f64x8, prelude::*};

use super::LANES;
use super::geometric::Geometric;
use super::space::{Links, MISSING};

/// A number for each state of a tile, on one cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub(super) struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub(super) fn add(&mut self, terms: &[f64; LANES]) {
        self.0.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }

    fn is_zero(&self) -> bool {
        self.0.iter().fold(true, |all, &value| all & (value == 0.0))
    }
}

/// A tile with rates that lead out of the set.
pub(super) struct Edge {
    pub tile: usize,
    pub rates: Lanes,
}

impl Edge {
    pub(super) fn new((tile, rates): (usize, Lanes)) -> Option<Self> {
        (!rates.is_zero()).then_some(Self { tile, rates })
    }

    /// The slots that have such a rate.
    pub(super) fn slots(&self) -> impl Iterator<Item = usize> + '_ {
        (0..LANES).filter(|&lane| self.rates.0[lane] > 0.0).map(|lane| self.tile * LANES + lane)
    }
}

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

/// The off-diagonal part of a matrix. Each tile sums some runs of eight neighbours, each times its own eight weights.
pub(super) struct Stencil {
    /// The tiles in order, alone or [`BLOCK`] together, and how many runs each group has.
    groups: Vec<Group>,
    /// Where each run starts in a padded vector, and the first of the `weights` that it takes.
    runs: Vec<[u32; 2]>,
    weights: Vec<Lanes>,
    /// The runs of eight in all.
    entries: usize,
    /// At least one. They do not depend on the number of threads.
    segments: Vec<Segment>,
}

/// The least tiles that are worth handing to another thread.
const SEGMENT_TILES: usize = 1024;

/// Some groups in a row, with their first tile and their first run.
struct Segment {
    groups: Range<usize>,
    tile: usize,
    run: usize,
}

/// This many neighbouring tiles are taken together where their runs join up, which saves most of the indexing.
const BLOCK: usize = 4;

/// Marks the weights of a block's run as all the same, so that one load serves.
const EVEN: u32 = 1 << 31;

/// A smaller set does not repay the search for blocks.
const BLOCKED_TILES: usize = 48;

#[derive(Clone, Copy)]
struct Group {
    is_block: bool,
    runs: u32,
}

impl Stencil {
    /// Each move has the links from each slot to its neighbour, and a rate for each slot. The weight of a link is the
    /// rate of the neighbour if `gathers`, and else that of the slot itself.
    pub(super) fn new(tiles: usize, moves: &[(&Links, &[f64])], gathers: bool) -> Self {
        let mut stencil = Self {
            groups: Vec::with_capacity(tiles),
            runs: Vec::with_capacity(tiles * moves.len()),
            weights: Vec::new(),
            entries: 0,
            segments: Vec::new(),
        };
        // Most rate laws repeat along or across the tiles. Sharing their weights keeps the table in the cache.
        let mut recent = vec![MISSING; (4 * tiles).next_power_of_two().clamp(16, 4096)];
        for tile in 0..tiles {
            let before = stencil.runs.len();
            for &(links, rates) in moves {
                let (turn, [first, second]) = (links.turn, links.tiles[tile]);
                let (start, lanes) = match (first, second) {
                    (MISSING, MISSING) => continue,
                    (MISSING, second) => (second as usize * LANES + turn, LANES - turn..LANES),
                    (first, MISSING) => ((first as usize + 1) * LANES + turn, 0..LANES - turn),
                    (first, _) => ((first as usize + 1) * LANES + turn, 0..LANES),
                };
                let (mut weights, from) = (Lanes::default(), if gathers { start } else { (tile + 1) * LANES });
                if lanes.len() == LANES {
                    weights.0.copy_from_slice(&rates[from - LANES..from]);
                } else {
                    lanes.for_each(|lane| weights.0[lane] = rates[from + lane - LANES]);
                }
                if weights.is_zero() {
                    continue;
                }
                let bits = weights.0[0].to_bits() ^ weights.0[LANES - 1].to_bits().rotate_left(29);
                let hash = (bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 52) as usize & (recent.len() - 1);
                if stencil.weights.get(recent[hash] as usize) != Some(&weights) {
                    recent[hash] = stencil.weights.len() as u32;
                    stencil.weights.push(weights);
                }
                stencil.runs.push([start as u32, recent[hash]]);
            }
            stencil.groups.push(Group { is_block: false, runs: (stencil.runs.len() - before) as u32 });
        }
        stencil.entries = stencil.runs.len();
        if tiles >= BLOCKED_TILES {
            stencil.join_tiles();
        }
        stencil.cut_segments(tiles);
        stencil
    }

    fn cut_segments(&mut self, tiles: usize) {
        let count = 1 << (tiles / SEGMENT_TILES).max(1).ilog2();
        let (mut tile, mut run) = (0, 0);
        self.segments.push(Segment { groups: 0..self.groups.len(), tile, run });
        for (at, group) in self.groups.iter().enumerate().take_while(|_| count > 1) {
            let made = self.segments.len();
            if tile * count >= made * tiles {
                let end = std::mem::replace(&mut self.segments[made - 1].groups.end, at);
                self.segments.push(Segment { groups: at..end, tile, run });
            }
            (tile, run) = (tile + if group.is_block { BLOCK } else { 1 }, run + group.runs as usize);
        }
    }

    fn join_tiles(&mut self) {
        let (tiles, mut runs) = (std::mem::take(&mut self.groups), &std::mem::take(&mut self.runs)[..]);
        let mut recent = vec![([MISSING; BLOCK], 0); tiles.len().next_power_of_two().min(2048)];
        let mut tile = 0;
        while let Some(&Group { runs: count, .. }) = tiles.get(tile) {
            let len = count as usize;
            let joins =
                |k: usize| (0..len).all(|run| runs[k * len + run][0] as usize == runs[run][0] as usize + k * LANES);
            let is_block = (1..BLOCK).all(|k| tiles.get(tile + k).is_some_and(|next| next.runs == count) && joins(k));
            for (run, &[start, mut weights]) in runs[..len].iter().enumerate() {
                let first = &self.weights[weights as usize].0;
                if is_block && (1..BLOCK).all(|k| runs[k * len + run][1] == weights) && *first == [first[0]; LANES] {
                    weights |= EVEN;
                } else if is_block {
                    let parts: [u32; BLOCK] = std::array::from_fn(|k| runs[k * len + run][1]);
                    let hash = (parts[0] as usize * 31 + parts[BLOCK - 1] as usize) & (recent.len() - 1);
                    if recent[hash].0 != parts {
                        recent[hash] = (parts, self.weights.len() as u32);
                        parts.iter().for_each(|&part| self.weights.push(self.weights[part as usize]));
                    }
                    weights = recent[hash].1;
                }
                self.runs.push([start, weights]);
            }
            self.groups.push(Group { is_block, runs: count });
            let taken = if is_block { BLOCK } else { 1 };
            (tile, runs) = (tile + taken, &runs[taken * len..]);
        }
    }

    pub(super) fn entries(&self) -> usize {
        self.entries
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
    fn buffers(&mut self) -> Buffers<'_> {
        (self.term.padded(), self.next.values_mut().as_chunks_mut().0, self.sum.values_mut().as_chunks_mut().0)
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
        let segments = &self.stencil.segments;
        let mut total = match series {
            [a, b] => self.sweep(segments, [a.buffers(), b.buffers()], weight),
            [a] => self.sweep(segments, [a.buffers()], weight),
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
    fn sweep<const N: usize>(&self, segments: &[Segment], buffers: [Buffers; N], weight: f64) -> f64 {
        match segments {
            // A small set spends its time getting into the loop, so it has a lean one.
            [one] if self.stencil.groups.len() == self.exit.len() => {
                dispatch!(self.level, simd => self.select::<_, N, false>(simd, one, buffers, weight))
            }
            [one] => dispatch!(self.level, simd => self.select::<_, N, true>(simd, one, buffers, weight)),
            _ => self.share(segments, buffers, weight),
        }
    }

    /// Sweeps the two halves of some segments, side by side if there are threads for that.
    #[inline(never)]
    fn share<const N: usize>(&self, segments: &[Segment], mut buffers: [Buffers; N], weight: f64) -> f64 {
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

/// What a vector sends over some edges.
#[derive(Clone, Copy, Default)]
pub(super) struct Flux {
    pub total: f64,
    /// The most that one state sends.
    pub greatest: f64,
    /// The greatest value of a state that sends anything.
    pub nearest: f64,
}

pub(super) fn flux(level: Level, edges: &[Edge], values: &[f64]) -> Flux {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, edges: &[Edge], tiles: &[[f64; LANES]]) -> Flux {
        let zero = f64x8::splat(simd, 0.0);
        let (mut total, mut greatest, mut nearest) = (zero, zero, zero);
        for edge in edges {
            let (rates, values) =
                (f64x8::load_array_ref(simd, &edge.rates.0), f64x8::load_array_ref(simd, &tiles[edge.tile]));
            total += rates * values;
            greatest = greatest.max(rates * values);
            nearest = nearest.max(rates.simd_gt(zero).select(values, zero));
        }
        Flux { total: total.to_array().iter().sum(), greatest: greatest.reduce_max(), nearest: nearest.reduce_max() }
    }
    if edges.is_empty() { Flux::default() } else { dispatch!(level, simd => kernel(simd, edges, values.as_chunks().0)) }
}
