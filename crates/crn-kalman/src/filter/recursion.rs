//! The forward pass of a Gaussian filter.

use std::fmt::Debug;

use crn_model::engine::{Origin, Schedule, Step};
use crn_model::{Diagnostics, Error, ErrorKind, Monitor, Result};

use super::Findings;
use crate::gaussian::Gaussian;
use crate::lna::SensitivityEquations;

/// A filter whose belief is a Gaussian over the species and perhaps further variables.
pub trait Recursion: Debug + Send {
    /// Changes the parameters, between cells.
    fn set_parameters(&mut self, parameters: &[f64]);

    /// Starts at the origin of `pass`, if it has one, and then takes and records each of its steps.
    fn forward(&mut self, pass: &mut Pass) -> Result<()>;

    /// Writes out the belief.
    fn belief(&self, belief: &mut Gaussian);

    /// Adds the method's own warnings and notes.
    fn annotate(&self, _diagnostics: &mut Diagnostics) {}

    /// The numbers that the filter carries from step to step, as far as they depend on the parameters.
    fn state(&mut self) -> &mut [f64];

    /// Further such numbers, which are fixed at the start of a cell.
    fn constants(&self) -> &[f64] {
        &[]
    }

    /// The equations that the state follows between rows, if they can be differentiated.
    fn sensitivity_equations(&self) -> Option<Box<dyn SensitivityEquations>> {
        None
    }

    /// An independent copy.
    fn clone_box(&self) -> Box<dyn Recursion>;
}

impl Clone for Box<dyn Recursion> {
    fn clone(&self) -> Self {
        self.clone_box()
    }
}

/// What is done with the filter after each step.
type Recorder<'a> = &'a mut dyn FnMut(&dyn Recursion, &Step, &mut Findings) -> Result<()>;

/// The part of a cell that a filter is to go through: all of it, or for an online filter its start or one step.
pub struct Pass<'a> {
    /// Where the cell starts. Without it, the filter goes on from where it is.
    pub origin: Option<&'a Origin>,
    /// The account of the cell.
    pub findings: &'a mut Findings,
    schedule: Option<&'a Schedule>,
    single: Option<Step<'a>>,
    taken: usize,
    recorder: Recorder<'a>,
}

impl<'a> Pass<'a> {
    /// Runs `filter` over a whole cell. An error says where it arose, unless `monitor` was cancelled, which causes one.
    pub(super) fn over(
        filter: &mut dyn Recursion,
        cell: &'a Schedule,
        findings: &'a mut Findings,
        monitor: &Monitor,
        recorder: Recorder<'a>,
    ) -> Result<()> {
        findings.log_likelihood = 0.0;
        let mut pass =
            Self { origin: Some(&cell.origin), findings, schedule: Some(cell), single: None, taken: 0, recorder };
        let outcome = filter.forward(&mut pass);
        monitor.advance(0)?;
        outcome.map_err(|error| match pass.taken {
            0 => cell.origin.locate(error),
            taken => cell.step(taken - 1).locate(error),
        })
    }

    /// Starts `filter`, or lets it take one step.
    pub(super) fn resume(
        filter: &mut dyn Recursion,
        origin: Option<&'a Origin>,
        single: Option<Step<'a>>,
        findings: &'a mut Findings,
        recorder: Recorder<'a>,
    ) -> Result<()> {
        filter.forward(&mut Self { origin, findings, schedule: None, single, taken: 0, recorder })
    }

    /// The next step, if one is left.
    pub fn next_step(&mut self) -> Option<Step<'a>> {
        let Some(schedule) = self.schedule.filter(|schedule| self.taken < schedule.len()) else {
            return self.single.take();
        };
        self.taken += 1;
        Some(schedule.step(self.taken - 1))
    }

    /// Hands over the belief at the end of `step`.
    pub fn record(&mut self, filter: &dyn Recursion, step: &Step) -> Result<()> {
        if !self.findings.log_likelihood.is_finite() {
            let error =
                Error::new(ErrorKind::Numerical, "the likelihood overflows: the data are far from any prediction");
            return Err(error.with_help("check the units of the data, and the parameter values"));
        }
        (self.recorder)(filter, step, self.findings)
    }
}
