//! The moment filter of Huang et al. (2016): the moment equations between rows, and a moment update at each.

mod law;
mod repairs;
mod smoothing;
mod span;
mod start;
mod tracker;
mod validity;

pub(crate) use tracker::{Purpose, Tracker};
