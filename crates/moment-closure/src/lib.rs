//! Moment equations, moment closures and the moment filter of Huang et al. (2016), derived from any reaction network.
//!
//! [`Moments`] carries the means and the central moments of the species up to some order. Between measurements they
//! follow the moment equations, with a [`Closure`] for the moments above that order. At a measurement each is replaced
//! by a polynomial in the data.
//!
//! ```
//! use moment_closure::model::{Filter, Model, Observe, Record, Request};
//! use moment_closure::{Closure, Moments};
//!
//! let model = Model::builder()
//!     .species("X", "poisson(50)")
//!     .reaction("make", "-> X", 5.0)
//!     .reaction("decay", "X ->", 0.1)
//!     .observe("y", Observe::snapshot("X", "laplace(10)"))
//!     .build()?;
//! let data = Record::from_columns(&model, "cell", &[25.0, 50.0], &[("y", &[65.0, 41.0])])?;
//! let filter = Moments::new(&model)?.closure(Closure::ModifiedNormal);
//! let inference = filter.run(&model.parameters(), &data, &Request::new())?;
//! assert!((inference.estimates[0].species[0].mean - 55.0).abs() < 1e-6);
//! # Ok::<(), crn_model::Error>(())
//! ```

mod algebra;
mod closure;
mod coordinates;
mod equations;
mod filter;
mod flow;
mod initial;
mod moments;
mod system;
mod update;
mod update_rule;

pub use closure::Closure;
pub use equations::RawEquations;
pub use moments::Moments;
pub use update_rule::Update;

/// The model, data and result types that this crate works with.
pub use crn_model as model;
