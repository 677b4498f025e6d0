//! The engine of the Gaussian filters of crnfilter.
//!
//! This crate is internal. Its items may change in any release, so depend on a filter crate instead.

pub mod dual;
pub mod filter;
pub mod gaussian;
pub mod lna;
pub mod restarting;
pub mod tape;
