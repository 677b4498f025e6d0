//! Gradients by central differences, for functions that have no exact one.

use crate::matrix::moved;

/// Writes the derivative of `function` by each coordinate of `at`, where it has `value`, from steps of `step(index)`.
///
/// A value that is not finite marks a point as out of bounds. The difference is then one-sided, and of the same order.
/// A derivative is NaN if both sides are out of bounds.
#[doc(hidden)]
pub fn central_differences(
    function: &dyn Fn(&[f64]) -> f64,
    (at, value): (&[f64], f64),
    step: &dyn Fn(usize) -> f64,
    gradient: &mut [f64],
) {
    for (index, slope) in gradient.iter_mut().enumerate() {
        let (step, gain) = (step(index), |step: f64| function(&moved(at, index, step)) - value);
        let one_sided = |step: f64, near: f64| (4.0 * near - gain(2.0 * step)) / (2.0 * step);
        *slope = match (gain(step), gain(-step)) {
            (ahead, behind) if (ahead - behind).is_finite() => (ahead - behind) / (2.0 * step),
            (ahead, _) if ahead.is_finite() => one_sided(step, ahead),
            (_, behind) if behind.is_finite() => one_sided(-step, behind),
            _ => f64::NAN,
        };
    }
}
