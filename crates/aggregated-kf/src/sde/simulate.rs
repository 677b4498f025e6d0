//! Exact simulation of a linear SDE and its readings.

use crn_linalg::{Cholesky, add_scaled, dot, multiply};
use crn_model::{Error, ErrorKind, Result};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::transition::{TransitionCache, initial_state, readout};
use super::{LinearSde, Sensor};

/// A draw of a [`LinearSde`] and of what a [`Sensor`] read.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SdePath {
    /// The variables at each time.
    pub states: Vec<Vec<f64>>,
    /// The readings, time after time, as an [`SdeFilter`](super::SdeFilter) takes them.
    pub readings: Vec<f64>,
}

impl LinearSde {
    /// Draws the process and its readings at `times`.
    ///
    /// The state and its integral come from their joint transition distribution, so there is no step size and no
    /// quadrature error.
    pub fn simulate(&self, sensor: &Sensor, times: &[f64], seed: u64) -> Result<SdePath> {
        let process = self.check()?;
        let n = process.constant.len();
        sensor.check(n)?;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut normal = || StandardNormal.sample(&mut rng);
        let (initial, weights) = (initial_state(&process, sensor), readout(&process, sensor));
        let size = initial.mean.len();
        let (mut state, mut next) = (initial.mean, vec![0.0; size]);
        let (mut cholesky, mut transitions) = (Cholesky::default(), TransitionCache::default());
        cholesky.factor(&initial.covariance, size);
        cholesky.add_noise(&mut normal, &mut state);

        let mut path = SdePath { states: Vec::new(), readings: Vec::new() };
        for (index, time) in times.iter().enumerate() {
            let transition = transitions.get(&process, sensor, sensor.frame(&process, times, index)?);
            multiply(&transition.matrix, &state, size, &mut next);
            add_scaled(1.0, &transition.noise.mean, &mut next);
            cholesky.factor(&transition.noise.covariance, size);
            cholesky.add_noise(&mut normal, &mut next);
            std::mem::swap(&mut state, &mut next);
            if !transition.noise.is_finite() || !state.iter().all(|value| value.is_finite()) {
                return Err(Error::new(ErrorKind::Model, format!("the linear SDE overflows before time {time}")));
            }
            path.states.push(state[..n].to_vec());
            for ((row, offset), sd) in weights.chunks_exact(size).zip(&sensor.offsets).zip(&sensor.noise) {
                path.readings.push(offset + dot(row, &state) + sd * normal());
            }
        }
        Ok(path)
    }
}
