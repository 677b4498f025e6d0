//! Finding the top of a surface, and its shape there.
//!
//! The methods are written here because each must step around rejected points, count evaluations against a budget,
//! keep its best point when it is called off, and never stride far: a wild trial can cost a filter minutes.

pub(crate) mod bfgs;
pub(crate) mod curvature;
pub(crate) mod leash;
pub(crate) mod multistart;
pub(crate) mod nelder_mead;
pub(crate) mod polish;
pub(crate) mod profile;
pub(crate) mod response_surface;

/// The farthest that one step moves any coordinate: a factor of e in a rate.
const LONGEST_STEP: f64 = 1.0;

/// The length of an edge of a first simplex.
pub(crate) const EDGE: f64 = 0.5;
