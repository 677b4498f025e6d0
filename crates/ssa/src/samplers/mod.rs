//! Binomial, Poisson and gamma draws for many trajectories at once. None uses an approximate distribution.
//!
//! A first pass over whole vectors settles most lanes. The rest are gathered, and tried until they are accepted.

mod binomial;
mod draws;
mod gamma;
mod poisson;
mod sampler;
#[cfg(test)]
mod tests;

pub(crate) use draws::Draws;
