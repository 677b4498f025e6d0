//! The matrix exponential and its Fréchet derivative, by scaling and squaring a Taylor polynomial.

use crate::products::{add_scaled, multiply};

/// The polynomial has the square of this degree, and is evaluated by the rule of Paterson and Stockmeyer (1973). With
/// the norm scaled below a half, the first term left out is under 1e-16 of the first.
const POWERS: usize = 4;

/// The workspace of the matrix exponential.
///
/// Each of its matrices may be followed by its derivative.
#[derive(Clone, Debug, Default)]
pub struct Exponential {
    /// The scaled matrix, its square, and so on.
    powers: [Vec<f64>; POWERS],
    product: Vec<f64>,
}

impl Exponential {
    /// Writes exp(`time`·`matrix`) for an n×n matrix. An entry that the sparsity of `matrix` makes zero is exactly zero.
    pub fn compute(&mut self, matrix: &[f64], n: usize, time: f64, result: &mut [f64]) {
        self.less_identity(matrix, n, time, result);
        (0..n).for_each(|i| result[i * n + i] += 1.0);
    }

    /// The derivative of exp(`time`·`matrix`) as the matrix moves along `direction`, for three times the work.
    pub fn derivative(&mut self, matrix: &[f64], direction: &[f64], n: usize, time: f64) -> Vec<f64> {
        let mut both = vec![0.0; 2 * n * n];
        self.less_identity(&[matrix, direction].concat(), n, time, &mut both);
        both.split_off(n * n)
    }

    /// The squarings act on exp − I, so that slow modes keep their digits beside fast ones.
    fn less_identity(&mut self, matrix: &[f64], n: usize, time: f64, result: &mut [f64]) {
        let rows = matrix.chunks_exact(n.max(1)).take(n);
        let norm = time.abs() * rows.map(|row| row.iter().map(|entry| entry.abs()).sum()).fold(0.0, f64::max);
        let squarings = (2.0 * norm).log2().ceil().clamp(0.0, 1000.0) as i32;
        let (step, Self { powers, product }) = (time * 0.5_f64.powi(squarings), self);
        powers.iter_mut().chain([&mut *product]).for_each(|buffer| buffer.resize(matrix.len(), 0.0));
        powers[0].iter_mut().zip(matrix).for_each(|(scaled, entry)| *scaled = entry * step);
        for k in 1..POWERS {
            let (lower, higher) = powers.split_at_mut(k);
            multiply_both(&lower[0], &lower[k - 1], n, &mut higher[0]);
        }
        let mut weights = [[0.0; POWERS]; POWERS];
        (1..).zip(weights.as_flattened_mut()).fold(1.0, |earlier, (order, weight)| {
            *weight = earlier / f64::from(order);
            *weight
        });
        result.fill(0.0);
        for (group, weights) in weights.iter().rev().enumerate() {
            if group > 0 {
                multiply_both(&powers[POWERS - 1], result, n, product);
                result.copy_from_slice(product);
            }
            powers.iter().zip(weights).rev().for_each(|(power, &weight)| add_scaled(weight, power, result));
        }
        for _ in 0..squarings {
            multiply_both(result, result, n, product);
            result.iter_mut().zip(&*product).for_each(|(entry, square)| *entry = square + 2.0 * *entry);
        }
    }
}

/// The product of two n×n matrices, followed by its derivative if each is followed by its own.
fn multiply_both(a: &[f64], b: &[f64], n: usize, product: &mut [f64]) {
    let ((a, a_slope), (b, b_slope)) = (a.split_at(n * n), b.split_at(n * n));
    let (value, slope) = product.split_at_mut(n * n);
    if !slope.is_empty() {
        multiply(a_slope, b, n, slope);
        multiply(a, b_slope, n, value);
        add_scaled(1.0, value, slope);
    }
    multiply(a, b, n, value);
}
