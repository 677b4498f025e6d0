//! The moments between measurements (Huang et al. 2016, eq 51).

mod breakdown;
mod field;
mod sensitivities;
mod stiff;

use std::sync::Arc;

use crn_kalman::filter::Integrator;
use crn_model::engine::{Step, invalid_propensity};
use crn_model::{Monitor, Result};
use crn_numerics::ode::{Cause, Solver, Tolerance};

pub(crate) use breakdown::Breakdown;
pub(crate) use field::Equations;
use field::MomentField;
pub(crate) use sensitivities::MomentSensitivities;
use stiff::StiffField;

use crate::system::MomentSystem;

/// The most steps for one doubling of time on the way to rest. A mean that grows without limit ends up with moments
/// that are mostly rounding, and would otherwise be followed through a million short steps.
const SETTLING_STEPS: u32 = 20_000;

/// Integrates the moment equations of one cell.
#[derive(Clone, Debug)]
pub(crate) struct Flow {
    ode: StiffField,
    pub(crate) integrator: Integrator,
    tolerance: Tolerance,
    pub(crate) monitor: Monitor,
    /// The inputs at the beginning of the latest step.
    inputs: Vec<f64>,
    state: Vec<f64>,
}

impl Flow {
    pub(crate) fn new(system: &Arc<MomentSystem>, tolerance: Tolerance, monitor: &Monitor) -> Self {
        Self {
            ode: StiffField::new(MomentField::new(system)),
            integrator: Integrator::new(&system.design, tolerance, monitor),
            tolerance,
            monitor: monitor.clone(),
            inputs: Vec::new(),
            state: Vec::new(),
        }
    }

    /// Begins a cell whose species have the given means, which fix the conserved totals.
    pub(crate) fn begin(&mut self, parameters: &[f64], inputs: &[f64], means: &[f64]) -> Result<()> {
        let field = &mut self.ode.field;
        field.system.coordinates.offsets(means, &mut field.offsets);
        self.integrator.solver.reset();
        parameters.clone_into(&mut field.parameters);
        self.integrator.set_parameters(parameters);
        self.bind(inputs)
    }

    fn bind(&mut self, inputs: &[f64]) -> Result<()> {
        self.integrator.bind(inputs, |parameters, inputs| {
            inputs.clone_into(&mut self.inputs);
            self.ode.field.expansion.bind(parameters, inputs);
        })
    }

    /// What is added to the combinations of variables to give the species.
    pub(crate) fn offsets(&self) -> &[f64] {
        &self.ode.field.offsets
    }

    fn load(&mut self, equations: Equations, moments: &[f64], transition: bool) -> usize {
        (self.ode.field.equations, self.ode.field.violation) = (equations, None);
        let (len, n) = (self.ode.field.moments(), self.ode.field.system.basis.variables);
        self.state.clear();
        self.state.extend_from_slice(&moments[..len]);
        self.state.extend(crn_linalg::identity(if transition { n } else { 0 }));
        self.ode.unknowns = self.state.len();
        len
    }

    /// Moves `moments` to the end of `step`, with the [`transition`](Self::transition) matrix if it is asked for.
    ///
    /// The outer error is one in the model. The linear equations leave the moments above the second as they were.
    pub(crate) fn advance(
        &mut self,
        equations: Equations,
        moments: &mut [f64],
        step: &Step,
        transition: bool,
    ) -> Result<Result<(), Breakdown>> {
        self.bind(step.held)?;
        let len = self.load(equations, moments, transition);
        if len > 0
            && let Err(failure) = self.integrator.solve(&mut self.ode, &mut self.state, step)?
        {
            return Ok(Err(self.diagnose(failure.cause, step.duration - failure.elapsed)));
        }
        // The solver does not evaluate the field at the point where it ends.
        if equations == Equations::Closed && self.ode.field.is_outside(&self.state) {
            return Ok(Err(self.diagnose(Cause::BlowUp, 0.0)));
        }
        moments[..len].copy_from_slice(&self.state[..len]);
        Ok(Ok(()))
    }

    /// The transition matrix of the means (eq 129) over the last advance.
    pub(crate) fn transition(&self) -> &[f64] {
        &self.state[self.ode.field.moments()..]
    }

    /// Moves `moments` to where they come to rest, if they do.
    pub(crate) fn settle(&mut self, equations: Equations, moments: &mut [f64]) -> Result<(), Breakdown> {
        let len = self.load(equations, moments, false);
        let mut solver = Solver::new(Tolerance { max_steps: SETTLING_STEPS, ..self.tolerance }, &self.monitor);
        if len > 0 && !solver.settle(&mut self.ode, &mut self.state) {
            return Err(self.diagnose(Cause::BlowUp, 0.0));
        }
        moments[..len].copy_from_slice(&self.state);
        Ok(())
    }

    fn diagnose(&mut self, cause: Cause, remaining: f64) -> Breakdown {
        self.integrator.solver.reset();
        let field = &mut self.ode.field;
        field.system.coordinates.expand_mean(&field.offsets, &self.state, &mut field.means);
        let violation = field.violation.or(field.worst_violation(&self.state, 0.5).map(|(violation, _)| violation));
        let (model, counts) = (&field.system.model, field.means.iter().map(|mean| mean.max(0.0)).collect::<Vec<_>>());
        let fault = model.reactions().iter().enumerate().find_map(|(r, reaction)| {
            let value = reaction.propensity().evaluate(&counts, &field.parameters, &self.inputs);
            let undefined = !value.is_finite() && reaction.rate().is_none();
            undefined.then(|| invalid_propensity(model, r, value, |s| counts[s]))
        });
        Breakdown { cause, violation, fault, remaining }
    }
}
