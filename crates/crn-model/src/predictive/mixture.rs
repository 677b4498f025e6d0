//! A mixture of noise distributions of one family, which one instrument records.

use std::f64::consts::{PI, SQRT_2};

use super::{normal, student};
use crate::reading::{Family, Reading};
use crate::recording::Recording;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Component {
    pub weight: f64,
    pub signal: f64,
    pub arguments: [f64; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Mixture {
    pub family: Family,
    /// Its `dropout` is the mean over the components.
    pub recording: Recording,
    /// Its share of a predictive distribution.
    pub weight: f64,
    /// Their weights, given that there is no dropout, add up to 1.
    pub components: Vec<Component>,
}

/// The mean and the variance of a mixture, from weights that add up to 1 and those of its components.
pub(super) fn moments(components: impl Iterator<Item = (f64, (f64, f64))>) -> (f64, f64) {
    // Welford's recurrence, under which a value that all share comes out exactly.
    let (mut total, mut mean, mut squares) = (0.0, 0.0, 0.0);
    for (weight, (own, variance)) in components.filter(|component| component.0 > 0.0) {
        let gap = own - mean;
        total += weight;
        mean += gap * (weight / total);
        squares += weight * (variance + gap * (own - mean));
    }
    (mean, squares.max(0.0))
}

impl Mixture {
    /// The recording without its dropouts.
    pub(super) fn limits(&self) -> Recording {
        Recording { dropout: 0.0, ..self.recording }
    }

    pub(super) fn reading(&self, component: &Component) -> Reading {
        Reading { family: self.family, signal: component.signal, arguments: component.arguments }
    }

    pub(super) fn readings(&self) -> impl Iterator<Item = (f64, Reading)> + Clone {
        self.components.iter().map(|component| (component.weight, self.reading(component)))
    }

    /// Joins the components that are alike, as those of states are that differ only in unseen species, and normalises.
    pub(super) fn merge_equal(&mut self) {
        let components = &mut self.components;
        if components.len() > 8 {
            let bits = (2 * components.len()).next_power_of_two().ilog2();
            let (mut slots, mut kept) = (vec![u32::MAX; 1 << bits], 0);
            let key = |one: &Component| [one.signal, one.arguments[0], one.arguments[1]].map(f64::to_bits);
            for at in 0..components.len() {
                let (next, [signal, a, b]) = (components[at], key(&components[at]));
                let mixed = signal ^ a.rotate_left(21) ^ b.rotate_left(42);
                let mut slot = ((mixed ^ (mixed >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize;
                while slots[slot] != u32::MAX && key(&components[slots[slot] as usize]) != [signal, a, b] {
                    slot = (slot + 1) & (slots.len() - 1);
                }
                if slots[slot] == u32::MAX {
                    (slots[slot], components[kept]) = (kept as u32, next);
                    kept += 1;
                } else {
                    components[slots[slot] as usize].weight += next.weight;
                }
            }
            components.truncate(kept);
        }
        let total: f64 = components.iter().map(|component| component.weight).sum();
        components.iter_mut().for_each(|component| component.weight /= total);
    }

    pub(super) fn sort(&mut self) {
        self.components.sort_by(|a, b| a.signal.total_cmp(&b.signal));
    }

    /// Lets the median of each of so many strata of the signal stand for it. The strata are finest in the tails.
    pub(super) fn thin(&mut self, strata: usize) {
        if self.components.len() <= strata {
            return;
        }
        self.sort();
        let edge = |k: usize| 0.5 - 0.5 * (PI * k as f64 / strata as f64).cos();
        let (mut at, mut reached, mut low) = (0, self.components[0].weight, 0.0);
        let median = |high: f64| {
            while reached < 0.5 * (low + high) && at + 1 < self.components.len() {
                at += 1;
                reached += self.components[at].weight;
            }
            Component { weight: high - std::mem::replace(&mut low, high), ..self.components[at] }
        };
        self.components = (1..=strata).map(edge).map(median).collect();
        self.merge_equal();
    }

    /// The mean and the variance of the recorded value.
    pub(super) fn moments(&self) -> (f64, f64) {
        let limits = self.limits();
        let kept = match limits == Recording::FAITHFUL {
            true => moments(self.readings().map(|(weight, reading)| (weight, reading.moments()))),
            false => moments(self.readings().map(|(weight, reading)| (weight, limits.moments(&reading)))),
        };
        self.recording.with_dropouts(kept)
    }

    /// The probabilities that the recorded value is below `value`, and that it is at most `value`.
    pub(super) fn distribution(&self, value: f64) -> (f64, f64) {
        self.recording.distribution_from(value, |edge| self.at_most(edge), || self.noisy_distribution(value))
    }

    /// The same for the noisy value.
    pub(super) fn noisy_distribution(&self, value: f64) -> (f64, f64) {
        let atoms = self.readings().filter(|(_, reading)| reading.has_atoms());
        atoms.fold([self.continuous(value)[0]; 2].into(), |(below, at_most), (weight, reading)| {
            let own = reading.distribution(value);
            (below + weight * own.0, at_most + weight * own.1)
        })
    }

    /// The probability that the noisy value is at most `edge`.
    pub(super) fn at_most(&self, edge: f64) -> f64 {
        self.continuous(edge)[0] + self.atoms_at_most(edge)
    }

    /// What the components that have atoms add to that.
    pub(super) fn atoms_at_most(&self, edge: f64) -> f64 {
        let atoms = self.readings().filter(|(_, reading)| reading.has_atoms());
        atoms.map(|(weight, reading)| weight * reading.log_tails(edge).0.exp()).sum()
    }

    /// What the other components add, followed by their density and its derivative.
    pub(super) fn continuous(&self, x: f64) -> [f64; 3] {
        let normal = normal::Table::get();
        match self.family {
            Family::Normal => self.sum(|signal, [sd, _]| (x - signal, sd), |z, _| normal.at(z)),
            Family::Lognormal if x > 0.0 => {
                let gap = |signal: f64, [sd, _]: [f64; 2]| ((x / signal).ln(), if signal > 0.0 { sd } else { 0.0 });
                let [at_most, density, slope] = self.sum(gap, |z, _| normal.at(z));
                [at_most, density / x, (slope - density) / (x * x)]
            }
            Family::Laplace => self.sum(
                |signal, [sd, _]| (x - signal, sd / SQRT_2),
                |z, _| {
                    let tail = 0.5 * (-z.abs()).exp();
                    [if z < 0.0 { tail } else { 1.0 - tail }, tail, tail.copysign(-z)]
                },
            ),
            Family::Student => {
                let nu = self.components.first().map_or(1.0, |first| first.arguments[0]);
                let gap = |signal: f64, [_, scale]: [f64; 2]| (x - signal, scale);
                if self.components.iter().any(|component| component.arguments[0] != nu) {
                    return self.sum(gap, |t, nu| student::exact(nu, t));
                }
                let table = student::Table::get(nu);
                self.sum(gap, |t, _| table.at(t))
            }
            _ => [0.0; 3],
        }
    }

    /// Sums a family that has a location and a scale. `place` gives a component's distance and scale, and `standard` the
    /// three terms at their ratio, given the first argument.
    #[inline(always)]
    fn sum(&self, place: impl Fn(f64, [f64; 2]) -> (f64, f64), standard: impl Fn(f64, f64) -> [f64; 3]) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for &Component { weight, signal, arguments } in &self.components {
            let (distance, scale) = place(signal, arguments);
            if scale != 0.0 {
                let inverse = scale.max(1e-150).recip();
                let ([at_most, density, slope], scaled) =
                    (standard(distance * inverse, arguments[0]), weight * inverse);
                sums = [sums[0] + weight * at_most, sums[1] + scaled * density, sums[2] + scaled * inverse * slope];
            }
        }
        sums
    }
}
