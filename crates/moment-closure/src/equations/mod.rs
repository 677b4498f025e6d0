//! The moment equations of a network (Huang et al. 2016, S.5).

mod central;
mod expansion;
mod raw;

pub(crate) use central::{CentralEquations, Channel};
pub(crate) use expansion::{Expansion, HIGHEST_DEGREE, degree};
pub use raw::RawEquations;
