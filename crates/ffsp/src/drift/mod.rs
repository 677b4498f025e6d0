//! A bound on the lost mass that does not loosen with the length of the record, from a Foster-Lyapunov function.
//!
//! `docs/error-bound.md` has the proof, in the symbols that are used here.

mod bound;
mod envelope;
mod inequality;
mod problem;
mod region;
mod search;

pub(crate) use bound::{DriftBound, DriftPlan};
pub use bound::{DriftClaims, DriftTerm};
pub(crate) use problem::{DriftProblem, Outset};
pub(crate) use search::{Effort, find};
