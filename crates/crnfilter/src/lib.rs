//! Filtering, smoothing and parameter estimation for stochastic reaction networks: six methods behind one model.
//!
//! [`filter`] picks a method, runs every cell in parallel and says how accurate the result is. [`solve`], [`simulate`],
//! [`compare`] and [`check`] do the other jobs of the `crn` command. [`Options`] says how to compute, and [`Request`]
//! what to report.
//!
//! ```
//! use crnfilter::{Example, Options, Request};
//!
//! let example = Example::named("gene-switch")?;
//! let (model, records) = (example.model(), example.records());
//! let request = Request::new().smooth(true);
//! let filtered = crnfilter::filter(&model, &model.parameters(), &records, &Options::new(), &request)?;
//! assert_eq!(filtered.summary.method, "ffsp");
//! let mrna = filtered.cells[0].estimates[20].species[model.species_index("mRNA")?];
//! assert!(mrna.lower <= mrna.mean && mrna.mean <= mrna.upper);
//! # Ok::<(), crnfilter::Error>(())
//! ```

#[doc(hidden)]
pub mod arguments;
mod assign;
mod auto;
mod cells;
mod check;
mod compare;
mod examples;
mod filter;
pub mod fit;
mod fixed_cells;
mod follow;
mod goodness;
mod multistability;
mod options;
pub mod report;
mod roles;
mod simulate;
mod solve;
mod summary;
mod truth;
mod variation;
#[doc(hidden)]
pub mod wording;

pub use assign::{assign, with_levels};
pub use auto::{Choice, Purpose, choose};
pub use cells::run_cells;
#[doc(hidden)]
pub use cells::stream_cells;
#[doc(hidden)]
pub use check::check_at_once;
pub use check::{Checked, CheckedMethod, check};
pub use compare::{Compared, Comparison, compare};
pub use examples::Example;
pub use filter::{FilterRun, Filtered, filter};
pub use follow::Follower;
pub use options::{Options, SolveMethod};
pub use simulate::simulate;
pub use solve::{Solution, solve, stationary};
pub use summary::{CellSummary, Summary};
pub use truth::Truth;
pub use variation::ParameterDraws;

pub use {aggregated_kf, cme_fsp, ffsp, hybrid_filter, lna_kalman, moment_closure, particle_filter, ssa};

pub use crn_io as io;
pub use crn_model as model;
pub use crn_model::{Diagnostics, Error, ErrorKind, Estimate, Filter, Inference, Likelihood, Marginal, Method, Model};
pub use crn_model::{Intervene, Monitor, Observe, OnlineFilter, Parameters, Record, Request, Result, Row, Solver};

pub use aggregated_kf::Aggregated;
pub use cme_fsp::Fsp;
pub use ffsp::Ffsp;
pub use hybrid_filter::Hybrid;
pub use lna_kalman::{Linearisation, Lna};
pub use moment_closure::{Closure, Moments, Update as MomentUpdate};
pub use particle_filter::{ParticleFilter, Resampling, Trigger};
pub use ssa::{Ensemble, Experiment, Simulator, StepSize, SyntheticCell};
