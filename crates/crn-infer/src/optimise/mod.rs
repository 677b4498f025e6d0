//! Finding the maximum of a surface, and its shape there.
//!
//! The methods are written here because each must step around rejected points, count evaluations against a budget,
//! keep its best point when it is cancelled, and never stride far: a wild trial can cost a filter minutes.

pub(crate) mod bfgs;
pub(crate) mod change_point;
pub(crate) mod curvature;
pub(crate) mod multistart;
pub(crate) mod nelder_mead;
pub(crate) mod penalty;
pub(crate) mod polish;
pub(crate) mod profile;
pub(crate) mod response_surface;
