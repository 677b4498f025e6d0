//! The log-likelihood with its gradient, for any deterministic method.

use crn_infer::central_differences;
use crn_model::{Error, ErrorKind, Method, Model, Monitor, Parameters, Record, Result};

use super::blocks::{BlockLikelihood, Blocks, Evaluation, sum_gradients};
use crate::options::Options;
use crate::roles::is_time;
use crate::summary::Summary;

/// A difference steps over this share of a parameter, or of the span of the data for a time.
const STEP: f64 = 1e-4;

/// The log-likelihood at a point, and its derivatives by some parameters as they are written.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradient {
    /// The log-likelihood.
    pub log_likelihood: f64,
    /// One for each parameter that was asked for.
    pub derivatives: Vec<f64>,
    /// Whether the method worked them out itself. If not, they are central differences.
    pub exact: bool,
}

impl Gradient {
    /// Refuses a method that has no gradient, not even by differences.
    pub fn check(method: Method) -> Result<()> {
        let noisy = Error::new(ErrorKind::Unsupported, "the likelihood of `particle` is noisy, and has no gradient");
        if method == Method::Particle {
            Err(noisy.with_help("use method `ffsp`, `lna`, `aggregated`, `moments` or `hybrid`"))
        } else {
            Ok(())
        }
    }
}

impl Blocks {
    /// The gradient by the parameters at the positions `wrt`, where all parameters have these `values`.
    pub fn gradient(&self, values: &[f64], wrt: &[usize]) -> Result<Gradient> {
        self.options.method.map_or(Ok(()), Gradient::check)?;
        let terms = self.evaluate(&Evaluation { wrt: wrt.to_vec(), ..Evaluation::new(values) })?;
        if let Some((log_likelihood, derivatives)) = sum_gradients(&terms, self.records().len(), wrt.len()) {
            return Ok(Gradient { log_likelihood, derivatives, exact: true });
        }
        let near = |chosen: &[f64]| {
            let mut at = Evaluation::new(values);
            wrt.iter().zip(chosen).for_each(|(&place, &value)| at.values[place] = value);
            self.evaluate(&at).map_or(f64::NAN, |terms| terms.iter().sum())
        };
        let span = |record: &Record| record.times().last().map_or(0.0, |last| last - record.times()[0]);
        let span = self.records().flatten().map(span).fold(0.0, f64::max);
        let step = |index: usize| match values[wrt[index]].abs() {
            _ if span > 0.0 && is_time(&self.model, wrt[index]) => 0.1 * STEP * span,
            0.0 => 0.01 * STEP,
            size => STEP * size,
        };
        let (log_likelihood, mut derivatives) = (terms.iter().sum(), vec![0.0; wrt.len()]);
        let here: Vec<f64> = wrt.iter().map(|&place| values[place]).collect();
        central_differences(&near, (&here, log_likelihood), &step, &mut derivatives);
        self.monitor.advance(0)?;
        if let Some(index) = derivatives.iter().position(|slope| !slope.is_finite()) {
            let name = self.model.parameters().names()[wrt[index]].clone();
            let message =
                format!("the likelihood has no derivative by `{name}`, since the smallest change of it is refused");
            let help = format!("leave it out, or for an initial count write \"poisson({name})\"");
            return Err(Error::new(ErrorKind::Model, message).with_help(help));
        }
        Ok(Gradient { log_likelihood, derivatives, exact: false })
    }
}

impl Summary {
    /// Adds the gradient of this summary's method, by the parameters that have priors, or by all if none has.
    ///
    /// The other arguments are those of the run that it sums up. A run in which a cell failed has no gradient.
    pub fn add_gradient(
        &mut self,
        model: &Model,
        parameters: &Parameters,
        records: &[Record],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<()> {
        if self.log_likelihood.is_none() {
            return Ok(());
        }
        let has_prior =
            |place: &usize| model.priors().is_empty() || model.priors().iter().any(|prior| prior.0 == *place);
        let wrt: Vec<usize> = (0..parameters.len()).filter(has_prior).collect();
        let blocks = Blocks::new(model, records, &options.clone().method(self.method.parse()?), monitor)?;
        let Gradient { derivatives, exact, .. } = blocks.gradient(parameters, &wrt)?;
        let names = wrt.iter().map(|&place| parameters.names()[place].clone());
        (self.gradient, self.gradient_exact) = (Some(names.zip(derivatives).collect()), Some(exact));
        Ok(())
    }
}
