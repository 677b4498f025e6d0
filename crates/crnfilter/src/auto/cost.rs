//! What the methods may cost, and cheap forecasts of what they would.

use crn_model::engine::{Draw, InitialDistribution, Origin, Schedule, Step};
use crn_model::{ErrorKind, Inference, Model, Parameters, Record, Result, Symbol};

/// What a method is wanted for, which sets how much one pass over the data may cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// One pass.
    Filter,
    /// Thousands of evaluations of the likelihood. A noisy likelihood is then the last resort.
    Fit,
}

/// The state updates that the exact methods may spend on one cell: some seconds.
pub(crate) const EXACT_WORK: f64 = 4e9;

/// The states that the exact filter may hold. A larger set is far outside the cache, where an update takes several times
/// as long as it is counted for.
pub(super) const EXACT_STATES: usize = 1_000_000;

/// The firings that a Monte Carlo method may simulate in all: some tens of seconds.
const FIRINGS: f64 = 5e9;

/// The cells from which the exact filter gains much by propagating them together.
const BATCH: usize = 16;

/// The state updates that the exact filter may spend on one of the cells, when it runs alone.
pub(super) fn exact_budget(purpose: Purpose, records: &[Record], block_size: usize) -> f64 {
    let cells = if are_fixed(records) { records.len().min(BATCH) } else { records.len() };
    let share = |total: f64| total / cells.max(1) as f64;
    match purpose {
        // Below the lower limit the exact filter costs less than particles would, however many cells there are.
        Purpose::Filter => share(1e11).clamp(5e7, EXACT_WORK),
        Purpose::Fit if cells.min(block_size) >= BATCH => share(3e10).clamp(1e6, 3e8),
        Purpose::Fit => share(1e8).max(1e6),
    }
}

/// Whether there are several cells, each measured once, so that they can share their computation.
pub(super) fn are_fixed(records: &[Record]) -> bool {
    records.len() > 1 && records.iter().all(|record| record.len() == 1)
}

/// Whether `paths` simulations of so many firings each are affordable.
pub(crate) fn is_simulation_affordable(firings: f64, paths: f64) -> bool {
    firings * paths <= FIRINGS
}

/// The expected number of firings in one path, from the propensities at the means of an approximate solution.
pub(crate) fn firings(model: &Model, parameters: &Parameters, schedule: &Schedule, solution: &Inference) -> f64 {
    let total = |step: Step| {
        let rates = mean_propensities(model, parameters, &step, solution).map(|(_, rates)| rates);
        step.duration * rates.iter().flatten().sum::<f64>()
    };
    schedule.steps().map(total).sum()
}

/// The means of a solution at the end of a step, and there the rate at which each reaction fires, over all its stages.
pub(crate) fn mean_propensities(
    model: &Model,
    parameters: &Parameters,
    step: &Step,
    solution: &Inference,
) -> Option<(Vec<f64>, Vec<f64>)> {
    let next = solution.estimates.partition_point(|estimate| estimate.time < step.time);
    let estimate = solution.estimates.get(next).or(solution.estimates.last())?;
    let means: Vec<f64> = estimate.species.iter().map(|species| species.mean).collect();
    let value = |symbol| match symbol {
        Symbol::Species(i) => means[i],
        Symbol::Parameter(i) => parameters[i],
        Symbol::Input(i) => step.held[i],
        _ => step.time - 0.5 * step.duration,
    };
    let rates = model.reactions().iter().map(|r| (r.stages() as f64 * r.propensity().evaluate_with(value)).max(0.0));
    let rates = rates.collect();
    Some((means, rates))
}

/// Whether every propensity is affine in the species, so that the LNA has the exact mean and covariance.
pub(crate) fn is_first_order(model: &Model) -> bool {
    model
        .reactions()
        .iter()
        .map(|reaction| reaction.propensity())
        .all(|rate| rate.species().all(|species| rate.derivative(Symbol::Species(species)).species().next().is_none()))
}

/// Refuses initial values that no method takes, such as negative ones, and with `is_whole` those that are no counts.
///
/// It works out a typical initial state, one species after the other.
pub(crate) fn require_start(model: &Model, parameters: &Parameters, origin: &Origin, is_whole: bool) -> Result<()> {
    let conditional = if is_whole { InitialDistribution::whole_conditional } else { InitialDistribution::conditional };
    let model = &model.homogeneous().lowered_with_noise()?;
    let counts = if model.starts_stationary() { &[] } else { &origin.counts[..] };
    let initial = InitialDistribution { model, parameters, inputs: &origin.inputs, counts };
    let mut state = vec![0.0; model.species().len()];
    for species in 0..state.len() {
        let typical = match conditional(&initial, species, &state)? {
            Draw::Value(value) => value,
            random => random.moments().0.round(),
        };
        state[species] = initial.observed(species).unwrap_or(typical);
    }
    Ok(())
}

/// Whether an error says that a method is beyond its means, so that another might do.
pub(crate) fn is_beyond_method(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::Limit | ErrorKind::Unsupported | ErrorKind::Numerical)
}
