//! The Jacobian and the linear systems of a stiff step.
//!
//! At order 2, a dense factorisation of the Jacobian costs n⁶ for n species. With A the Jacobian of the drift, the
//! equations differ from μ' = Aμ, P' = AP + PAᵀ and Ψ' = AΨ only in how these blocks feed one another, and those three
//! can be solved in n³. That solve preconditions GMRES (Saad and Schultz 1986), which then needs a few iterations.

use crn_kalman::lna::Driven;
use crn_linalg::{Resolvent, add_scaled, dot};
use crn_numerics::ode::{Field, System};

use super::field::MomentField;

/// Up to this many unknowns, a dense factorisation is the cheaper.
const DENSE_UNKNOWNS: usize = 120;
const MAX_ITERATIONS: usize = 40;
/// The share of the preconditioned residual that may remain.
const RESIDUAL: f64 = 1e-7;
const SMALLEST_SCALE: f64 = 1e-2;
/// The relative size of a central difference.
const PERTURBATION: f64 = 1e-4;

/// The moment equations with their own way to solve (shift·I − J) x = b.
#[derive(Clone, Debug)]
pub(super) struct StiffField {
    pub(super) field: MomentField,
    /// The length of the state that is being integrated.
    pub(super) unknowns: usize,
    work: Workspace,
}

#[derive(Clone, Debug, Default)]
struct Workspace {
    point: Vec<f64>,
    /// The size of each unknown. The iteration runs on unknowns divided by it.
    scale: Vec<f64>,
    resolvent: Resolvent,
    matrix: Vec<f64>,
    moved: Vec<f64>,
    slope: Vec<f64>,
    krylov: Vec<f64>,
    /// The triangular factor of the Hessenberg matrix, column after column.
    triangle: Vec<f64>,
}

impl StiffField {
    pub(super) fn new(field: MomentField) -> Self {
        Self { field, unknowns: 0, work: Workspace::default() }
    }
}

impl Field for StiffField {
    fn derivative(&mut self, y: &[f64], slope: &mut [f64]) {
        self.field.derivative(y, slope);
    }

    fn widen(&self, sizes: &mut [f64], _stretch: f64) {
        self.field.widen_moments(sizes);
    }
}

impl Driven for StiffField {
    fn set_inputs(&mut self, inputs: &[f64]) {
        self.field.expansion.rebind(&self.field.parameters, inputs);
    }
}

impl System for StiffField {
    /// Central differences on each unknown's own scale. A covariance near 0 between two widely spread species needs a
    /// far larger perturbation than its value suggests, or rounding in the fast rates swamps the slow ones.
    fn jacobian(&mut self, y: &[f64], jacobian: &mut [f64]) -> bool {
        self.fix_point(y);
        let Workspace { scale, moved, slope, .. } = &mut self.work;
        moved.copy_from_slice(y);
        jacobian.fill(0.0);
        for column in 0..y.len() {
            for perturbation in [PERTURBATION * scale[column], -PERTURBATION * scale[column]] {
                moved[column] = y[column] + perturbation;
                self.field.evaluate(moved, slope);
                let entries = jacobian[column..].iter_mut().step_by(y.len());
                entries.zip(&*slope).for_each(|(entry, slope)| *entry += 0.5 * slope / perturbation);
            }
            moved[column] = y[column];
        }
        true
    }

    fn is_structured(&self) -> bool {
        self.unknowns > DENSE_UNKNOWNS && self.field.moments() == self.field.system.basis.higher()
    }

    /// The solver has just evaluated the field at `y`.
    fn linearise(&mut self, y: &[f64], slope: &[f64]) -> bool {
        self.fix_point(y);
        let (work, n) = (&mut self.work, self.field.system.basis.variables);
        work.matrix.resize(n * n, 0.0);
        self.field.drift_jacobian(&mut work.matrix);
        slope.iter().all(|entry| entry.is_finite()) && work.resolvent.factor(&work.matrix, n)
    }

    fn solve_shifted(&mut self, shift: f64, rhs: &mut [f64]) {
        let mut krylov = std::mem::take(&mut self.work.krylov);
        if !self.gmres(shift, rhs, &mut krylov) {
            // The solver answers with a shorter step, whose larger shift makes the system easier.
            rhs.fill(f64::NAN);
        }
        self.work.krylov = krylov;
    }
}

