//! What the methods of this workspace share, so that each rule of the model format is coded once.
//!
//! Nothing here is a stable interface.

mod channels;
mod forecasts;
mod initial;
mod interventions;
mod kinetics;
mod macros;
mod online;
mod output_times;
mod outputs;
mod peaks;
mod plan;
mod predictions;
mod ranges;
mod readings;
mod schedule;
mod scheduled;
mod seed;
mod sensors;
mod step;
mod timeline;
mod timing;
mod track;

pub use crn_linalg::{dot, long_dot};
pub use initial::{InitialDistribution, Support};
pub use interventions::{Cause, Interventions};
pub use kinetics::{Kinetics, invalid_propensity};
pub use online::{Online, REPLAY_ROWS, Stepper};
pub use output_times::{MAX_OUTPUT_TIMES, output_times};
pub use outputs::Outputs;
pub use predictions::Predictions;
pub use ranges::Ranges;
pub use readings::Readings;
pub use schedule::Schedule;
pub use scheduled::scheduled_likelihood;
pub use seed::stream_seed;
pub use sensors::Sensors;
pub(crate) use sensors::correlation_factor;
pub use step::{Measurement, Origin, Step};

pub use crate::clock::{Clock, MAX_CUTS};
pub use crate::count_distribution::{CountDistribution, Draw, Initial, MAX_COUNT};
pub use crate::counting::{LOG_ROOT_TWO_PI, log_binomial, log_poisson};
pub use crate::error::{nearest_name, unknown_name};
pub use crate::expr::{Binary, Column, Graph, Node, Program, Unary};
pub use crate::initial_values::InitialValues;
pub use crate::method::refuse_triggers;
pub use crate::noise::Noise;
pub use crate::predictive::{Predictive, log_mean, normal_quantile};
pub use crate::reaction::Burst;
pub use crate::reading::{Family, Reading};
pub use crate::recording::{Recorded, Recording};
pub use crate::variation::Variation;
