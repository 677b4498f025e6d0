//! Linear SDEs with constant coefficients, filtered and simulated exactly, with no reaction network behind them.

mod filter;
mod process;
mod sensor;
mod simulate;
mod transition;

pub use filter::{SdeEstimate, SdeFilter, SdeInference};
pub use process::LinearSde;
pub use sensor::Sensor;
pub use simulate::SdePath;
