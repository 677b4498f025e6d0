//! Checks of fit: whether the data look like data from the model.
//!
//! A filter follows the data even under a wrong model, so its one-step residuals are only half of the checks. The other
//! half simulates the model with the data's own design, and compares statistics of the two by a permutation test.

mod activity;
mod advice;
mod checker;
mod cohort;
mod figures;
mod outcome;
mod permutation;
mod plan;
mod statistics;

pub(crate) use checker::Checker;
pub use outcome::{CheckedStatistic, FitChecks};
