//! Log probabilities of counts. A value that is not a whole number from zero up has the log probability −∞.

use libm::lgamma;

pub(crate) fn is_count(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}

/// `n * log`, which is 0 at `n = 0` even if `log` is infinite.
fn times(n: f64, log: f64) -> f64 {
    if n == 0.0 { 0.0 } else { n * log }
}

pub fn log_poisson(k: f64, mean: f64) -> f64 {
    if is_count(k) { times(k, mean.ln()) - mean - lgamma(k + 1.0) } else { f64::NEG_INFINITY }
}

pub fn log_binomial(k: f64, n: f64, p: f64) -> f64 {
    if !is_count(k) || k > n {
        return f64::NEG_INFINITY;
    }
    lgamma(n + 1.0) - lgamma(k + 1.0) - lgamma(n - k + 1.0) + times(k, p.ln()) + times(n - k, (-p).ln_1p())
}

pub(crate) fn log_negative_binomial(k: f64, mean: f64, size: f64) -> f64 {
    if !is_count(k) {
        return f64::NEG_INFINITY;
    }
    // ln Γ(k + size) − ln Γ(size) − k ln size. The difference cancels for a large size, where Stirling's series does not.
    let rising = if size > 1e5 {
        (size + k - 0.5) * (k / size).ln_1p() - k + (1.0 / (size + k) - 1.0 / size) / 12.0
    } else {
        lgamma(k + size) - lgamma(size) - k * size.ln()
    };
    rising - lgamma(k + 1.0) + times(k, mean.ln()) - (size + k) * (mean / size).ln_1p()
}
