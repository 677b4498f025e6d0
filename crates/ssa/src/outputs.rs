//! The values of a model's `[outputs]` over a population.

use crn_model::engine::{self, Column, Program};
use crn_model::{Expr, Model, Result, Symbol};

use crate::histogram::Histogram;
use crate::layout::Layout;
use crate::population::Population;

/// The outputs that use the state, the inputs or the time.
#[derive(Clone, Debug)]
pub struct Outputs {
    declared: engine::Outputs,
    /// With a column for each parameter that differs between trajectories.
    program: Program,
    read: Vec<bool>,
}

impl Outputs {
    /// For a lowered model.
    pub fn new(model: &Model, layout: &Layout) -> Self {
        let column = |symbol| layout.carried.iter().find(|entry| symbol == Symbol::Parameter(entry.0));
        let relabel =
            |output: &Expr| output.substitute(|symbol| column(symbol).map(|entry| Symbol::Species(entry.1).into()));
        let (declared, mut read) = (engine::Outputs::new(model), vec![false; layout.columns]);
        let expressions: Vec<Expr> = declared.expressions().iter().map(relabel).collect();
        expressions.iter().flat_map(Expr::species).for_each(|column| read[column] = true);
        Self { declared, program: Program::new(&expressions), read }
    }

    /// The weighted values of each.
    pub fn histograms(
        &self,
        population: &Population,
        weights: &[f64],
        parameters: &[f64],
        inputs: &[f64],
    ) -> Result<Vec<Histogram>> {
        if self.declared.is_empty() {
            return Ok(Vec::new());
        }
        let (len, mut program, mut gathered) = (weights.len(), self.program.clone(), vec![Vec::new(); self.read.len()]);
        for (column, values) in gathered.iter_mut().enumerate().filter(|entry| self.read[entry.0]) {
            population.gather(column, 0..len, values);
        }
        let columns: Vec<Column> = gathered.iter().map(|values| Column::Values(values)).collect();
        let mut values = vec![0.0; len * self.declared.expressions().len()];
        program.bind(parameters, inputs);
        program.evaluate_columns(&columns, len, &mut values);
        let histogram = |(k, values): (usize, &[f64])| {
            if values.iter().zip(weights).any(|(value, &weight)| !value.is_finite() && weight > 0.0) {
                // This refuses them, unless their weight is negligible.
                self.declared.marginal(k, values, weights, 0.5, |slot, i| population.get(i, slot))?;
            }
            let pairs = values.iter().map(|value| value + 0.0).zip(weights.iter().copied());
            Ok(Histogram::from_unsorted(pairs.filter(|pair| pair.0.is_finite()).collect()))
        };
        values.chunks_exact(len).enumerate().map(histogram).collect()
    }
}
