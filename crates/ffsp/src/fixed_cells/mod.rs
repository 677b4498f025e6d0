//! Fixed cells: the master equation is solved once through the times of a cohort, and each cell looks its value up.
//!
//! Nothing is observed on the way, so a cell's error is at most the lost mass times the greatest likelihood of its
//! value, over the likelihood found. A cohort is solved again, more deeply, for the cells where that passes the
//! tolerance.

mod cohort;
mod gradient;
mod lookup;
mod solution;

pub(crate) use cohort::{Cohort, cohorts};
pub(crate) use solution::FixedCells;
