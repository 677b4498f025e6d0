//! The exact filter and smoother for stochastic reaction networks: the filtered finite state projection of D'Ambrosio,
//! Fang, Gupta, Kumar and Khammash (2024), on a set of states that follows the posterior, with a proven error bound.
//!
//! [`Ffsp`] takes events, snapshots, counts of firings, streams and mixtures of them. [`Projection`] is the paper's two
//! algorithms on a fixed truncation.
//!
//! ```
//! use ffsp::model::{Filter, Model, Observe, Record, Request};
//!
//! let model = Model::builder()
//!     .species("X", "poisson(10)")
//!     .reversible("flow", "<-> X", 1.0, 0.1)
//!     .observe("y", Observe::snapshot("X", "normal(2)"))
//!     .build()?;
//! let record = Record::from_columns(&model, "cell", &[1.0, 2.0], &[("y", &[14.2, 15.1])])?;
//! let result = ffsp::Ffsp::new(&model)?.certify(true).run(&model.parameters(), &record, &Request::new())?;
//! assert!(result.estimates[1].species[0].mean > 13.0 && result.diagnostics.error_bound.unwrap() <= 1e-9);
//! # Ok::<(), crn_model::Error>(())
//! ```

mod adjoint;
mod batch;
mod belief;
mod certificate;
mod certify;
mod drift;
mod factored_step;
mod filter;
mod fixed_cells;
mod journal;
mod jump;
mod likelihood;
mod lockstep;
mod misfit;
mod modes;
mod online;
mod paths;
mod projection;

mod smoother;
mod update;
mod verdict;
mod widening;
mod work;

#[doc(hidden)]
pub use certify::DriftTrial;
#[doc(hidden)]
pub use drift::{DriftClaims, DriftTerm};
pub use filter::Ffsp;
pub use projection::{Projected, Projection};
#[doc(hidden)]
pub use work::Work;

/// The model, data and result types that this crate works with.
pub use crn_model as model;
