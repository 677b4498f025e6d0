//! E[∂ log p₀]: the part of the gradient that the initial distribution gives.

use cme_fsp::engine::{Conditions, Distribution, Propagator};
use crn_model::Result;
use crn_model::engine::{Origin, long_dot};

use super::difference::{no_gradient, slope};
use super::flows::Flows;
use super::rates::{Derivatives, read_by};

/// Adds the stationary start through its infinite past. Returns whether that could be done.
fn expose_stationary(
    propagator: &mut Propagator,
    (origin, cut): (&Origin, f64),
    (backward, cells): (&Distribution, f64),
    flows: &mut Flows,
) -> Result<bool> {
    let stationary = propagator.stationary(&origin.inputs, cut)?.0;
    let later = backward.sample_over(&stationary.space, &stationary.base, |_| {});
    // The start is conditioned on the counts of the first row, whose own probability is no part of the likelihood.
    let mut agrees = vec![0.0; later.len()];
    stationary.visit(|slot, state| agrees[slot] = f64::from(origin.counts.iter().all(|&(i, count)| state[i] == count)));
    let [likelihood, chance] = [&later, &agrees].map(|values| long_dot(values, &stationary.mass));
    let function =
        later.iter().zip(&agrees).map(|(later, agrees)| cells * (later / likelihood - agrees / chance)).collect();
    let generator = propagator
        .generator(&stationary, Conditions { inputs: &origin.inputs, open: &[], watched: false, goal: &[] })?;
    propagator.expose_stationary(&mut flows.of(generator, &stationary.base).exposure, &stationary.mass, function)
}

/// Adds the start, which was cut at `cut`, given the backward vector there and the number of cells that it stands for.
pub(super) fn add_start(
    propagator: &mut Propagator,
    (origin, cut): (&Origin, f64),
    (backward, cells): (&Distribution, f64),
    (flows, derivatives): (&mut Flows, &Derivatives),
    gradient: &mut [f64],
) -> Result<()> {
    let model = propagator.network.model.clone();
    let mut entries = read_by(&derivatives.wrt, model.initial().entries().iter().flat_map(|entry| entry.arguments()));
    // A parameter of the conserved totals changes the stationary distribution in a way that its past does not show.
    if model.starts_stationary()
        && !(entries.is_empty() && expose_stationary(propagator, (origin, cut), (backward, cells), flows)?)
    {
        entries.extend(derivatives.of_reactions());
        entries.sort_unstable();
        entries.dedup();
    }
    if entries.is_empty() {
        return Ok(());
    }
    let mass_at = |parameters: &[f64]| {
        let mut moved = Propagator::new(propagator.network.clone(), parameters, &propagator.meter.monitor);
        let start = moved.start(origin, cut, false)?.ok_or_else(|| no_gradient("the first row is improbable"))?;
        Ok::<_, crn_model::Error>(start.dist.sample_over(&backward.space, &backward.base, |_| {}))
    };
    let here = mass_at(&propagator.parameters)?;
    let likelihood = long_dot(&here, &backward.mass);
    for entry in entries {
        let mut relative = |parameters: &[f64]| {
            let moved = mass_at(parameters)?;
            // A state at the cut may be listed on one side alone. Any greater change of the set is a probability of 0.
            let (mut gained, mut sum) = (0.0, 0.0);
            for ((moved, here), later) in moved.iter().zip(&here).zip(&backward.mass) {
                gained += if *here == 0.0 { *moved } else { 0.0 };
                sum += later * if *moved > 0.0 && *here > 0.0 { moved - here } else { 0.0 };
            }
            let is_listed = gained + 1.0 - moved.iter().sum::<f64>() < 1e-8;
            if is_listed { Ok(vec![cells * sum / likelihood]) } else { Err(no_gradient("a probability is exactly 0")) }
        };
        gradient[entry] += slope(&propagator.parameters, derivatives.wrt[entry], &mut relative)?[0];
    }
    Ok(())
}
