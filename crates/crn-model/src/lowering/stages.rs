//! Writes an Erlang wait out as a chain of species.
//!
//! The declared species stays, as the total of its stages, so every expression and result that uses it is unchanged.

use std::ops::Range;

use crate::count_distribution::CountDistribution;
use crate::engine::InitialValues;
use crate::expr::Binary::{Add, Div, Max, Min, Mul, Sub};
use crate::model::Compiled;
use crate::reaction::mass_action;
use crate::{Error, ErrorKind, Expr, Intervention, Reaction, Result, Symbol};

/// The reactions of a model once each way to take from the stages is one.
const MAX_REACTIONS: usize = 200_000;

pub(super) fn lower(model: &mut Compiled) -> Result<()> {
    let staged = model.reactions.iter().filter(|reaction| reaction.stages > 1);
    let waits: Vec<(usize, usize)> = staged.map(|reaction| (reaction.reactants[0].0, reaction.stages)).collect();
    let mut initial = model.initial.entries().to_vec();
    for (total, count) in waits {
        let chain = Chain { total, stages: model.species.len()..model.species.len() + count };
        for stage in 1..=count {
            model.species.push(format!("{} (stage {stage})", model.species[total]));
            model.totals.push(total);
            initial.push(CountDistribution::Value(if stage == 1 { species(total) } else { 0.0.into() }));
        }
        for reaction in std::mem::take(&mut model.reactions) {
            chain.split(reaction, &mut model.reactions)?;
        }
        model.interventions.iter_mut().for_each(|intervention| chain.share_out(intervention));
    }
    model.initial = InitialValues::new(initial);
    for observation in &mut model.observations {
        let copies = |&j: &usize| (0..).zip(&model.reactions).filter(move |copy| copy.1.declared == Some(j));
        observation.reactions = observation.reactions.iter().flat_map(copies).map(|copy| copy.0).collect();
    }
    Ok(())
}

fn species(position: usize) -> Expr {
    Symbol::Species(position).into()
}

/// A species and the positions of its stages, which come after every other species so far.
struct Chain {
    total: usize,
    stages: Range<usize>,
}

impl Chain {
    /// Adds the reactions that stand for one.
    fn split(&self, mut reaction: Reaction, out: &mut Vec<Reaction>) -> Result<()> {
        let first = self.stages.start;
        for burst in reaction.bursts.iter_mut().filter(|burst| burst.gain(self.total) > 0) {
            burst.species.push((first, burst.gain(self.total)));
        }
        match reaction.change_of(self.total) {
            _ if reaction.stages > 1 && reaction.reactants[0].0 == self.total => self.wait(reaction, out),
            0 => out.push(reaction),
            gain @ 1.. => {
                reaction.products.push((first, gain as u32));
                reaction.change.push((first, gain));
                out.push(reaction);
            }
            loss => self.take(&reaction, -loss as u32, first, &mut Vec::new(), out)?,
        }
        Ok(())
    }

    /// The steps of the wait itself. The last has the reaction's products.
    fn wait(&self, reaction: Reaction, out: &mut Vec<Reaction>) {
        let rate = reaction.rate.as_ref().map(|rate| Expr::from(reaction.stages as f64).binary(Mul, rate));
        for stage in self.stages.clone() {
            let reactants = vec![(stage, 1)];
            let propensity = rate.as_ref().map_or(0.0.into(), |rate| mass_action(rate, &reactants));
            let mut step = Reaction { reactants, propensity, rate: rate.clone(), stages: 1, ..reaction.clone() };
            if stage + 1 < self.stages.end {
                (step.products, step.change) = (vec![(stage + 1, 1)], vec![(stage, -1), (stage + 1, 1)]);
                (step.bursts, step.declared) = (Vec::new(), None);
            } else {
                step.change.push((stage, -1));
            }
            out.push(step);
        }
    }

    /// A copy of the reaction for each way to take `wanted` more molecules from the stages from `from` on.
    fn take(
        &self,
        reaction: &Reaction,
        wanted: u32,
        from: usize,
        taken: &mut Vec<(usize, u32)>,
        out: &mut Vec<Reaction>,
    ) -> Result<()> {
        if out.len() >= MAX_REACTIONS {
            let message = format!("with its stages written out, the model passes {MAX_REACTIONS} reactions");
            return Err(Error::new(ErrorKind::Limit, message).with_help("use fewer `stages`"));
        }
        if wanted == 0 {
            out.push(self.taking(reaction, taken));
        }
        for stage in from..self.stages.end {
            for count in if stage + 1 == self.stages.end { wanted.max(1) } else { 1 }..=wanted {
                taken.push((stage, count));
                self.take(reaction, wanted - count, stage + 1, taken, out)?;
                taken.pop();
            }
        }
        Ok(())
    }

    /// The reaction when it takes these molecules, which has its share of the ways to pick them from the total.
    fn taking(&self, reaction: &Reaction, taken: &[(usize, u32)]) -> Reaction {
        let mut copy = reaction.clone();
        copy.change.extend(taken.iter().map(|&(stage, count)| (stage, -i64::from(count))));
        copy.reactants.extend(taken);
        let lost = (self.total, taken.iter().map(|entry| entry.1).sum());
        match &reaction.rate {
            Some(rate) if reaction.reactants.contains(&lost) => {
                copy.reactants.retain(|&entry| entry != lost);
                copy.propensity = mass_action(rate, &copy.reactants);
            }
            _ => {
                let ways = mass_action(&1.0.into(), &[lost]).binary(Max, &1e-9.into());
                copy.propensity = mass_action(&reaction.propensity.binary(Div, &ways), taken);
                copy.rate = None;
            }
        }
        copy
    }

    /// Makes an intervention take what it removes from the stages at random, and add to the first.
    fn share_out(&self, intervention: &mut Intervention) {
        let Some((_, after)) = intervention.set.iter().find(|entry| entry.0 == self.total) else { return };
        let (mut left, gain) = (species(self.total), after.binary(Sub, &species(self.total)));
        let mut owed = Expr::from(0.0).binary(Sub, &gain).binary(Max, &0.0.into()).binary(Min, &left);
        let mut added = gain.binary(Add, &owed);
        for stage in self.stages.clone() {
            let mut removed = owed.clone();
            if stage + 1 < self.stages.end {
                removed = Symbol::Drawn(intervention.draws.len()).into();
                intervention.draws.push(CountDistribution::Hypergeometric(species(stage), left.clone(), owed.clone()));
                intervention.drawn.push("taken".into());
            }
            intervention.set.push((stage, species(stage).binary(Sub, &removed).binary(Add, &added)));
            (left, owed, added) = (left.binary(Sub, &species(stage)), owed.binary(Sub, &removed), 0.0.into());
        }
    }
}
