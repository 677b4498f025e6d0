//! The linear noise approximation, and the Kalman filter that restarts it at every row.
//!
//! A filter crate describes its variables as a [`Process`] and wraps it in a [`Design`]. [`Restarting`] then filters one
//! cell, and [`Batch`] gives the likelihood of many, eight at a time. Both take their steps with the same kernels.

mod accuracy;
mod batch;
mod design;
mod equations;
mod keeper;
mod lockstep;
mod process;
mod propagator;
mod readout;
mod restarting;
mod start;
mod stationary;

pub use accuracy::Accuracy;
pub use batch::Batch;
pub use design::Design;
pub use equations::{Equations, Moments};
pub use process::{Process, gradient};
pub use readout::{Readout, ReadoutCode};
pub use restarting::Restarting;
pub use start::Start;
