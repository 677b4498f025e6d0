//! Uniformization (Jensen 1953): exp(tA) = Σ P(N = k) (I + A/Λ)ᵏ, with N Poisson of mean Λt.
//!
//! Every term is non-negative, so small probabilities keep their relative accuracy, and the mass that is lost is a sum
//! of non-negative terms too. The set of states grows between two terms, when mass is about to leave it.

use crn_model::Result;
use fearless_simd::Level;

use super::propagator::{FRINGE, Trial};
use super::stencil::{Series, Uniformized, flux};
use super::vector::TINY;
use super::{Conditions, Generator, Law, Pace, Poisson, Propagator, Scheme, growth};

/// The mean number of terms in one series. Longer ones waste less on their tail, and shorter ones let the set shrink.
pub(super) const LONGEST_SERIES: f64 = 1500.0;

/// Tiny values are flushed, and the meter is read, once in this many terms.
const FLUSH_SPACING: usize = 32;

/// About how many terms it takes to cover `mean` expected jumps down to `floor`.
pub(super) fn terms(mean: f64, floor: f64) -> f64 {
    let (series, depth) = ((mean / LONGEST_SERIES).ceil().max(1.0), -floor.ln());
    mean + series * ((2.0 * depth * mean / series).sqrt() + 0.25 * depth)
}

impl Generator {
    pub(super) fn uniformized(&self, level: Level, rate: f64, transposed: bool) -> Uniformized<'_> {
        Uniformized { level, stencil: if transposed { self.backward() } else { &self.forward }, exit: &self.exit, rate }
    }

    /// Applies a whole series to the vector in `series.term`, leaving the result in `series.sum`. Returns the mass that
    /// crosses the borders, all that is lost, and the mass that observable reactions take. They are 0 if `transposed`.
    pub(super) fn sum_series(
        &self,
        level: Level,
        rate: f64,
        transposed: bool,
        poisson: &Poisson,
        series: &mut [Series; 1],
    ) -> [f64; 3] {
        let matrix = self.uniformized(level, rate, transposed);
        let (mut escaped, mut taken, mut lost) = (0.0, 0.0, poisson.skipped + poisson.tails[poisson.tails.len() - 1]);
        for (k, (&weight, tail)) in poisson.weights.iter().zip(&poisson.tails).enumerate() {
            if !transposed {
                let term = series[0].term.values();
                escaped += tail * flux(level, &self.borders, term).total / rate;
                lost += tail * flux(level, &self.walls, term).total / rate;
                taken += tail * super::matrix::dot(&self.loss, term) / rate;
            }
            matrix.advance(series, weight);
            if k % FLUSH_SPACING == FLUSH_SPACING - 1 {
                flush(series);
            }
        }
        [escaped, escaped + lost + underflow(self.slots(), poisson.weights.len()), taken]
    }
}

fn flush(series: &mut [Series]) {
    series
        .iter_mut()
        .flat_map(|series| series.term.values_mut())
        .for_each(|value| *value = if *value < TINY { 0.0 } else { *value });
}

/// An upper bound on what flushing and underflow lose over a series.
fn underflow(slots: usize, terms: usize) -> f64 {
    (slots * terms) as f64 * TINY
}

