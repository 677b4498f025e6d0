//! What the backward pass sums up: the gradient of the log-likelihood, and the expected firings of each reaction.
//!
//! By Fisher's identity the gradient is the mean, given the whole record, of the gradient for one known history:
//!
//! ```text
//! ∂ log L = Σⱼ Σₓ ∂ log aⱼ(x) · (E[firings of j from x] − aⱼ(x) E[time in x]) + E[∂ log g] + E[∂ log p₀]
//! ```
//!
//! Those means do not depend on the parameter, so one backward pass serves any number of them.

mod batch;
mod difference;
mod flows;
mod noise;
mod rates;
mod start;
mod sums;

pub(crate) use batch::{SharedCell, SharedSet, add_batch};
pub(crate) use difference::no_gradient;
pub(crate) use rates::Derivatives;
pub(crate) use sums::Adjoint;
