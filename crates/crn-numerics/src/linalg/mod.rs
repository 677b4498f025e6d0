//! Linear algebra.

pub use crn_linalg::*;
