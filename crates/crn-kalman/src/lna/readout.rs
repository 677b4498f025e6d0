//! The joint distribution of a row's measurements with the state.

use crn_linalg::packed;
use crn_model::engine::{Family, Measurement, Predictive, Reading, Recording, Step};
use crn_model::{Error, ErrorKind, Result};

use super::measurements::{GRADIENT, MARGIN, MEAN, NOISE, ReadoutCode};
use super::recorded::Scale;
use crate::dual::Number;
use crate::gaussian::{Innovations, Update};
use crate::tape::Tape;

/// Evaluates a [`ReadoutCode`] at states that hold a mean and then its packed covariance.
#[derive(Clone, Debug)]
pub struct Readout<T = f64> {
    code: ReadoutCode,
    tapes: Vec<Tape<T>>,
    /// The k×n gradients of the means, and the variance of each noise.
    gradients: Vec<T>,
    noise: Vec<T>,
    /// The joint distribution that was predicted last, with a measurement for each observation of the model.
    pub update: Update<T>,
}

impl<T: Number> Readout<T> {
    /// Call [`set_parameters`](Self::set_parameters) before use.
    pub fn new(code: &ReadoutCode) -> Self {
        let (n, k) = (code.variables, code.columns.len());
        let tapes = code.columns.iter().map(|column| Tape::new(&column.code)).collect();
        let (gradients, noise) = (vec![T::ZERO; k * n], vec![T::ZERO; k]);
        Self { code: code.clone(), tapes, gradients, noise, update: Update::new(n, k) }
    }

    /// Sets the parameters.
    pub fn set_parameters(&mut self, parameters: &[T::Parameter]) {
        self.tapes.iter_mut().for_each(|tape| tape.set_parameters(parameters));
        if let Some(recorder) = &mut self.code.recorder {
            recorder.parameters.clear();
            recorder.parameters.extend(parameters.iter().map(|&parameter| T::parameter(parameter).get(0)));
        }
    }

    /// Whether column `k` is a stream, which sees the inputs that were held and grows with its span.
    pub(crate) fn is_stream(&self, k: usize) -> bool {
        self.code.columns[k].is_stream
    }

    /// Begins column `k` afresh, with a measured value.
    #[inline(always)]
    pub(crate) fn open(&mut self, k: usize, value: T) {
        (self.update.value[k], self.update.mean[k], self.noise[k]) = (value, T::ZERO, T::ZERO);
        for &i in &self.code.columns[k].support {
            self.gradients[k * self.code.variables + i] = T::ZERO;
        }
    }

    /// Adds `weight` times the distribution of column `k`. The result is negative or NaN where the distribution is not
    /// valid.
    #[inline(always)]
    pub(crate) fn add(&mut self, k: usize, state: &[T], inputs: &[T], weight: T) -> T {
        let tape = &mut self.tapes[k];
        tape.set_inputs(inputs);
        tape.evaluate(state);
        self.update.mean[k] += weight * tape.output(MEAN);
        self.noise[k] += weight * tape.output(NOISE).at_least(T::ZERO);
        let mut total = self.update.mean[k] + self.noise[k];
        for (&i, output) in self.code.columns[k].support.iter().zip(GRADIENT..) {
            self.gradients[k * self.code.variables + i] += weight * tape.output(output);
            total += tape.output(output);
        }
        tape.output(MARGIN) + total * T::ZERO
    }

    /// Completes [`update`](Self::update) once every column has been added.
    #[inline(always)]
    pub(crate) fn couple(&mut self, state: &[T]) {
        let (n, count) = (self.code.variables, self.code.columns.len());
        let (triangle, update) = (&state[n..], &mut self.update);
        for (k, column) in self.code.columns.iter().enumerate() {
            let gradient = &self.gradients[k * n..][..n];
            for (j, cross) in update.cross[k * n..][..n].iter_mut().enumerate() {
                let mut sum = T::ZERO;
                for &i in &column.support {
                    sum += gradient[i] * triangle[packed(i, j)];
                }
                *cross = sum;
            }
            for l in 0..=k {
                let mut sum = if l == k { self.noise[k] } else { T::ZERO };
                for &i in &column.support {
                    sum += gradient[i] * update.cross[l * n + i];
                }
                update.covariance[k * count + l] = sum;
            }
            for &(l, correlation) in &column.correlations {
                update.covariance[k * count + l] += T::splat(correlation) * (self.noise[k] * self.noise[l]).root();
            }
            update.magnitude[k] = T::ZERO;
            for &i in &column.support {
                update.magnitude[k] += gradient[i] * gradient[i] * triangle[packed(i, i)];
            }
        }
    }
}

impl Readout {
    /// Fills [`update`](Self::update) with the measurements of `step`. The others are missing.
    pub fn predict(&mut self, step: &Step, state: &[f64]) -> Result<()> {
        (0..self.tapes.len()).for_each(|k| self.open(k, f64::NAN));
        for measurement in step.measurements {
            let k = measurement.observation;
            self.update.value[k] = measurement.value;
            let add = |readout: &mut Self, inputs: &[f64], weight| match readout.add(k, state, inputs, weight) {
                margin if margin >= 0.0 => Ok(()),
                _ => Err(readout.invalid(measurement, state)),
            };
            match &measurement.stretches[..] {
                _ if !self.is_stream(k) => add(self, step.inputs, 1.0)?,
                [] => add(self, step.held, measurement.span)?,
                stretches => stretches.iter().try_for_each(|(length, inputs)| add(self, inputs, *length))?,
            }
        }
        self.couple(state);
        self.code.recorder.iter_mut().for_each(|recorder| state[..self.code.variables].clone_into(&mut recorder.point));
        Ok(())
    }

