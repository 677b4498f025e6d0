//! Stochastic simulation of reaction networks, exactly or in leaps.
//!
//! A [`Simulator`] gives the distribution of the species over time, the states of many runs on a grid, one path with
//! all its events, or synthetic data with the hidden truth. Ensembles advance 32 runs at a time in SIMD lanes. The same
//! seed gives the same result at any thread count and on any SIMD level.
//!
//! ```
//! use ssa::model::{Model, Request, Solver};
//!
//! let model = Model::builder()
//!     .species("X", 0)
//!     .reaction("birth", "-> X", 10.0)
//!     .reaction("death", "X ->", 1.0)
//!     .build()?;
//! let simulator = ssa::Simulator::new(&model)?.runs(10_000);
//! let solution = simulator.solve(&model.parameters(), &Request::new().until(8.0).seed(1))?;
//! assert!((solution.estimates[1].species[0].mean - 10.0).abs() < 0.15);
//! # Ok::<(), ssa::model::Error>(())
//! ```

mod advance;
mod burn_in;
mod bursts;
mod channels;
mod choice;
mod compile;
mod design;
mod direct;
mod dynamics;
mod ensemble;
mod experiment;
mod extras;
mod formula;
mod histogram;
mod initial;
mod lanes;
mod layout;
mod leap;
mod leap_grid;
mod lock_step;
mod measure;
mod memory;
mod mixing;
mod network;
mod outputs;
mod parallel;
mod population;
mod rates;
mod recorder;
mod replicas;
mod samplers;
mod simulator;
mod single;
mod smooth;
mod stationary;
mod step_size;
mod sweep;
mod synthetic;
mod thinning;
mod transfers;

/// The model, data and result types that this crate works with.
pub use crn_model as model;
pub use ensemble::Ensemble;
pub use experiment::Experiment;
pub use simulator::Simulator;
pub use step_size::StepSize;
pub use synthetic::SyntheticCell;

/// What the particle filter builds on. Nothing here is a stable interface.
#[doc(hidden)]
pub mod engine {
    pub use crate::advance::Limits;
    pub use crate::choice::{Choice, choose_singly};
    pub use crate::design::{designs, planned_rows, refilled};
    pub use crate::dynamics::Dynamics;
    pub use crate::histogram::{Histogram, Histograms};
    pub use crate::initial::{InitialSampler, SuppliedDistribution, cumulative};
    pub use crate::lanes::{LANES, RNG_ROWS, Row, Stream, VECTORS, exp, ln};
    pub use crate::layout::Layout;
    pub use crate::leap_grid::next_cut;
    pub use crate::measure::measure;
    pub use crate::memory::Reservation;
    pub use crate::outputs::Outputs;
    pub use crate::parallel::{has_threads, try_join};
    pub use crate::population::Population;
    pub use crate::recorder::Recorder;
    pub use crate::replicas::Replicas;
    pub use crate::step_size::{check_step, resolve_step};
}
