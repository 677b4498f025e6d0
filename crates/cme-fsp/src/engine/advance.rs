//! Moves a distribution through time: picks the cheapest propagator, adapts the set of states, and accounts for lost
//! mass.

use std::sync::Arc;

use crn_model::Result;
use fearless_simd::Level;

use super::flow::{LEAST_KEPT, Trial, out_of_range};
use super::resolvent::Resolvent;
use super::{Adaptation, Conditions, Dense, Distribution, FRINGE, Flow, Generator, Propagator, Scheme, Setting};
use super::{Totals, exponentiate, krylov, rescale, weigh};

/// Krylov steps forfeit the certificate, so they must save at least this factor on at least this much work.
const KRYLOV_GAIN: (f64, f64) = (4.0, 1e9);

/// Krylov steps cannot resolve a tail this deep.
const KRYLOV_FLOOR: f64 = 1e-60;

impl Propagator {
    /// Propagates a normalised distribution from `end - duration` to `end`, losing about `cut` of it, and normalises it
    /// again.
    ///
    /// `record` is told of each flow, with the distribution from before it on the flow's set.
    pub fn advance(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        conditions: Conditions,
        (duration, end): (f64, f64),
        cut: f64,
        record: &mut dyn FnMut(&Flow, &Distribution),
    ) -> Result<()> {
        self.set_least(cut);
        // Even spacing comes out uneven in the last digits of the clock, which must not cost a new dense matrix.
        let same = |known: &f64| (known - duration).abs() <= 2.0 * f64::EPSILON * end.abs().max(duration);
        let duration = adaptation.repeated.as_ref().map(|repeated| repeated.1).filter(same).unwrap_or(duration);
        let (mut remaining, mut longest) = (duration, f64::INFINITY);
        while remaining > 0.0 {
            self.forecast.horizon = remaining + self.lookahead;
            self.check_forecast(dist, conditions)?;
            let generator = self.generator(dist, conditions)?;
            generator.check(&self.network, dist)?;
            if generator.is_still() {
                self.decay(dist, &generator, remaining, cut, record);
                break;
            }
            let mean_loss: f64 = generator.loss.iter().zip(&dist.mass).map(|(loss, mass)| loss * mass).sum();
            let span = remaining / (remaining / longest.min(15.0 / mean_loss)).ceil().max(1.0);
            let floor = Self::floor(dist, cut);
            let trial = self.attempt(dist, adaptation, generator, (span, remaining, duration), floor)?;
            let Trial::Done { duration: duration_done, kept, lost, scheme, generator } = trial else { continue };
            if !kept.is_finite() || duration_done <= 0.0 {
                return Err(out_of_range());
            }
            if kept < LEAST_KEPT {
                longest = duration_done / 4.0;
                continue;
            }
            let (mut after, totals) = self.normalised(dist, kept, floor);
            generator.check(&self.network, &after)?;
            let (setting, steady) = (Arc::clone(&generator.setting), generator.steady_loss * duration_done);
            let turnover = generator.max_rate * duration_done;
            drop(generator);
            let dropped = totals.flushed
                + adaptation.prune(&mut after, &self.network.limits, &self.meter, scheme, floor / (1.0 + turnover))?;
            let (log_kept, log_lost) = (kept.ln() - steady, (lost + kept * dropped).ln() - steady);
            record(&Flow { setting, duration: duration_done, scheme, log_kept, log_lost, fringe: totals.fringe }, dist);
            *dist = after;
            remaining = if duration_done >= remaining { 0.0 } else { remaining - duration_done };
            longest *= 2.0;
        }
        self.forecast.horizon = 0.0;
        Ok(())
    }

    /// The distribution that the sums of the series hold, on the set of `before`.
    pub(super) fn normalised(&self, before: &Distribution, kept: f64, floor: f64) -> (Distribution, Totals) {
        let (mass, fringe) = (self.series[0].sum.values(), &self.series[1].sum.values()[..before.fringe.len()]);
        let mut after = Distribution { mass: mass.to_vec(), fringe: fringe.to_vec(), ..before.site() };
        let totals = rescale(self.level, &mut after.mass, &mut after.fringe, 1.0 / kept, FRINGE * floor);
        (after, totals)
    }

