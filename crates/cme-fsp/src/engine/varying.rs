//! Moves a distribution through a step in which the rates are smooth in time, and moves the smoother's vector back.

use std::sync::Arc;

use crn_linalg::long_dot;
use crn_model::Result;
use crn_model::engine::Step;

use super::dense_output::DenseOutput;
use super::flow::{LEAST_KEPT, out_of_range};
use super::piece::{Part, Piece, Span};
use super::separation::Separation;
use super::{Adaptation, Conditions, Distribution, FRINGE, Flow, Generator, Propagator, Scheme, Setting, growth};

/// The borders are looked at once in this many terms.
const BORDER_SPACING: usize = 4;

impl Propagator {
    /// Lets the time of a step pass, as [`Propagator::advance`] does where the rates are constant. Only those can
    /// have a [goal](super::Network::goal).
    pub fn advance_step(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        (step, goal): (&Step, &[i64]),
        cut: f64,
        record: &mut dyn FnMut(&Flow, &Distribution),
    ) -> Result<()> {
        if !step.smooth || step.duration == 0.0 {
            return self.advance(
                dist,
                adaptation,
                Conditions { goal, ..step.into() },
                (step.duration, step.time),
                cut,
                record,
            );
        }
        self.set_least(cut);
        let accuracy = (1e3 * cut).clamp(1e-3 * self.network.limits.tolerance.min(1e-3), 1e-6);
        let (mut offset, mut inputs) = (0.0, Vec::new());
        for end in self.network.model.clock().peaks(&self.parameters, step).into_iter().chain([step.duration]) {
            while offset < end {
                step.held_at(&self.network.model, offset, &mut inputs);
                let pieces = ((end - offset) / adaptation.smooth_span.unwrap_or(f64::INFINITY)).ceil().max(1.0);
                let (duration, floor) = ((end - offset) / pieces, Self::floor(dist, cut));
                if offset + duration <= offset {
                    return Err(out_of_range());
                }
                let conditions = Conditions { inputs: &inputs, ..step.into() };
                let span = Span { conditions, duration, backward: false, floor, accuracy };
                let factor = self.try_piece(dist, adaptation, span, floor / step.duration, record)?;
                if factor > 1.0 {
                    offset = if pieces == 1.0 { end } else { offset + duration };
                }
                let kept = adaptation.smooth_span.filter(|_| factor >= 1.0).unwrap_or(0.0);
                adaptation.smooth_span =
                    Some((factor * duration).max(if factor > 1.0 { 1.05 * kept } else { kept }).min(1e300));
            }
        }
        Ok(())
    }

    /// A generator with the observable propensities at the end of a step.
    pub fn generator_at_end(&mut self, dist: &Distribution, step: &Step) -> Result<Arc<Generator>> {
        let Some(clock) = self.network.model.clock().input().filter(|_| step.smooth) else {
            return self.generator(dist, step.into());
        };
        let mut inputs = Vec::new();
        step.held_at(&self.network.model, step.duration, &mut inputs);
        let is_timeless = |parts: &Separation| {
            parts.part_of.iter().enumerate().all(|(j, &part)| part == 0 || !self.network.is_observable(j))
        };
        if self.network.separation.as_ref().is_some_and(is_timeless) {
            inputs[clock..clock + 3].fill(0.0);
            return self.part(dist, Conditions { inputs: &inputs, ..step.into() }, Some(0));
        }
        self.build(dist, Conditions { inputs: &inputs, ..step.into() }, None)
    }

    /// The piece over a span with the weights of its series, or the factor by which to shorten the span.
    pub(super) fn weighed_piece(&mut self, site: &Distribution, span: Span) -> Result<super::piece::Fit> {
        Ok(self.fit(site, span)?.and_then(|piece| if self.taylor.weigh(&piece, span) { Ok(piece) } else { Err(0.5) }))
    }

