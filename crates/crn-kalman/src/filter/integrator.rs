//! The linear noise approximation over one step.

use std::sync::Arc;

use crn_model::engine::{Step, invalid_propensity};
use crn_model::{Error, ErrorKind, Model, Monitor, Result};
use crn_numerics::ode::{Cause, Failure, Solver, System, Tolerance};

use super::Findings;
use crate::lna::Design;

/// An ODE solver that knows the parameters and the inputs of its equations, and explains a failure in the model's terms.
#[derive(Clone, Debug)]
pub struct Integrator {
    design: Arc<Design>,
    /// The solver, which is to be reset before each cell.
    pub solver: Solver,
    parameters: Vec<f64>,
    /// The inputs that the equations are bound to, if `bound`.
    inputs: Vec<f64>,
    bound: bool,
}

impl Integrator {
    /// Call [`set_parameters`](Self::set_parameters) before use.
    pub fn new(design: &Arc<Design>, tolerance: Tolerance, monitor: &Monitor) -> Self {
        let solver = Solver::new(tolerance, monitor);
        Self { design: design.clone(), solver, parameters: Vec::new(), inputs: Vec::new(), bound: false }
    }

    /// The parameters.
    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    /// Changes the parameters.
    pub fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.bound = false;
    }

    /// Calls `bind` with the parameters and the inputs of `step`, unless they are those of the last call.
    pub fn bind(&mut self, step: &Step, bind: impl FnOnce(&[f64], &[f64])) -> Result<()> {
        if !self.bound || self.inputs != step.held {
            self.design.check_rates(&self.parameters, step.held)?;
            bind(&self.parameters, step.held);
            step.held.clone_into(&mut self.inputs);
            self.bound = true;
        }
        Ok(())
    }

    /// Moves `state`, which begins with the means of the species, to the end of `step`.
    pub fn advance(
        &mut self,
        system: &mut dyn System,
        state: &mut [f64],
        step: &Step,
        findings: &mut Findings,
    ) -> Result<()> {
        let before = self.solver.statistics().stiff_steps;
        let outcome = self.solver.advance(system, state, step.duration);
        findings.stiff |= self.solver.statistics().stiff_steps > before;
        outcome.map_err(|failure| breakdown(&self.design.model, &self.parameters, step, state, failure))
    }
}

/// The error for an integration that stopped during `step`, with the species at `mean`.
fn breakdown(model: &Model, parameters: &[f64], step: &Step, mean: &[f64], failure: Failure) -> Error {
    let values = model.reactions().iter().map(|reaction| reaction.propensity().evaluate(mean, parameters, step.held));
    if let Some((reaction, value)) = values.enumerate().find(|(_, value)| !value.is_finite()) {
        return invalid_propensity(model, reaction, value, |i| mean[i]);
    }
    let time = step.time - step.duration + failure.elapsed;
    let largest = (0..model.species().len()).max_by(|&i, &j| mean[i].abs().total_cmp(&mean[j].abs()));
    let state = largest.map_or(String::new(), |i| format!(", where `{}` is {:.3e}", model.species()[i], mean[i]));
    let (kind, fault, help) = match failure.cause {
        Cause::BlowUp => (
            ErrorKind::Numerical,
            "explodes",
            "look for growth that nothing limits or a propensity that is not finite; at low counts use the method `ffsp` or `particle`",
        ),
        Cause::TooManySteps | Cause::Cancelled => (
            ErrorKind::Limit,
            "changes too fast to follow",
            "check that the rates and the times are in the same unit, or ask for output times in between",
        ),
    };
    Error::new(kind, format!("the linear noise approximation {fault} near time {time:.6}{state}")).with_help(help)
}
