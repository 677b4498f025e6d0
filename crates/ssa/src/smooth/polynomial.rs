//! Chebyshev interpolation on [-1, 1].

use std::f64::consts::PI;
use std::sync::LazyLock;

use fearless_simd::{f64x8, prelude::*};

use crate::lanes::{VECTORS, fused};

const DEGREE: usize = 12;

/// The values at the nodes, or the coefficients of a series.
pub(super) type Terms = [f64; DEGREE + 1];

/// cos(π j k / DEGREE). The second row holds the nodes, from 1 down to -1.
static COSINES: LazyLock<[Terms; DEGREE + 1]> =
    LazyLock::new(|| std::array::from_fn(|k| std::array::from_fn(|j| libm::cos(PI * (j * k) as f64 / DEGREE as f64))));

pub(super) fn nodes() -> Terms {
    COSINES[1]
}

/// The Chebyshev series through the values at the nodes.
pub(super) fn series(values: &Terms) -> Terms {
    let half = |k: usize| if k.is_multiple_of(DEGREE) { 0.5 } else { 1.0 };
    let sum = |k: usize| (0..=DEGREE).map(|j| half(j) * values[j] * COSINES[k][j]).sum::<f64>();
    std::array::from_fn(|k| half(k) * 2.0 / DEGREE as f64 * sum(k))
}

/// The mean of a series over the interval.
pub(super) fn mean(series: &Terms) -> f64 {
    (0..=DEGREE).step_by(2).map(|k| series[k] / (1.0 - (k * k) as f64)).sum()
}

/// The coefficients of the powers of x, the lowest first.
pub(super) fn powers(series: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; series.len()];
    // T(k - 1) and T(k), where T(-1) = x.
    let (mut previous, mut current) = ([0.0; DEGREE + 1], [0.0; DEGREE + 1]);
    (previous[1], current[0]) = (1.0, 1.0);
    for coefficient in series {
        sum.iter_mut().zip(current).for_each(|(sum, term)| *sum += coefficient * term);
        let next = std::array::from_fn(|i| if i == 0 { 0.0 } else { 2.0 * current[i - 1] } - previous[i]);
        (previous, current) = (current, next);
    }
    sum
}

/// A polynomial in every lane.
#[inline(always)]
pub(crate) fn horner<S: Simd>(simd: S, powers: &[f64], x: &[f64x8<S>; VECTORS]) -> [f64x8<S>; VECTORS] {
    let (&highest, lower) = powers.split_last().unwrap_or((&0.0, &[]));
    let mut sum = [f64x8::splat(simd, highest); VECTORS];
    for &coefficient in lower.iter().rev() {
        for (sum, &x) in sum.iter_mut().zip(x) {
            *sum = fused(simd, *sum, x, coefficient);
        }
    }
    sum
}
