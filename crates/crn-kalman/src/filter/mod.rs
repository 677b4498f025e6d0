//! What surrounds any Gaussian filter: the smoother, estimates, warnings, and row-by-row use.
//!
//! A method supplies a [`Recursion`], and a [`Runner`] does the rest.

mod findings;
mod integrator;
mod recursion;
mod report;
mod runner;
mod warnings;

pub(crate) use findings::WIDE_VARIANCE;
pub use findings::{Findings, Link};
pub use integrator::Integrator;
pub use recursion::{Pass, Recursion, Sequential, log_likelihood, schedules};
pub use runner::{Runner, needs_links};
