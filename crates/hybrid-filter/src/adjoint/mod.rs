//! The gradient of the log-likelihood, by one backward pass over the forward pass's own operations.
//!
//! All that comes after a component depends on it only through its weight and its first two moments, and to first order
//! it does so as the mean of a quadratic function. That function is carried backward, as β is in an exact smoother.
//! Merging leaves it as it is, and the other operations have their transposes here.
//!
//! It covers the steps that a matrix exponential takes, so its cost does not grow with the number of rates.

mod quadratic;
mod rows;
mod shift;
mod steps;
mod sweep;

pub(crate) use sweep::gradient;
