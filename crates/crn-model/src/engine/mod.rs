//! What the methods of this workspace share, so that each rule of the model format is coded once.
//!
//! Nothing here is a stable interface.

pub(crate) mod counting;
mod initial;
mod kinetics;
mod macros;
mod online;
mod output_times;
mod plan;
mod ranges;
mod schedule;
mod seed;
mod sensors;
mod step;
mod timeline;

pub use counting::{log_binomial, log_poisson};
pub use crn_linalg::{dot, long_dot};
pub use initial::{Draw, Initial, InitialLaw, InitialValues, MAX_COUNT, Support};
pub use kinetics::{Kinetics, invalid_propensity};
pub use online::{Online, REPLAY_ROWS, Stepper};
pub use output_times::{MAX_OUTPUT_TIMES, output_times};
pub use ranges::Ranges;
pub use schedule::Schedule;
pub use seed::stream_seed;
pub(crate) use sensors::correlation_factor;
pub use sensors::{Readings, Sensors};
pub use step::{Measurement, Origin, Step};

pub use crate::error::{nearest_name, unknown_name};
pub use crate::expr::{Binary, Column, Graph, Node, Program, Unary};
pub use crate::noise::{Family, LOG_ROOT_TWO_PI, Noise, Reading};

/// The quantile function of the standard normal distribution.
pub fn normal_quantile(p: f64) -> f64 {
    -std::f64::consts::SQRT_2 * statrs::function::erf::erfc_inv(2.0 * p)
}
