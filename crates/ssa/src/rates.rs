//! The value of one rate law in every lane of a block.

use fearless_simd::Level;

use crate::lanes::{LANES, Row};
use crate::network::{Bound, Cause, Fault, RateLaw, fault};

/// Writes the law's value in the lanes with time `left`, and 0 in the others.
#[inline(always)]
pub(crate) fn evaluate(
    level: Level,
    bound: Bound,
    law: usize,
    (columns, left): (&[Row], &Row),
    results: &mut [Row],
    out: &mut Row,
) -> Result<(), Box<Fault>> {
    match bound.laws[law] {
        RateLaw::Constant(k) => out.fill_with(|_| k),
        RateLaw::Linear(k, x) => out.fill_with(|lane| columns[x].0[lane] * k),
        RateLaw::Pair(k, x, y, offset) => out.fill_with(|lane| columns[x].0[lane] * k * (columns[y].0[lane] - offset)),
        RateLaw::General => {
            *out = bound.network.formulas[law].row(level, columns, bound.constants, results);
            return validate(bound, law, (columns, left), out);
        }
    }
    out.keep_where_positive(left);
    Ok(())
}

/// Zeroes the `values` of a law in the lanes with no time `left`, and refuses any other that the law may not take.
#[inline(always)]
pub(crate) fn validate(
    bound: Bound,
    law: usize,
    (columns, left): (&[Row], &Row),
    values: &mut Row,
) -> Result<(), Box<Fault>> {
    values.keep_where_positive(left);
    let floor = bound.network.floor(law);
    let is_valid = |value: f64| (value >= floor) & (value <= f64::MAX);
    if values.0.iter().fold(true, |all, &value| all & is_valid(value)) {
        return Ok(());
    }
    let lane = (0..LANES).find(|&lane| !is_valid(values.0[lane])).unwrap_or(0);
    Err(fault(Cause::InvalidValue { law, value: values.0[lane] }, columns, left, lane))
}
