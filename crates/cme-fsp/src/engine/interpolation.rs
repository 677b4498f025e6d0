//! Fits a [`Piece`] to the rates over a span of time.

use std::sync::Arc;

use crn_model::Result;

use super::chebyshev::{self, FINEST};
use super::piece::{CANCELLATION, Fit, Part, Piece, Span};
use super::poisson::terms;
use super::separation::Separation;
use super::term::Series;
use super::{Conditions, Distribution, Generator, Propagator};

/// The greatest degree of a factor of time.
const MAX_DEGREE: usize = 12;

/// The intervals between the moments of whole generators, and the greatest degree through them.
const WHOLE: (usize, usize) = (8, 6);

impl Span<'_> {
    /// The inputs at each Chebyshev point.
    fn sample<T>(&self, clock: usize, intervals: usize, mut at: impl FnMut(&[f64]) -> T) -> Vec<T> {
        let mut inputs = self.conditions.inputs.to_vec();
        let value = |share: f64| {
            inputs[clock] =
                self.conditions.inputs[clock] + self.duration * if self.backward { 1.0 - share } else { share };
            at(&inputs)
        };
        chebyshev::points(intervals).map(value).collect()
    }

    /// What rounding, of the values and of the time, leaves in the coefficients of a function.
    fn noise(&self, clock: usize, size: f64, slope: f64) -> f64 {
        let time = self.conditions.inputs[clock..clock + 2].iter().fold(1e-200, |most, time| time.abs().max(most));
        8.0 * f64::EPSILON * (2.0 * size + slope.abs() * time / self.duration)
    }
}

impl Propagator {
    /// The piece over a span, on the set of a distribution.
    pub(super) fn fit(&mut self, site: &Distribution, span: Span) -> Result<Fit> {
        let clock = self.network.model.clock().input().unwrap_or(0);
        self.meter.spend(1000.0)?;
        match self.fit_factors(site, span, clock)? {
            Some(fit) => Ok(fit),
            None => self.fit_generators(site, span, clock),
        }
    }

    /// `None` if some propensity is no product of two non-negative factors, one of time and one of the state.
    fn fit_factors(&mut self, site: &Distribution, span: Span, clock: usize) -> Result<Option<Fit>> {
        let Some(Separation { factors, .. }) = &mut self.network.separation else { return Ok(None) };
        let (count, mut values) = (factors.outputs().len(), Vec::with_capacity(FINEST + 1));
        span.sample(clock, FINEST, |inputs| {
            factors.bind(&self.parameters, inputs);
            values.extend(factors.outputs().iter().map(|&node| factors.fixed_values()[node as usize]));
        });
        if !values.iter().all(|value| (0.0..1e100).contains(value)) {
            return Ok(None);
        }
        let mut timeless = span.conditions.inputs.to_vec();
        timeless[clock..clock + 3].fill(0.0);
        let conditions = Conditions { inputs: &timeless, ..span.conditions };
        let constant = Part { generator: self.part(site, conditions, Some(0))?, factor: vec![1.0], scale: 1.0 };
        let (rate, duration) = (constant.generator.max_rate, span.duration);
        let mut piece = Piece { parts: vec![constant], duration, rate, variation: vec![0.0], error: 0.0 };
        let mut cancellation = 0.0;
        for index in 0..count {
            let generator = self.part(site, conditions, Some(index + 1))?;
            if !generator.is_sound() {
                return Ok(None);
            }
            let values: Vec<f64> = values[index..].iter().step_by(count).copied().collect();
            let (coefficients, scale) = (chebyshev::coefficients(&values), values.iter().copied().fold(0.0, f64::max));
            // The firings for each unit of the factor. A reaction that is rare needs its own rate to be right.
            let firings = (generator.max_rate + generator.steady_loss) * duration;
            let allowed = (span.accuracy * scale / (firings * scale).max(1.0)).max(1e-3 * span.floor / firings);
            let allowed = allowed.max(span.noise(clock, scale, coefficients[1]));
            let Some((degree, error)) = chebyshev::degree(&coefficients, MAX_DEGREE, allowed) else {
                return Ok(Some(Err(0.5)));
            };
            let factor = chebyshev::monomials(&coefficients[..=degree]);
            let sizes: Vec<f64> = factor.iter().map(|coefficient| coefficient.abs()).collect();
            let (mean, majorant) = (chebyshev::integral(&factor, 1.0), chebyshev::integral(&sizes, 1.0));
            let jumps = generator.max_rate * duration * mean;
            if jumps > span.floor {
                let rarest = (1e10 * span.floor).min(1e-3);
                let most = if jumps < 0.1 { rarest.ln() / jumps.ln() } else { f64::INFINITY };
                cancellation += terms(jumps, rarest).min(most) * (majorant / mean).ln();
            }
            sizes.iter().enumerate().for_each(|(power, size)| piece.add_variation(power, size * generator.max_rate));
            piece.rate += sizes.iter().sum::<f64>() * generator.max_rate;
            piece.error += error * firings / (degree + 1) as f64;
            piece.parts.push(Part { generator, factor, scale });
        }
        Ok(Some(if cancellation > CANCELLATION.1 { Err(0.6) } else { piece.checked() }))
    }

