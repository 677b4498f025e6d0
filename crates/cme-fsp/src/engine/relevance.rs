//! What depends on what in a model. A likelihood needs no states for the species that no observation depends on.

use crn_model::engine::CountDistribution;
use crn_model::{Expr, Intervention, Model, Observation, Reaction};

use super::thinning::thinned;

/// Marks the species that are observed, `pinned` or read by an intervention, and those that a reaction reads which
/// changes such a species or is counted. Beside them, those reactions.
pub(super) fn relevant(model: &Model, pinned: impl Iterator<Item = usize>) -> (Vec<bool>, Vec<bool>) {
    let (mut species, mut reactions) = (vec![false; model.species().len()], vec![false; model.reactions().len()]);
    let mut changers = vec![Vec::new(); species.len()];
    for (j, reaction) in model.reactions().iter().enumerate() {
        reaction.directions().flatten().for_each(|(i, _)| changers[i].push(j));
    }
    let (mut pending, mut firing): (Vec<usize>, Vec<usize>) = (pinned.collect(), Vec::new());
    for observation in model.observations() {
        pending.extend(observation_expressions(observation).flat_map(Expr::species).chain(observation.species()));
        firing.extend(observation.reactions());
    }
    for intervention in model.interventions() {
        let read = intervention_expressions(intervention).flat_map(Expr::species);
        let tested = |i: usize| intervention.test().is_some_and(|test| test.species().any(|read| read == i));
        pending.extend(read.filter(|&i| tested(i) || thinned(intervention).all(|entry| entry.0 != i)));
    }
    loop {
        if let Some(j) = firing.pop() {
            if !std::mem::replace(&mut reactions[j], true) {
                pending.extend(reads(&model.reactions()[j]));
            }
        } else if let Some(i) = pending.pop() {
            species[i] = true;
            firing.append(&mut changers[i]);
        } else {
            return (species, reactions);
        }
    }
}

/// The species on which a reaction's firing depends.
pub(super) fn reads(reaction: &Reaction) -> impl Iterator<Item = usize> {
    let expressions = burst_expressions(reaction).chain([reaction.propensity()]);
    expressions.flat_map(Expr::species).chain(reaction.reactants().iter().map(|reactant| reactant.0))
}

pub fn burst_expressions(reaction: &Reaction) -> impl Iterator<Item = &Expr> {
    reaction.bursts().iter().flat_map(|burst| burst.size.arguments())
}

pub fn intervention_expressions(intervention: &Intervention) -> impl Iterator<Item = &Expr> {
    let draws = intervention.draws().iter().flat_map(CountDistribution::arguments);
    draws.chain(intervention.set().iter().map(|entry| &entry.1)).chain(intervention.test())
}

/// All that the distribution of a measurement depends on.
pub fn observation_expressions(observation: &Observation) -> impl Iterator<Item = &Expr> {
    let (noise, signal) = (observation.noise(), observation.signal());
    let recording = noise.recording.iter().flat_map(|recording| recording.parts());
    signal.into_iter().chain(&noise.arguments).chain(recording).chain([observation.response()])
}
