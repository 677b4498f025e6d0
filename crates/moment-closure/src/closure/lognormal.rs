//! The lognormal closure of one variable (Huang et al. 2016, eq 74).
//!
//! The logarithm of the k-th raw moment is continued as a polynomial in k through the moments that are carried. With
//! two of them this is the lognormal distribution, and gives (74); the paper stops there, and the same rule serves any
//! order.

use twofloat::TwoFloat;

use super::HIGHEST_MOMENT;
use crate::algebra::binomial;

/// Fills `higher` with the central moments that follow `known`, which starts at the variance. `mean` is positive.
///
/// A central moment is a high difference of raw ones, which agree in most of their digits when counts are large. So
/// the work is done in double-double arithmetic, on the moments of x / mean.
pub(crate) fn extend(mean: f64, known: &[f64], higher: &mut [f64]) {
    let order = known.len() + 1;
    let mut raw = [TwoFloat::from(1.0); HIGHEST_MOMENT + 1];
    for (k, raw) in raw.iter_mut().enumerate().take(order + 1).skip(2) {
        for j in 2..=k {
            *raw += TwoFloat::new_mul(binomial(k, j), known[j - 2] / mean.powi(j as i32));
        }
    }
    for (k, central) in (order + 1..).zip(higher) {
        let (mut above, mut below) = (TwoFloat::from(1.0), TwoFloat::from(1.0));
        for back in 1..=order + 1 {
            let side = if back % 2 == 1 { &mut above } else { &mut below };
            *side *= raw[k - back].powi(binomial(order + 1, back) as i32);
        }
        raw[k] = divide(above, below);
        let mut difference = TwoFloat::from(0.0);
        for (j, &raw) in raw.iter().enumerate().take(k + 1) {
            difference += raw * (binomial(k, j) * if (k - j) % 2 == 0 { 1.0 } else { -1.0 });
        }
        *central = difference.hi() * mean.powi(k as i32);
    }
}

/// Long division, which keeps the low word that the library's operator can lose.
fn divide(above: TwoFloat, below: TwoFloat) -> TwoFloat {
    let first = above.hi() / below.hi();
    TwoFloat::new_add(first, (above - below * first).hi() / below.hi())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_lognormal_skewness_and_kurtosis_at_any_size() {
        for (mean, variance) in [(0.3, 0.4), (50.0, 50.0), (1e9, 1e9)] {
            let mut higher = [0.0; 2];
            extend(mean, &[variance], &mut higher);
            let (v, w): (f64, f64) = (variance / (mean * mean), 1.0 + variance / (mean * mean));
            let third = (w + 2.0) * v.sqrt() * variance.powf(1.5);
            let fourth = (w.powi(4) + 2.0 * w.powi(3) + 3.0 * w * w - 3.0) * variance * variance;
            assert!((higher[0] / third - 1.0).abs() < 1e-9, "{mean}: {higher:?}");
            assert!((higher[1] / fourth - 1.0).abs() < 1e-9, "{mean}: {higher:?}");
        }
    }

    #[test]
    fn a_lognormal_law_is_continued_alike_from_any_order() {
        let (mut from_two, mut from_three) = ([0.0; 4], [0.0; 3]);
        extend(20.0, &[30.0], &mut from_two);
        extend(20.0, &[30.0, from_two[0]], &mut from_three);
        for (a, b) in from_two[1..].iter().zip(from_three) {
            assert!((a / b - 1.0).abs() < 1e-10);
        }
    }
}
