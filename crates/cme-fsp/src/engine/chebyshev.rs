//! Polynomials through the values of a function at the Chebyshev points of the interval from 0 to 1.

use std::sync::LazyLock;

/// The greatest number of intervals between the points.
pub(super) const FINEST: usize = 16;

static COSINES: LazyLock<[f64; 2 * FINEST]> =
    LazyLock::new(|| std::array::from_fn(|k| (std::f64::consts::PI * k as f64 / FINEST as f64).cos()));

/// The points in order, both ends included. The `intervals` divide [`FINEST`].
pub(super) fn points(intervals: usize) -> impl Iterator<Item = f64> {
    COSINES[..=FINEST].iter().step_by(FINEST / intervals).map(|cosine| 0.5 - 0.5 * cosine)
}

/// The coefficient of each Tₖ(1 − 2s), from the values at the points.
pub(super) fn coefficients(values: &[f64]) -> [f64; FINEST + 1] {
    let (n, cosines, mut all) = (values.len() - 1, &*COSINES, [0.0; FINEST + 1]);
    for (k, coefficient) in all[..=n].iter_mut().enumerate() {
        let (stride, last) = (k * (FINEST / n), if k % 2 == 0 { values[n] } else { -values[n] });
        let inner: f64 = (1..n).map(|j| values[j] * cosines[j * stride % (2 * FINEST)]).sum();
        *coefficient = (values[0] + 2.0 * inner + last) / if k == 0 || k == n { 2 * n } else { n } as f64;
    }
    all
}

/// The least degree up to `most` that leaves out no more than `allowed`, with the sum of what it leaves out.
pub(super) fn degree(coefficients: &[f64], most: usize, allowed: f64) -> Option<(usize, f64)> {
    let rest = |degree: usize| coefficients[degree + 1..].iter().map(|one| one.abs()).sum::<f64>();
    (0..=most).rev().map(|degree| (degree, rest(degree))).take_while(|fit| fit.1 <= allowed).last()
}

/// The coefficient of each power of s.
pub(super) fn monomials(coefficients: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; coefficients.len()];
    for (k, coefficient) in coefficients.iter().enumerate() {
        let mut term = *coefficient;
        for (m, sum) in sum[..=k].iter_mut().enumerate() {
            *sum += term;
            term *= -2.0 * (k * k - m * m) as f64 / ((m + 1) * (2 * m + 1)) as f64;
        }
    }
    sum
}

pub(super) fn value(monomials: &[f64], at: f64) -> f64 {
    monomials.iter().rev().fold(0.0, |sum, coefficient| sum * at + coefficient)
}

/// The integral from 0 to `end`.
pub(super) fn integral(monomials: &[f64], end: f64) -> f64 {
    monomials.iter().enumerate().rev().fold(0.0, |sum, (m, coefficient)| (sum + coefficient / (m + 1) as f64) * end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exponential_gets_its_taylor_series_and_a_kink_no_polynomial() {
        let fit = |f: fn(f64) -> f64| coefficients(&points(FINEST).map(f).collect::<Vec<_>>());
        let (least, _) = degree(&fit(f64::exp), 12, 1e-12).unwrap();
        let powers = monomials(&fit(f64::exp)[..=least]);
        assert!((value(&powers, 0.3) - 0.3_f64.exp()).abs() < 1e-12 && (powers[2] - 0.5).abs() < 1e-7);
        assert!((integral(&powers, 1.0) - 1_f64.exp_m1()).abs() < 1e-12);
        assert!(degree(&fit(|s| (s - 0.4).abs()), 12, 1e-6).is_none());
    }
}
