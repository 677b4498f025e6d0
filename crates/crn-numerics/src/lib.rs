//! Numerical kernels shared by the crnfilter crates.
//!
//! This crate is internal. Its items may change in any release, so depend on a filter crate instead.

pub mod filter;
pub mod gaussian;
pub mod lanes;
pub mod linalg;
pub mod lna;
pub mod ode;
pub mod simd;
pub mod tape;
