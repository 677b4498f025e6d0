//! Draws of measurement noise.

use std::f64::consts::FRAC_1_SQRT_2;

use crn_linalg::{cholesky, dot};
use crn_model::Observation;
use crn_model::engine::{Family, Reading};
use rand::RngExt;
use rand_distr::{Binomial, Exp1, Gamma, Poisson, StandardNormal, StudentT};

use crate::lanes::Stream;

/// A draw from the Poisson distribution. It is not finite if the mean is beyond the sampler, above 1e19.
pub(crate) fn poisson(mean: f64, stream: &mut Stream) -> f64 {
    if mean == 0.0 { 0.0 } else { Poisson::new(mean).map_or(f64::NAN, |law| stream.sample(law)) }
}

pub(crate) fn binomial(trials: f64, p: f64, stream: &mut Stream) -> f64 {
    Binomial::new(trials.round() as u64, p).map_or(f64::NAN, |law| stream.sample(law) as f64)
}

/// A measurement, given its valid distribution and a standard normal draw `z`, which the normal family uses.
pub fn measure(reading: Reading, z: f64, stream: &mut Stream) -> f64 {
    let (signal, [a, b]) = (reading.signal, reading.arguments);
    match reading.family {
        Family::None => signal,
        Family::Normal => signal + a * z,
        Family::Lognormal => signal * (a * z).exp(),
        Family::Laplace => signal + (a * FRAC_1_SQRT_2 * stream.sample::<f64, _>(Exp1)).copysign(z),
        Family::Student => StudentT::new(a).map_or(f64::NAN, |law| signal + b * stream.sample(law)),
        Family::Poisson => poisson(signal, stream),
        Family::NegBinomial => {
            Gamma::new(a, 1.0 / a).map_or(f64::NAN, |law| poisson(signal * stream.sample(law), stream))
        }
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

    pub(crate) fn draw(&self, stream: &mut Stream) -> Vec<f64> {
        let white: Vec<f64> = (0..self.factor.len().isqrt()).map(|_| stream.sample(StandardNormal)).collect();
        (0..white.len()).map(|i| dot(&self.factor[i * white.len()..][..=i], &white[..=i])).collect()
    }
}
