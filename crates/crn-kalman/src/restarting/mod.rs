//! The continuous-discrete Kalman filter that restarts the linear noise approximation at every row.
//!
//! [`Restarting`] has the filter's operations for one cell, and a filter crate puts them in order as its [`Algorithm`].
//! A likelihood applies the same kernels in the same order to eight cells at a time, and leaves any cell that meets
//! something unusual to that algorithm.

mod batch;
mod constraints;
mod filter;
mod lockstep;
mod method;
mod propagator;

pub use filter::{Algorithm, Restarting};
pub use method::RestartingMethod;
