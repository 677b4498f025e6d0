//! The likelihood of a row's measurements, over a batch of states.

use crn_linalg::{Definiteness, cholesky};

use super::{Column, LOG_ROOT_TWO_PI, Measurement, Program, Reading, Readings, Recorded, Step};
use crate::ObservationKind::Stream;
use crate::reading::log_density_bound;
use crate::{Error, ErrorKind, Expr, Interval, Model, Observation, Result, Symbol};

/// The observations of a model, compiled for methods that hold a weighted set of states.
///
/// States come as columns: one for each species, then one for each observation. Column `species + k` holds the integral
/// of window `k` or the firings of count `k`, and is not read for the other kinds. The earlier periods of
/// the observations with `lags` follow, in the order of the observations, and for each the latest first.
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
        let parts = |(k, observation): (usize, &Observation)| -> Vec<Expr> {
            let with = |expr: &Expr, signal: &Expr| {
                expr.substitute(|symbol| (symbol == Symbol::Signal).then(|| signal.clone()))
            };
            let signal = match observation.signal() {
                Some(signal) if !observation.kind().accumulates() => signal.clone(),
                _ => {
                    let before: usize = model.observations()[..k].iter().map(Observation::earlier_periods).sum();
                    let earlier = model.observations().len() + before - 1;
                    observation
                        .lagged_response(|back| model.species().len() + if back == 0 { k } else { earlier + back })
                }
            };
            let noise = observation.noise();
            let arguments =
                [0, 1].map(|i| noise.arguments.get(i).map_or(0.0.into(), |argument| with(argument, &signal)));
            let recording =
                noise.recording.iter().flat_map(|recording| recording.parts()).map(|part| with(part, &signal));
            [signal.clone()].into_iter().chain(arguments).chain(recording).collect()
        };
        let parts: Vec<Vec<Expr>> = model.observations().iter().enumerate().map(parts).collect();
        let laws = parts.iter().map(|parts| [0, 1, 2].map(|i| parts[i].clone())).collect();
        let programs = parts.iter().map(Program::new).collect();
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
        out.values.resize(program.outputs().len() * len, 0.0);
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
                let density = match log {
                    f64::NEG_INFINITY => Ok(log),
                    _ if joined && readings.spreads()[state] == 0.0 => Err("a correlated noise needs a positive sd"),
                    _ => readings.log_density(state, measurement.value),
                };
                self.scratch.push(density.map_err(|fault| {
                    step.locate(self.invalid(observation, fault, readings.get(state), |i| states[i].get(state)))
                })?);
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
            } else if !is_probability(observation, parameters, step.inputs, measurement.value) {
                total += log_density_bound(observation.noise().family, measurement.value, signal, [a, b]);
            } else if observation
                .noise()
                .recording
                .as_ref()
                .is_some_and(|recording| recording.dropout.as_number().is_none())
            {
                // Where the dropout vanishes, a density can take the place of its probability.
                total += log_density_bound(observation.noise().family, measurement.value, signal, [a, b]).max(0.0);
            }
        }
        let factor = correlation_factor(self.model.observations(), &correlated).unwrap_or_default();
        total -= factor.iter().step_by(correlated.len() + 1).map(|pivot| pivot.ln()).sum::<f64>();
        if total.is_nan() { f64::INFINITY } else { total }
    }
}

/// Whether the recording gives a value a probability of its own, which is at most 1.
fn is_probability(observation: &Observation, parameters: &[f64], inputs: &[f64], value: f64) -> bool {
    observation.noise().recording.as_ref().is_some_and(|recording| {
        // A dropout that depends on the state comes out as NaN, which is not 0.
        let recording = recording.map(|part| part.evaluate(&[], parameters, inputs));
        recording.cell(value) != Recorded::Point || (recording.dropout != 0.0 && value == 0.0)
    })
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
