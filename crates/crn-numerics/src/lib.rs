//! SIMD dispatch and ODE solvers, shared by the crnfilter crates.
//!
//! This crate is internal. Its items may change in any release, so depend on a filter crate instead.

pub mod exponential;
pub mod lanes;
pub mod ode;
pub mod simd;
