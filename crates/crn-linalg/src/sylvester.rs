//! Shifted linear and Lyapunov equations in the Schur basis, after Bartels and Stewart (1972).

use crate::lu::Lu;
use crate::products::{add_scaled, dot, multiply, transpose};
use crate::schur::Schur;

/// Solves equations in one matrix A for any shift, at the cost of one Schur factorisation.
#[derive(Clone, Debug, Default)]
pub struct Resolvent {
    schur: Schur,
    transposed: Vec<f64>,
    work: Vec<f64>,
    lu: Lu,
}

impl Resolvent {
    /// Takes the n×n matrix A. Returns false if it cannot be factorised.
    pub fn factor(&mut self, matrix: &[f64], n: usize) -> bool {
        if !self.schur.factor(matrix, n) {
            return false;
        }
        self.transposed.clone_from(&self.schur.u);
        transpose(&mut self.transposed, n);
        true
    }

    /// The largest real part of an eigenvalue of A.
    pub fn abscissa(&self) -> f64 {
        self.schur.real_parts().fold(f64::NEG_INFINITY, f64::max)
    }

    /// Overwrites `rhs`, which has n rows, with the X of shift·X − A X = `rhs`.
    pub fn solve(&mut self, shift: f64, rhs: &mut [f64]) {
        let Self { schur, work, .. } = self;
        let n = schur.n;
        if rhs.is_empty() {
            return;
        }
        let columns = rhs.len() / n;
        work.resize(rhs.len(), 0.0);
        multiply(&schur.u, rhs, n, work);
        for block in schur.blocks.iter().rev() {
            let i = block.start;
            let (rows, solved) = work[i * columns..].split_at_mut(block.len() * columns);
            add_solved_rows(schur, i, block.end, solved, rows);
            if block.len() == 1 {
                let inverse = (shift - schur.at(i, i)).recip();
                rows.iter_mut().for_each(|entry| *entry *= inverse);
            } else {
                let (a, b) = (shift - schur.at(i, i), -schur.at(i, i + 1));
                let (c, d) = (-schur.at(i + 1, i), shift - schur.at(i + 1, i + 1));
                let inverse = (a * d - b * c).recip();
                let (upper, lower) = rows.split_at_mut(columns);
                for (x, y) in upper.iter_mut().zip(lower) {
                    (*x, *y) = ((d * *x - b * *y) * inverse, (a * *y - c * *x) * inverse);
                }
            }
        }
        multiply(&self.transposed, work, n, rhs);
    }

    /// Overwrites the symmetric `rhs` with the X of shift·X − A X − X Aᵀ = `rhs`.
    ///
    /// With no shift, X is the stationary covariance of a linear process with drift A and diffusion `rhs`.
    pub fn solve_lyapunov(&mut self, shift: f64, rhs: &mut [f64]) {
        let Self { schur, work, lu, transposed } = self;
        let n = schur.n;
        work.resize(n * n, 0.0);
        multiply(&schur.u, rhs, n, work);
        multiply(work, transposed, n, rhs);
        for (index, rows) in schur.blocks.iter().enumerate().rev() {
            let (x, solved) = rhs[rows.start * n..].split_at_mut(rows.len() * n);
            add_solved_rows(schur, rows.start, rows.end, solved, x);
            // Right of the diagonal block, the solution is known by symmetry.
            for (r, i) in rows.clone().enumerate() {
                (rows.end..n).for_each(|j| x[r * n + j] = solved[(j - rows.end) * n + i]);
            }
            for columns in schur.blocks[..=index].iter().rev() {
                let (width, size) = (columns.len(), rows.len() * columns.len());
                let mut block = [0.0; 4];
                for (k, entry) in block[..size].iter_mut().enumerate() {
                    let (row, j) = (&x[k / width * n..][..n], columns.start + k % width);
                    *entry = row[j] + dot(&row[columns.end..], &schur.t[j * n + columns.end..(j + 1) * n]);
                }
                let coefficient = |k: usize, l: usize| {
                    let (i, j) = (rows.start + k / width, columns.start + k % width);
                    let (p, q) = (rows.start + l / width, columns.start + l % width);
                    let when = |condition: bool, value: f64| if condition { value } else { 0.0 };
                    when(k == l, shift) - when(j == q, schur.at(i, p)) - when(i == p, schur.at(j, q))
                };
                if size == 1 {
                    block[0] /= coefficient(0, 0);
                } else if lu.factor(size, coefficient) {
                    lu.solve(&mut block[..size]);
                } else {
                    block.fill(f64::NAN);
                }
                (0..size).for_each(|k| x[k / width * n + columns.start + k % width] = block[k]);
            }
        }
        multiply(transposed, rhs, n, work);
        multiply(work, &schur.u, n, rhs);
    }
}

/// Adds to each of the rows `start..end` what T couples into it from the `solved` rows below.
fn add_solved_rows(schur: &Schur, start: usize, end: usize, solved: &[f64], rows: &mut [f64]) {
    let columns = rows.len() / (end - start);
    for (i, row) in (start..end).zip(rows.chunks_exact_mut(columns)) {
        for (k, known) in (end..).zip(solved.chunks_exact(columns)) {
            add_scaled(schur.at(i, k), known, row);
        }
    }
}
