//! The likelihood of a row's measurements, over a batch of states.

use crn_linalg::{Definiteness, cholesky};

use super::Binary::Add;
use super::{Column, Family, LOG_ROOT_TWO_PI, Measurement, Program, Reading, Step};
use crate::ObservationKind::Stream;
use crate::noise::log_density_bound;
use crate::{Error, ErrorKind, Expr, Interval, Model, Observation, Prediction, Result, Symbol};

/// The distribution of one measurement at each state of a batch.
#[derive(Clone, Debug)]
pub struct Readings {
    family: Family,
    len: usize,
    /// The signals, then the first arguments, then the second.
    values: Vec<f64>,
}

impl Default for Readings {
    fn default() -> Self {
        Self { family: Family::None, len: 0, values: Vec::new() }
    }
}

impl Readings {
    pub fn family(&self) -> Family {
        self.family
    }

    pub fn signals(&self) -> &[f64] {
        &self.values[..self.len]
    }

    /// The first argument of the noise at each state.
    pub fn spreads(&self) -> &[f64] {
        &self.values[self.len..2 * self.len]
    }

    #[inline]
    pub fn get(&self, state: usize) -> Reading {
        let at = |part: usize| self.values[part * self.len + state];
        Reading { family: self.family, signal: at(0), arguments: [at(1), at(2)] }
    }

    /// The mean and sd of the noiseless measurement under unnormalised weights.
    pub fn fitted(&self, weights: &[f64]) -> (f64, f64) {
        self.mixture(weights, |reading| (reading.signal, 0.0))
    }

    /// A measurement beside its distribution under the weights from before it. The caller sets the fitted signal.
    pub fn prediction(&self, measurement: &Measurement, weights: &[f64]) -> Prediction {
        let (mean, sd) = self.mixture(weights, |reading| reading.moments());
        let total: f64 = weights.iter().sum();
        let (mut below, mut at_most) = (0.0, 0.0);
        for (state, weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 1e-18 * total) {
            let (less, no_more) = self.get(state).distribution(measurement.value);
            below += weight / total * less;
            at_most += weight / total * no_more;
        }
        let (observation, value) = (measurement.observation, measurement.value);
        Prediction {
            observation,
            value,
            mean,
            sd,
            below: below.min(1.0),
            at_most: at_most.min(1.0),
            ..Prediction::default()
        }
    }

    fn mixture(&self, weights: &[f64], moments: impl Fn(Reading) -> (f64, f64)) -> (f64, f64) {
        let parts = || {
            weights
                .iter()
                .enumerate()
                .filter(|&(_, &weight)| weight > 0.0)
                .map(|(state, &weight)| (weight, moments(self.get(state))))
        };
        let total: f64 = weights.iter().sum();
        let mean = parts().map(|(weight, part)| weight * part.0).sum::<f64>() / total;
        (mean, (parts().map(|(weight, part)| weight * (part.1 + (part.0 - mean).powi(2))).sum::<f64>() / total).sqrt())
    }
}

/// The observations of a model, compiled for methods that hold a weighted set of states.
///
/// States come as columns: one for each species, then one for each observation. Column `species + k` holds the integral
/// of window `k` or the firings of count `k`, and is not read for the other kinds.
#[derive(Clone, Debug)]
pub struct Sensors {
    model: Model,
    /// For each observation, the noiseless measurement and the two arguments of its noise.
    laws: Vec<[Expr; 3]>,
    programs: Vec<Program>,
    readings: Readings,
    scratch: Vec<f64>,
}

impl Sensors {
    pub fn new(model: &Model) -> Self {
        let law = |(k, observation): (usize, &Observation)| {
            let signal = match observation.signal() {
                Some(signal) if !observation.kind().accumulates() => signal.clone(),
                _ => Expr::from(Symbol::Species(model.species().len() + k)).binary(Add, observation.offset()),
            };
            let argument = |i: usize| {
                let argument = observation.noise().arguments.get(i);
                argument.map_or(0.0.into(), |argument| {
                    argument.substitute(|symbol| (symbol == Symbol::Signal).then(|| signal.clone()))
                })
            };
            [signal.clone(), argument(0), argument(1)]
        };
        let laws: Vec<[Expr; 3]> = model.observations().iter().enumerate().map(law).collect();
        let programs = laws.iter().map(Program::new).collect();
        Self { model: model.clone(), laws, programs, readings: Readings::default(), scratch: Vec::new() }
    }

