//! Uniformization (Jensen 1953): exp(tA) = Σ P(N = k) (I + A/Λ)ᵏ, with N Poisson of mean Λt.
//!
//! Every term is non-negative, so small probabilities keep their relative accuracy, and the mass that is lost is a sum
//! of non-negative terms too. The set of states grows between two terms, when mass is about to leave it.

use crn_model::Result;

use super::flow::Trial;
use super::poisson::LONGEST_SERIES;
use super::series::{FLUSH_SPACING, flush, underflow};
use super::stencil::flux;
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
            let (mut k, mut mass, mut kept, mut lost) = (0, 1.0, 0.0, self.poisson.skipped);
            loop {
                let (weight, tail) = (self.poisson.weights[k], self.poisson.tails[k]);
                let term = self.series[0].term.values();
                let border = generator.outflux(self.level, term);
                let alarm = |value: f64, flow: f64| tail * (flow * per_flow).max(value * per_value);
                if alarm(border.nearest, border.greatest) > mass {
                    let term = generator.over_nodes(term);
                    let spills = |node: usize, rate: f64, is_near: bool| {
                        alarm(term[node] * f64::from(is_near), term[node] * rate) > 0.01 * mass
                    };
                    let (radius, limits) = (adaptation.next_radius(), &self.network.limits);
                    let space = growth::grown(&generator, radius, spills, limits, &self.meter)?;
                    for series in &mut self.series[..vectors] {
                        let [term, sum] = [&series.term, &series.sum].map(|one| space.adopt(&dist.space, one.values()));
                        series.begin(&term);
                        series.sum.load(&sum);
                    }
                    dist.move_to(space);
                    drop(generator);
                    generator = self.generator(dist, conditions)?;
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
                adaptation.count_terms(1);
                if last {
                    break;
                }
                if k % FLUSH_SPACING == 0 {
                    flush(&mut self.series[..vectors]);
                    self.meter.spend(FLUSH_SPACING as f64 * generator.term_cost())?;
                }
            }
            self.meter.spend((k % FLUSH_SPACING) as f64 * generator.term_cost())?;
            adaptation.speeding = (generator.max_rate / first_rate - 1.0).max(0.0);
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
        generator.sum_series(
            self.level,
            rate,
            transposed,
            &self.poisson,
            std::array::from_mut(series),
            &self.meter.monitor,
        )?;
        values.copy_from_slice(series.sum.values());
        Ok(())
    }
}
