//! Which species the observations depend on. A likelihood needs no states for the others.

use crn_model::{Expr, Model, Reaction};

/// Marks the species that are observed or `pinned`, and those that a reaction reads which changes such a species or is
/// counted. Beside them, those reactions.
pub(super) fn relevant(model: &Model, pinned: impl Iterator<Item = usize>) -> (Vec<bool>, Vec<bool>) {
    let (mut species, mut reactions) = (vec![false; model.species().len()], vec![false; model.reactions().len()]);
    let mut changers = vec![Vec::new(); species.len()];
    for (j, reaction) in model.reactions().iter().enumerate() {
        reaction.change().iter().for_each(|&(i, _)| changers[i].push(j));
    }
    let (mut pending, mut firing): (Vec<usize>, Vec<usize>) = (pinned.collect(), Vec::new());
    for observation in model.observations() {
        let expressions = observation.signal().into_iter().chain(&observation.noise().arguments);
        pending.extend(expressions.flat_map(Expr::species).chain(observation.species()));
        firing.extend(observation.reactions());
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
    reaction.propensity().species().chain(reaction.reactants().iter().map(|reactant| reactant.0))
}