    /// The noiseless measurement and the noise's two arguments, in terms of the columns.
    pub fn law(&self, observation: usize) -> &[Expr; 3] {
        &self.laws[observation]
    }

    /// The distribution of a measurement at `len` states. For a stream it is the normal distribution of the increment.
    pub fn read(
        &mut self,
        parameters: &[f64],
        step: &Step,
        measurement: &Measurement,
        states: &[Column],
        len: usize,
        out: &mut Readings,
    ) {
        let observation = &self.model.observations()[measurement.observation];
        let program = &mut self.programs[measurement.observation];
        (out.family, out.len) = (observation.noise().family, len);
        out.values.clear();
        out.values.resize(3 * len, 0.0);
        if observation.kind() != Stream {
            program.bind(parameters, step.inputs);
            return program.evaluate_columns(states, len, &mut out.values);
        }
        self.scratch.resize(3 * len, 0.0);
        for (length, inputs) in stretches(step, measurement) {
            program.bind(parameters, inputs);
            program.evaluate_columns(states, len, &mut self.scratch);
            for i in 0..len {
                out.values[i] += length * self.scratch[i];
                // The sign survives, so that a negative sd is refused here as elsewhere.
                out.values[len + i] += length * self.scratch[len + i] * self.scratch[len + i].abs();
            }
        }
        out.values[len..2 * len].iter_mut().for_each(|variance| *variance = variance.abs().sqrt().copysign(*variance));
    }

    /// Writes the log-likelihood of all the step's measurements at each state. A state whose weight is zero gets −∞
    /// and is not checked.
    ///
    /// Where a continuous noise collapses onto the value at some states, they take all the likelihood, as under `none`.
    pub fn log_likelihoods(
        &mut self,
        parameters: &[f64],
        step: &Step,
        states: &[Column],
        weights: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let len = weights.len();
        out.iter_mut()
            .zip(weights)
            .for_each(|(log, &weight)| *log = if weight > 0.0 { 0.0 } else { f64::NEG_INFINITY });
        let mut readings = std::mem::take(&mut self.readings);
        let (mut correlated, mut residuals) = (Vec::new(), Vec::new());
        for measurement in step.measurements {
            self.read(parameters, step, measurement, states, len, &mut readings);
            let observation = &self.model.observations()[measurement.observation];
            let joined = observation
                .correlations()
                .iter()
                .any(|other| step.measurements.iter().any(|m| m.observation == other.0));
            self.scratch.clear();
            for (state, &log) in out.iter().enumerate() {
                let reading = readings.get(state);
                let fault = reading
                    .fault()
                    .or((joined && reading.arguments[0] == 0.0).then_some("a correlated noise needs a positive sd"));
                match fault {
                    _ if log == f64::NEG_INFINITY => self.scratch.push(log),
                    Some(fault) => {
                        return Err(step.locate(self.invalid(observation, fault, reading, |i| states[i].get(state))));
                    }
                    None => self.scratch.push(reading.log_density(measurement.value)),
                }
            }
            if self.scratch.contains(&f64::INFINITY) {
                self.scratch
                    .iter_mut()
                    .for_each(|log| *log = if *log == f64::INFINITY { 0.0 } else { f64::NEG_INFINITY });
            }
            out.iter_mut().zip(&self.scratch).for_each(|(total, log)| *total += log);
            if joined {
                correlated.push(measurement.observation);
                residuals.extend(
                    readings
                        .signals()
                        .iter()
                        .zip(readings.spreads())
                        .map(|(signal, sd)| (measurement.value - signal) / sd),
                );
            }
        }
        self.readings = readings;
        if let Some(factor) =
            correlation_factor(self.model.observations(), &correlated).filter(|_| !correlated.is_empty())
        {
            decorrelate(&factor, correlated.len(), &residuals, out);
        }
        Ok(())
    }

