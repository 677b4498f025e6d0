//! The Kalman filter and smoother of a linear SDE: KF1 for snapshots and KF2 for windows (Folia and Rattray 2017).

use crn_kalman::gaussian::{Gaussian, Rts, Update};
use crn_linalg::{dot, multiply};
use crn_model::{Error, ErrorKind, Result};

use super::process::Coefficients;
use super::transition::{TransitionCache, initial_state, readout};
use super::{LinearSde, Sensor};

/// The exact filter of a [`LinearSde`] visit through a [`Sensor`].
///
/// Readings are given time after time, with one number for each channel, and NaN for a missing one. A time with no
/// readings gives an estimate there, or a forecast; it still closes a window that has no width.
#[derive(Clone, Debug)]
pub struct SdeFilter {
    process: Coefficients,
    sensor: Sensor,
}

/// The distribution of the variables at one time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SdeEstimate {
    /// The time.
    pub time: f64,
    /// The mean of each variable.
    pub mean: Vec<f64>,
    /// The covariance of the variables, by rows.
    pub covariance: Vec<f64>,
}

impl SdeEstimate {
    /// The standard deviation of a variable.
    ///
    /// # Panics
    /// If there is no such variable.
    pub fn sd(&self, variable: usize) -> f64 {
        self.covariance[variable * (self.mean.len() + 1)].max(0.0).sqrt()
    }
}

/// What an [`SdeFilter`] makes of a series of readings.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SdeInference {
    /// The log density of the readings.
    pub log_likelihood: f64,
    /// An estimate for each time.
    pub estimates: Vec<SdeEstimate>,
    /// The standardised innovation of each reading that was used. They are standard normal if the process is right.
    pub innovations: Vec<f64>,
}

impl SdeFilter {
    /// Checks the process and the sensor against each other.
    pub fn new(process: &LinearSde, sensor: &Sensor) -> Result<Self> {
        let process = process.check()?;
        sensor.check(process.constant.len())?;
        Ok(Self { process, sensor: sensor.clone() })
    }

    /// The log density of the readings. It stores nothing for each time.
    pub fn log_likelihood(&self, times: &[f64], readings: &[f64]) -> Result<f64> {
        self.forward(times, readings, |_, _, _, _| ())
    }

    /// The distribution of the variables at each time, given the readings up to then.
    pub fn filter(&self, times: &[f64], readings: &[f64]) -> Result<SdeInference> {
        self.infer(times, readings, false)
    }

    /// The distribution of the variables at each time, given all the readings.
    pub fn smooth(&self, times: &[f64], readings: &[f64]) -> Result<SdeInference> {
        self.infer(times, readings, true)
    }

    fn infer(&self, times: &[f64], readings: &[f64], smooth: bool) -> Result<SdeInference> {
        let (mut gaussians, mut links, mut innovations) = (Vec::new(), Vec::new(), Vec::new());
        let log_likelihood = self.forward(times, readings, |cross, predicted, filtered, update| {
            gaussians.push(filtered.clone());
            links.extend(smooth.then(|| (cross.to_vec(), predicted.clone())));
            innovations.extend(update.innovations().map(|(_, innovation)| innovation));
        })?;
        let mut rts = Rts::default();
        for (index, (cross, predicted)) in links.iter().enumerate().skip(1).rev() {
            let (earlier, later) = gaussians.split_at_mut(index);
            rts.step(&mut earlier[index - 1], cross, predicted, &later[0]);
        }
        let estimate = |(gaussian, &time): (&Gaussian, &f64)| {
            let Gaussian { mean, covariance } = gaussian.leading(self.process.constant.len());
            SdeEstimate { time, mean, covariance }
        };
        Ok(SdeInference { log_likelihood, estimates: gaussians.iter().zip(times).map(estimate).collect(), innovations })
    }

    /// `visit` sees each frame: its covariance with the one before, the prediction, the posterior, and the update.
    fn forward(
        &self,
        times: &[f64],
        readings: &[f64],
        mut visit: impl FnMut(&[f64], &Gaussian, &Gaussian, &Update),
    ) -> Result<f64> {
        let Self { process, sensor } = self;
        let channels = sensor.weights.len();
        if readings.len() != times.len() * channels || readings.iter().any(|reading| reading.is_infinite()) {
            let (count, needed) = (readings.len(), times.len() * channels);
            return Err(Error::new(
                ErrorKind::Data,
                format!("{needed} readings are needed, none infinite, and there are {count}"),
            )
            .with_help("give one number for each time and channel, and NaN for a missing one"));
        }
        let mut belief = initial_state(process, sensor);
        let size = belief.mean.len();
        let (mut predicted, mut cross) = (belief.clone(), vec![0.0; size * size]);
        let (weights, mut update) = (readout(process, sensor), Update::new(size, channels));
        let (mut transitions, mut log_likelihood) = (TransitionCache::default(), 0.0);
        for (index, values) in readings.chunks_exact(channels).enumerate() {
            let frame = sensor.frame(process, times, index)?;
            transitions.get(process, sensor, frame).apply(&belief, &mut cross, &mut predicted);
            if !predicted.is_finite() {
                return Err(Error::new(
                    ErrorKind::Model,
                    format!("the linear SDE overflows before time {}", times[index]),
                ));
            }
            belief.mean.copy_from_slice(&predicted.mean);
            belief.covariance.copy_from_slice(&predicted.covariance);

            update.value.copy_from_slice(values);
            multiply(&weights, &belief.covariance, size, &mut update.cross);
            for (j, row) in weights.chunks_exact(size).enumerate() {
                update.mean[j] = sensor.offsets[j] + dot(row, &belief.mean);
                update.magnitude[j] = row.iter().enumerate().map(|(i, w)| w * w * belief.variance(i)).sum();
                for l in 0..=j {
                    update.covariance[j * channels + l] = dot(row, &update.cross[l * size..][..size]);
                }
                update.covariance[j * channels + j] += sensor.noise[j].powi(2);
            }
            log_likelihood += update.apply(&mut belief).map_err(|channel| {
                let (value, time) = (values[channel], times[index]);
                Error::new(
                    ErrorKind::Impossible,
                    format!("the reading {value} at time {time} differs from a value that is certain"),
                )
                .with_help("give the sensor some noise")
            })?;
            visit(&cross, &predicted, &belief, &update);
        }
        Ok(log_likelihood)
    }
}
