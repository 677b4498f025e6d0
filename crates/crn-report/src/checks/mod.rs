//! Checks of fit: the one-step predictions, and the data beside simulations. Nothing here is a stable interface.

pub(crate) mod calibration;
mod sample;
mod simulations;

use crn_model::{Model, Record};

pub use calibration::Calibration;
pub use sample::{Binned, Sample};
pub use simulations::{Checks, Course, Envelope, Observed, OneRecord, StatisticRow};

/// The levels of a cell, and the inputs that it holds at one value, such as `genotype wt, dose 10`.
pub fn condition(model: &Model, record: &Record) -> String {
    let columns = model.conditions().into_iter().filter(|&by| by != "cell" || record.len() == 1);
    let levels = columns.filter_map(|by| Some(format!("{by} {}", record.condition(by)?)));
    let held = |(k, input): (usize, &crn_model::Input)| {
        let mut values = (0..record.len()).map(|row| record.inputs(row)[k]).filter(|value| !value.is_nan());
        let first = values.next()?;
        values.all(|value| value == first).then(|| format!("{} {first}", input.name()))
    };
    levels.chain(model.inputs().iter().enumerate().filter_map(held)).collect::<Vec<_>>().join(", ")
}
