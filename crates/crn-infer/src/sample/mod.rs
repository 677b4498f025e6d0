//! MCMC: Metropolis-Hastings with its proposals, the No-U-Turn sampler, and the schedule that tunes and stops them.

mod adaptive_metropolis;
mod chain;
mod linear_move;
mod metropolis_hastings;
mod mixture;
mod mixture_fit;
mod mixture_proposal;
mod nuts;
mod points;
mod random_walk;
pub(crate) mod schedule;
pub(crate) mod tilt;

pub(crate) use chain::Trace;
pub(crate) use linear_move::LinearMove;
pub(crate) use points::Points;
