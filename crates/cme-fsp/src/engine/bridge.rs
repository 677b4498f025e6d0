//! Draws the jumps of a path backward through a flow whose rates vary in time.
//!
//! Backward, a path stays in x from t to s with the probability α(x, s) exp(−∫ exit rate) / α(x, t), where α is the
//! filter. The flow's series gives α at any time within it, so each wait is drawn by inversion.

use crn_model::Result;

use super::chebyshev;
use super::flow::out_of_range;
use super::graph::Sources;
use super::piece::Piece;
use super::{Distribution, Flow, Propagator};

/// A flow with all the terms of its series. Its time runs from 0 to 1.
pub struct Bridge {
    piece: Piece,
    /// The terms of one slot after another.
    terms: Vec<f64>,
    count: usize,
}

impl Propagator {
    /// The bridge of a flow that started from `before`, if its rates vary in time.
    pub fn bridge(&mut self, flow: &Flow, before: &Distribution) -> Result<Option<Bridge>> {
        let Some(span) = self.resume(flow) else { return Ok(None) };
        let piece = self.weighed_piece(before, span)?.map_err(|_| out_of_range())?;
        let count = self.taylor.poisson.weights.len();
        self.meter.hold(before.mass.len() * count / self.network.numbers_per_state())?;
        let mut terms = vec![0.0; before.mass.len() * count];
        self.series[0].begin(&before.mass);
        self.taylor.sum((self.level, &mut self.meter), &piece, false, &mut self.series[..1], &mut |k, _, term| {
            terms[k..].iter_mut().step_by(count).zip(term).for_each(|(kept, value)| *kept = *value);
            false
        })?;
        Ok(Some(Bridge { piece, terms, count }))
    }
}

impl Bridge {
    /// About the work of taking one path through.
    pub fn cost(&self) -> f64 {
        100.0 * self.count as f64 * self.piece.rate * self.piece.duration
    }

    /// The filter at a slot and a time, up to a factor that depends on the time alone.
    fn filter(&self, slot: usize, time: f64) -> f64 {
        let (terms, mean) =
            (&self.terms[slot * self.count..][..self.count], self.piece.rate * self.piece.duration * time);
        terms.iter().enumerate().rev().fold(0.0, |sum, (k, term)| term + sum * (mean / (k + 1) as f64)).max(0.0)
    }

    /// When a path that is in `slot` at `time` came there, given a uniform number. `None` if it was there from the
    /// start.
    pub fn arrival(&self, slot: usize, time: f64, uniform: f64) -> Option<f64> {
        let log_staying = |time: f64| {
            let exits = self.piece.integral(time, |generator| generator.exit_rate(slot));
            self.filter(slot, time).ln() - self.piece.rate * self.piece.duration * time + exits
        };
        let level = log_staying(time) + uniform.ln();
        let halve = |(low, high): (f64, f64), _| {
            let middle = 0.5 * (low + high);
            if log_staying(middle) < level { (middle, high) } else { (low, middle) }
        };
        (log_staying(0.0) < level).then(|| (0..44).fold((0.0, time), halve).1)
    }

    pub fn sources(&self) -> Vec<Sources<'_>> {
        self.piece.parts.iter().map(|part| part.generator.sources()).collect()
    }

    /// Writes each slot from which a path may have come to `slot` at `time`, with its weight.
    pub fn origins(&self, sources: &[Sources], slot: usize, time: f64, origins: &mut Vec<(usize, f64)>) {
        origins.clear();
        for (sources, part) in sources.iter().zip(&self.piece.parts) {
            let factor = chebyshev::value(&part.factor, time);
            sources.visit(slot, |source, rate| origins.push((source, factor * rate)));
        }
        origins.sort_by_key(|origin| origin.0);
        origins.dedup_by(|later, first| {
            first.1 += if later.0 == first.0 { later.1 } else { 0.0 };
            later.0 == first.0
        });
        origins.iter_mut().for_each(|(source, weight)| *weight = weight.max(0.0) * self.filter(*source, time));
    }
}
