//! The moment filter of Huang et al. (2016): the moment equations between rows, and a moment update at each.

mod interval;
mod recursion;
mod repairs;
mod smoothing;
mod start;
mod state;
mod validity;

pub(crate) use recursion::{MomentFilter, Purpose};
