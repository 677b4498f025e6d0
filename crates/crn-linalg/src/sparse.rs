//! The sparse LU factorisation.

use faer::perm::{Perm, PermRef};
use faer::sparse::linalg::{amd, lu::simplicial};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};
use sprs::CsMat;

use crate::scratch::with_scratch;

/// The factors of a sparse matrix that is diagonally dominant by columns.
///
/// Its pivots stay on the diagonal, so a minimum-degree ordering of A + Aᵀ keeps the factors thin.
pub struct SparseLu {
    factors: simplicial::SimplicialLu<usize, f64>,
    rows: Perm<usize>,
    columns: Perm<usize>,
}

impl SparseLu {
    /// Factorises a square matrix that is stored by columns. `None` if it is singular, or memory runs out.
    pub fn new(matrix: &CsMat<f64>) -> Option<Self> {
        let (n, starts) = (matrix.cols(), matrix.proper_indptr());
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, matrix.indices());
        let [mut columns, mut columns_back, mut rows, mut rows_back] = [(); 4].map(|()| vec![0; n].into_boxed_slice());
        let mut factors = simplicial::SimplicialLu::new();
        let needed = amd::order_scratch::<usize>(n, matrix.nnz());
        let needed = needed.or(simplicial::factorize_simplicial_numeric_lu_scratch::<usize, f64>(n, n));
        with_scratch(needed, |stack| {
            amd::order(&mut columns, &mut columns_back, pattern, amd::Control::default(), stack).ok()?;
            let (matrix, order) =
                (SparseColMatRef::new(pattern, matrix.data()), PermRef::new_checked(&columns, &columns_back, n));
            simplicial::factorize_simplicial_numeric_lu(&mut rows, &mut rows_back, &mut factors, matrix, order, stack)
                .ok()
        })?;
        let (rows, columns) = (Perm::new_checked(rows, rows_back, n), Perm::new_checked(columns, columns_back, n));
        Some(Self { factors, rows, columns })
    }

    /// Overwrites `rhs` with the solution for the matrix, or for its transpose.
    pub fn solve(&self, transposed: bool, rhs: &mut [f64]) {
        let (n, rows, columns) = (rhs.len(), self.rows.as_ref(), self.columns.as_ref());
        let needed = simplicial::solve_in_place_scratch::<usize, f64>(n, 1, Par::Seq);
        let rhs = MatMut::from_column_major_slice_mut(rhs, n, 1);
        with_scratch(needed, |stack| match transposed {
            true => self.factors.solve_transpose_in_place_with_conj(rows, columns, Conj::No, rhs, Par::Seq, stack),
            false => self.factors.solve_in_place_with_conj(rows, columns, Conj::No, rhs, Par::Seq, stack),
        });
    }
}