    /// The Gaussian that was predicted for a measurement, and how its value is recorded.
    pub fn reading(&mut self, step: &Step, measurement: &Measurement) -> Result<(Reading, Recording)> {
        let (k, value) = (measurement.observation, measurement.value);
        let (signal, sd) = match self.update.mean[k] {
            mean if !self.update.is_certain(k) => (mean, self.update.variance(k).sqrt()),
            // The update allows for the error of integration in a mean that has no variance.
            mean if (value - mean).abs() <= 1e-6 * (value.abs() + 1e-3) => (value, 0.0),
            mean => (mean, 0.0),
        };
        let recording = self.code.recorder.as_mut().map_or(Ok(None), |recorder| recorder.at_prediction(k, step))?;
        Ok((Reading { family: Family::Normal, signal, arguments: [sd, 0.0] }, recording.unwrap_or(Recording::FAITHFUL)))
    }

    /// The distribution of a measurement, as the mixture of some of its [`reading`](Self::reading)s.
    pub fn mixture(&self, k: usize, readings: impl IntoIterator<Item = (f64, Reading, Recording)>) -> Predictive {
        let (mut predictive, family) = (Predictive::new(readings), self.code.model.observations()[k].noise().family);
        predictive.stops_at_zero = family.is_discrete() || family == Family::Lognormal;
        predictive
    }

    /// The distribution that was predicted for a measurement.
    pub(crate) fn predictive(&mut self, step: &Step, measurement: &Measurement) -> Result<Predictive> {
        let (reading, recording) = self.reading(step, measurement)?;
        Ok(self.mixture(measurement.observation, [(1.0, reading, recording)]))
    }

    /// Conditions a mean and its packed covariance on what was predicted. Returns the log density of the measurements,
    /// unless they are impossible.
    pub fn condition(
        &mut self,
        step: &Step,
        mean: &mut [f64],
        triangle: &mut [f64],
        innovations: &mut Innovations,
    ) -> Result<Option<f64>> {
        let (n, mut log) = (self.code.variables, 0.0);
        if let Some(recorder) = &mut self.code.recorder {
            let slopes =
                |k: usize| self.gradients[k * n..][..n].iter().map(|slope| slope.abs()).filter(|&slope| slope > 0.0);
            let scale = |k: usize| Scale { noise: self.noise[k], unit: slopes(k).reduce(f64::min).unwrap_or(1e-9) };
            log = recorder.condition(step, &mut self.update, &scale, (mean, triangle), innovations)?;
        } else {
            self.update.condition(mean, triangle);
        }
        if log == f64::NEG_INFINITY || self.update.impossible().is_some() {
            return Ok(None);
        }
        self.update.innovations().for_each(|(k, innovation)| innovations.push(k, innovation));
        Ok(Some(log + self.update.log_density()))
    }

    /// After conditioning: each measurement that is a whole number and was taken as a normal one, with its residual and
    /// the inverse of its variance.
    pub fn counts(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        let all = self.update.residuals().enumerate().map(|(k, (residual, precision))| (k, residual, precision));
        all.filter(|&(k, _, precision)| precision > 0.0 && self.code.columns[k].is_whole)
    }

    /// Moves the predicted means along their gradients, for a state that lies `deviation` from the one predicted at.
    pub fn shift(&mut self, deviation: &[f64]) {
        for (mean, gradient) in self.update.mean.iter_mut().zip(self.gradients.chunks_exact(deviation.len().max(1))) {
            *mean += crn_linalg::dot(gradient, deviation);
        }
        self.code.recorder.iter_mut().for_each(|recorder| crn_linalg::add_scaled(1.0, deviation, &mut recorder.point));
    }

    fn invalid(&self, measurement: &Measurement, state: &[f64]) -> Error {
        let (model, k) = (&self.code.model, measurement.observation);
        let (name, family) = (model.observations()[k].name(), model.observations()[k].noise().family);
        let (kind, fault, help) = match family {
            _ if self.tapes[k].output(MARGIN) >= 0.0 => {
                let fault = format!("is not finite at the mean, {}", model.describe_state(|i| state[i]));
                (ErrorKind::Model, fault, "look for a division by zero or a log of zero in its signal or noise")
            }
            Family::Student => (
                ErrorKind::Unsupported,
                "has no variance, which a Gaussian method needs".into(),
                "give `student` a nu above 2 and a positive scale, or use the method `ffsp` or `particle`",
            ),
            Family::Binomial => (ErrorKind::Model, "has a p outside 0 to 1".into(), "check the parameter values"),
            Family::NegBinomial => {
                (ErrorKind::Model, "has a size that is not positive".into(), "check the parameter values")
            }
            _ => (ErrorKind::Model, "has an sd that is negative or not a number".into(), "check the parameter values"),
        };
        Error::new(kind, format!("the measurement `{name}` {fault}")).with_help(help)
    }
}
