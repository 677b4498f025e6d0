//! Gaussian beliefs: conditioning on a measurement, keeping them valid, smoothing them, and judging their innovations.

mod belief;
mod conservation;
mod evidence;
mod innovations;
mod rts;
mod update;

pub use belief::{Gaussian, Repair};
pub use conservation::Conservation;
pub use evidence::Evidence;
pub(crate) use evidence::normal_cdf;
pub use innovations::Innovations;
pub use rts::Rts;
pub use update::Update;
