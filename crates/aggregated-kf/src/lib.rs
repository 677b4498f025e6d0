//! The Kalman filter for data that are summed over time: light gathered over an exposure, or cases over a week.
//!
//! Taking such a sum for a snapshot understates the noise of the process and biases its rates. [`Aggregated`] instead
//! filters the species together with the sums, on the linear noise approximation (Folia and Rattray 2017).
//! [`SdeFilter`] does the same, exactly, for a [`LinearSde`] that comes from no network.
//!
//! ```
//! use aggregated_kf::model::{Filter, Model, Observe, Record, Request};
//!
//! let model = Model::builder()
//!     .species("Infected", 0.0)
//!     .reaction("onset", "-> Infected", 40.0)
//!     .observe("cases", Observe::count(&["onset"], "binomial(0.5)"))
//!     .build()?;
//! let record = Record::from_columns(&model, "town", &[1.0], &[("cases", &[30.0])])?;
//! let inference = aggregated_kf::Aggregated::new(&model)?.run(&model.parameters(), &record, &Request::new())?;
//! assert!((inference.estimates[0].species[0].mean - 50.0).abs() < 1e-6);
//! # Ok::<(), aggregated_kf::model::Error>(())
//! ```

mod aggregated;
mod algorithm_1;
mod sde;
mod sums;

/// The model, data and result types that this crate works with.
pub use crn_model as model;

pub use aggregated::Aggregated;
pub use sde::{LinearSde, SdeEstimate, SdeFilter, SdeInference, SdePath, Sensor};
