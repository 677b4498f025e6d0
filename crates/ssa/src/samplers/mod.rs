//! Binomial, Poisson and gamma draws for a block of trajectories. None uses an approximate distribution.
//!
//! A first pass over whole vectors settles most lanes, and the rest are finished apart. What a lane gets depends on its
//! own generator and arguments alone.

mod draws;
mod gamma;
mod quantile;
#[cfg(test)]
mod tests;
mod uniforms;

pub(crate) use draws::{Chance, binomial, poisson};
pub(crate) use gamma::{Shapes, gamma};
pub(crate) use uniforms::Uniforms;
