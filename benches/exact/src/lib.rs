//! The models and data on which the exact filter is timed.

mod case;

pub use case::{CASES, Case};