    /// The exact flow of a distribution whose states cannot move.
    fn decay(
        &mut self,
        dist: &mut Distribution,
        generator: &Generator,
        duration: f64,
        cut: f64,
        record: &mut dyn FnMut(&Flow, &Distribution),
    ) {
        let (setting, log_kept) = (Arc::clone(&generator.setting), -generator.steady_loss * duration);
        let mut flow =
            Flow { setting, duration, scheme: Scheme::Still, log_kept, log_lost: f64::NEG_INFINITY, fringe: 0.0 };
        let (mut after, mut kept, mut vanished) = (dist.clone(), 1.0, 0.0);
        if !generator.loss.is_empty() {
            let (factors, log_scale) = survival(self.level, generator, &dist.mass, duration);
            flow.log_kept += log_scale;
            kept = weigh(self.level, &mut after.mass, &mut after.fringe, &factors);
            vanished = dist.mass.iter().zip(&after.mass).filter(|&(&before, &now)| before > 0.0 && now < 1e-300).count()
                as f64
                * 1e-300;
        }
        // Where nothing was ever left out there is no narrower truncation to compare with, however small a state gets.
        let threshold = if dist.fringe.iter().any(|&part| part > 0.0) {
            FRINGE * Self::floor(dist, cut)
        } else {
            FRINGE * super::DEEPEST_CUT
        };
        let totals = rescale(self.level, &mut after.mass, &mut after.fringe, 1.0 / kept, threshold);
        flow.log_lost = flow.log_kept + (vanished + kept * totals.flushed).ln();
        (flow.log_kept, flow.fringe) = (flow.log_kept + kept.ln(), totals.fringe);
        record(&flow, dist);
        *dist = after;
    }

    /// Tries to cover `span`, of the `remaining` part of a step of length `whole`, with the cheapest propagator.
    fn attempt(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        generator: Arc<Generator>,
        (span, remaining, whole): (f64, f64, f64),
        floor: f64,
    ) -> Result<Trial> {
        let setting = Arc::clone(&generator.setting);
        let conditions = setting.conditions();
        let series = generator.series_cost(span, floor);
        let (forming, applying) = Dense::cost(&generator, span, floor);
        // The matrix is bought once steps just like this one have cost as much as it does.
        let alike =
            |known: &(Arc<Setting>, f64, f64)| known.1 == whole && known.0.fits(&self.network, dist, conditions);
        let rent = adaptation.repeated.take().filter(alike).map_or(0.0, |known| known.2) + series;
        adaptation.repeated =
            Some((Arc::clone(&setting), whole, if remaining == whole { rent } else { rent - series }));
        let use_dense = 2.0 * applying < series && if span == whole { rent > forming } else { series > forming };
        let proven = if use_dense && rent - series > forming {
            applying
        } else if use_dense {
            forming
        } else {
            series
        };

        let krylov_span = span / (span / adaptation.krylov_span.unwrap_or(span)).ceil();
        let krylov = if proven > KRYLOV_GAIN.1 && !self.proves && floor > KRYLOV_FLOOR {
            let (factorising, solving) = Resolvent::cost(&generator);
            factorising
                + span / krylov_span * 2.0 * krylov::MAX_DIMENSION as f64 * (solving + 40.0 * generator.slots() as f64)
        } else {
            f64::INFINITY
        };
        self.meter.afford(proven.min(krylov) * if use_dense { 1.0 } else { remaining / span })?;
        let pressure = floor / whole;
        if krylov * KRYLOV_GAIN.0 < proven {
            self.krylov_step(dist, adaptation, generator, krylov_span, floor)
        } else if use_dense {
            self.dense_step(dist, adaptation, generator, span, floor)
        } else {
            drop(generator);
            self.uniformize(dist, adaptation, conditions, span, floor, pressure)
        }
    }
}

/// The chance of no observable reaction in each state that has mass, over the greatest such chance, and the logarithm
/// of that.
pub(super) fn survival(level: Level, generator: &Generator, mass: &[f64], duration: f64) -> (Vec<f64>, f64) {
    let log = |(loss, &mass): (&f64, &f64)| if mass > 0.0 { -loss * duration } else { f64::NEG_INFINITY };
    let mut factors: Vec<f64> = generator.loss.iter().zip(mass).map(log).collect();
    let log_scale = exponentiate(level, &mut factors);
    (factors, log_scale)
}
