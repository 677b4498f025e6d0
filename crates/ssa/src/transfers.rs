//! What the firings of a leap do to the columns.

use std::collections::BTreeMap;

use fearless_simd::{f64x8, prelude::*};

use crate::lanes::{Row, VECTORS, compact};

/// Some changes, sorted by column so that each is written once: the column, and each reaction with its change.
#[derive(Debug)]
pub(crate) struct Transfers(Vec<(usize, Vec<(usize, f64)>)>);

impl Transfers {
    /// Takes those of the reactions' `changes` that are `wanted`, given the reaction and the size of the change.
    pub(crate) fn new(changes: &[Vec<(usize, f64)>], wanted: &dyn Fn(usize, f64) -> bool) -> Self {
        let mut by_column = BTreeMap::<usize, Vec<_>>::new();
        for (j, changes) in changes.iter().enumerate() {
            for &(column, change) in changes.iter().filter(|change| wanted(j, change.1)) {
                by_column.entry(column).or_default().push((j, change));
            }
        }
        Self(by_column.into_iter().collect())
    }

    /// `firings` has a row for each reaction.
    #[inline(always)]
    pub(crate) fn apply<S: Simd>(&self, simd: S, firings: &[Row], columns: &mut [Row]) {
        compact::<S, _>(
            #[inline(always)]
            || {
                for (column, changes) in &self.0 {
                    let (row, mut sums) = (&mut columns[*column], [f64x8::splat(simd, 0.0); VECTORS]);
                    for &(j, change) in changes {
                        let firings = &firings[j];
                        for (v, sum) in sums.iter_mut().enumerate() {
                            // The product is exact, so it does not matter whether the processor fuses this.
                            *sum = firings.get(simd, v).mul_add(change, *sum);
                        }
                    }
                    for (v, sum) in sums.into_iter().enumerate() {
                        row.set(v, row.get(simd, v) + sum);
                    }
                }
            },
        )
    }
}
