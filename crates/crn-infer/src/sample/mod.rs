//! Metropolis-Hastings chains, their proposals, and the schedule that tunes and stops them.

mod adaptive_metropolis;
mod cloud;
mod metropolis_hastings;
mod mixture;
mod mixture_fit;
mod mixture_proposal;
pub(crate) mod particle_count;
mod random_walk;
pub(crate) mod schedule;
mod trade;

pub(crate) use cloud::Cloud;
pub(crate) use metropolis_hastings::Trace;
pub(crate) use trade::Trade;
