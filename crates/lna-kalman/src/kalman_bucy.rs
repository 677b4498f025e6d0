//! The Kalman-Bucy filter on the linear noise approximation, for species whose every change is seen.
//!
//! D'Ambrosio et al. (section S.3) derive it for one network, in which no reaction changes both a hidden and an observed
//! species. Here that may happen, so the two noises are correlated. With f, A and Q the drift, its Jacobian and the
//! diffusion along the deterministic path, d the estimate's deviation from that path, and y the observed rows,
//!
//! ```text
//! K  = (P A_yᵀ + Q_·y) Q_yy⁻¹
//! dd = A d dt + K [dY − (f + A d)_y dt]
//! dP = (A P + P Aᵀ + Q − K Q_yy Kᵀ) dt
//! ```
//!
//! The observed rows of P are zero, so P A_yᵀ + Q_·y and Q_yy are just those columns of A P + P Aᵀ + Q. The filter is
//! therefore the ordinary Gaussian update, applied to the slopes of the unobserved equations. That also covers a
//! singular Q_yy, as at a start from zero or where two observed species always change together.

use crn_kalman::dual::{Dual, Number};
use crn_kalman::gaussian::Update;
use crn_kalman::lna::{Driven, Moments, SensitivityEquations, Slopes};
use crn_linalg::{packed, packed_len};
use crn_model::engine::Step;
use crn_model::{Error, ErrorKind, Model, Result};
use crn_numerics::ode::{Field, System};

use crate::intensity::Intensity;
use crate::layout::Layout;

/// The filter's equations between two events. `F` are the equations with nothing observed.
#[derive(Clone, Debug)]
pub(crate) struct KalmanBucy<F = Moments, T = f64> {
    pub(crate) moments: F,
    pub(crate) intensity: Intensity<T>,
    layout: Layout,
    observed: Vec<usize>,
    update: Update<T>,
    slope: Vec<f64>,
}

impl<F, T: Number> KalmanBucy<F, T> {
    pub(crate) fn new(model: &Model, layout: Layout, moments: F, intensity: Intensity<T>) -> Self {
        let observed: Vec<usize> = model.observations().iter().filter_map(|column| column.species()).collect();
        let update = Update::new(layout.variables, observed.len());
        Self { moments, intensity, layout, observed, update, slope: vec![0.0; layout.exposure()] }
    }
}

impl KalmanBucy {
    pub(crate) fn bind(&mut self, parameters: &[f64], inputs: &[f64]) {
        self.moments.bind(parameters, inputs);
        self.intensity.bind(parameters, inputs);
    }

    /// Adds K times the jump of `step` to the estimate, and returns the rate that the jump had just before.
    pub(crate) fn jump(&mut self, model: &Model, step: &Step, state: &mut [f64]) -> Result<f64> {
        let rate = self.intensity.of_jump(state, step);
        if rate == 0.0 {
            return Err(step.impossible_jump(model));
        }
        let (n, deviation) = (self.layout.variables, self.layout.deviation());
        self.moments.derivative(state, &mut self.slope);
        load(&mut self.update, &self.observed, &self.slope[n..], n);
        for (k, &species) in self.observed.iter().enumerate() {
            let change = step.jump.iter().find(|change| change.0 == species).map_or(0, |change| change.1);
            (self.update.value[k], self.update.mean[k]) = (change as f64, 0.0);
        }
        self.update.condition(&mut state[deviation..][..n], &mut self.slope[n..]);
        match self.update.impossible() {
            None => Ok(rate),
            Some(k) => {
                let name = &model.species()[self.observed[k]];
                let message = format!("`{name}` changes where the solution of the rate equations gives it no noise");
                Err(Error::new(ErrorKind::Numerical, message)
                    .with_help("the data are far from that solution; use the method `ffsp` or `particle`"))
            }
        }
    }
}

/// Takes the observed columns of the packed `slopes` of the covariance as the distribution of the observed increments.
fn load<T: Number>(update: &mut Update<T>, observed: &[usize], slopes: &[T], n: usize) {
    for (k, &species) in observed.iter().enumerate() {
        update.magnitude[k] = T::ZERO;
        (0..n).for_each(|i| update.cross[k * n + i] = slopes[packed(species, i)]);
        for (l, &other) in observed.iter().enumerate() {
            update.covariance[k * observed.len() + l] = slopes[packed(species, other)];
        }
    }
}

impl<F: Field<T>, T: Number> Field<T> for KalmanBucy<F, T> {
    fn derivative(&mut self, y: &[T], slope: &mut [T]) {
        let (n, last) = (self.layout.variables, self.layout.exposure());
        self.moments.derivative(y, &mut slope[..last]);
        let (path, rest) = slope.split_at_mut(n);
        let (triangle, deviation) = rest.split_at_mut(packed_len(n));
        load(&mut self.update, &self.observed, triangle, n);
        for (k, &species) in self.observed.iter().enumerate() {
            (self.update.value[k], self.update.mean[k]) = (T::ZERO, path[species] + deviation[species]);
        }
        self.update.condition(&mut deviation[..n], triangle);
        // Their rows are zero in exact arithmetic, and rounding there would feed back through the gain.
        for &species in &self.observed {
            deviation[species] = -path[species];
            (0..n).for_each(|other| triangle[packed(species, other)] = T::ZERO);
        }
        slope[last] = self.intensity.total(y);
    }

    fn widen(&self, sizes: &mut [T], stretch: T) {
        self.moments.widen(sizes, stretch);
        // A deviation matters beside the count that it is added to, and the exposure beside one event.
        let (deviation, last) = (self.layout.deviation(), self.layout.exposure());
        (0..self.layout.variables).for_each(|i| sizes[deviation + i] = sizes[deviation + i].at_least(sizes[i]));
        sizes[last] = sizes[last].at_least(T::splat(0.1));
    }
}

impl System for KalmanBucy {}

impl Driven for KalmanBucy {
    fn set_inputs(&mut self, inputs: &[f64]) {
        self.moments.set_inputs(inputs);
        self.intensity.set_inputs(inputs);
    }
}

impl SensitivityEquations for KalmanBucy<Slopes<Dual>, Dual> {
    fn bind(&mut self, parameters: &[Dual], inputs: &[Dual]) {
        self.moments.bind(parameters, inputs);
        self.intensity.bind(parameters, inputs);
    }

    fn set_inputs(&mut self, inputs: &[Dual]) {
        self.moments.set_inputs(inputs);
        self.intensity.set_inputs(inputs);
    }
}