    fn fit_generators(&mut self, site: &Distribution, span: Span, clock: usize) -> Result<Fit> {
        let (intervals, most) = WHOLE;
        let whole =
            span.sample(clock, intervals, |inputs| self.build(site, Conditions { inputs, ..span.conditions }, None));
        let generators: Vec<Arc<Generator>> = whole.into_iter().collect::<Result<_>>()?;
        let rate = generators.iter().map(|one| one.max_rate + one.steady_loss).fold(1e-100, f64::max);
        // The mean change of an erratic function of the state feels every rate and every target.
        let probe: Vec<f64> =
            (0..site.space.slots()).map(|slot| (slot as f64 * 0.754_877_666_246_693).fract()).collect();
        let (mut series, mut changes) = ([Series::default()], Vec::new());
        for generator in &generators {
            series[0].begin(&probe);
            generator.uniformized(self.level, rate, true).advance(&mut series, 0.0);
            let change = |(after, before): (&f64, &f64)| rate * (after - before) - generator.steady_loss;
            changes.push(series[0].term.values().iter().zip(&probe).map(change).collect::<Vec<f64>>());
        }
        let in_time = |slot: usize| chebyshev::coefficients(&Vec::from_iter(changes.iter().map(|change| change[slot])));
        let fits: Vec<_> =
            (0..probe.len()).filter(|&slot| generators.iter().all(|one| !one.is_faulty(slot))).map(in_time).collect();
        let greatest: Vec<f64> =
            (0..=intervals).map(|k| fits.iter().fold(0.0, |most, fit| fit[k].abs().max(most))).collect();
        let allowed = (span.accuracy / span.duration.max(rate.recip())).max(span.noise(clock, rate, greatest[1]));
        let Some((degree, error)) = chebyshev::degree(&greatest, most, allowed) else { return Ok(Err(0.5)) };
        let mut variation = vec![0.0; degree + 1];
        for fit in &fits {
            let sizes = variation.iter_mut().zip(chebyshev::monomials(&fit[..=degree]));
            sizes.for_each(|(most, coefficient)| *most = coefficient.abs().max(*most));
        }
        let first = Part { generator: Arc::clone(&generators[0]), factor: vec![1.0], scale: 1.0 };
        let interpolating = generators.into_iter().enumerate().map(|(node, generator)| {
            let unit: Vec<f64> = (0..=intervals).map(|other| f64::from(other == node)).collect();
            let mut factor = chebyshev::monomials(&chebyshev::coefficients(&unit)[..=degree]);
            factor[0] -= f64::from(node == 0);
            Part { generator, factor, scale: 1.0 }
        });
        let (parts, rate) =
            ([first].into_iter().chain(interpolating).collect(), rate + variation[1..].iter().sum::<f64>());
        let error = error * span.duration / (degree + 1) as f64;
        Ok(Piece { parts, duration: span.duration, rate, variation, error }.checked())
    }
}