impl Propagator {
    /// Propagates a normalised law for at most `span`, into the sums of the series. The law's set may grow.
    ///
    /// `pressure` is the flux out of one state, per unit of time, at which the set must grow.
    pub(super) fn uniformize(
        &mut self,
        law: &mut Law,
        pace: &mut Pace,
        conditions: Conditions,
        span: f64,
        floor: f64,
        pressure: f64,
    ) -> Result<Trial> {
        let vectors = if law.fringe.is_empty() { 1 } else { 2 };
        let mut generator = self.generator(law, conditions)?;
        // A faster state than Λ forces a restart, so a long series on a growing set leaves room for some.
        let (first_rate, is_long) = (generator.max_rate, generator.max_rate * span > 100.0);
        let mut headroom =
            if is_long && !generator.borders.is_empty() { (1.025 + pace.speeding).min(1.1) } else { 1.0 };
        let (per_flow, per_value) = ((1.0 / pressure).min(f64::MAX), 1.0 / (FRINGE * floor));
        'restart: loop {
            let rate = generator.max_rate * headroom;
            let duration = span / (rate * span / LONGEST_SERIES).ceil().max(1.0);
            self.poisson.fill(rate * duration, floor, !generator.loss.is_empty());
            self.series.iter_mut().zip([&law.mass, &law.fringe]).for_each(|(series, values)| series.begin(values));
            let (mut k, mut mass, mut kept, mut lost) = (0, 1.0, 0.0, self.poisson.skipped);
            loop {
                let (weight, tail) = (self.poisson.weights[k], self.poisson.tails[k]);
                let term = self.series[0].term.values();
                let border = flux(self.level, &generator.borders, term);
                let alarm = |value: f64, flow: f64| tail * (flow * per_flow).max(value * per_value);
                if alarm(border.nearest, border.greatest) > mass {
                    let spills = |slot: usize, rate: f64| alarm(term[slot], term[slot] * rate) > 0.01 * mass;
                    let space = growth::grown(
                        &generator,
                        &law.base,
                        pace.next_radius(),
                        spills,
                        &self.network.limits,
                        &self.meter,
                    )?;
                    for series in &mut self.series[..vectors] {
                        let (term, sum) = (
                            space.adopt(&law.space, series.term.values()),
                            space.adopt(&law.space, series.sum.values()),
                        );
                        series.begin(&term);
                        series.sum.load(&sum);
                    }
                    law.move_to(space);
                    drop(generator);
                    generator = self.generator(law, conditions)?;
                    if generator.max_rate > rate {
                        self.meter.spend((k % FLUSH_SPACING) as f64 * generator.term_cost())?;
                        if generator.max_rate * span > 2.0 * LONGEST_SERIES.max(rate * span) {
                            return Ok(Trial::Reconsider);
                        }
                        headroom = if k > 40 { 1.05 } else { headroom };
                        continue 'restart;
                    }
                    continue;
                }
                let outflow = border.total + flux(self.level, &generator.walls, term).total;
                kept += weight * mass;
                let last = tail * mass <= floor * kept || k + 1 == self.poisson.weights.len();
                lost += tail * if last { mass } else { outflow / rate };
                mass = generator.uniformized(self.level, rate, false).advance(&mut self.series[..vectors], weight);
                k += 1;
                pace.count_terms(1);
                if last {
                    break;
                }
                if k % FLUSH_SPACING == 0 {
                    flush(&mut self.series[..vectors]);
                    self.meter.spend(FLUSH_SPACING as f64 * generator.term_cost())?;
                }
            }
            self.meter.spend((k % FLUSH_SPACING) as f64 * generator.term_cost())?;
            pace.speeding = (generator.max_rate / first_rate - 1.0).max(0.0);
            let lost = lost + underflow(generator.slots(), k);
            return Ok(Trial::Done { duration, kept, lost, scheme: Scheme::Series { rate, floor }, generator });
        }
    }

    /// Applies exp(duration · A) or its transpose on a fixed set, with Λ = `rate` and a series cut at `floor`.
    pub fn repeat_series(
        &mut self,
        generator: &Generator,
        transposed: bool,
        values: &mut [f64],
        duration: f64,
        rate: f64,
        floor: f64,
    ) -> Result<()> {
        self.poisson.fill(rate * duration, floor, true);
        self.meter.spend(self.poisson.weights.len() as f64 * generator.term_cost())?;
        let [series, _] = &mut self.series;
        series.begin(values);
        generator.sum_series(self.level, rate, transposed, &self.poisson, std::array::from_mut(series));
        values.copy_from_slice(series.sum.values());
        Ok(())
    }
}

/// The first `count` terms (I + A/rate)ᵏ v of a series, on a fixed set.
pub fn iterates(level: Level, generator: &Generator, rate: f64, values: &[f64], count: usize) -> Vec<Vec<f64>> {
    let mut series = [Series::default()];
    series[0].begin(values);
    let next = |_| {
        flush(&mut series);
        let term = series[0].term.values().to_vec();
        generator.uniformized(level, rate, false).advance(&mut series, 0.0);
        term
    };
    (0..count).map(next).collect()
}

/// The vector ρ(duration) and the integral of ρ over the duration, for dρ/dt = Aρ on a fixed set, with the steady loss
/// included. It is plain scalar code over the list of transitions, and shares nothing with the stencil.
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
