//! The chemical master equation by finite state projection (Munsky and Khammash 2006), with its error bound.
//!
//! Nobody picks a box: the set of states grows where probability is about to leave it, and shrinks behind the
//! distribution. Each step takes the cheapest of three propagators: uniformization, a dense matrix exponential, or
//! Krylov steps.
//!
//! ```
//! use cme_fsp::model::{Model, Request, Solver};
//!
//! let model = Model::builder().species("X", 0).reversible("flow", "<-> X", 10.0, 1.0).build()?;
//! let fsp = cme_fsp::Fsp::new(&model)?;
//! let solution = fsp.solve(&model.parameters(), &Request::new().until(1.0))?;
//! assert!((solution.estimates[1].species[0].mean - 10.0 * (1.0 - (-1.0_f64).exp())).abs() < 1e-8);
//! assert!(solution.diagnostics.error_bound.unwrap() <= 1e-9);
//!
//! let settled = fsp.stationary(&model.parameters(), &Request::new())?;
//! assert!((settled.estimates[0].species[0].mean - 10.0).abs() < 1e-8);
//! # Ok::<(), crn_model::Error>(())
//! ```

#[doc(hidden)]
pub mod engine;
mod fsp;

pub use fsp::Fsp;

/// The model, data and result types that this crate works with.
pub use crn_model as model;
