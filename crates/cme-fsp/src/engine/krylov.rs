//! Shift-and-invert Krylov steps (van den Eshof and Hochbruck 2006), for sets that are both stiff and large.
//!
//! The number of solves does not depend on the stiffness. The error is only estimated, so there is no certificate.

use crn_linalg::{Exponential, Lu, identity, long_dot as dot};
use crn_model::{Monitor, Result};

use super::resolvent::Resolvent;

/// A step is this many times the shift of its resolvent.
pub(super) const SHIFTS: usize = 12;
pub(super) const MAX_DIMENSION: usize = 48;

/// An approximation of exp(tA) v.
pub(super) struct Approximation {
    pub values: Vec<f64>,
    /// How much each value changed with the last few basis vectors.
    pub errors: Vec<f64>,
    pub dimension: usize,
    pub converged: bool,
}

/// Arnoldi's process on the resolvent, until the result changes by less than `tolerance` of its own size.
pub(super) fn exponential(
    resolvent: &Resolvent,
    transposed: bool,
    start: &[f64],
    tolerance: f64,
    monitor: &Monitor,
) -> Result<Approximation> {
    let norm = dot(start, start).sqrt();
    let mut best = Approximation {
        values: vec![0.0; start.len()],
        errors: vec![0.0; start.len()],
        dimension: 0,
        converged: norm == 0.0,
    };
    let mut basis = vec![start.iter().map(|value| value / norm).collect::<Vec<f64>>()];
    let mut hessenberg = vec![[0.0; MAX_DIMENSION + 1]; MAX_DIMENSION];
    for m in 1..=MAX_DIMENSION {
        if best.converged {
            break;
        }
        monitor.advance(0)?;
        let mut next = basis[m - 1].clone();
        resolvent.apply(transposed, &mut next);
        // Orthogonalising twice keeps the basis sound when the new vector lies almost within it.
        for (i, known) in basis.iter().enumerate().chain(basis.iter().enumerate()) {
            let overlap = dot(known, &next);
            hessenberg[m - 1][i] += overlap;
            next.iter_mut().zip(known).for_each(|(value, known)| *value -= overlap * known);
        }
        let rest = dot(&next, &next).sqrt();
        hessenberg[m - 1][m] = rest;
        let exhausted = rest <= 1e-15;
        if m % 4 == 0 || exhausted {
            let (weights, rounding) = projected_exponential(&hessenberg, m);
            let mut values = vec![0.0; start.len()];
            for (weight, known) in weights.iter().zip(&basis) {
                values.iter_mut().zip(known).for_each(|(value, known)| *value += norm * weight * known);
            }
            let errors: Vec<f64> = values
                .iter()
                .zip(&best.values)
                .map(|(new, old)| if exhausted { 0.0 } else { (new - old).abs() })
                .collect();
            let (error, size) = (errors.iter().sum::<f64>(), values.iter().map(|value| value.abs()).sum::<f64>());
            let allowed = if m == MAX_DIMENSION { tolerance.max(rounding.min(1e-10)) } else { tolerance };
            let converged = size.is_finite() && error <= allowed * size;
            best = Approximation { values, errors, dimension: m, converged };
        }
        if exhausted {
            break;
        }
        basis.push(next.into_iter().map(|value| value / rest).collect());
    }
    best.values.iter_mut().for_each(|value| *value = value.max(0.0));
    Ok(best)
}

/// The first column of exp(SHIFTS · (I − H⁻¹)), and the size of its rounding error.
fn projected_exponential(hessenberg: &[[f64; MAX_DIMENSION + 1]], m: usize) -> (Vec<f64>, f64) {
    let (mut lu, mut matrix) = (Lu::default(), identity(m));
    let is_regular = lu.factor(m, |i, j| hessenberg[j][i]);
    lu.solve(&mut matrix);
    let exponent: Vec<f64> =
        identity(m).iter().zip(&matrix).map(|(unit, entry)| SHIFTS as f64 * (unit - entry)).collect();
    if !is_regular || exponent.iter().any(|entry| !entry.is_finite()) {
        return (vec![f64::NAN; m], 0.0);
    }
    let size = exponent.chunks_exact(m).map(|column| column.iter().map(|entry| entry.abs()).sum()).fold(1.0, f64::max);
    Exponential::default().compute(&exponent, m, 1.0, &mut matrix);
    (matrix[..m].to_vec(), 2.0 * f64::EPSILON * size)
}
