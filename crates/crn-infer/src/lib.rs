//! Estimates of parameters from any likelihood: maximum likelihood, posterior modes and MCMC.
//!
//! A [`Fit`] names the [`Free`] parameters and runs on a function that gives the log-likelihood. It needs no tuning,
//! and uses a gradient if an [`Objective`] has one. The [`Fitted`] result has the estimates, their uncertainty, and [`Finding`]s that say in words when
//! not to trust them. A seed fixes the result to the last bit, whatever the number of threads.
//!
//! ```
//! use crn_infer::{Fit, Free};
//! use crn_model::Prior;
//!
//! // 30 events in 10 units of time, so the posterior of the rate is gamma(32, 11).
//! let fitted = Fit::new([Free::new("rate", 1.0).prior(Prior::Gamma(2.0, 1.0))])
//!     .seed(1)
//!     .run(|at| Ok(30.0 * at.values[0].ln() - 10.0 * at.values[0]))?;
//! assert!((fitted.parameters[0].estimate - 32.0 / 11.0).abs() < 0.1);
//! assert!(fitted.findings.is_empty());
//! # Ok::<(), crn_model::Error>(())
//! ```

mod conclusion;
pub mod diagnostics;
mod differences;
mod ellipsoid;
mod findings;
mod fit;
mod fitted;
mod identifiability;
mod iterated_filtering;
mod matrix;
mod mcap;
mod noisy_profile;
mod noisy_search;
mod objective;
mod optimise;
mod options;
mod outputs;
mod parallel;
mod particle_count;
mod pilot;
mod point_estimate;
mod posterior;
mod prior_checks;
mod progress;
mod random;
mod rescale;
mod sample;
mod search;
mod stages;
mod summarise;
mod surface;
mod tails;
mod target;
mod transform;
mod wording;

#[doc(hidden)]
pub use differences::central_differences;
pub use findings::{Finding, FindingKind};
pub use fit::{Fit, Free};
pub use fitted::{
    Chain, Draws, Evaluations, Fitted, Maximum, ParameterEstimate, ParticleCount, Profile, SearchTrace, Stop,
};
pub use objective::{Objective, Query};
#[doc(hidden)]
pub use objective::{Perturbations, Walk};
pub use options::{Estimator, Particles, Sampler};
#[doc(hidden)]
pub use parallel::{in_parallel, map_in_parallel};
pub use progress::Progress;

/// The model, data and result types that this crate works with.
pub use crn_model as model;
