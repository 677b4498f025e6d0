//! Symmetric matrices with a row for each free parameter.

use std::ops::{Index, IndexMut};

pub(crate) use crn_linalg::dot;

/// `origin + length * direction`.
pub(crate) fn along(origin: &[f64], length: f64, direction: &[f64]) -> Vec<f64> {
    origin.iter().zip(direction).map(|(x, d)| x + length * d).collect()
}

/// `origin` with `step` added to one coordinate.
pub(crate) fn moved(origin: &[f64], index: usize, step: f64) -> Vec<f64> {
    let mut point = origin.to_vec();
    point[index] += step;
    point
}

pub(crate) fn max_norm(vector: &[f64]) -> f64 {
    vector.iter().fold(0.0, |largest, x| x.abs().max(largest))
}

#[derive(Clone, Debug)]
pub(crate) struct Matrix {
    size: usize,
    entries: Vec<f64>,
}

impl Matrix {
    pub(crate) fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self { size, entries: (0..size * size).map(|k| entry(k / size, k % size)).collect() }
    }

    pub(crate) fn zeros(size: usize) -> Self {
        Self { size, entries: vec![0.0; size * size] }
    }

    pub(crate) fn row(&self, i: usize) -> &[f64] {
        &self.entries[i * self.size..][..self.size]
    }

    pub(crate) fn times(&self, vector: &[f64]) -> Vec<f64> {
        (0..self.size).map(|i| dot(self.row(i), vector)).collect()
    }

    /// Adds `weight * a b'`.
    pub(crate) fn add_outer(&mut self, weight: f64, a: &[f64], b: &[f64]) {
        for (row, a) in self.entries.chunks_exact_mut(self.size).zip(a) {
            row.iter_mut().zip(b).for_each(|(entry, b)| *entry += weight * a * b);
        }
    }

    /// The correlations of a covariance. A coordinate with no spread has none with the others.
    pub(crate) fn correlations(&self) -> Vec<Vec<f64>> {
        let entry = |i: usize, j: usize| {
            let ratio = self[(i, j)] / (self[(i, i)] * self[(j, j)]).sqrt();
            if i == j || !ratio.is_finite() { f64::from(i == j) } else { ratio.clamp(-1.0, 1.0) }
        };
        (0..self.size).map(|i| (0..self.size).map(|j| entry(i, j)).collect()).collect()
    }

    /// Eigenvalues with their unit eigenvectors, largest first, by cyclic Jacobi rotations.
    ///
    /// Unlike faer's QR iteration, they keep the digits of small eigenvalues where the parameters differ widely in scale
    /// (Demmel and Veselić 1992).
    pub(crate) fn eigen(&self) -> Vec<(f64, Vec<f64>)> {
        let n = self.size;
        let mut a = Self::from_fn(n, |i, j| 0.5 * (self[(i, j)] + self[(j, i)]));
        let mut vectors = Self::from_fn(n, |i, j| f64::from(i == j));
        for _sweep in 0..60 {
            let mut rotated = false;
            for (p, q) in (0..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
                if a[(p, q)].abs() > 1e-15 * (a[(p, p)] * a[(q, q)]).abs().sqrt() {
                    let theta = (a[(q, q)] - a[(p, p)]) / (2.0 * a[(p, q)]);
                    let tangent = theta.signum() / (theta.abs() + (theta * theta + 1.0).sqrt());
                    let cosine = 1.0 / (tangent * tangent + 1.0).sqrt();
                    let turn = |x: f64, y: f64| (cosine * (x - tangent * y), cosine * (tangent * x + y));
                    for k in 0..n {
                        (a[(k, p)], a[(k, q)]) = turn(a[(k, p)], a[(k, q)]);
                    }
                    for k in 0..n {
                        (a[(p, k)], a[(q, k)]) = turn(a[(p, k)], a[(q, k)]);
                        (vectors[(p, k)], vectors[(q, k)]) = turn(vectors[(p, k)], vectors[(q, k)]);
                    }
                    (a[(p, q)], a[(q, p)]) = (0.0, 0.0);
                    rotated = true;
                }
            }
            if !rotated {
                break;
            }
        }
        let mut pairs: Vec<_> = (0..n).map(|i| (a[(i, i)], vectors.row(i).to_vec())).collect();
        pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
        pairs
    }

    /// Solves a positive definite system by Cholesky's method; `None` if the matrix is singular to working precision.
    pub(crate) fn solve(self, right: Vec<f64>) -> Option<Vec<f64>> {
        crn_linalg::solve_definite(self.entries, right)
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.entries[i * self.size + j]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.entries[i * self.size + j]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hilbert() -> Matrix {
        Matrix::from_fn(5, |i, j| 1.0 / (i + j + 1) as f64)
    }

    #[test]
    fn eigenpairs_satisfy_their_equation() {
        for (value, vector) in hilbert().eigen() {
            assert!(max_norm(&along(&hilbert().times(&vector), -value, &vector)) < 1e-14);
            assert!((dot(&vector, &vector) - 1.0).abs() < 1e-14);
        }
    }

    #[test]
    fn solve_inverts_times_and_refuses_a_singular_matrix() {
        let x = [1.0, -2.0, 3.0, 0.5, 4.0];
        assert!(max_norm(&along(&hilbert().solve(hilbert().times(&x)).unwrap(), -1.0, &x)) < 1e-8);
        assert!(Matrix::from_fn(2, |_, _| 1.0).solve(vec![1.0, 1.0]).is_none());
    }
}
