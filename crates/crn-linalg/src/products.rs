//! Products, transposes, and the packed storage of symmetric matrices.

use faer::{Accum, MatMut, MatRef, Par};

use crate::scratch::clear_upper_registers;

/// Up to this many multiplications a plain loop beats faer's choice of a kernel (`cargo bench -p crn-linalg`).
const SMALL_PRODUCT: usize = 64;

/// The inner product of a handful of entries.
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The inner product in eight running sums, so that no addition waits for the last. It stops at the end of the shorter
/// slice.
#[inline]
pub fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks::<8>(), b[..len].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + dot(a_rest, b_rest)
}

/// `sum += scale * term`.
#[inline]
pub fn add_scaled(scale: f64, term: &[f64], sum: &mut [f64]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += scale * term);
}

/// `product = a b`, where `a` has `inner` columns and `b` has `inner` rows.
pub fn multiply(a: &[f64], b: &[f64], inner: usize, product: &mut [f64]) {
    if b.is_empty() {
        return product.fill(0.0);
    }
    let columns = b.len() / inner;
    if a.len() * columns > SMALL_PRODUCT {
        let b = MatRef::from_column_major_slice(b, columns, inner);
        return by_columns(b, a, &mut product[..a.len() / inner * columns]);
    }
    product.fill(0.0);
    for (a_row, product_row) in a.chunks_exact(inner).zip(product.chunks_exact_mut(columns)) {
        for (&weight, b_row) in a_row.iter().zip(b.chunks_exact(columns)) {
            if weight != 0.0 {
                add_scaled(weight, b_row, product_row);
            }
        }
    }
}

/// The products of a matrix that is stored by columns, or of its transpose, with the vectors that follow each other in
/// `vectors`.
pub fn product(rows: usize, matrix: &[f64], transposed: bool, vectors: &[f64], products: &mut Vec<f64>) {
    let matrix = MatRef::from_column_major_slice(matrix, rows, matrix.len() / rows);
    let matrix = if transposed { matrix.transpose() } else { matrix };
    products.resize(vectors.len() / matrix.ncols() * matrix.nrows(), 0.0);
    by_columns(matrix, vectors, products);
}

fn by_columns(matrix: MatRef<f64>, vectors: &[f64], products: &mut [f64]) {
    let count = vectors.len() / matrix.ncols();
    let vectors = MatRef::from_column_major_slice(vectors, matrix.ncols(), count);
    let products = MatMut::from_column_major_slice_mut(products, matrix.nrows(), count);
    faer::linalg::matmul::matmul(products, Accum::Replace, matrix, vectors, 1.0, Par::Seq);
    clear_upper_registers();
}

/// The n×n identity.
pub fn identity(n: usize) -> Vec<f64> {
    (0..n * n).map(|index| if index % (n + 1) == 0 { 1.0 } else { 0.0 }).collect()
}

/// Transposes an n×n matrix in place.
pub fn transpose(matrix: &mut [f64], n: usize) {
    for i in 0..n {
        for j in 0..i {
            matrix.swap(i * n + j, j * n + i);
        }
    }
}

/// Replaces an n×n matrix by the mean of itself and its transpose.
pub fn symmetrise(matrix: &mut [f64], n: usize) {
    for i in 0..n {
        for j in 0..i {
            let mean = 0.5 * (matrix[i * n + j] + matrix[j * n + i]);
            (matrix[i * n + j], matrix[j * n + i]) = (mean, mean);
        }
    }
}

/// Where entry (i, j) of a symmetric matrix stands when its lower triangle is stored row after row.
#[inline(always)]
pub fn packed(i: usize, j: usize) -> usize {
    packed_len(i.max(j)) + i.min(j)
}

/// The length of a packed n×n matrix.
#[inline(always)]
pub fn packed_len(n: usize) -> usize {
    n * (n + 1) / 2
}

/// Packs the lower triangle of an n×n matrix.
pub fn pack(full: &[f64], n: usize, triangle: &mut [f64]) {
    for i in 0..n {
        triangle[packed_len(i)..][..=i].copy_from_slice(&full[i * n..][..=i]);
    }
}

/// Expands a packed matrix to n×n.
pub fn unpack(triangle: &[f64], n: usize, full: &mut [f64]) {
    for i in 0..n {
        for (j, &entry) in triangle[packed_len(i)..][..=i].iter().enumerate() {
            (full[i * n + j], full[j * n + i]) = (entry, entry);
        }
    }
}
