//! The Cholesky factorisation, in the order of the rows.

use faer::dyn_stack::StackReq;
use faer::linalg::cholesky::llt::factor::{LltRegularization, cholesky_in_place, cholesky_in_place_scratch};
use faer::{MatMut, Par};

use crate::products::{add_scaled, dot};
use crate::scratch::with_scratch;

/// What [`cholesky`] found a matrix to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Definiteness {
    /// Every pivot is positive.
    Definite,
    /// Some variables are determined by earlier ones, and their columns of L are zero.
    Semidefinite,
    /// A pivot is negative or not finite, and there is no factor.
    Indefinite,
}

/// Overwrites a symmetric n×n matrix, of which the lower triangle is read, with the lower triangular L of L Lᵀ.
///
/// A pivot within `tolerance` of zero, as a share of its diagonal entry, counts as zero. The tolerance is above 1e-50.
pub fn cholesky(matrix: &mut [f64], n: usize, tolerance: f64) -> Definiteness {
    let needed = cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()).and(StackReq::new::<f64>(n));
    with_scratch(needed, |stack| {
        let (scales, stack) = stack.make_with(n, |i| matrix[i * (n + 1)].abs().sqrt().max(1e-150));
        (0..n).for_each(|i| (0..=i).for_each(|j| matrix[i * n + j] /= scales[i] * scales[j]));
        // A huge stand-in for a small pivot makes its column vanish, and leaves the pivot itself times 1e-100.
        let rule = LltRegularization { dynamic_regularization_delta: 1e200, dynamic_regularization_epsilon: tolerance };
        let view = MatMut::from_row_major_slice_mut(matrix, n, n);
        if cholesky_in_place(view, rule, Par::Seq, stack, Default::default()).is_err() {
            return Definiteness::Indefinite;
        }
        let mut found = Definiteness::Definite;
        for i in 0..n {
            let diagonal = matrix[i * (n + 1)];
            if diagonal.is_nan() || diagonal < -1e-100 * tolerance {
                return Definiteness::Indefinite;
            } else if diagonal < 1e-50 {
                found = Definiteness::Semidefinite;
                (i..n).for_each(|below| matrix[below * n + i] = 0.0);
            }
            (0..n).for_each(|j| matrix[i * n + j] = if j <= i { matrix[i * n + j] * scales[i] } else { 0.0 });
        }
        found
    })
}

/// Overwrites `vector` with L⁻¹ times it, for a factor from [`cholesky`]. A zero column gives a zero.
#[inline]
pub fn forward_substitute(factor: &[f64], vector: &mut [f64]) {
    for (k, row) in factor.chunks_exact(vector.len().max(1)).enumerate() {
        vector[k] = if row[k] > 0.0 { (vector[k] - dot(&row[..k], vector)) / row[k] } else { 0.0 };
    }
}

/// The solution of a positive definite system, or `None` if the matrix is singular to working precision.
pub fn solve_definite(mut matrix: Vec<f64>, mut rhs: Vec<f64>) -> Option<Vec<f64>> {
    let n = rhs.len();
    (cholesky(&mut matrix, n, 1e-12) == Definiteness::Definite).then(|| {
        forward_substitute(&matrix, &mut rhs);
        for k in (0..n).rev() {
            rhs[k] /= matrix[k * (n + 1)];
            add_scaled(-rhs[k], &matrix[k * n..][..k], &mut rhs);
        }
        rhs
    })
}
