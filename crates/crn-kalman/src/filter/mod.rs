//! What surrounds any Gaussian filter: the smoother, estimates, warnings, and row-by-row use.
//!
//! A method supplies a [`Recursion`], and a [`Runner`] does the rest.

mod estimate;
mod findings;
mod integrator;
mod outputs;
mod recursion;
mod reporter;
mod runner;
mod timed;
mod warnings;

pub(crate) use findings::WIDE_VARIANCE;
pub use findings::{Findings, Link};
pub use integrator::Integrator;
pub use recursion::{Pass, Recursion, Sequential, log_likelihood};
pub use runner::{Runner, needs_links};
