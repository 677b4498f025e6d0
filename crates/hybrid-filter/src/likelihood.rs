//! The likelihood of some cells, which share their matrix exponentials.

use crn_model::engine::Schedule;
use crn_model::{Error, ErrorKind, Likelihood, Monitor, Parameters, Result};

use crate::adjoint;
use crate::recursion::Recursion;

pub(crate) struct HybridLikelihood {
    pub recursion: Recursion,
    pub cells: Vec<Schedule>,
    pub block_size: usize,
    pub monitor: Monitor,
}

impl HybridLikelihood {
    fn set_parameters(&mut self, parameters: &Parameters) -> Result<()> {
        self.recursion.layout.model.check_parameters(parameters)?;
        self.recursion.set_parameters(parameters);
        Ok(())
    }

    fn term(&mut self, cell: usize) -> Result<f64> {
        let (recursion, cell) = (&mut self.recursion, &self.cells[cell]);
        let stationary = recursion.layout.model.starts_stationary();
        recursion.start(&cell.origin, stationary).map_err(|error| cell.origin.locate(error))?;
        for step in cell.steps() {
            recursion.step(&step, false).map_err(|error| step.locate(error))?;
            self.monitor.advance(0)?;
        }
        Ok(recursion.log_likelihood)
    }
}

impl Likelihood for HybridLikelihood {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        self.set_parameters(parameters)?;
        let (count, size) = (self.cells.len(), self.block_size);
        let block = |first: usize| (first..count.min(first + size)).map(|cell| self.term(cell)).sum::<Result<f64>>();
        (0..count).step_by(size).map(block).sum()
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
        if gradient.len() != wrt.len() || wrt.iter().any(|&k| k >= parameters.len()) {
            let message = "a gradient needs one place for each position in `wrt`, and each must be that of a parameter";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        self.set_parameters(parameters)?;
        let cells = Vec::from_iter(self.cells.iter().zip(weights.iter().copied()).filter(|both| both.1 > 0.0));
        adjoint::gradient(&mut self.recursion, &cells, wrt, gradient, &self.monitor)
    }

    fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Option<Vec<Result<f64>>> {
        self.set_parameters(parameters).ok()?;
        Some(cells.iter().map(|&cell| self.term(cell)).collect())
    }
}
