//! The linear noise approximation of a network.
//!
//! A filter crate describes its variables as a [`Process`], and a [`Design`] compiles that with the measurements.

mod calculus;
mod design;
mod equations;
mod initial;
mod interventions;
mod limits;
mod measurements;
mod process;
mod readout;
mod recorded;
mod stationary;

pub use calculus::{degree, gradient};
pub use design::Design;
pub use equations::{Driven, Equations, Moments, SensitivityEquations, Slopes};
pub use initial::{InitialGaussian, check_certain_start};
pub use interventions::Intervener;
pub(crate) use limits::check_links;
pub use limits::check_species;
pub use measurements::ReadoutCode;
pub use process::{Jump, Process};
pub use readout::Readout;
