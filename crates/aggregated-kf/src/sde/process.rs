//! The coefficients and the initial distribution of a linear SDE.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::{Cholesky, Resolvent, dot};
use crn_model::{Error, ErrorKind, Result};

/// The process dX = (A X + b) dt + B dW.
///
/// It starts at time 0 from X = 0 unless told otherwise. Unlike molecule counts, X may be negative. Sizes and values are
/// checked when the process is filtered or simulated.
///
/// ```
/// use aggregated_kf::{LinearSde, SdeFilter, Sensor};
///
/// let process = LinearSde::ornstein_uhlenbeck(4.0, 2.0).stationary();
/// let sensor = Sensor::window(&[1.0]);
/// let times: Vec<f64> = (1..=100).map(f64::from).collect();
/// let path = process.simulate(&sensor, &times, 7)?;
///
/// let fit = |process: &LinearSde| SdeFilter::new(process, &sensor)?.log_likelihood(&times, &path.readings);
/// assert!(fit(&process)? > fit(&LinearSde::ornstein_uhlenbeck(1.0, 2.0).stationary())?);
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LinearSde {
    drift: Vec<Vec<f64>>,
    noise: Vec<Vec<f64>>,
    constant: Vec<f64>,
    /// The mean and the rows of the covariance, or nothing for the stationary distribution.
    initial: Option<(Vec<f64>, Vec<Vec<f64>>)>,
    start: f64,
}

/// A checked process, with its matrices by rows.
#[derive(Clone, Debug)]
pub(super) struct Coefficients {
    pub(super) drift: Vec<f64>,
    pub(super) constant: Vec<f64>,
    /// B Bᵀ.
    pub(super) diffusion: Vec<f64>,
    pub(super) initial: Gaussian,
    pub(super) start: f64,
    pub(super) stationary: bool,
}

fn owned(rows: &[impl AsRef<[f64]>]) -> Vec<Vec<f64>> {
    rows.iter().map(|row| row.as_ref().to_vec()).collect()
}

impl LinearSde {
    /// Takes the rows of A, which is square, and of B, which has a column for each Wiener process.
    pub fn new(drift: &[impl AsRef<[f64]>], noise: &[impl AsRef<[f64]>]) -> Self {
        let zero = vec![0.0; drift.len()];
        let initial = Some((zero.clone(), vec![zero.clone(); zero.len()]));
        Self { drift: owned(drift), noise: owned(noise), constant: zero, initial, start: 0.0 }
    }

    /// The Ornstein-Uhlenbeck process dX = −`alpha` X dt + `sigma` dW.
    pub fn ornstein_uhlenbeck(alpha: f64, sigma: f64) -> Self {
        Self::new(&[[-alpha]], &[[sigma]])
    }

    /// Sets b, which is zero by default.
    #[must_use]
    pub fn constant(mut self, constant: &[f64]) -> Self {
        self.constant = constant.to_vec();
        self
    }

    /// Starts from a Gaussian distribution with this mean and these rows of the covariance.
    #[must_use]
    pub fn initial(mut self, mean: &[f64], covariance: &[impl AsRef<[f64]>]) -> Self {
        self.initial = Some((mean.to_vec(), owned(covariance)));
        self
    }

    /// Starts from the stationary distribution, which exists if every eigenvalue of A has a negative real part.
    #[must_use]
    pub fn stationary(mut self) -> Self {
        self.initial = None;
        self
    }

    /// Sets the time at which the initial distribution holds.
    #[must_use]
    pub fn start(mut self, time: f64) -> Self {
        self.start = time;
        self
    }

    pub(super) fn check(&self) -> Result<Coefficients> {
        let n = self.drift.len();
        if n == 0 || !self.start.is_finite() {
            return Err(Error::new(ErrorKind::Model, "a linear SDE needs at least one variable and a finite start"));
        }
        let drift = flatten("the drift matrix", &self.drift, n, n)?;
        flatten("the noise matrix", &self.noise, n, self.noise.first().map_or(0, Vec::len))?;
        let constant = flatten("the constant term", std::slice::from_ref(&self.constant), 1, n)?;
        let diffusion: Vec<f64> = self.noise.iter().flat_map(|a| self.noise.iter().map(|b| dot(a, b))).collect();
        let initial = match &self.initial {
            Some((mean, covariance)) => given_distribution(mean, covariance, n)?,
            None => stationary_distribution(&drift, &constant, &diffusion)?,
        };
        Ok(Coefficients { drift, constant, diffusion, initial, start: self.start, stationary: self.initial.is_none() })
    }
}

pub(super) fn flatten(what: &str, rows: &[Vec<f64>], height: usize, width: usize) -> Result<Vec<f64>> {
    if rows.len() != height || rows.iter().any(|row| row.len() != width) {
        return Err(Error::new(ErrorKind::Model, format!("{what} must have {height} row(s) of {width} number(s)")));
    }
    let flat = rows.concat();
    match flat.iter().find(|entry| !entry.is_finite()) {
        Some(entry) => {
            Err(Error::new(ErrorKind::Model, format!("{what} holds {entry}, where a finite number is needed")))
        }
        None => Ok(flat),
    }
}

fn given_distribution(mean: &[f64], covariance: &[Vec<f64>], n: usize) -> Result<Gaussian> {
    let mean = flatten("the initial mean", &[mean.to_vec()], 1, n)?;
    let covariance = flatten("the initial covariance", covariance, n, n)?;
    let mut cholesky = Cholesky::default();
    cholesky.factor(&covariance, n);
    if cholesky.defect() > 1e-9 * covariance.iter().fold(0.0, |largest, entry| entry.abs().max(largest)) {
        return Err(Error::new(ErrorKind::Model, "the initial covariance is not symmetric and positive semidefinite"));
    }
    Ok(Gaussian { mean, covariance })
}

fn stationary_distribution(drift: &[f64], constant: &[f64], diffusion: &[f64]) -> Result<Gaussian> {
    let mut resolvent = Resolvent::default();
    let size = drift.iter().fold(0.0, |largest, entry| entry.abs().max(largest));
    if !resolvent.factor(drift, constant.len()) || resolvent.abscissa() >= -1e-14 * size {
        return Err(Error::new(
            ErrorKind::Model,
            "the linear SDE has no stationary distribution, because its drift has a mode that does not decay",
        )
        .with_help("give an initial mean and covariance instead"));
    }
    let mut gaussian = Gaussian { mean: constant.to_vec(), covariance: diffusion.to_vec() };
    resolvent.solve(0.0, &mut gaussian.mean);
    resolvent.solve_lyapunov(0.0, &mut gaussian.covariance);
    Ok(gaussian)
}
