//! The moment equations of a network (Huang et al. 2016, S.5).

mod central;
mod channel;
mod expansion;
mod raw;

pub(crate) use central::CentralEquations;
pub(crate) use channel::Channel;
pub(crate) use expansion::{Expansion, HIGHEST_DEGREE};
pub use raw::RawEquations;
