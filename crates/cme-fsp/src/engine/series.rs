//! Uniformized series on a fixed set of states.

use crn_model::{Monitor, Result};
use fearless_simd::Level;

use super::accounting::{Account, Pause};
use super::term::{Series, Uniformized};
use super::vector::prune;
use super::{Generator, Poisson, TINY};

/// Tiny values are flushed, and the meter is read, once in this many terms.
pub(super) const FLUSH_SPACING: usize = 32;

impl Generator {
    pub(super) fn uniformized(&self, level: Level, rate: f64, transposed: bool) -> Uniformized<'_> {
        Uniformized {
            level,
            stencil: if transposed { self.backward() } else { &self.forward },
            exit: &self.exit,
            rate,
            bursts: &self.geometric,
            transposed,
        }
    }

    /// Applies a whole series to the normalised vector in `series.term`, leaving the result in `series.sum`. Returns the
    /// mass that crosses the borders, all that is lost, and the mass that observable reactions take.
    pub(super) fn sum_series(
        &self,
        level: Level,
        rate: f64,
        poisson: &Poisson,
        series: &mut [Series; 1],
        monitor: &Monitor,
    ) -> Result<[f64; 3]> {
        let mut account = Account { taken: Some(0.0), ..Account::new(poisson, 0.0) };
        while account.go_on(level, (self, rate), poisson, series) != Pause::Finished {
            flush(level, series);
            monitor.advance(0)?;
        }
        let Account { escaped, lost, taken, terms, .. } = account;
        Ok([escaped, escaped + lost + underflow(self.slots(), terms), taken.unwrap_or(0.0)])
    }
}

/// Sets the tiny values of each term to 0.
pub(super) fn flush(level: Level, series: &mut [Series]) {
    series.iter_mut().for_each(|series| prune(level, series.term.values_mut(), TINY));
}

/// An upper bound on what flushing and underflow lose over a series.
pub(super) fn underflow(slots: usize, terms: usize) -> f64 {
    (slots * terms) as f64 * TINY
}

/// The first `count` terms (I + A/rate)ᵏ v of a series, on a fixed set.
pub fn iterates(level: Level, generator: &Generator, rate: f64, values: &[f64], count: usize) -> Vec<Vec<f64>> {
    let mut series = [Series::default()];
    series[0].begin(values);
    let next = |_| {
        flush(level, &mut series);
        let term = series[0].term.values().to_vec();
        generator.uniformized(level, rate, false).advance(&mut series, 0.0);
        term
    };
    (0..count).map(next).collect()
}

/// The vector ρ(duration) and the integral of ρ over the duration, for dρ/dt = Aρ on a fixed set, with the steady loss
/// included and no geometric bursts. It is plain scalar code over the list of transitions, and shares nothing with the
/// stencil.
pub fn occupancy(generator: &Generator, values: &[f64], duration: f64) -> (Vec<f64>, Vec<f64>) {
    let rate = (generator.max_rate + generator.steady_loss).max(f64::MIN_POSITIVE);
    let transitions: Vec<_> = generator.transitions().collect();
    let pieces = (rate * duration / 50.0).ceil().max(1.0);
    let mut poisson = Poisson::default();
    poisson.fill(rate * duration / pieces, 1e-290, true);
    let (mut state, mut integral) = (values.to_vec(), vec![0.0; values.len()]);
    for _ in 0..pieces as usize {
        let mut term = std::mem::replace(&mut state, vec![0.0; values.len()]);
        for (weight, tail) in poisson.weights.iter().zip(&poisson.tails) {
            let mut next = Vec::with_capacity(term.len());
            for (slot, &value) in term.iter().enumerate() {
                let value = if value < TINY { 0.0 } else { value };
                state[slot] += weight * value;
                integral[slot] += tail / rate * value;
                next.push(value * ((rate - generator.steady_loss - generator.exit_rate(slot)).max(0.0) / rate));
            }
            transitions.iter().for_each(|&(source, target, flow)| next[target] += flow / rate * term[source]);
            term = next;
        }
    }
    (state, integral)
}
