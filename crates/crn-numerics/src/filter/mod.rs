//! What surrounds any Gaussian filter: the walk over a record, the smoother, estimates, warnings, and row-by-row use.
//!
//! A method supplies a [`Recursion`], and a [`Runner`] does the rest.

mod findings;
mod health;
mod recursion;
mod report;
mod runner;

pub use findings::Findings;
pub(crate) use findings::WIDE_VARIANCE;
pub use recursion::{Link, Recursion, Sequential, breakdown, log_likelihood, schedules};
pub use report::estimate;
pub use runner::{Runner, needs_links};
