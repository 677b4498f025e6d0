//! Propensities at whole-numbered states, with the checks that the model format demands.

use super::{Column, Program};
use crate::{Error, ErrorKind, Model, Reaction, Result};

/// The propensities of a model: 0 where a reactant is lacking, and an error where one is negative or not finite.
#[derive(Clone, Debug)]
pub struct Kinetics {
    model: Model,
    program: Program,
}

impl Kinetics {
    pub fn new(model: &Model) -> Self {
        Self { model: model.clone(), program: Program::new(model.reactions().iter().map(Reaction::propensity)) }
    }

    pub fn bind(&mut self, parameters: &[f64], inputs: &[f64]) {
        self.program.bind(parameters, inputs);
    }

    /// Writes the propensity of each reaction at a state that has been reached.
    pub fn propensities(&mut self, state: &[f64], out: &mut [f64]) -> Result<()> {
        self.program.evaluate(state, out);
        for (j, (reaction, value)) in self.model.reactions().iter().zip(out).enumerate() {
            if reaction.reactants().iter().any(|&(i, needed)| state[i] < f64::from(needed)) || *value == 0.0 {
                *value = 0.0;
            } else if !(*value > 0.0 && value.is_finite()) {
                return Err(invalid_propensity(&self.model, j, *value, |i| state[i]));
            }
        }
        Ok(())
    }

    /// Writes the propensities at `len` states, reaction after reaction. The caller checks their signs, since it alone
    /// knows which states can be reached.
    pub fn unchecked_columns(&mut self, species: &[Column], len: usize, out: &mut [f64]) {
        self.program.evaluate_columns(species, len, out);
        for (reaction, values) in self.model.reactions().iter().zip(out.chunks_exact_mut(len.max(1))) {
            for &(i, needed) in reaction.reactants() {
                let needed = f64::from(needed);
                match species[i] {
                    Column::Constant(count) if count < needed => values.fill(0.0),
                    Column::Constant(_) => {}
                    Column::Values(counts) => {
                        values
                            .iter_mut()
                            .zip(counts)
                            .for_each(|(value, &count)| *value = if count < needed { 0.0 } else { *value });
                    }
                }
            }
        }
    }
}

/// The error for a propensity that is negative or not finite at a state that can be reached.
pub fn invalid_propensity(model: &Model, reaction: usize, value: f64, count_of: impl Fn(usize) -> f64) -> Error {
    let (fault, help) = if value < 0.0 {
        ("negative", "check the parameter values, or stop the propensity at zero with max(0, …)")
    } else {
        ("not finite", "look for a division by zero, an overflow, or a log or root of a negative number")
    };
    let (name, state) = (model.reactions()[reaction].name(), model.describe_state(count_of));
    Error::new(ErrorKind::Model, format!("the propensity of reaction `{name}` is {fault} ({value}) at {state}"))
        .with_help(help)
}
