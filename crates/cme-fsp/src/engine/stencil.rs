//! The vector kernel: one term of a uniformized series.
//!
//! It is written once for eight lanes, with exactly rounded multiply-adds and sums in a fixed order, so every
//! instruction set gives the same bits.

use std::borrow::Borrow;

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
    /// How many runs each tile has.
    counts: Vec<u32>,
    /// Where each run starts in a padded vector, and which of `weights` it takes.
    runs: Vec<[u32; 2]>,
    weights: Vec<Lanes>,
}

impl Stencil {
    /// `links[k]` leads from each slot to its neighbour under move `k`, and `weight(k, slot, neighbour)` weighs that.
    pub(super) fn new(
        tiles: usize,
        links: impl IntoIterator<Item: Borrow<Links>> + Clone,
        weight: impl Fn(usize, usize, usize) -> f64,
    ) -> Self {
        let mut stencil = Self { counts: Vec::with_capacity(tiles), runs: Vec::new(), weights: Vec::new() };
        // Most laws repeat along or across the tiles. Sharing their weights keeps the table in the cache.
        let mut recent = vec![MISSING; (4 * tiles).next_power_of_two().clamp(16, 4096)];
        for tile in 0..tiles {
            let before = stencil.runs.len();
            for (k, links) in links.clone().into_iter().enumerate() {
                let (turn, [first, second]) = (links.borrow().turn, links.borrow().tiles[tile]);
                let (start, lanes) = match (first, second) {
                    (MISSING, MISSING) => continue,
                    (MISSING, second) => (second as usize * LANES + turn, LANES - turn..LANES),
                    (first, MISSING) => ((first as usize + 1) * LANES + turn, 0..LANES - turn),
                    (first, _) => ((first as usize + 1) * LANES + turn, 0..LANES),
                };
                let mut weights = Lanes::default();
                lanes.for_each(|lane| weights.0[lane] = weight(k, tile * LANES + lane, start + lane - LANES));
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
            stencil.counts.push((stencil.runs.len() - before) as u32);
        }
        stencil
    }

    pub(super) fn entries(&self) -> usize {
        self.runs.len()
    }
}

/// The buffers of one vector's series: the current term, the next one, and the weighted sum of the terms so far.
#[derive(Default)]
pub(super) struct Series {
    pub term: Padded,
    pub next: Padded,
    pub sum: Padded,
}

impl Series {
    pub(super) fn begin(&mut self, values: &[f64]) {
        self.term.load(values);
        self.next.zeros(values.len());
        self.sum.zeros(values.len());
    }
}

/// The matrix I + A / rate.
#[derive(Clone, Copy)]
pub(super) struct Uniformized<'a> {
    pub level: Level,
    pub stencil: &'a Stencil,
    pub exit: &'a [Lanes],
    pub rate: f64,
}

impl Uniformized<'_> {
    /// Adds `weight` times each term to its sum and replaces it by the next. Returns the total of the first new term.
    pub(super) fn advance(&self, series: &mut [Series], weight: f64) -> f64 {
        let total = match series {
            [a, b] => dispatch!(self.level, simd => self.apply(simd, [a, b], weight)),
            [a] => dispatch!(self.level, simd => self.apply(simd, [a], weight)),
            _ => unreachable!("a law has a mass and at most one fringe"),
        };
        series.iter_mut().for_each(|series| std::mem::swap(&mut series.term, &mut series.next));
        total
    }

    #[inline(always)]
    fn apply<S: Simd, const N: usize>(&self, simd: S, series: [&mut Series; N], weight: f64) -> f64 {
        let tiles = self.exit.len();
        let mut buffers = series.map(|Series { term, next, sum }| {
            let term = &term.padded()[..(tiles + 2) * LANES];
            (term, &mut next.values_mut().as_chunks_mut().0[..tiles], &mut sum.values_mut().as_chunks_mut().0[..tiles])
        });
        let (rate, scale, factor) =
            (f64x8::splat(simd, self.rate), f64x8::splat(simd, 1.0 / self.rate), f64x8::splat(simd, weight));
        let (mut total, mut runs) = (f64x8::splat(simd, 0.0), &self.stencil.runs[..]);
        for (tile, (exit, &count)) in self.exit.iter().zip(&self.stencil.counts).enumerate() {
            let stay = rate - f64x8::load_array_ref(simd, &exit.0);
            let mut inflow = [stay; N];
            for (inflow, (term, _, sum)) in inflow.iter_mut().zip(&mut buffers) {
                let own = f64x8::from_slice(simd, &term[(tile + 1) * LANES..][..LANES]);
                *inflow = stay * own;
                if weight != 0.0 {
                    own.mul_add_precise(factor, f64x8::load_array_ref(simd, &sum[tile])).store_array(&mut sum[tile]);
                }
            }
            let (own_runs, rest) = runs.split_at(count as usize);
            runs = rest;
            for &[start, weights] in own_runs {
                let (start, weights) =
                    (start as usize, f64x8::load_array_ref(simd, &self.stencil.weights[weights as usize].0));
                for (inflow, (term, ..)) in inflow.iter_mut().zip(&buffers) {
                    *inflow = weights.mul_add_precise(f64x8::from_slice(simd, &term[start..start + LANES]), *inflow);
                }
            }
            for (inflow, (_, next, _)) in inflow.iter().zip(&mut buffers) {
                (*inflow * scale).store_array(&mut next[tile]);
            }
            total += inflow[0];
        }
        total.to_array().iter().sum::<f64>() / self.rate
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
