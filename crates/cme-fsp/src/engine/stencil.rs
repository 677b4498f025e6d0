//! A generator's rates in the order in which the vector kernels read them: inside the set, and out of it.

use std::borrow::Cow;
use std::ops::Range;

use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use super::LANES;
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

/// One move's part of a matrix.
pub(super) struct Band<'a> {
    /// From each slot to its neighbour.
    pub links: Cow<'a, Links>,
    pub rates: &'a [f64],
    /// Which of some vectors it reads, that stand one behind the other.
    pub source: usize,
}

/// The off-diagonal part of a matrix. Each tile sums some runs of eight neighbours, each times its own eight weights.
pub(super) struct Stencil {
    /// The tiles in order, alone or [`BLOCK`] together, and how many runs each group has.
    pub groups: Vec<Group>,
    /// Where each run starts in a padded vector, and the first of the `weights` that it takes.
    pub runs: Vec<[u32; 2]>,
    pub weights: Vec<Lanes>,
    /// The runs of eight in all.
    entries: usize,
    /// At least one. They do not depend on the number of threads.
    pub segments: Vec<Segment>,
}

/// The least tiles that are worth handing to another thread.
const SEGMENT_TILES: usize = 1024;

/// Some groups in a row, with their first tile and their first run.
pub(super) struct Segment {
    pub groups: Range<usize>,
    pub tile: usize,
    pub run: usize,
}

/// This many neighbouring tiles are taken together where their runs join up, which saves most of the indexing.
pub(super) const BLOCK: usize = 4;

/// Marks the weights of a block's run as all the same, so that one load serves.
pub(super) const EVEN: u32 = 1 << 31;

/// A smaller set does not repay the search for blocks.
const BLOCKED_TILES: usize = 48;

#[derive(Clone, Copy)]
pub(super) struct Group {
    pub is_block: bool,
    pub runs: u32,
}

impl Stencil {
    /// The weight of a link is the rate of the neighbour if `gathers`, and else that of the slot itself.
    pub(super) fn new(tiles: usize, moves: &[Band], gathers: bool) -> Self {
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
            for Band { links, rates, source } in moves {
                let Some((start, lanes)) = links.run(tile) else { continue };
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
                stencil.runs.push([(start + source * tiles * LANES) as u32, recent[hash]]);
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
    dispatch!(level, simd => {
        let [total, greatest, nearest] = crossing(simd, edges, values.as_chunks().0);
        Flux { total: total.reduce_sum(), greatest: greatest.reduce_max(), nearest: nearest.reduce_max() }
    })
}

/// The three parts of a [`Flux`], lane by lane.
#[inline(always)]
pub(super) fn crossing<S: Simd>(simd: S, edges: &[Edge], tiles: &[[f64; LANES]]) -> [f64x8<S>; 3] {
    let zero = f64x8::splat(simd, 0.0);
    let (mut total, mut greatest, mut nearest) = (zero, zero, zero);
    for edge in edges {
        let (rates, values) =
            (f64x8::load_array_ref(simd, &edge.rates.0), f64x8::load_array_ref(simd, &tiles[edge.tile]));
        total += rates * values;
        greatest = greatest.max(rates * values);
        nearest = nearest.max(rates.simd_gt(zero).select(values, zero));
    }
    [total, greatest, nearest]
}
