//! Truncated state spaces and their propagators, which the exact filter builds on. Nothing here is a stable interface.
//!
//! A [`Distribution`] is a vector over a [`Space`], a set of tiles on a [`Lattice`]. A [`Network`] gives the
//! [`Generator`] on that set, and a [`Propagator`] moves the distribution through time, adapting the set and accounting
//! for all mass that it loses.

mod accounting;
mod adaptation;
mod advance;
mod bridge;
mod chebyshev;
mod classes;
mod dense;
mod dense_output;
mod distribution;
mod elimination;
mod equilibria;
mod exposure;
mod firings;
mod flow;
mod forecast;
mod generator;
mod geometric;
mod goal;
mod graph;
mod growth;
mod initial;
mod interpolation;
mod intervene;
mod krylov;
mod lattice;
mod layers;
mod limits;
mod low_rank;
mod modes;
mod moves;
mod network;
mod panels;
mod piece;
mod poisson;
mod propagator;
mod quadrature;
mod relevance;
mod resolvent;
mod retrace;
mod separation;
mod series;
mod setting;
mod space;
mod stationary;
mod stencil;
mod summary;
mod taylor;
mod term;
mod thinning;
mod uniformization;
mod varying;
mod vector;
mod whole_step;

pub use adaptation::Adaptation;
pub use bridge::Bridge;
pub use dense::Dense;
pub use distribution::{Distribution, States};
pub use equilibria::{is_affine, stable_equilibria};
pub use exposure::{BurstExposure, Exposure};
pub use fearless_simd::Level;
pub use firings::Firings;
pub use flow::{FRINGE, Flow, Scheme};
pub use generator::Generator;
pub use graph::Sources;
pub use initial::TruncatedInitial;
pub use intervene::{Transfer, Transferred};
pub use lattice::Lattice;
pub use limits::{DEEPEST_CUT, Limits, Meter};
pub use low_rank::{LowRank, ROUGH};
pub use moves::Move;
pub use network::{Conditions, Network};
pub use panels::Panels;
pub use poisson::Poisson;
pub use propagator::Propagator;
pub use quadrature::Moment;
pub use relevance::{burst_expressions, intervention_expressions, observation_expressions};
pub use series::{iterates, occupancy};
pub use setting::Setting;
pub use space::{Grid, Space};
pub use summary::{bound_of, log_add};
pub use vector::{LEAST_RATIO, TINY, Totals, exponentiate, normal_log_densities, rescale, weigh, weigh_signed};

/// The states in a tile.
pub const LANES: usize = 8;
