//! Draws of measurement noise.

use std::f64::consts::FRAC_1_SQRT_2;

use crn_model::Observation;
use crn_model::engine::{Family, Reading, dot};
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
pub(crate) fn measure(reading: Reading, z: f64, stream: &mut Stream) -> f64 {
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
    factor: Vec<Vec<f64>>,
}

impl Deviates {
    pub(crate) fn new(observations: &[Observation]) -> Self {
        let mut factor: Vec<Vec<f64>> = Vec::new();
        for observation in observations {
            let mut row: Vec<f64> = Vec::new();
            for (j, earlier) in factor.iter().enumerate() {
                let correlation =
                    observation.correlations().iter().find(|other| other.0 == j).map_or(0.0, |other| other.1);
                row.push((correlation - dot(&row, earlier)) / earlier[j]);
            }
            row.push((1.0 - dot(&row, &row)).sqrt());
            factor.push(row);
        }
        Self { factor }
    }

    pub(crate) fn draw(&self, stream: &mut Stream) -> Vec<f64> {
        let white: Vec<f64> = self.factor.iter().map(|_| stream.sample(StandardNormal)).collect();
        self.factor.iter().map(|row| dot(row, &white)).collect()
    }
}
