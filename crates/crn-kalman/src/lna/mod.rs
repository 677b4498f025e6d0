//! The linear noise approximation of a network.
//!
//! A filter crate describes its variables as a [`Process`], and a [`Design`] compiles that with the measurements.

mod design;
mod equations;
mod initial;
mod limits;
mod process;
mod readout;
mod stationary;

pub use design::Design;
pub(crate) use equations::Slopes;
pub use equations::{Equations, Moments};
pub use initial::{InitialGaussian, check_certain_start};
pub(crate) use limits::check_links;
pub use limits::check_species;
pub use process::{Process, gradient};
pub use readout::{Readout, ReadoutCode};
