//! The linear noise approximation (LNA) of a reaction network, and the Kalman filters built on it.
//!
//! The LNA treats the counts as Gaussian, with a mean that follows the rate equations. Its cost does not grow with the
//! counts, so it serves the systems that are too large for an exact filter. [`Lna`] solves it, and filters snapshots,
//! events and streams with it. [`Langevin`] simulates the diffusion that it linearises.
//!
//! ```
//! use lna_kalman::model::{Filter, Model, Observe, Record, Request};
//!
//! let model = Model::builder()
//!     .species("X", "poisson(100)")
//!     .reversible("turnover", "<-> X", 100.0, 1.0)
//!     .observe("y", Observe::snapshot("X", "normal(10)"))
//!     .build()?;
//! let record = Record::from_columns(&model, "cell", &[1.0], &[("y", &[120.0])])?;
//! let inference = lna_kalman::Lna::new(&model)?.run(&model.parameters(), &record, &Request::new())?;
//! assert!((inference.estimates[0].species[0].mean - 110.0).abs() < 1e-6);
//! # Ok::<(), lna_kalman::model::Error>(())
//! ```

mod euler_maruyama;
mod intensity;
mod kalman_bucy;
mod langevin;
mod layout;
mod linearised;
mod lna;
mod restarting;

/// The model, data and result types that this crate works with.
pub use crn_model as model;

pub use langevin::{Langevin, LangevinPath};
pub use linearised::Linearisation;
pub use lna::Lna;
