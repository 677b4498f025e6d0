//! Truncated state spaces and their propagators, which the exact filter builds on. Nothing here is a stable interface.
//!
//! A [`Law`] is a vector over a [`Space`], a set of tiles on a [`Lattice`]. A [`Network`] gives the [`Generator`] on
//! that set, and a [`Propagator`] moves the law through time, adapting the set and accounting for all mass that it loses.

mod classes;
mod dense;
mod elimination;
mod generator;
mod growth;
mod initial;
mod krylov;
mod lattice;
mod law;
mod layers;
mod limits;
mod low_rank;
mod matrix;
mod network;
mod pace;
mod panels;
mod poisson;
mod propagator;
mod resolvent;
mod retrace;
mod scout;
mod space;
mod stationary;
mod stencil;
mod summary;
mod uniformization;
mod vector;
mod whole_step;

pub use dense::Dense;
pub use fearless_simd::Level;
pub use generator::{Generator, Move, Setting};
pub use initial::Start;
pub use lattice::Lattice;
pub use law::{Law, States};
pub use limits::{DEEPEST_CUT, Limits, Meter};
pub use low_rank::{LowRank, ROUGH};
pub use network::{Conditions, Network};
pub use pace::Pace;
pub use panels::Panels;
pub use poisson::Poisson;
pub use propagator::{FRINGE, Flow, Propagator, Scheme};
pub use space::{Grid, LANES, Space};
pub use summary::{bound_of, log_add};
pub use uniformization::{iterates, occupancy};
pub use vector::{LEAST_RATIO, TINY, Totals, exponentiate, normal_log_densities, rescale, weigh, weigh_signed};
