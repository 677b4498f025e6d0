//! Particle filtering and smoothing for stochastic reaction networks.
//!
//! A [`ParticleFilter`] takes every kind of observation: exact events by the method of Rathinam and Yu (2021), and
//! snapshots, windows, counts and streams by the bootstrap filter. Its estimate of the likelihood is unbiased, so it
//! can drive particle-marginal Metropolis-Hastings. The same seed gives the same result at any thread count and on any
//! SIMD level.
//!
//! ```
//! use particle_filter::model::{Filter, Model, Observe, Record, Request};
//!
//! let model = Model::builder()
//!     .species("X", 0)
//!     .reaction("birth", "-> X", 4.0)
//!     .observe("y", Observe::snapshot("X", "binomial(0.5)"))
//!     .build()?;
//! let record = Record::from_columns(&model, "c1", &[1.0], &[("y", &[3.0])])?;
//! let filter = particle_filter::ParticleFilter::new(&model)?.particles(50_000);
//! let inference = filter.run(&model.parameters(), &record, &Request::new().seed(1))?;
//! assert!((inference.estimates[0].species[0].mean - 5.0).abs() < 0.05); // 3 were seen, and 2 missed on average
//! # Ok::<(), particle_filter::model::Error>(())
//! ```

mod bootstrap;
mod branching;
mod cloud;
mod densities;
mod drivers;
mod extinction;
mod filter;
mod genealogy;
mod iterated;
mod overall_scheme;
mod parameter_states;
mod particles;
mod past_states;
mod resampling;
mod settings;
mod surprise;
mod weights;

pub use cloud::Cloud;
/// The model, data and result types that this crate works with.
pub use crn_model as model;
pub use filter::ParticleFilter;
pub use resampling::{Resampling, Trigger};
pub use ssa::StepSize;
