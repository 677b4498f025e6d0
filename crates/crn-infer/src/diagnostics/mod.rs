//! Convergence diagnostics for the draws of one quantity from several chains.
//!
//! Every function but [`psis_loo`] takes one slice for each chain, and uses as many draws of each as the shortest has. It returns `None`
//! where the statistic does not exist: with fewer than four draws a chain, a draw that is not finite, or draws that
//! are all the same. The values agree with those of ArviZ.
//!
//! ```
//! use crn_infer::diagnostics::rhat;
//!
//! let here = [0.1, -0.4, 0.3, 0.2, -0.1, 0.5, -0.3, 0.0];
//! let there = here.map(|x| x + 5.0);
//! assert!(rhat(&[here, there]).unwrap() > 1.5);
//! ```

mod autocovariance;
mod chains;
mod ess;
mod psis;
mod ranks;
mod rhat;

pub(crate) use chains::quantile;
pub use ess::{ess_bulk, ess_mean, ess_tail};
pub use psis::{LeftOut, psis_loo};
pub(crate) use ranks::Scores;
pub use rhat::{gelman_rubin, rhat};
pub(crate) use rhat::{rhat_and_bulk, rough_rhat_and_ess};
