//! Products, transposes, and the packed storage of symmetric matrices.

pub use crn_model::engine::dot;

/// `sum += scale * term`.
#[inline]
pub fn add_scaled(scale: f64, term: &[f64], sum: &mut [f64]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += scale * term);
}

/// `product = a b`, where `a` has `inner` columns and `b` has `inner` rows. Zeros of `a` cost nothing.
pub fn multiply(a: &[f64], b: &[f64], inner: usize, product: &mut [f64]) {
    product.fill(0.0);
    if b.is_empty() {
        return;
    }
    let columns = b.len() / inner;
    for (a_row, product_row) in a.chunks_exact(inner).zip(product.chunks_exact_mut(columns)) {
        for (&weight, b_row) in a_row.iter().zip(b.chunks_exact(columns)) {
            if weight != 0.0 {
                add_scaled(weight, b_row, product_row);
            }
        }
    }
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
