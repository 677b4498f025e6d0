//! The likelihood of cells that are filtered one after another.

use crn_model::engine::{Schedule, scheduled_likelihood};
use crn_model::{Likelihood, Model, Monitor, Parameters, Record, Request, Result};
use crn_numerics::lanes::Real;
use crn_numerics::ode::Tolerance;

use super::{Findings, Pass, Recursion, Sensitivities};
use crate::dual::Dual;

/// The relative tolerance of the copies of a filter whose differences give derivatives.
const PRECISE: f64 = 1e-10;

/// The tolerance for those copies, given that of the likelihood.
pub(crate) fn precise(tolerance: Tolerance) -> Tolerance {
    Tolerance::relative(tolerance.relative.min(PRECISE))
}

/// The log-likelihood of one cell.
pub fn log_likelihood(
    filter: &mut dyn Recursion,
    cell: &Schedule,
    findings: &mut Findings,
    monitor: &Monitor,
) -> Result<f64> {
    Pass::over(filter, cell, findings, monitor, &mut |_, _, _| monitor.advance(0))?;
    Ok(findings.log_likelihood)
}

/// Prepares the likelihood of `records` under a lowered model. `filter` makes the method's filter for a tolerance.
pub fn sequential_likelihood(
    model: &Model,
    filter: &dyn Fn(Tolerance) -> Box<dyn Recursion>,
    tolerance: Tolerance,
    records: &[Record],
    request: &Request,
) -> Result<Box<dyn Likelihood>> {
    let (usual, precise) = (filter(tolerance), filter(precise(tolerance)));
    let (lowered, monitor) = (model.clone(), request.monitor.clone());
    scheduled_likelihood(model, records, move |cells| {
        let sensitivities = Sensitivities::new(&lowered, &cells, precise.clone(), tolerance, &monitor);
        let (model, filter, monitor) = (lowered.clone(), usual.clone(), monitor.clone());
        Ok(Box::new(Sequential { model, filter, cells, findings: Findings::default(), monitor, sensitivities }))
    })
}

/// The sum of a likelihood's terms with a weight for each, if it has terms.
pub(crate) fn weighted_sum(
    likelihood: &mut dyn Likelihood,
    parameters: &Parameters,
    weights: &[f64],
) -> Result<Option<f64>> {
    let cells = Vec::from_iter((0..weights.len()).filter(|&cell| weights[cell] > 0.0));
    let sum =
        |terms: Vec<Result<f64>>| terms.into_iter().zip(&cells).map(|(term, &cell)| Ok(weights[cell] * term?)).sum();
    likelihood.terms(parameters, &cells).map(sum).transpose()
}

#[derive(Debug)]
struct Sequential {
    model: Model,
    filter: Box<dyn Recursion>,
    cells: Vec<Schedule>,
    findings: Findings,
    monitor: Monitor,
    sensitivities: Sensitivities,
}

impl Likelihood for Sequential {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        self.model.check_parameters(parameters)?;
        self.filter.set_parameters(parameters);
        self.cells.iter().map(|cell| log_likelihood(&mut *self.filter, cell, &mut self.findings, &self.monitor)).sum()
    }

    fn gradient(&mut self, parameters: &Parameters, wrt: &[usize], gradient: &mut [f64]) -> Result<Option<f64>> {
        self.weighted_gradient(parameters, &vec![1.0; self.cells.len()], wrt, gradient)
    }

    fn weighted_gradient(
        &mut self,
        parameters: &Parameters,
        weights: &[f64],
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        self.model.check_parameters(parameters)?;
        let Some(value) = weighted_sum(self, parameters, weights)? else { return Ok(None) };
        self.sensitivities.gradient(parameters, wrt, gradient, value, &mut |sensitivities| {
            let mut counted = self.cells.iter().zip(weights).filter(|both| *both.1 > 0.0);
            counted.try_fold(Dual::default(), |sum, (cell, &weight)| {
                Ok(sum + Dual::splat(weight) * sensitivities.log_likelihood(cell)?)
            })
        })
    }

    fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Option<Vec<Result<f64>>> {
        self.model.check_parameters(parameters).ok()?;
        self.filter.set_parameters(parameters);
        let term =
            |&cell: &usize| log_likelihood(&mut *self.filter, &self.cells[cell], &mut self.findings, &self.monitor);
        Some(cells.iter().map(term).collect())
    }
}
