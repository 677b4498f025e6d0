//! Matrices, column after column. The one `unsafe` call of the crate is here.

pub(super) use crn_model::engine::long_dot as dot;

/// The product of a matrix with `rows` rows, or of its transpose, with the vectors that follow each other in `vectors`.
#[expect(unsafe_code, reason = "matrixmultiply has only a pointer interface")]
pub(super) fn multiply(rows: usize, matrix: &[f64], transposed: bool, vectors: &[f64], products: &mut Vec<f64>) {
    let columns = matrix.len() / rows;
    let (m, k, down, across) = if transposed { (columns, rows, rows, 1) } else { (rows, columns, 1, rows) };
    let n = vectors.len() / k;
    assert!(matrix.len() == m * k && vectors.len() == k * n, "mismatched sizes");
    products.resize(m * n, 0.0);
    // Packing the matrix for the blocked kernel costs more than one vector does.
    if n == 1 {
        return multiply_one(matrix, transposed, vectors, products);
    }
    let (a, b, c) = (matrix.as_ptr(), vectors.as_ptr(), products.as_mut_ptr());
    // SAFETY: the assertion and the resize make the three m by k, k by n and m by n, which is all that these strides
    // reach. `products` is borrowed mutably, so it overlaps neither of the others.
    unsafe {
        matrixmultiply::dgemm(m, k, n, 1.0, a, down as isize, across as isize, b, 1, k as isize, 0.0, c, 1, m as isize)
    }
}

fn multiply_one(matrix: &[f64], transposed: bool, vector: &[f64], product: &mut [f64]) {
    let columns = matrix.chunks_exact(if transposed { vector.len() } else { product.len() });
    if transposed {
        return product.iter_mut().zip(columns).for_each(|(entry, column)| *entry = dot(column, vector));
    }
    product.fill(0.0);
    for (column, &weight) in columns.zip(vector).filter(|(_, weight)| **weight != 0.0) {
        product.iter_mut().zip(column).for_each(|(entry, value)| *entry += weight * value);
    }
}

pub(super) fn identity(n: usize) -> Vec<f64> {
    (0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect()
}

/// The inverse, by Gauss-Jordan elimination on the columns. It is not finite if there is none.
pub(super) fn inverse(n: usize, mut matrix: Vec<f64>) -> Vec<f64> {
    let mut inverse = identity(n);
    for k in 0..n {
        let best = (k..n).max_by(|&a, &b| matrix[a * n + k].abs().total_cmp(&matrix[b * n + k].abs())).unwrap_or(k);
        let pivot = matrix[best * n + k];
        let factors: Vec<f64> = (0..n).map(|j| matrix[if j == best { k } else { j } * n + k]).collect();
        for side in [&mut matrix, &mut inverse] {
            for i in 0..n {
                side.swap(k * n + i, best * n + i);
                let scaled = side[k * n + i] / pivot;
                (0..n).for_each(|j| {
                    side[j * n + i] = if j == k { scaled } else { side[j * n + i] - factors[j] * scaled }
                });
            }
        }
    }
    inverse
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scrambled(len: usize) -> Vec<f64> {
        (0..len).map(|k| ((k * k + 3) as f64).sin()).collect()
    }

    #[test]
    fn the_blocked_product_equals_its_safe_twin() {
        for (m, k, transposed) in [(1, 1, false), (13, 5, false), (13, 5, true), (33, 70, true)] {
            let (matrix, vectors, mut products, mut single) =
                (scrambled(m * k), scrambled(9 * k), Vec::new(), vec![0.0; m]);
            multiply(if transposed { k } else { m }, &matrix, transposed, &vectors, &mut products);
            for (vector, product) in vectors.chunks(k).zip(products.chunks(m)) {
                multiply_one(&matrix, transposed, vector, &mut single);
                assert!(single.iter().zip(product).all(|(a, b)| (a - b).abs() < 1e-12));
            }
        }
    }

    #[test]
    fn a_matrix_times_its_inverse_is_the_identity() {
        let (matrix, mut product) = (scrambled(81), Vec::new());
        multiply(9, &matrix, false, &inverse(9, matrix.clone()), &mut product);
        assert!(product.iter().zip(identity(9)).all(|(a, b)| (a - b).abs() < 1e-10));
    }
}
