//! Parameters from data, over the likelihood of any filter, with all cells sharing them.
//!
//! ```
//! use crnfilter::fit::{Estimator, Fit, FitRun, Free};
//! use crnfilter::{Method, Model, Observe, Options, Record};
//!
//! let model = Model::builder()
//!     .species("X", 0)
//!     .parameter("k", 1.0)
//!     .reaction("birth", "-> X", "k")
//!     .observe("X", Observe::events())
//!     .build()?;
//! // Three births in two units of time.
//! let records = [Record::from_columns(&model, "1", &[0.0, 0.4, 1.1, 2.0], &[("X", &[0.0, 1.0, 2.0, 3.0])])?];
//! let fit = Fit::new([Free::new("k", 1.0)]).estimator(Estimator::Mle);
//! let options = Options::new().method(Method::Ffsp);
//! let summary = FitRun::new(&model, &model.parameters(), &records, &options, fit)?.run()?;
//! assert!((summary.fitted.parameters[0].estimate - 1.5).abs() < 1e-2);
//! # Ok::<(), crnfilter::Error>(())
//! ```

mod blocks;
mod evidence;
mod free;
mod gap;
mod gradient;
mod limits;
mod objective;
mod options;
mod pointwise;
mod rank;
mod review;
mod run;
mod summary;
mod tables;

pub use crate::goodness::{CheckedStatistic, FitChecks};
pub use blocks::{BlockLikelihood, Blocks, Evaluation};
pub use crn_infer::{Chain, Draws, Estimator, Evaluations, Finding, FindingKind, Fit, Fitted, Free, Maximum};
pub use crn_infer::{
    ParameterEstimate, ParticleCount, Particles, Profile, Progress, Query, Sampler, SearchTrace, Stop, diagnostics,
};
pub use evidence::{CrossValidation, FittedData};
pub use free::free_parameters;
pub use gap::LikelihoodGap;
pub use gradient::Gradient;
#[doc(hidden)]
pub use options::FitOptions;
pub use rank::{RankedFit, Ranking, rank};
pub use run::FitRun;
pub use summary::{FitSummary, Sampling};
