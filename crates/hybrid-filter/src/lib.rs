//! The hybrid filter: scarce species exact, abundant ones Gaussian.
//!
//! For each state of the scarce species it carries a probability, and the mean and covariance of everything else: the
//! conditional moments of Hasenauer et al. (2014). A row updates each of these components as a Kalman filter would, and
//! reweights it (Kim 1994). The result is an approximation.
//!
//! ```
//! use hybrid_filter::Hybrid;
//! use hybrid_filter::model::{Filter, Model, Observe, Record, Request};
//!
//! let model = Model::builder()
//!     .species("Off", 1)
//!     .species("On", 0)
//!     .reversible("switch", "Off <-> On", 0.3, 0.6)
//!     .reaction("load", "On -> On", 18)
//!     .observe("spot", Observe::count(&["load"], "normal(2)").lags([0.4, 1.0, 1.0]))
//!     .build()?;
//! let record = Record::from_columns(&model, "n1", &[0.5, 1.0, 1.5, 2.0], &[("spot", &[0.0, 3.0, 12.0, 21.0])])?;
//! let inference = Hybrid::new(&model)?.run(&model.parameters(), &record, &Request::new().smooth(true))?;
//! assert!(inference.estimates[2].species[1].mean > 0.9);
//! # Ok::<(), hybrid_filter::model::Error>(())
//! ```

mod adjoint;
mod choice;
mod dense;
mod equations;
mod estimate;
mod firings;
mod hybrid;
mod initial;
mod layout;
mod likelihood;
mod measure;
mod mixture;
mod propagator;
mod recursion;
mod runner;
mod smoother;
mod space;
mod transfer;

pub use crn_model as model;
pub use hybrid::Hybrid;
