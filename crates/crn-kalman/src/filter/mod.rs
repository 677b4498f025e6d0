//! What surrounds any Gaussian filter: the smoother, estimates, warnings, and row-by-row use.
//!
//! A method supplies a [`Recursion`], and a [`Runner`] does the rest.

mod directions;
mod estimate;
mod findings;
mod firings;
mod integrator;
mod likelihood;
mod outputs;
mod recursion;
mod reporter;
mod runner;
mod sensitivities;
mod timed;
mod warnings;

pub(crate) use directions::Directions;
pub use estimate::rounded;
pub(crate) use findings::WIDE_VARIANCE;
pub use findings::{Findings, Link};
pub use integrator::Integrator;
pub use likelihood::{log_likelihood, sequential_likelihood};
pub(crate) use likelihood::{precise, weighted_sum};
pub use outputs::GaussianOutputs;
pub use recursion::{Pass, Recursion};
pub use runner::{Runner, needs_links};
pub(crate) use sensitivities::Sensitivities;