impl StiffField {
    fn fix_point(&mut self, y: &[f64]) {
        let work = &mut self.work;
        y.clone_into(&mut work.point);
        work.scale.clear();
        work.scale.extend(y.iter().map(|entry| entry.abs() + SMALLEST_SCALE));
        self.field.widen_moments(&mut work.scale);
        work.scale[self.field.moments()..].iter_mut().for_each(|scale| *scale += 1.0);
        work.moved.resize(y.len(), 0.0);
        work.slope.resize(y.len(), 0.0);
    }

    /// Solves the three blocks apart, and scales the result.
    fn precondition(&mut self, shift: f64, vector: &mut [f64]) {
        let (work, basis) = (&mut self.work, &self.field.system.basis);
        work.resolvent.solve(shift, &mut vector[..basis.variables]);
        basis.unpack(vector, &mut work.matrix);
        work.resolvent.solve_lyapunov(shift, &mut work.matrix);
        basis.pack(&work.matrix, vector);
        if vector.len() > basis.higher() {
            work.resolvent.solve(shift, &mut vector[basis.higher()..]);
        }
        vector.iter_mut().zip(&work.scale).for_each(|(entry, scale)| *entry /= scale);
    }

    /// Writes (shift·I − J) times the unscaled form of the unit vector `direction`.
    fn multiply(&mut self, shift: f64, direction: &[f64], product: &mut [f64]) {
        let Workspace { point, scale, moved, slope, .. } = &mut self.work;
        for i in 0..product.len() {
            product[i] = shift * scale[i] * direction[i];
        }
        for perturbation in [PERTURBATION, -PERTURBATION] {
            for i in 0..product.len() {
                moved[i] = point[i] + perturbation * scale[i] * direction[i];
            }
            self.field.evaluate(moved, slope);
            add_scaled(-0.5 / perturbation, slope, product);
        }
    }

    fn gmres(&mut self, shift: f64, rhs: &mut [f64], krylov: &mut Vec<f64>) -> bool {
        let len = rhs.len();
        self.precondition(shift, rhs);
        let size = dot(rhs, rhs).sqrt();
        if size == 0.0 || !size.is_finite() {
            return size == 0.0;
        }
        krylov.clear();
        krylov.extend(rhs.iter().map(|entry| entry / size));
        self.work.triangle.clear();
        let (mut rotations, mut residuals) = ([(0.0, 0.0); MAX_ITERATIONS], [0.0; MAX_ITERATIONS + 1]);
        residuals[0] = size;
        for k in 0..MAX_ITERATIONS {
            krylov.resize((k + 2) * len, 0.0);
            let (known, next) = krylov.split_at_mut((k + 1) * len);
            self.multiply(shift, &known[k * len..], next);
            self.precondition(shift, next);
            let mut column = [0.0; MAX_ITERATIONS];
            for (entry, vector) in column.iter_mut().zip(known.chunks_exact(len)) {
                *entry = dot(vector, next);
                add_scaled(-*entry, vector, next);
            }
            let length = dot(next, next).sqrt();
            for (i, &(cos, sin)) in rotations[..k].iter().enumerate() {
                (column[i], column[i + 1]) =
                    (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
            }
            let pivot = column[k].hypot(length);
            rotations[k] = (column[k] / pivot, length / pivot);
            column[k] = pivot;
            self.work.triangle.extend_from_slice(&column[..=k]);
            (residuals[k], residuals[k + 1]) = (rotations[k].0 * residuals[k], -rotations[k].1 * residuals[k]);
            if residuals[k + 1].abs() <= RESIDUAL * size {
                self.combine(known, &mut residuals[..=k], rhs);
                return true;
            }
            next.iter_mut().for_each(|entry| *entry /= length);
        }
        false
    }

    /// Back-substitutes for the weights of the Krylov vectors, and writes their unscaled sum.
    fn combine(&self, krylov: &[f64], weights: &mut [f64], solution: &mut [f64]) {
        solution.fill(0.0);
        for k in (0..weights.len()).rev() {
            let column = &self.work.triangle[k * (k + 1) / 2..][..=k];
            let weight = weights[k] / column[k];
            add_scaled(-weight, &column[..k], &mut weights[..k]);
            add_scaled(weight, &krylov[k * solution.len()..][..solution.len()], solution);
        }
        solution.iter_mut().zip(&self.work.scale).for_each(|(entry, scale)| *entry *= scale);
    }
}
