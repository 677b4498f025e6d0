//! How busy a network is and how soon it forgets its start, from its rates at a filter's means.

use crn_model::engine::{Schedule, Step};
use crn_model::{Inference, Model, Parameters, Record, Request, Symbol};

use crate::auto::mean_propensities;

/// The most species whose relaxation is worked out.
const MOST_SPECIES: usize = 60;
/// The doublings of a step that is short for the fastest rate. More would amplify the rounding of conserved totals.
const DOUBLINGS: i32 = 36;
/// The effect of one molecule at the start that counts as forgotten.
const FORGOTTEN: f64 = 1e-3;

#[derive(Clone, Debug, Default)]
pub(super) struct Activity {
    firings: f64,
    time: f64,
    /// The greatest rate at which one reaction changes one of its reactants, for each molecule.
    pub turnover: f64,
    /// For a stationary start, the longest time that a cell took to relax.
    pub relaxation: Option<f64>,
}

impl Activity {
    pub(super) fn add(&mut self, model: &Model, parameters: &Parameters, record: &Record, filtered: &Inference) {
        let schedule = Schedule::observed(model, parameters, record, &Request::new()).unwrap_or_default();
        for (index, step) in schedule.steps().enumerate() {
            let Some((means, rates)) = mean_propensities(model, parameters, &step, filtered) else { continue };
            let mut duration = step.duration;
            if index == 0 && model.starts_stationary() {
                let own = relaxation(model, parameters, &step, &means);
                self.relaxation = own.into_iter().chain(self.relaxation).reduce(f64::max);
                duration += own.unwrap_or(0.0);
            }
            self.firings += duration * rates.iter().sum::<f64>();
            self.time += duration;
            for (reaction, rate) in model.reactions().iter().zip(rates) {
                let changed =
                    reaction.reactants().iter().filter(|&&(i, _)| reaction.change_of(i) != 0 && means[i] > 0.0);
                self.turnover = changed.fold(self.turnover, |most, &(i, _)| most.max(rate / means[i]));
            }
        }
    }

    /// The firings in a unit of time.
    pub(super) fn rate(&self) -> f64 {
        if self.time > 0.0 { self.firings / self.time } else { 0.0 }
    }
}

/// The time after which the rate equations, linearised at `means`, stop moving. Nothing if they never do.
fn relaxation(model: &Model, parameters: &Parameters, step: &Step, means: &[f64]) -> Option<f64> {
    let n = Some(means.len()).filter(|&n| n <= MOST_SPECIES)?;
    let value = |symbol| match symbol {
        Symbol::Species(i) => means[i],
        Symbol::Parameter(i) => parameters[i],
        Symbol::Input(i) => step.held[i],
        _ => step.time,
    };
    let drift = model.drift();
    let slope = |at: usize| drift[at / n].derivative(Symbol::Species(at % n)).evaluate_with(value);
    let jacobian: Vec<f64> = (0..n * n).map(slope).collect();
    let short = 0.01 / jacobian.iter().fold(0.0, |most: f64, slope| most.max(slope.abs()));
    let mut map: Vec<f64> = (0..n * n).map(|at| f64::from(at / n == at % n) + short * jacobian[at]).collect();
    let mut last_moved = 0;
    for doubling in 1..=DOUBLINGS {
        let entry = |at: usize| (0..n).map(|k| map[at / n * n + k] * map[k * n + at % n]).sum();
        let squared: Vec<f64> = (0..n * n).map(entry).collect();
        if !squared.iter().zip(&map).all(|(new, old)| (new - old).abs() < FORGOTTEN * (1.0 + old.abs())) {
            last_moved = doubling;
        }
        map = squared;
    }
    (last_moved < DOUBLINGS).then(|| short * 2_f64.powi(last_moved))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slowest_process_sets_the_relaxation_whatever_is_conserved() {
        let relaxes = |last: &str| {
            let model = Model::from_toml(&format!(
                r#"species = {{ Off = 1, On = 0, X = 0 }}
                reactions.switch = {{ equation = "Off <-> On", rate = [30, 70] }}
                reactions.make = {{ equation = "On -> On + X", rate = 5 }}
                reactions.last = {{ equation = "{last}", rate = 0.01 }}"#
            ));
            let (model, origin) = (model.unwrap(), crn_model::engine::Origin::default());
            relaxation(&model, &model.parameters(), &Step::waiting(&origin, 0.0), &[0.7, 0.3, 150.0])
        };
        assert!((700.0..4000.0).contains(&relaxes("X ->").unwrap()));
        assert_eq!(relaxes("X -> 2 X"), None);
    }
}
