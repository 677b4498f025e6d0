//! MCMC: Metropolis-Hastings chains, their proposals, and the schedule that tunes and stops them.

mod adaptive_metropolis;
mod linear_move;
mod metropolis_hastings;
mod mixture;
mod mixture_fit;
mod mixture_proposal;
mod points;
mod random_walk;
pub(crate) mod schedule;
pub(crate) mod tilt;

pub(crate) use linear_move::LinearMove;
pub(crate) use metropolis_hastings::Trace;
pub(crate) use points::Points;
