//! The linear noise approximation over one step.

use std::sync::Arc;

use crn_model::engine::{Step, invalid_propensity};
use crn_model::{Error, ErrorKind, Model, Monitor, Result};
use crn_numerics::ode::{Cause, Failure, Field, Solver, Tolerance};

use super::Findings;
use super::timed::Timed;
use crate::lna::{Design, Driven};
use crate::tape::Tape;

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
    least_rate: Tape,
}

impl Integrator {
    /// Call [`set_parameters`](Self::set_parameters) before use.
    pub fn new(design: &Arc<Design>, tolerance: Tolerance, monitor: &Monitor) -> Self {
        let solver = Solver::new(tolerance, monitor);
        Self {
            design: design.clone(),
            solver,
            parameters: Vec::new(),
            inputs: Vec::new(),
            bound: false,
            least_rate: Tape::new(&design.least_rate),
        }
    }

    /// The parameters.
    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    /// Whether the stiff solver has been needed.
    pub fn was_stiff(&self) -> bool {
        self.solver.statistics().stiff_steps > 0
    }

    /// Changes the parameters.
    pub fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.bound = false;
    }

    /// Calls `bind` with the parameters and `inputs`, unless they are those of the last call.
    pub fn bind(&mut self, inputs: &[f64], bind: impl FnOnce(&[f64], &[f64])) -> Result<()> {
        if !self.bound || self.inputs != inputs {
            self.design.check_rates(&self.parameters, inputs)?;
            bind(&self.parameters, inputs);
            inputs.clone_into(&mut self.inputs);
            self.bound = true;
        }
        Ok(())
    }

    /// Moves `state`, which begins with the means of the species, to the end of `step`.
    pub fn advance(
        &mut self,
        system: &mut dyn Driven,
        state: &mut [f64],
        step: &Step,
        findings: &mut Findings,
    ) -> Result<()> {
        let outcome = self.solve(system, state, step)?;
        findings.stiff |= self.was_stiff();
        outcome.map_err(|failure| breakdown(&self.design.model, &self.parameters, step, state, failure))
    }

    /// The same, but it leaves a failure of the solver to the caller. `system` ends with the inputs of the step's end.
    pub fn solve(&mut self, system: &mut dyn Driven, state: &mut [f64], step: &Step) -> Result<Result<(), Failure>> {
        let Some(clock) = self.design.model.clock().input().filter(|_| step.smooth) else {
            return Ok(self.solver.advance(system, state, step.duration));
        };
        self.bound = false;
        self.least_rate.set_parameters(&self.parameters);
        let (inputs, least_rate) = (&mut self.inputs[..], &mut self.least_rate);
        let mut timed = Timed { system, inputs, clock, start: step.held[clock], least_rate, invalid_at: None };
        let (mut reached, mut outcome) = (0.0, Ok(()));
        for stop in self.design.model.clock().peaks(&self.parameters, step).into_iter().chain([step.duration]) {
            if let Err(failure) = self.solver.advance(&mut timed, state, stop - reached) {
                outcome = Err(Failure { elapsed: reached + failure.elapsed, ..failure });
                break;
            }
            (reached, timed.start) = (stop, step.held[clock] + stop);
        }
        timed.set_time(0.0);
        if let Some(time) = timed.invalid_at {
            self.inputs[clock] = time;
            self.design.check_rates(&self.parameters, &self.inputs).map_err(|error| error.at_time(time))?;
        }
        Ok(outcome)
    }
}

/// The error for an integration that stopped during `step`, with the species at `mean`.
fn breakdown(model: &Model, parameters: &[f64], step: &Step, mean: &[f64], failure: Failure) -> Error {
    let mut inputs = Vec::new();
    step.held_at(model, failure.elapsed, &mut inputs);
    let values = model.reactions().iter().map(|reaction| reaction.propensity().evaluate(mean, parameters, &inputs));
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
