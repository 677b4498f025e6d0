//! Finding the maximum of a surface, and its shape there.

pub(crate) mod change_point;
pub(crate) mod curvature;
pub(crate) mod lbfgs;
pub(crate) mod multistart;
pub(crate) mod nelder_mead;
pub(crate) mod penalty;
pub(crate) mod polish;
pub(crate) mod profile;
pub(crate) mod response_surface;