    /// Returns the factor on the next span: above 1 if this one is done, and 1 if the set had to grow first.
    fn try_piece(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        span: Span,
        pressure: f64,
        record: &mut dyn FnMut(&Flow, &Distribution),
    ) -> Result<f64> {
        let piece = match self.weighed_piece(dist, span)? {
            Ok(piece) => piece,
            Err(factor) => return Ok(factor),
        };
        piece.parts.iter().try_for_each(|part| part.generator.check(&self.network, dist))?;
        let mean_loss = piece.integral(1.0, |generator| long_dot(&generator.loss, &dist.mass));
        if mean_loss > 15.0 {
            return Ok(14.0 / mean_loss);
        }
        let (vectors, level, mut crowded) = (if dist.fringe.is_empty() { 1 } else { 2 }, self.level, None);
        self.series.iter_mut().zip([&dist.mass, &dist.fringe]).for_each(|(series, values)| series.begin(values));
        let (per_flow, per_value) = (pressure.recip().min(f64::MAX), (FRINGE * span.floor).recip());
        let alarm = |part: &Part, value: f64, flow: f64| (part.scale * flow * per_flow).max(value * per_value);
        let is_watched = piece.parts.iter().any(|part| !part.generator.loss.is_empty());
        let stops = &mut |k: usize, tail: f64, term: &[f64]| {
            if k.is_multiple_of(BORDER_SPACING) {
                let weight = tail / if is_watched { term.iter().sum::<f64>().abs().max(1e-300) } else { 1.0 };
                let is_crowded = |part: &&Part| {
                    let border = part.generator.outflux(level, term);
                    part.scale > 0.0 && weight * alarm(part, border.nearest, border.greatest) > 1.0
                };
                crowded = piece.parts.iter().find(is_crowded).map(|part| (part, weight, term.to_vec()));
            }
            crowded.is_some()
        };
        self.taylor.sum((level, &mut self.meter), &piece, false, &mut self.series[..vectors], stops)?;
        if let Some((part, weight, term)) = crowded {
            let term: Vec<f64> = term.iter().map(|value| value.max(0.0)).collect();
            let (term, limits) = (part.generator.over_nodes(&term), &self.network.limits);
            let spills = |node: usize, rate: f64, is_near: bool| {
                weight * alarm(part, term[node] * f64::from(is_near), term[node] * rate) > 0.01
            };
            // The piece starts again, so it pays to grow well ahead.
            let radius = adaptation.next_radius().max(part.generator.longest_extent() / 8).max(4);
            dist.move_to(growth::grown(&part.generator, radius, spills, limits, &self.meter)?);
            return Ok(1.0);
        }
        adaptation.count_terms(self.taylor.poisson.weights.len());
        self.conclude_piece(dist, adaptation, span, &piece, record)
    }

    fn conclude_piece(
        &mut self,
        dist: &mut Distribution,
        adaptation: &mut Adaptation,
        span: Span,
        piece: &Piece,
        record: &mut dyn FnMut(&Flow, &Distribution),
    ) -> Result<f64> {
        let kept: f64 = self.series[0].sum.values().iter().map(|value| value.max(0.0)).sum();
        if !(LEAST_KEPT..1.001).contains(&kept) {
            return Ok(0.25);
        }
        let (mut after, totals) = self.normalised(dist, kept, span.floor);
        piece.parts.iter().try_for_each(|part| part.generator.check(&self.network, &after))?;
        let steady = piece.integral(1.0, |generator| generator.steady_loss);
        let scheme = Scheme::Varying { floor: span.floor, accuracy: span.accuracy, error: piece.error, steady };
        let least = span.floor / (1.0 + piece.rate * piece.duration);
        adaptation.prune(&mut after, &self.network.limits, &self.meter, scheme, least)?;
        let setting = Arc::new(Setting { least: self.least, ..Setting::new(dist, span.conditions) });
        let log_kept = kept.ln() - steady;
        record(
            &Flow {
                setting,
                duration: span.duration,
                scheme,
                log_kept,
                log_lost: f64::INFINITY,
                fringe: totals.fringe,
            },
            dist,
        );
        *dist = after;
        Ok(1.25)
    }

    /// A flow over `span` on a fixed set, or its transpose, which is the same series with the time reversed. Returns the
    /// vector after each of some increasing times on the way, which all lie before the end.
    pub(super) fn repeat_varying(
        &mut self,
        span: Span,
        vector: &mut Distribution,
        mut times: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        let (mut left, mut duration, mut passed) = (span.duration, span.duration, Vec::new());
        let (clock, mut inputs) = (self.network.model.clock().input().unwrap_or(0), span.conditions.inputs.to_vec());
        while left > 0.0 {
            duration = left / (left / duration - 1e-9).ceil().max(1.0);
            let done = span.duration - left;
            inputs[clock] = span.conditions.inputs[clock] + if span.backward { left - duration } else { done };
            let conditions = Conditions { inputs: &inputs, ..span.conditions };
            match self.weighed_piece(vector, Span { conditions, duration, ..span })? {
                Err(factor) => duration *= factor,
                Ok(piece) => {
                    let inside;
                    (inside, times) = times.split_at(times.partition_point(|&time| time < done + duration));
                    let means = inside.iter().map(|time| piece.rate * (time - done).max(0.0));
                    let mut output = DenseOutput::new(vector.mass.len(), means, span.floor);
                    self.series[0].begin(&vector.mass);
                    self.taylor.sum(
                        (self.level, &mut self.meter),
                        &piece,
                        span.backward,
                        &mut self.series[..1],
                        &mut |_, _, term| {
                            output.push(term);
                            false
                        },
                    )?;
                    passed.extend(output.finish());
                    vector.mass.copy_from_slice(self.series[0].sum.values());
                    (left, duration) = (left - duration, 1.25 * duration);
                    vector.mass.iter_mut().for_each(|value| *value = value.max(0.0));
                }
            }
        }
        Ok(passed)
    }
}
