//! Takes rows of arguments through a sampler.

use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use super::binomial::Binomial;
use super::gamma::Gamma;
use super::poisson::Poisson;
use super::sampler::{GOLDEN, Sampler};
use crate::lanes::{LANES, Row, VECTORS};

/// A source of draws for some blocks of trajectories. What a lane gets depends on its key and arguments alone.
pub(crate) struct Draws {
    level: Level,
    /// Random bits for each lane.
    keys: Vec<Row>,
    /// How many draws each key has given.
    drawn: u64,
    /// Room to list every lane.
    pending: Vec<u32>,
}

impl Draws {
    pub(crate) fn new(level: Level, blocks: usize) -> Self {
        Self { level, keys: vec![Row::ZERO; blocks], drawn: 0, pending: vec![0; blocks * LANES + 8] }
    }

    /// The keys, to be filled with fresh bits.
    pub(crate) fn rekey(&mut self) -> &mut [Row] {
        self.drawn = 0;
        &mut self.keys
    }

    /// The trials must be whole, and the probabilities from 0 to 1.
    pub(crate) fn binomial(&mut self, trials: &[Row], probability: &[Row], out: &mut [Row]) {
        dispatch!(self.level, simd => self.draw::<_, Binomial>(simd, trials, probability, out))
    }

    /// The means must be finite and not negative.
    pub(crate) fn poisson(&mut self, mean: &[Row], out: &mut [Row]) {
        dispatch!(self.level, simd => self.draw::<_, Poisson>(simd, mean, mean, out))
    }

    /// With the mean 1. The shapes must be finite and positive.
    pub(crate) fn gamma(&mut self, shape: &[Row], out: &mut [Row]) {
        dispatch!(self.level, simd => self.draw::<_, Gamma>(simd, shape, shape, out))
    }

    #[inline(always)]
    fn draw<S: Simd, D: Sampler>(&mut self, simd: S, a: &[Row], b: &[Row], out: &mut [Row]) {
        // Each draw has 2^20 numbers of the key's sequence to itself.
        self.drawn += 1;
        let (keys, pending, mut offset, mut len) =
            (&self.keys[..], &mut self.pending[..], GOLDEN.wrapping_mul(self.drawn << 20), 0);
        for at in 0..out.len() * VECTORS {
            let (r, v) = (at / VECTORS, at % VECTORS);
            let (value, done) =
                D::quick(simd, a[r].get(simd, v), b[r].get(simd, v), keys[r].get(simd, v).to_bits() + offset);
            out[r].set(v, value);
            let left = usize::from(!done.to_bitmask() as u8);
            for (slot, lane) in pending[len..len + 8].iter_mut().zip(SET_BITS[left]) {
                *slot = 8 * at as u32 + u32::from(lane);
            }
            len += left.count_ones() as usize;
        }
        let next = GOLDEN.wrapping_mul(3);
        offset = offset.wrapping_add(if D::ONLY_ATTEMPTS { next } else { 0 });
        while len > 0 {
            let last = pending[len - 1];
            pending[len..len + 8].fill(last);
            let listed = std::mem::take(&mut len);
            for first in (0..listed).step_by(8) {
                let (mut lanes, mut gathered) = ([0; 8], [[0.0; 8]; 3]);
                for k in 0..8 {
                    lanes[k] = pending[first + k] as usize;
                    let (r, lane) = (lanes[k] / LANES, lanes[k] % LANES);
                    (gathered[0][k], gathered[1][k], gathered[2][k]) = (a[r].0[lane], b[r].0[lane], keys[r].0[lane]);
                }
                let key = f64x8::load_array(simd, gathered[2]).to_bits() + offset;
                let (values, done) =
                    D::attempt(simd, f64x8::load_array(simd, gathered[0]), f64x8::load_array(simd, gathered[1]), key);
                let (values, done) = (values.to_array(), done.to_bitmask());
                for k in 0..8.min(listed - first) {
                    out[lanes[k] / LANES].0[lanes[k] % LANES] = values[k];
                    pending[len] = lanes[k] as u32;
                    len += usize::from(done >> k & 1 == 0);
                }
            }
            offset = offset.wrapping_add(next);
        }
    }
}

/// For each byte, the positions of its set bits.
static SET_BITS: [[u8; 8]; 256] = {
    let (mut table, mut byte) = ([[0; 8]; 256], 0);
    while byte < 256 {
        let (mut bits, mut at) = (byte as u8, 0);
        while bits != 0 {
            table[byte][at] = bits.trailing_zeros() as u8;
            (bits, at) = (bits & (bits - 1), at + 1);
        }
        byte += 1;
    }
    table
};
