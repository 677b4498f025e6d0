//! Synthetic experiments.

use crn_model::{Model, Parameters, Result};
use ssa::{Experiment, SyntheticCell};

use crate::Options;

/// Simulates cells exactly, and measures them as the model's observations say.
///
/// ```
/// use crnfilter::{Example, Experiment, Options};
///
/// let model = Example::named("two-state")?.model();
/// let experiment = Experiment::until(100.0).every(50.0).cells(3).seed(1);
/// let cells = crnfilter::simulate(&model, &model.parameters(), &Options::new(), &experiment)?;
/// assert_eq!(cells[2].record.times().last(), Some(&100.0));
/// # Ok::<(), crnfilter::Error>(())
/// ```
pub fn simulate(
    model: &Model,
    parameters: &Parameters,
    options: &Options,
    experiment: &Experiment,
) -> Result<Vec<SyntheticCell>> {
    options.check()?;
    options.simulator(model)?.simulate(parameters, experiment)
}
