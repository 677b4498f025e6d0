//! Truncated state spaces and their propagators, which the exact filter builds on. Nothing here is a stable interface.
//!
//! A [`Distribution`] is a vector over a [`Space`], a set of tiles on a [`Lattice`]. A [`Network`] gives the
//! [`Generator`] on that set, and a [`Propagator`] moves the distribution through time, adapting the set and accounting
//! for all mass that it loses.

mod adaptation;
mod advance;
mod classes;
mod dense;
mod distribution;
mod elimination;
mod equilibria;
mod flow;
mod forecast;
mod generator;
mod growth;
mod initial;
mod krylov;
mod lattice;
mod layers;
mod limits;
mod low_rank;
mod modes;
mod network;
mod panels;
mod poisson;
mod propagator;
mod relevance;
mod resolvent;
mod retrace;
mod series;
mod space;
mod stationary;
mod stencil;
mod summary;
mod uniformization;
mod vector;
mod whole_step;

pub use adaptation::Adaptation;
pub use dense::Dense;
pub use distribution::{Distribution, States};
pub use fearless_simd::Level;
pub use flow::{FRINGE, Flow, Scheme};
pub use generator::{Generator, Move, Setting};
pub use initial::InitialDistribution;
pub use lattice::Lattice;
pub use limits::{DEEPEST_CUT, Limits, Meter};
pub use low_rank::{LowRank, ROUGH};
pub use network::{Conditions, Network};
pub use panels::Panels;
pub use poisson::Poisson;
pub use propagator::Propagator;
pub use series::{iterates, occupancy};
pub use space::{Grid, LANES, Space};
pub use summary::{bound_of, log_add};
pub use vector::{LEAST_RATIO, TINY, Totals, exponentiate, normal_log_densities, rescale, weigh, weigh_signed};
