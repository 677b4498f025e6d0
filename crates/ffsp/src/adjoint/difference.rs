//! Derivatives of closed forms by differences, for the few parameters that a noise or an initial distribution reads.

use crn_model::{Error, ErrorKind, Result};

/// The step over the parameter. Rounding and curvature each cost about 1e-10.
const STEP: f64 = 2e-6;

/// The error of a gradient that does not exist, or that the adjoint does not cover.
pub(crate) fn no_gradient(cause: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("there is no exact gradient, since {cause}"))
}

/// The derivative of a vector by the parameter `by`. At an end of the parameter's range it is taken from one side.
pub(super) fn slope(
    parameters: &[f64],
    by: usize,
    values: &mut dyn FnMut(&[f64]) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    let step = STEP * if parameters[by] == 0.0 { 1.0 } else { parameters[by].abs() };
    let mut at = |steps: f64| {
        let mut moved = parameters.to_vec();
        moved[by] += steps * step;
        match values(&moved) {
            Err(error) if error.kind() == ErrorKind::Cancelled => Err(error),
            outcome => Ok(outcome.ok()),
        }
    };
    let (near, side) = match (at(1.0)?, at(-1.0)?) {
        (Some(above), Some(below)) => {
            return Ok(above.iter().zip(below).map(|(a, b)| (a - b) / (2.0 * step)).collect());
        }
        (Some(above), None) => (Some(above), 1.0),
        (None, below) => (below, -1.0),
    };
    let (Some(near), Some(here), Some(far)) = (near, at(0.0)?, at(2.0 * side)?) else {
        return Err(no_gradient("a parameter can take only whole values"));
    };
    Ok(near
        .iter()
        .zip(here)
        .zip(far)
        .map(|((near, here), far)| side * (4.0 * near - 3.0 * here - far) / (2.0 * step))
        .collect())
}
