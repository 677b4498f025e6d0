//! The matrix exponential, by scaling and squaring a Taylor polynomial.

use crate::products::{add_scaled, multiply};

/// With the norm scaled below a half, the first term left out is under 1e-16 of the first.
const DEGREE: u32 = 14;

/// The workspace of the matrix exponential.
#[derive(Clone, Debug, Default)]
pub struct Exponential {
    scaled: Vec<f64>,
    product: Vec<f64>,
}

impl Exponential {
    /// Writes exp(`time`·`matrix`) for an n×n matrix. An entry that the sparsity of `matrix` makes zero is exactly zero.
    ///
    /// The squarings act on exp − I, so that slow modes keep their digits beside fast ones.
    pub fn compute(&mut self, matrix: &[f64], n: usize, time: f64, result: &mut [f64]) {
        let rows = matrix.chunks_exact(n.max(1));
        let norm = time.abs() * rows.map(|row| row.iter().map(|entry| entry.abs()).sum()).fold(0.0, f64::max);
        let squarings = (2.0 * norm).log2().ceil().clamp(0.0, 1000.0) as i32;
        let step = time * 0.5_f64.powi(squarings);
        self.scaled.clear();
        self.scaled.extend(matrix.iter().map(|entry| entry * step));
        self.product.resize(n * n, 0.0);
        result.fill(0.0);
        for order in (1..=DEGREE).rev() {
            multiply(&self.scaled, result, n, &mut self.product);
            let weight = f64::from(order).recip();
            for ((result, product), scaled) in result.iter_mut().zip(&self.product).zip(&self.scaled) {
                *result = weight * (scaled + product);
            }
        }
        for _ in 0..squarings {
            multiply(result, result, n, &mut self.product);
            add_scaled(2.0, result, &mut self.product);
            result.copy_from_slice(&self.product);
        }
        (0..n).for_each(|i| result[i * n + i] += 1.0);
    }
}
