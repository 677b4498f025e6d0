//! Uniformization (Jensen 1953): exp(tA) = Σ P(N = k) (I + A/Λ)ᵏ, with N Poisson of mean Λt.
//!
//! Every term is non-negative, so small probabilities keep their relative accuracy, and the mass that is lost is a sum
//! of non-negative terms too. The set of states grows between two terms, when mass is about to leave it.

use crn_model::Result;

use super::accounting::{Account, Pause};
use super::flow::Trial;
use super::poisson::LONGEST_SERIES;
use super::series::{FLUSH_SPACING, flush, underflow};
use super::{Adaptation, Conditions, Distribution, FRINGE, Generator, Propagator, Scheme, growth};

impl Propagator {
    /// Propagates a normalised distribution for at most `span`, into the sums of the series. The distribution's set may
    /// grow.
    ///
    /// `pressure` is the flux out of one state, per unit of time, at which the set must grow.
    pub(super) fn uniformize(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        conditions: Conditions,
        span: f64,
        floor: f64,
        pressure: f64,
    ) -> Result<Trial> {
        let vectors = if dist.fringe.is_empty() { 1 } else { 2 };
        let mut generator = self.generator(dist, conditions)?;
        // A faster state than Λ forces a restart, so a long series on a growing set leaves room for some.
        let (first_rate, is_long) = (generator.max_rate, generator.max_rate * span > 100.0);
        let mut headroom = if is_long && generator.borders.len() + generator.far.len() > 0 {
            (1.025 + adaptation.speeding).min(1.1)
        } else {
            1.0
        };
        let (per_flow, per_value) = ((1.0 / pressure).min(f64::MAX), 1.0 / (FRINGE * floor));
        'restart: loop {
            let rate = generator.max_rate * headroom;
            let duration = span / (rate * span / LONGEST_SERIES).ceil().max(1.0);
            self.poisson.fill(rate * duration, floor, !generator.loss.is_empty());
            self.series.iter_mut().zip([&dist.mass, &dist.fringe]).for_each(|(series, values)| series.begin(values));
            let mut account = Account { per_flow, per_value, ..Account::new(&self.poisson, floor) };
            loop {
                let before = account.terms;
                let pause = account.go_on(self.level, (&generator, rate), &self.poisson, &mut self.series[..vectors]);
                adaptation.count_terms(account.terms - before);
                self.meter.spend((account.terms - before) as f64 * generator.term_cost())?;
                match pause {
                    Pause::Finished => break,
                    Pause::Due => flush(self.level, &mut self.series[..vectors]),
                    Pause::Crowded => {
                        let (term, tail) =
                            (generator.over_nodes(self.series[0].term.values()), self.poisson.tails[account.terms]);
                        let spills = |node: usize, rate: f64, is_near: bool| {
                            tail * (term[node] * rate * per_flow).max(term[node] * f64::from(is_near) * per_value)
                                > 0.01 * account.mass
                        };
                        let (radius, limits) = (adaptation.next_radius(), &self.network.limits);
                        let space = growth::grown(&generator, radius, spills, limits, &self.meter)?;
                        for series in &mut self.series[..vectors] {
                            let [term, sum] =
                                [&series.term, &series.sum].map(|one| space.adopt(&dist.space, one.values()));
                            series.begin(&term);
                            series.sum.load(&sum);
                        }
                        dist.move_to(space);
                        drop(generator);
                        generator = self.generator(dist, conditions)?;
                        if generator.max_rate > rate {
                            if generator.max_rate * span > 2.0 * LONGEST_SERIES.max(rate * span) {
                                return Ok(Trial::Reconsider);
                            }
                            headroom = if account.terms > 40 { 1.05 } else { headroom };
                            continue 'restart;
                        }
                    }
                }
            }
            adaptation.speeding = (generator.max_rate / first_rate - 1.0).max(0.0);
            let (kept, lost) =
                (account.kept, account.escaped + account.lost + underflow(generator.slots(), account.terms));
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
        let (matrix, series) = (generator.uniformized(self.level, rate, transposed), &mut self.series[..1]);
        series[0].begin(values);
        for weights in self.poisson.weights.chunks(FLUSH_SPACING) {
            weights.iter().for_each(|&weight| _ = matrix.advance(series, weight));
            flush(self.level, series);
            self.meter.monitor.advance(0)?;
        }
        values.copy_from_slice(series[0].sum.values());
        Ok(())
    }
}
