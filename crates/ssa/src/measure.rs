//! Draws of counts and of measurement noise.

use std::f64::consts::FRAC_1_SQRT_2;

use crn_linalg::{cholesky, dot};
use crn_model::engine::{Draw, Family, Reading, Readings};
use crn_model::{Error, ErrorKind, Model, Observation};
use rand::RngExt;
use rand_distr::{Binomial, Exp1, Gamma, Poisson, StandardNormal, StudentT};

use crate::bursts::Table;
use crate::lanes::Stream;

/// A draw from the Poisson distribution. It is not finite if the mean is beyond the sampler, above 1e19.
fn poisson(mean: f64, stream: &mut Stream) -> f64 {
    if mean == 0.0 { 0.0 } else { Poisson::new(mean).map_or(f64::NAN, |law| stream.sample(law)) }
}

fn binomial(trials: f64, p: f64, stream: &mut Stream) -> f64 {
    Binomial::new(trials.round() as u64, p).map_or(f64::NAN, |law| stream.sample(law) as f64)
}

fn negative_binomial(mean: f64, size: f64, stream: &mut Stream) -> f64 {
    Gamma::new(size, 1.0 / size).map_or(f64::NAN, |gamma| poisson(mean * stream.sample(gamma), stream))
}

/// A draw from a valid distribution of counts.
pub(crate) fn count(draw: Draw, stream: &mut Stream) -> f64 {
    match draw {
        Draw::Value(value) => value,
        Draw::Poisson(mean) => poisson(mean, stream),
        Draw::Binomial(trials, p) => binomial(trials, p, stream),
        Draw::NegBinomial(mean, size) => negative_binomial(mean, size, stream),
        Draw::Hypergeometric(..) => Table::new(draw).look_up(stream.uniform()),
    }
}

/// What the instrument records of a measurement at the first state of `readings`, or what is wrong there. `z` is a
/// standard normal draw.
pub fn measure(readings: &Readings, z: f64, stream: &mut Stream) -> Result<f64, &'static str> {
    measure_at(readings, 0, z, stream)
}

/// The same at any state.
#[inline]
pub(crate) fn measure_at(readings: &Readings, state: usize, z: f64, stream: &mut Stream) -> Result<f64, &'static str> {
    let (reading, recording) = (readings.get(state), readings.recording(state));
    if let Some(fault) = reading.fault().or_else(|| recording.fault()) {
        return Err(fault);
    }
    match noisy(reading, z, stream) {
        value if !value.is_finite() => Err("the measurement overflows"),
        value if readings.has_recording() => Ok(recording.record(value, stream.uniform())),
        value => Ok(value),
    }
}

/// The error for a `fault` in measuring observation `k` of a trajectory.
pub(crate) fn invalid_measurement(model: &Model, k: usize, columns: &[f64], signal: f64, fault: &str) -> Error {
    let (name, state) = (model.observations()[k].name(), model.declared().describe_state(|i| columns[i]));
    let message = format!("observation `{name}` is not valid at {state}: {fault} (the signal is {signal})");
    Error::new(ErrorKind::Model, message).with_help("check its `signal` and `noise`, and the parameters that they use")
}

/// A measurement, given its valid distribution and a standard normal draw `z`, which the normal family uses.
fn noisy(reading: Reading, z: f64, stream: &mut Stream) -> f64 {
    let (signal, [a, b]) = (reading.signal, reading.arguments);
    match reading.family {
        Family::None => signal,
        Family::Normal => signal + a * z,
        Family::Lognormal => signal * (a * z).exp(),
        Family::Laplace => signal + (a * FRAC_1_SQRT_2 * stream.sample::<f64, _>(Exp1)).copysign(z),
        Family::Student => StudentT::new(a).map_or(f64::NAN, |law| signal + b * stream.sample(law)),
        Family::Poisson => poisson(signal, stream),
        Family::NegBinomial => negative_binomial(signal, a, stream),
        Family::Binomial => binomial(signal, a, stream),
    }
}

/// Draws a standard normal number for each observation, with the model's correlations between them.
pub(crate) struct Deviates {
    /// The lower Cholesky factor of the correlations, row by row.
    factor: Vec<f64>,
}

impl Deviates {
    pub(crate) fn new(observations: &[Observation]) -> Self {
        let n = observations.len();
        let mut factor: Vec<f64> = (0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect();
        for (i, observation) in observations.iter().enumerate() {
            observation.correlations().iter().for_each(|&(j, correlation)| factor[i * n + j] = correlation);
        }
        cholesky(&mut factor, n, 1e-14);
        Self { factor }
    }

    /// Overwrites `out`, which has a place for each observation.
    #[inline]
    pub(crate) fn fill(&self, stream: &mut Stream, out: &mut [f64]) {
        out.fill_with(|| stream.sample(StandardNormal));
        for i in (1..out.len()).rev() {
            out[i] = dot(&self.factor[i * out.len()..][..=i], &out[..=i]);
        }
    }
}
