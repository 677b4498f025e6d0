//! Stochastic reaction networks, what is observed of them, and the interface that every crnfilter method shares.
//!
//! Four values stay apart: the [`Model`], which is parsed and compiled once; the [`Parameters`]; the data, one
//! [`Record`] for each cell; and the [`Request`], which holds the seed and says what to report. A [`Filter`] turns them
//! into an [`Inference`].
//!
//! ```
//! use crn_model::{Model, Observe, Symbol};
//!
//! let model = Model::builder()
//!     .species("X", "poisson(10)")
//!     .parameter("k", 2.0)
//!     .reaction("pair", "2 X ->", "k")
//!     .observe("y", Observe::snapshot("X", "normal(1)"))
//!     .build()?;
//! let slope = model.reactions()[0].propensity().derivative(Symbol::Species(0));
//! assert_eq!(slope.evaluate(&[3.0], &model.parameters(), &[]), 5.0);
//! # Ok::<(), crn_model::Error>(())
//! ```

mod builder;
mod clock;
mod compile;
mod conservation;
mod count_distribution;
mod counting;
#[doc(hidden)]
pub mod engine;
mod error;
mod estimate;
mod expr;
mod filter;
mod inference;
mod initial_values;
mod input;
mod intervention;
mod levels;
mod lowering;
mod method;
mod model;
mod monitor;
mod noise;
mod observation;
mod output;
mod parameters;
mod predictive;
mod prior;
mod reaction;
mod reading;
mod record;
mod recording;
mod request;
mod row;
mod start;
mod variation;

pub use builder::{Formula, Intervene, ModelBuilder, Observe};
pub use conservation::ConservationLaw;
pub use error::{Error, ErrorKind, Result};
pub use estimate::{Estimate, Forecast, JointPmf, Marginal, Pmf, Prediction};
pub use expr::{Expr, Interval, Symbol};
pub use filter::{Filter, Likelihood, OnlineFilter, Solver};
pub use inference::{Diagnostics, Inference, Path};
pub use input::Input;
pub use intervention::Intervention;
pub use method::Method;
pub use model::Model;
pub use monitor::Monitor;
pub use observation::{Observation, ObservationKind};
pub use output::Output;
pub use parameters::Parameters;
pub use prior::Prior;
pub use reaction::Reaction;
pub use record::Record;
pub use request::Request;
pub use row::Row;
pub use start::Start;
