//! The variational equations, which carry the derivative of a solution with respect to its start.

use super::system::dense_jacobian;
use super::{Field, System};
use crate::linalg::multiply;

/// A system of `n` equations followed by an n×k matrix Φ, by rows, that obeys Φ' = (∂f/∂y) Φ.
///
/// Started from the identity, Φ is the transition matrix. Give the system a [`jacobian`](System::jacobian): differences
/// are good to about 1e-7 only.
#[derive(Clone, Debug)]
pub struct Sensitivity<S> {
    /// The system itself.
    pub system: S,
    n: usize,
    jacobian: Vec<f64>,
    scratch: Vec<f64>,
}

impl<S: System> Sensitivity<S> {
    /// Wraps a system of `n` equations.
    pub fn new(system: S, n: usize) -> Self {
        Self { system, n, jacobian: vec![0.0; n * n], scratch: Vec::new() }
    }
}

impl<S: System> Field for Sensitivity<S> {
    fn derivative(&mut self, y: &[f64], slope: &mut [f64]) {
        let (state, matrix) = y.split_at(self.n);
        let (state_slope, matrix_slope) = slope.split_at_mut(self.n);
        self.system.derivative(state, state_slope);
        dense_jacobian(&mut self.system, state, state_slope, &mut self.jacobian, &mut self.scratch);
        multiply(&self.jacobian, matrix, self.n, matrix_slope);
    }
}

impl<S: System> System for Sensitivity<S> {}
