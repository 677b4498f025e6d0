//! The adjoint of a flow whose rates vary in time, by Gauss-Legendre quadrature over its forward and backward vectors.

use std::sync::Arc;

use crn_linalg::long_dot;
use crn_model::Result;

use super::piece::Span;
use super::{Conditions, Distribution, Flow, Generator, Propagator};

/// The vectors at one moment of a flow. Their product is 1.
pub struct Moment<'a> {
    pub inputs: &'a [f64],
    /// The time that it stands for. It is 0 at the two ends.
    pub weight: f64,
    pub forward: &'a [f64],
    pub backward: &'a [f64],
}

/// The nodes on [0, 1] in increasing order, with their weights.
fn gauss_legendre(count: usize) -> impl Iterator<Item = (f64, f64)> {
    let n = count as f64;
    (0..count).map(move |index| {
        let (mut x, mut slope) = ((std::f64::consts::PI * (index as f64 + 0.75) / (n + 0.5)).cos(), 1.0);
        for _ in 0..5 {
            let next =
                |(value, before): (f64, f64), k: f64| (((2.0 * k + 1.0) * x * value - k * before) / (k + 1.0), value);
            let (value, before) = (0..count).map(|k| k as f64).fold((1.0, 0.0), next);
            slope = n * (x * value - before) / (x * x - 1.0);
            x -= value / slope;
        }
        (0.5 * (1.0 - x), 1.0 / ((1.0 - x * x) * slope * slope))
    })
}

impl Propagator {
    /// The whole generator with the time frozen at that of `inputs`.
    pub fn frozen(&mut self, flow: &Flow, site: &Distribution, inputs: &[f64]) -> Result<Arc<Generator>> {
        self.build(site, Conditions { inputs, ..flow.setting.conditions() }, None)
    }

    /// Takes `backward` through a flow whose rates vary, and visits its end, the nodes of a quadrature, and its start.
    /// `fastest` is about the greatest rate at which a state is left.
    pub fn visit_moments(
        &mut self,
        (flow, before): (&Flow, &Distribution),
        backward: &mut Distribution,
        fastest: f64,
        visit: &mut dyn FnMut(&mut Self, Moment) -> Result<()>,
    ) -> Result<()> {
        let Some(span) = self.resume(flow) else { return Ok(()) };
        // The nodes crowd toward the ends, where a row leaves a layer as thin as the wait of the fastest state.
        let nodes = gauss_legendre(8 + (2.0 * (fastest * flow.duration).sqrt()) as usize);
        let (times, weights): (Vec<f64>, Vec<f64>) =
            nodes.map(|(at, weight)| (at * flow.duration, weight * flow.duration)).unzip();
        // They are symmetric, so the same times serve on the way back.
        let (mut forward, last) = (before.clone(), backward.mass.clone());
        let filters = self.repeat_varying(span, &mut forward, &times)?;
        let retraced = self.repeat_varying(Span { backward: true, ..span }, backward, &times)?;
        let inner = times.into_iter().zip(weights).zip(&filters).rev().zip(retraced);
        let ends = [(((flow.duration, 0.0), &forward.mass), last), (((0.0, 0.0), &before.mass), backward.mass.clone())];
        let ([end, start], clock) = (ends, self.network.model.clock().input().unwrap_or(0));
        let mut inputs = span.conditions.inputs.to_vec();
        for (((time, weight), forward), vector) in [end].into_iter().chain(inner).chain([start]) {
            let scale = long_dot(forward, &vector).recip();
            backward.mass = vector.into_iter().map(|value| value * scale).collect();
            inputs[clock] = span.conditions.inputs[clock] + time;
            visit(self, Moment { inputs: &inputs, weight, forward, backward: &backward.mass })?;
        }
        Ok(())
    }
}
