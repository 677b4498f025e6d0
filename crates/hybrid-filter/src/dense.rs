//! The few operations on small square matrices in which nearly all the time goes, with the widest instructions.

use crn_linalg::add_scaled;
use crn_numerics::lanes::{Real, Wide};

/// `matrix += scale · a bᵀ`.
pub(crate) fn add_outer(scale: f64, a: &[f64], b: &[f64], matrix: &mut [f64]) {
    Wide::vectorize(
        #[inline(always)]
        || {
            for (row, own) in matrix.chunks_exact_mut(b.len().max(1)).zip(a) {
                add_scaled(scale * own, b, row);
            }
        },
    );
}

/// `matrix += share · (other − matrix) + scale · a aᵀ`.
pub(crate) fn blend(share: f64, other: &[f64], scale: f64, a: &[f64], matrix: &mut [f64]) {
    let n = a.len().max(1);
    Wide::vectorize(
        #[inline(always)]
        || {
            for ((row, other), own) in matrix.chunks_exact_mut(n).zip(other.chunks_exact(n)).zip(a) {
                for ((entry, other), a) in row.iter_mut().zip(other).zip(a) {
                    *entry = (1.0 - share) * *entry + share * other + scale * own * a;
                }
            }
        },
    );
}

/// Adds to `sum` the rows of a matrix that `weights` name, each times its weight.
pub(crate) fn add_rows(weights: impl IntoIterator<Item = (usize, f64)>, matrix: &[f64], sum: &mut [f64]) {
    let n = sum.len();
    Wide::vectorize(
        #[inline(always)]
        || {
            for (row, weight) in weights {
                add_scaled(weight, &matrix[row * n..][..n], sum);
            }
        },
    );
}

/// The product of a symmetric matrix with a vector.
pub(crate) fn times(matrix: &[f64], vector: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; vector.len()];
    add_rows(vector.iter().copied().enumerate(), matrix, &mut product);
    product
}
