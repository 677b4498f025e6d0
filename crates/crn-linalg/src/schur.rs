//! The real Schur form, by Householder reduction and the double-shift QR iteration of Francis (1961).
//!
//! faer keeps its own private, and its eigenvectors cannot stand in, since the Jacobian of a cascade has too few.

use std::ops::Range;

use crate::products::{add_scaled, dot, multiply};

/// A = Uᵀ T U, with U orthogonal and T upper triangular but for a 2×2 block at each pair of complex eigenvalues.
#[derive(Clone, Debug, Default)]
pub struct Schur {
    pub(crate) n: usize,
    pub(crate) t: Vec<f64>,
    /// The Schur vectors, one in each row.
    pub(crate) u: Vec<f64>,
    /// The rows of each diagonal block, from the top.
    pub(crate) blocks: Vec<Range<usize>>,
    reflector: Vec<f64>,
    scratch: Vec<f64>,
}

impl Schur {
    /// Factorises an n×n matrix. Returns false if it is not finite or the iteration does not converge.
    pub fn factor(&mut self, matrix: &[f64], n: usize) -> bool {
        if !matrix.iter().all(|entry| entry.is_finite()) {
            return false;
        }
        self.n = n;
        self.t.clear();
        self.t.extend_from_slice(matrix);
        self.u.clear();
        self.u.resize(n * n, 0.0);
        (0..n).for_each(|i| self.u[i * n + i] = 1.0);
        for column in 0..n.saturating_sub(2) {
            self.clear_below(column, n);
        }
        self.iterate()
    }

    /// The real part of each eigenvalue, in the order of the Schur vectors.
    pub fn real_parts(&self) -> impl Iterator<Item = f64> {
        self.blocks.iter().flat_map(|block| {
            let trace: f64 = block.clone().map(|i| self.at(i, i)).sum();
            std::iter::repeat_n(trace / block.len() as f64, block.len())
        })
    }

    /// The Schur vectors, which are the eigenvectors if the matrix is symmetric.
    pub fn vectors(&self) -> impl Iterator<Item = &[f64]> {
        self.u.chunks_exact(self.n.max(1))
    }

    pub(crate) fn at(&self, i: usize, j: usize) -> f64 {
        self.t[i * self.n + j]
    }

    fn iterate(&mut self) -> bool {
        let n = self.n;
        let norm = self.t.iter().fold(0.0_f64, |norm, entry| norm.max(entry.abs()));
        self.blocks.clear();
        let (mut end, mut sweeps) = (n, 0);
        while end > 0 {
            // Repeated eigenvalues can stall the local test, and then the norm of the whole matrix takes over.
            let floor = norm * if sweeps < 30 { 1e-3 } else { f64::from(sweeps) / 30.0 };
            let negligible = |&i: &usize| {
                self.at(i, i - 1).abs() <= f64::EPSILON * (self.at(i, i).abs() + self.at(i - 1, i - 1).abs()).max(floor)
            };
            let start = (1..end).rev().find(negligible).unwrap_or(0);
            if start > 0 {
                self.t[start * n + start - 1] = 0.0;
            }
            if end - start == 2 && self.split_real_pair(start) {
                continue;
            }
            if end - start <= 2 {
                self.blocks.push(start..end);
                (end, sweeps) = (start, 0);
            } else if sweeps == 300 {
                return false;
            } else {
                sweeps += 1;
                self.sweep(start, end, sweeps % 10 == 0);
            }
        }
        self.blocks.reverse();
        true
    }

    /// Chases one double shift down the unreduced block `start..end`.
    fn sweep(&mut self, start: usize, end: usize, exceptional: bool) {
        let (p, q) = (end - 2, end - 1);
        // The shifts are the eigenvalues of [[a, b], [c, d]].
        let (a, d, bc) = if exceptional {
            let size = self.at(q, p).abs() + self.at(p, p - 1).abs();
            (self.at(q, q) + 0.75 * size, self.at(q, q) + 0.75 * size, -0.4375 * size * size)
        } else {
            (self.at(p, p), self.at(q, q), self.at(p, q) * self.at(q, p))
        };
        let (top, below) = (self.at(start, start), self.at(start + 1, start));
        let first_column = [
            (top - a) * (top - d) - bc + self.at(start, start + 1) * below,
            below * ((top - a) + (self.at(start + 1, start + 1) - d)),
            below * self.at(start + 2, start + 1),
        ];
        self.reflector.clear();
        self.reflector.extend(first_column);
        self.reflect(start);
        for column in start..end - 2 {
            self.clear_below(column, end.min(column + 4));
        }
    }

    /// Makes the 2×2 block at `i` triangular, if its eigenvalues are real.
    fn split_real_pair(&mut self, i: usize) -> bool {
        let half_gap = 0.5 * (self.at(i, i) - self.at(i + 1, i + 1));
        let discriminant = half_gap * half_gap + self.at(i, i + 1) * self.at(i + 1, i);
        if discriminant < 0.0 {
            return false;
        }
        let eigenvector = [half_gap + discriminant.sqrt().copysign(half_gap), self.at(i + 1, i)];
        self.reflector.clear();
        self.reflector.extend(eigenvector);
        self.reflect(i);
        self.t[(i + 1) * self.n + i] = 0.0;
        true
    }

    /// Zeroes `column` from below its subdiagonal to row `end`.
    fn clear_below(&mut self, column: usize, end: usize) {
        let n = self.n;
        self.reflector.clear();
        self.reflector.extend((column + 1..end).map(|row| self.t[row * n + column]));
        self.reflect(column + 1);
        (column + 2..end).for_each(|row| self.t[row * n + column] = 0.0);
    }

    /// Applies, on both sides and from index `first`, the reflection that turns `self.reflector` onto its first axis.
    fn reflect(&mut self, first: usize) {
        let (n, v) = (self.n, &mut self.reflector);
        if v[1..].iter().all(|&entry| entry == 0.0) {
            return;
        }
        let largest = v.iter().fold(0.0_f64, |largest, entry| largest.max(entry.abs()));
        v.iter_mut().for_each(|entry| *entry /= largest);
        v[0] += dot(v, v).sqrt().copysign(v[0]);
        let weight = -2.0 / dot(v, v);
        for matrix in [&mut self.t, &mut self.u] {
            let rows = &mut matrix[first * n..(first + v.len()) * n];
            self.scratch.resize(n, 0.0);
            multiply(v, rows, v.len(), &mut self.scratch);
            for (row, entry) in rows.chunks_exact_mut(n).zip(&*v) {
                add_scaled(weight * entry, &self.scratch, row);
            }
        }
        for row in self.t.chunks_exact_mut(n) {
            let part = &mut row[first..first + v.len()];
            add_scaled(weight * dot(part, v), v, part);
        }
    }
}
