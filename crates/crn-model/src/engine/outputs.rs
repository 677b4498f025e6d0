//! Summarises the outputs of a model over weighted states.

use super::{Column, Program};
use crate::{Error, ErrorKind, Expr, Marginal, Model, Result};

/// States at which an output is not finite may have this share of the weight, which is below any printed accuracy.
const NEGLIGIBLE: f64 = 1e-12;

/// The outputs of a lowered model that use the state, the inputs or the time.
#[derive(Clone, Debug)]
pub struct Outputs {
    model: Model,
    expressions: Vec<Expr>,
    program: Program,
}

impl Outputs {
    pub fn new(model: &Model) -> Self {
        let varying = model.outputs().iter().filter(|output| !output.is_constant());
        let expressions: Vec<Expr> = varying.map(|output| output.expression().clone()).collect();
        Self { model: model.clone(), program: Program::new(&expressions), expressions }
    }

    pub fn is_empty(&self) -> bool {
        self.expressions.is_empty()
    }

    pub fn expressions(&self) -> &[Expr] {
        &self.expressions
    }

    /// A summary of each output, over states that come as a column for each species. The weights need not sum to 1.
    pub fn summarise(
        &mut self,
        parameters: &[f64],
        inputs: &[f64],
        states: &[Column],
        weights: &[f64],
        level: f64,
    ) -> Result<Vec<Marginal>> {
        if self.is_empty() {
            return Ok(Vec::new());
        }
        let mut values = vec![0.0; self.expressions.len() * weights.len()];
        self.program.bind(parameters, inputs);
        self.program.evaluate_columns(states, weights.len(), &mut values);
        let each = values.chunks_exact(weights.len().max(1)).enumerate();
        each.map(|(k, values)| self.marginal(k, values, weights, level, |state, i| states[i].get(state))).collect()
    }

    /// The summary of one output from its value at each state. `count_of(state, species)` serves an error.
    pub fn marginal(
        &self,
        output: usize,
        values: &[f64],
        weights: &[f64],
        level: f64,
        count_of: impl Fn(usize, usize) -> f64,
    ) -> Result<Marginal> {
        let held = values.iter().copied().zip(weights.iter().copied()).filter(|point| point.1 > 0.0);
        let mut points: Vec<(f64, f64)> = held.filter(|point| point.0.is_finite()).collect();
        let total: f64 = points.iter().map(|point| point.1).sum();
        let faulty = (0..values.len()).filter(|&state| !values[state].is_finite() && weights[state] > 0.0);
        if faulty.clone().map(|state| weights[state]).sum::<f64>() > NEGLIGIBLE * total {
            let worst = faulty.max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap_or(0);
            let name = self
                .model
                .outputs()
                .iter()
                .filter(|each| !each.is_constant())
                .nth(output)
                .map_or("", |each| each.name());
            let state = self.model.declared().describe_state(|i| count_of(worst, i));
            return Err(Error::new(ErrorKind::Model, format!("output `{name}` is {} at {state}", values[worst]))
                .with_help("give it a value there, as in if(N > 0, I / N, 0)"));
        }
        points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let quantile = |p: f64| {
            let mut sum = 0.0;
            let reached = points.iter().find(|point| {
                sum += point.1;
                sum >= p * total * (1.0 - 1e-12)
            });
            reached.or(points.last()).map_or(f64::NAN, |point| point.0)
        };
        let quantiles = [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level].map(quantile);
        let mean =
            quantiles[1] + points.iter().map(|(value, weight)| weight * (value - quantiles[1])).sum::<f64>() / total;
        let variance = points.iter().map(|(value, weight)| weight * (value - mean).powi(2)).sum::<f64>() / total;
        Ok(Marginal::new(mean, variance.sqrt(), quantiles))
    }
}
