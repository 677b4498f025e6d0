//! One implicit Euler step, (I − γA)⁻¹, by a sparse LU factorisation.
//!
//! The matrix is diagonally dominant by columns, so the pivots stay on the diagonal. The solves then only add
//! non-negative terms, and small probabilities keep their relative accuracy.

use crn_model::{Error, ErrorKind, Result};
use rsparse::data::{Sprs, Trpl};

use super::Generator;

/// The most entries that the factors are expected to have.
const MAX_FILL: f64 = 5e7;

pub(super) struct Resolvent {
    pub step: f64,
    lower: Sprs<f64>,
    upper: Sprs<f64>,
    /// The place of each row in the factors, and the column at each place.
    rows: Vec<usize>,
    columns: Vec<usize>,
}

impl Resolvent {
    /// The work of factorising and of one solve, from the set's size and cross-section. Infinite if memory forbids.
    pub(super) fn cost(generator: &Generator) -> (f64, f64) {
        let n = generator.slots() as f64;
        let section = generator.states as f64 / generator.longest_extent() as f64;
        let fill = n * (4.0 + (2.0 * section).min(10.0 * (1.0 + section).log2())) + 10.0 * section * section;
        if fill > MAX_FILL {
            return (f64::INFINITY, f64::INFINITY);
        }
        (2e4 + 400.0 * n + 30.0 * fill + 40.0 * n * section + 10.0 * section.powi(3), 500.0 + 10.0 * n + 1.5 * fill)
    }

    pub(super) fn new(generator: &Generator, step: f64) -> Result<Self> {
        let n = generator.slots();
        let mut entries = Trpl::new();
        (0..n).for_each(|slot| entries.append(slot, slot, 1.0 + step * generator.exit_rate(slot)));
        generator.transitions().for_each(|(source, target, rate)| entries.append(target, source, -step * rate));
        let (matrix, minimum_degree) = (entries.to_sprs(), 0);
        let mut ordering = rsparse::sqr(&matrix, minimum_degree, false);
        let factors = rsparse::lu(&matrix, &mut ordering, 0.01).map_err(|_| {
            let error = Error::new(ErrorKind::Numerical, format!("the matrix of {n} states cannot be factorised"));
            error.with_help("use simulation, or the method `lna`")
        })?;
        let order =
            |given: Option<Vec<isize>>| (0..n).map(|k| given.as_ref().map_or(k, |given| given[k] as usize)).collect();
        Ok(Self { step, lower: factors.l, upper: factors.u, rows: order(factors.pinv), columns: order(ordering.q) })
    }

    pub(super) fn apply(&self, transposed: bool, values: &mut [f64]) {
        if transposed {
            let mut work: Vec<f64> = self.columns.iter().map(|&column| values[column]).collect();
            rsparse::utsolve(&self.upper, &mut work);
            rsparse::ltsolve(&self.lower, &mut work);
            values.iter_mut().zip(&self.rows).for_each(|(value, &place)| *value = work[place]);
        } else {
            let mut work = vec![0.0; values.len()];
            values.iter().zip(&self.rows).for_each(|(&value, &place)| work[place] = value);
            rsparse::lsolve(&self.lower, &mut work);
            rsparse::usolve(&self.upper, &mut work);
            work.iter().zip(&self.columns).for_each(|(&value, &column)| values[column] = value);
        }
    }
}
