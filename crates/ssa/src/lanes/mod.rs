//! Values of many trajectories side by side, and the arithmetic on them.
//!
//! The lane count is the same on every processor, and every operation is rounded as IEEE 754 says, so
//! every SIMD level computes the same bits, but for [`fused`].

mod compact;
mod math;
mod rng;
mod row;

pub(crate) use compact::compact;
pub(crate) use crn_numerics::simd::fused;
pub(crate) use math::{TWO_TO_52, decay, minus_ln, pow};
pub use math::{exp, ln};
pub(crate) use rng::LaneRng;
pub use rng::{RNG_ROWS, Stream};
pub(crate) use row::lanes_of;
pub use row::{LANES, Row, VECTORS};
