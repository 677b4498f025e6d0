//! Autocovariances averaged over chains. A chain that mixes well needs only a few lags, which are summed directly; one
//! that does not gets them all from a Fourier transform.

use std::f64::consts::TAU;

use crn_model::engine::long_dot;

use super::chains::{Chains, long_sum};

const DIRECT_LAGS: usize = 100;

pub(super) struct Autocovariance {
    centred: Vec<Vec<f64>>,
    transformed: Option<Vec<f64>>,
}

impl Autocovariance {
    pub(super) fn new(chains: &Chains) -> Self {
        let centre = |chain: &[f64]| {
            let mean = long_sum(chain, |x| x) / chain.len() as f64;
            chain.iter().map(|x| x - mean).collect()
        };
        Self { centred: chains.each().map(centre).collect(), transformed: None }
    }

    pub(super) fn at(&mut self, lag: usize) -> f64 {
        let products = if lag < DIRECT_LAGS {
            self.centred.iter().map(|chain| long_dot(chain, &chain[lag..])).sum()
        } else {
            self.transformed.get_or_insert_with(|| lagged_products(&self.centred))[lag]
        };
        products / (self.centred.len() * self.centred[0].len()) as f64
    }
}

/// The transform of the summed power spectra. They are real and even, so the forward transform serves as the inverse.
fn lagged_products(chains: &[Vec<f64>]) -> Vec<f64> {
    let size = (2 * chains[0].len()).next_power_of_two();
    let roots: Vec<(f64, f64)> = (0..size / 2).map(|k| (TAU * k as f64 / size as f64).sin_cos()).collect();
    let mut power = vec![0.0; size];
    for chain in chains {
        power.iter_mut().zip(fourier(chain, &roots)).for_each(|(power, (re, im))| *power += re * re + im * im);
    }
    fourier(&power, &roots).into_iter().map(|(re, _)| re / size as f64).collect()
}

/// The radix-2 transform of `signal`, padded with zeros to twice the number of `roots`.
fn fourier(signal: &[f64], roots: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let size = 2 * roots.len();
    let reversed = |i: usize| i.reverse_bits() >> (usize::BITS - size.ilog2());
    let mut data: Vec<_> = (0..size).map(|i| (signal.get(reversed(i)).copied().unwrap_or(0.0), 0.0)).collect();
    for half in (0..size.ilog2()).map(|level| 1 << level) {
        for block in data.chunks_exact_mut(2 * half) {
            let (low, high) = block.split_at_mut(half);
            for ((a, b), (sin, cos)) in low.iter_mut().zip(high).zip(roots.iter().step_by(roots.len() / half)) {
                let turned = (b.0 * cos + b.1 * sin, b.1 * cos - b.0 * sin);
                (*a, *b) = ((a.0 + turned.0, a.1 + turned.1), (a.0 - turned.0, a.1 - turned.1));
            }
        }
    }
    data
}
