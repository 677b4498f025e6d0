//! The two halves of a Gaussian filter's step, and the likelihood that they give.

use crn_model::engine::{Origin, Schedule, Step, invalid_propensity};
use crn_model::{Diagnostics, Error, ErrorKind, Likelihood, Model, Monitor, Parameters, Record, Request, Result};

use super::Findings;
use crate::gaussian::Gaussian;
use crate::ode::{Cause, Failure};

/// The joint law of the states at the two ends of a step, given the data before the step's measurements.
#[derive(Clone, Debug, Default)]
pub struct Link {
    /// The state at the start of the step.
    pub earlier: Gaussian,
    /// The state at its end.
    pub predicted: Gaussian,
    /// Cov(earlier, predicted), by rows.
    pub cross: Vec<f64>,
}

/// A filter whose belief is a Gaussian over the species and perhaps further variables.
pub trait Recursion: Clone + Send + 'static {
    /// Changes the parameters, before a [`start`](Self::start).
    fn set_parameters(&mut self, parameters: &[f64]);

    /// Sets the belief to the initial law, and forgets any earlier cell.
    fn start(&mut self, origin: &Origin) -> Result<()>;

    /// Moves the belief to the end of `step`, taking in any events.
    fn predict(&mut self, step: &Step, findings: &mut Findings, link: Option<&mut Link>) -> Result<()>;

    /// Conditions on the measurements of `step`, of which there is at least one.
    fn update(&mut self, step: &Step, findings: &mut Findings) -> Result<()>;

    /// Writes out the belief.
    fn belief(&self, belief: &mut Gaussian);

    /// Adds the method's own warnings and notes.
    fn annotate(&self, _diagnostics: &mut Diagnostics) {}

    /// Takes a whole step.
    fn step(&mut self, step: &Step, findings: &mut Findings, link: Option<&mut Link>) -> Result<()> {
        findings.predictions.clear();
        self.predict(step, findings, link)?;
        if !step.measurements.is_empty() {
            self.update(step, findings)?;
        }
        if findings.log_likelihood.is_finite() {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Numerical, "the likelihood overflows: the data are far from any prediction")
                .with_help("check the units of the data, and the parameter values"))
        }
    }
}

/// The steps of each record, with no output times.
pub fn schedules(model: &Model, records: &[Record]) -> Result<Vec<Schedule>> {
    records.iter().map(|record| Schedule::new(model, record, &Request::default())).collect()
}

/// The log-likelihood of one cell.
pub fn log_likelihood(
    filter: &mut impl Recursion,
    cell: &Schedule,
    findings: &mut Findings,
    monitor: &Monitor,
) -> Result<f64> {
    findings.log_likelihood = 0.0;
    filter.start(&cell.origin).map_err(|error| cell.origin.locate(error))?;
    for step in cell.steps() {
        monitor.advance(0)?;
        filter.step(&step, findings, None).map_err(|error| step.locate(error))?;
    }
    Ok(findings.log_likelihood)
}

/// The likelihood of cells that are filtered one after another.
#[derive(Debug)]
pub struct Sequential<R> {
    model: Model,
    filter: R,
    cells: Vec<Schedule>,
    findings: Findings,
    monitor: Monitor,
}

impl<R: Recursion> Sequential<R> {
    /// Prepares the likelihood of `records`.
    pub fn new(model: &Model, filter: R, records: &[Record], request: &Request) -> Result<Self> {
        let (cells, monitor) = (schedules(model, records)?, request.monitor.clone());
        Ok(Self { model: model.clone(), filter, cells, findings: Findings::default(), monitor })
    }
}

impl<R: Recursion> Likelihood for Sequential<R> {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        self.model.check_parameters(parameters)?;
        self.filter.set_parameters(parameters);
        self.cells.iter().map(|cell| log_likelihood(&mut self.filter, cell, &mut self.findings, &self.monitor)).sum()
    }
}

/// The error for an integration that stopped during `step`, with the species at `mean`.
pub fn breakdown(model: &Model, parameters: &[f64], step: &Step, mean: &[f64], failure: Failure) -> Error {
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
            "look for growth that nothing limits or a law that is not finite; at low counts use the method `ffsp` or `particle`",
        ),
        Cause::TooManySteps => (
            ErrorKind::Limit,
            "changes too fast to follow",
            "check that the rates and the times are in the same unit, or ask for output times in between",
        ),
    };
    Error::new(kind, format!("the linear noise approximation {fault} near time {time:.6}{state}")).with_help(help)
}