    fn invalid(
        &self,
        observation: &Observation,
        fault: &str,
        reading: Reading,
        count_of: impl Fn(usize) -> f64,
    ) -> Error {
        let (name, state) = (observation.name(), self.model.describe_state(count_of));
        Error::new(
            ErrorKind::Model,
            format!("observation `{name}` is not valid at {state}: {fault} (the signal is {})", reading.signal),
        )
        .with_help("check its `signal` and `noise`, and the parameters that they use")
    }

    /// An upper bound on what [`Sensors::log_likelihoods`] can give at any state in `ranges`, one for each column.
    pub fn log_likelihood_bound(&self, parameters: &[f64], step: &Step, ranges: &[Interval]) -> f64 {
        let (mut total, mut correlated) = (0.0, Vec::new());
        for measurement in step.measurements {
            let observation = &self.model.observations()[measurement.observation];
            let law = |inputs: &[f64]| {
                self.laws[measurement.observation].each_ref().map(|part| part.bounds(ranges, parameters, inputs))
            };
            let [mut signal, mut a, b] =
                if observation.kind() == Stream { [Interval::point(0.0); 3] } else { law(step.inputs) };
            if observation.kind() == Stream {
                for (length, inputs) in stretches(step, measurement) {
                    let [rate, sd, _] = law(inputs);
                    signal = Interval::new(signal.low + length * rate.low, signal.high + length * rate.high);
                    a = Interval::new(a.low + length * sd.low.max(0.0).powi(2), a.high + length * sd.high.powi(2));
                }
                a = Interval::new(a.low.sqrt(), a.high.sqrt());
            }
            if observation.correlations().iter().any(|other| step.measurements.iter().any(|m| m.observation == other.0))
            {
                correlated.push(measurement.observation);
                total += -a.low.max(0.0).ln() - LOG_ROOT_TWO_PI;
            } else {
                total += log_density_bound(observation.noise().family, measurement.value, signal, [a, b]);
            }
        }
        let factor = correlation_factor(self.model.observations(), &correlated).unwrap_or_default();
        total -= factor.iter().step_by(correlated.len() + 1).map(|pivot| pivot.ln()).sum::<f64>();
        if total.is_nan() { f64::INFINITY } else { total }
    }
}

fn stretches<'a>(step: &'a Step, measurement: &'a Measurement) -> impl Iterator<Item = (f64, &'a [f64])> {
    let whole = measurement.stretches.is_empty().then_some((measurement.span, step.held));
    measurement.stretches.iter().map(|(length, inputs)| (*length, &inputs[..])).chain(whole)
}

/// The lower Cholesky factor, row by row, of the correlations between some observations, if they are consistent.
pub(crate) fn correlation_factor(observations: &[Observation], members: &[usize]) -> Option<Vec<f64>> {
    let entry = |i: usize, j: usize| {
        observations[i].correlations().iter().find(|other| other.0 == j).map_or(f64::from(i == j), |other| other.1)
    };
    let mut factor: Vec<f64> = members.iter().flat_map(|&i| members.iter().map(move |&j| entry(i, j))).collect();
    (members.is_empty() || cholesky(&mut factor, members.len(), 1e-14) == Definiteness::Definite).then_some(factor)
}

/// Turns a product of normal densities into the joint density, given the standardised residuals column after column.
fn decorrelate(factor: &[f64], n: usize, residuals: &[f64], logs: &mut [f64]) {
    let (len, mut white) = (logs.len(), vec![0.0; n]);
    for (state, log) in logs.iter_mut().enumerate().filter(|(_, log)| log.is_finite()) {
        for i in 0..n {
            let residual = residuals[i * len + state];
            white[i] = (residual - (0..i).map(|k| factor[i * n + k] * white[k]).sum::<f64>()) / factor[i * n + i];
            *log += 0.5 * (residual * residual - white[i] * white[i]) - factor[i * n + i].ln();
        }
    }
}
