//! Log probabilities of counts. A value that is not a whole number from zero up has the log probability −∞.

use libm::lgamma;

/// ln √(2π).
pub const LOG_ROOT_TWO_PI: f64 = 0.918_938_533_204_672_7;

/// From this count on, the terms of the plain formulas are so large that their cancellation costs digits.
const LARGE: f64 = 100.0;

pub(crate) fn is_count(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}

/// `n * log`, which is 0 at `n = 0` even if `log` is infinite.
fn times(n: f64, log: f64) -> f64 {
    if n == 0.0 { 0.0 } else { n * log }
}

/// k ln(k / mean) + mean − k, to full precision also where `k` is near the mean.
fn deviance(k: f64, mean: f64) -> f64 {
    let v = (k - mean) / (k + mean);
    if v.abs() >= 0.1 {
        return k * (k / mean).ln() + mean - k;
    }
    // ln(k / mean) is 2 artanh v, whose first term joins mean − k.
    let series = (1..=8).rev().fold(0.0, |sum, j| (sum + 1.0 / f64::from(2 * j + 1)) * v * v);
    (k - mean) * v + 2.0 * k * v * series
}

/// For large counts it is Stirling's series and the deviance, which have no large terms to cancel.
pub fn log_poisson(k: f64, mean: f64) -> f64 {
    if !is_count(k) {
        return f64::NEG_INFINITY;
    }
    if k < LARGE || mean < 1.0 {
        return times(k, mean.ln()) - mean - lgamma(k + 1.0);
    }
    let stirling = (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * k * k)) / (k * k)) / k;
    -deviance(k, mean) - 0.5 * k.ln() - LOG_ROOT_TWO_PI - stirling
}

/// Of `k` successes in `n` trials.
pub fn log_binomial(k: f64, n: f64, p: f64) -> f64 {
    if !is_count(k) || k > n {
        return f64::NEG_INFINITY;
    }
    if n >= LARGE && is_count(n) {
        // Two Poisson counts, given their sum.
        return (log_poisson(k, n * p) + log_poisson(n - k, n * (1.0 - p)) - log_poisson(n, n)).min(0.0);
    }
    lgamma(n + 1.0) - lgamma(k + 1.0) - lgamma(n - k + 1.0) + times(k, p.ln()) + times(n - k, (-p).ln_1p())
}

pub(crate) fn log_negative_binomial(k: f64, mean: f64, size: f64) -> f64 {
    if !is_count(k) {
        return f64::NEG_INFINITY;
    }
    if mean == 0.0 {
        return times(k, f64::NEG_INFINITY);
    }
    // ln Γ(k + size) − ln Γ(size) − k ln size. The difference cancels for a large size, where Stirling's series does not.
    let rising = if size > 1e5 {
        (size + k - 0.5) * (k / size).ln_1p() - k + (1.0 / (size + k) - 1.0 / size) / 12.0
    } else {
        lgamma(k + size) - lgamma(size) - k * size.ln()
    };
    rising - lgamma(k + 1.0) + times(k, mean.ln()) - (size + k) * (mean / size).ln_1p()
}
