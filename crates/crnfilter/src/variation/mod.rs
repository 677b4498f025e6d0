//! Cells that differ: by condition (`by`), and at random (`spread`). Draws of the parameters are mixed in the same way.
//!
//! The methods know nothing of either. Each is a wrapper around any [`Filter`](crn_model::Filter) or
//! [`Solver`](crn_model::Solver) of the homogeneous model. `docs/model-format.md` describes the integration.

mod chain_rule;
mod combs;
mod conditions;
mod draws;
mod mixture;
mod online;
mod predictions;
mod quadrature;
mod random_effects;
mod spread;
mod with_draws;

pub(crate) use conditions::{ByCondition, Conditions};
pub use draws::ParameterDraws;
pub(crate) use random_effects::RandomEffects;
pub(crate) use spread::Spread;
pub(crate) use with_draws::{WithDraws, average};
