//! The LU factorisation with partial pivoting.

use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::perm::PermRef;
use faer::{MatMut, MatRef, Par};

use crate::scratch::with_scratch;

/// The LU factors of a square matrix.
#[derive(Clone, Debug, Default)]
pub struct Lu {
    factors: Vec<f64>,
    /// The permutation of the rows, and its inverse.
    rows: [Vec<usize>; 2],
}

impl Lu {
    /// Factorises the n×n matrix with the given entries. Returns false if it is singular or not finite.
    pub fn factor(&mut self, n: usize, entry: impl Fn(usize, usize) -> f64) -> bool {
        self.factors.clear();
        (0..n).for_each(|j| self.factors.extend((0..n).map(|i| entry(i, j))));
        self.eliminate(n)
    }

    fn eliminate(&mut self, n: usize) -> bool {
        self.rows.iter_mut().for_each(|rows| rows.resize(n, 0));
        let (matrix, [rows, inverse]) = (MatMut::from_column_major_slice_mut(&mut self.factors, n, n), &mut self.rows);
        with_scratch(factor::lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default()), |stack| {
            factor::lu_in_place(matrix, rows, inverse, Par::Seq, stack, Default::default());
        });
        self.factors.iter().step_by(n + 1).all(|pivot| *pivot != 0.0 && pivot.is_finite())
    }

    /// Overwrites each of the vectors that follow each other in `rhs` with its solution.
    pub fn solve(&self, rhs: &mut [f64]) {
        let (n, [rows, inverse]) = (self.rows[0].len(), &self.rows);
        let (factors, count) = (MatRef::from_column_major_slice(&self.factors, n, n), rhs.len() / n.max(1));
        let rhs = MatMut::from_column_major_slice_mut(rhs, n, count);
        with_scratch(solve::solve_in_place_scratch::<usize, f64>(n, count, Par::Seq), |stack| {
            solve::solve_in_place(factors, factors, PermRef::new_checked(rows, inverse, n), rhs, Par::Seq, stack);
        });
    }
}
