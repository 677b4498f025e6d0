//! The moments at the start of a cell: those of the initial distribution, or those at rest.

use crn_kalman::lna::check_certain_start;
use crn_model::engine::{InitialDistribution, Kinetics, Origin};
use crn_model::{Error, ErrorKind, Result};

use super::state::MomentState;
use crate::flow::{Breakdown, Equations, Flow};
use crate::initial::higher_moments;
use crate::system::MomentSystem;

/// Works out starting moments, and keeps the last, since most cells start alike.
#[derive(Clone, Debug)]
pub(super) struct InitialMoments {
    stationary: bool,
    kinetics: Kinetics,
    propensities: Vec<f64>,
    /// The inputs for which `moments` hold. To be cleared when the parameters change.
    pub(super) inputs: Option<Vec<f64>>,
    means: Vec<f64>,
    moments: Vec<f64>,
}

impl InitialMoments {
    pub(super) fn new(system: &MomentSystem, stationary: bool) -> Self {
        let (propensities, (inputs, means, moments)) = (vec![0.0; system.model.reactions().len()], Default::default());
        Self { stationary, kinetics: Kinetics::new(&system.model), propensities, inputs, means, moments }
    }

    /// Sets `state.moments`, and begins `flow`.
    pub(super) fn begin(
        &mut self,
        parameters: &[f64],
        origin: &Origin,
        flow: &mut Flow,
        state: &mut MomentState,
    ) -> Result<()> {
        if self.inputs.as_ref() != Some(&origin.inputs) {
            self.inputs = None;
            let system = state.system.clone();
            let initial = InitialDistribution { model: &system.model, parameters, inputs: &origin.inputs, counts: &[] };
            initial.moments(&mut state.full.mean, &mut state.full.covariance)?;
            self.means.clone_from(&state.full.mean);
            flow.begin(parameters, &origin.inputs, &self.means)?;
            state.write();
            higher_moments(
                &initial,
                &self.means,
                &system.coordinates.kept,
                &system.basis,
                &mut state.moments,
                &flow.monitor,
            )?;
            if self.stationary {
                settle(&system, flow, state)?;
            } else {
                check_certain_start(&mut self.kinetics, parameters, origin, &state.full, &mut self.propensities)?;
            }
            self.moments.clone_from(&state.moments);
            self.inputs = Some(origin.inputs.clone());
        }
        state.moments.copy_from_slice(&self.moments);
        flow.begin(parameters, &origin.inputs, &self.means)
    }
}

/// A closure can break down on the way from `[species]` to a rest that it describes well, as it does at the low
/// counts of an empty cell. It then gets a second try, from where the linear noise approximation rests.
fn settle(system: &MomentSystem, flow: &mut Flow, state: &mut MomentState) -> Result<()> {
    let Err(breakdown) = flow.settle(Equations::Closed, &mut state.moments) else { return Ok(()) };
    if system.is_first_order || flow.settle(Equations::Linear, &mut state.moments).is_err() {
        return Err(no_stationary_solution(system, &breakdown));
    }
    state.refill();
    flow.settle(Equations::Closed, &mut state.moments).map_err(|breakdown| no_stationary_solution(system, &breakdown))
}

fn no_stationary_solution(system: &MomentSystem, breakdown: &Breakdown) -> Error {
    if let Some(fault) = &breakdown.fault {
        return fault.clone();
    }
    let cause =
        if breakdown.violation.is_some() { breakdown.describe(system) } else { "the moments never settle".into() };
    if system.is_first_order {
        Error::new(ErrorKind::Model, format!("there is no stationary distribution: {cause}"))
            .with_help("look for a species that grows without limit, or start from the values under [species]")
    } else {
        let closure = system.options.closure;
        Error::new(ErrorKind::Numerical, format!("the {closure} closure has no stationary solution: {cause}")).with_help(
            "the network may grow without limit or oscillate, or its counts may be too low for a closure; try another \
             closure, order or method",
        )
    }
}
