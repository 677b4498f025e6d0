//! The largest networks and records that a Gaussian method takes.

use crn_model::{Error, ErrorKind, Expr, Model, Result};

/// The most variables: species, and sums over time. The covariance has half the square of this many equations.
const MAX_VARIABLES: usize = 1_000;
/// The most terms in those equations: the variables times the entries of the Jacobian that are not always zero.
const MAX_TERMS: usize = 5_000_000;
/// The most numbers that a smoother may keep of one cell.
const MAX_KEPT: usize = 500_000_000;

/// Refuses a model with too many species. Call it before anything is derived from the model.
pub fn check_species(model: &Model) -> Result<()> {
    check_variables(model.species().len())
}

fn check_variables(variables: usize) -> Result<()> {
    if variables <= MAX_VARIABLES {
        return Ok(());
    }
    Err(too_large(format!(
        "the model has {variables} species and sums over time, and the limit for a Gaussian method is {MAX_VARIABLES}"
    )))
}

/// Refuses a drift whose moment equations would be too large.
pub(super) fn check_drift(drift: &[Expr]) -> Result<()> {
    check_variables(drift.len())?;
    let terms = drift.len() * drift.iter().map(|drift| drift.species().count()).sum::<usize>();
    if terms <= MAX_TERMS {
        return Ok(());
    }
    Err(too_large(format!("the equations of the covariance have {terms} terms, and the limit is {MAX_TERMS}")))
}

fn too_large(message: String) -> Error {
    Error::new(ErrorKind::Limit, message)
        .with_help("use the method `ssa` or `particle`, whose cost does not grow with the square of the species")
}

/// Refuses to smooth, or to draw paths, where three matrices for each step would be too many numbers.
pub(crate) fn check_links(variables: usize, steps: usize) -> Result<()> {
    let kept = steps.saturating_mul(3 * variables * variables);
    if kept <= MAX_KEPT {
        return Ok(());
    }
    let message =
        format!("smoothing {variables} variables over {steps} steps keeps {kept} numbers, and the limit is {MAX_KEPT}");
    Err(Error::new(ErrorKind::Limit, message).with_help("ask for fewer output times, cut the record, or only filter"))
}
