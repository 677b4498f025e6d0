//! Hands what was read of an SBML file to a model builder, under the model's names.

use std::collections::{HashMap, HashSet};

use crn_model::{Intervene, ModelBuilder};

use super::declarations::Kind;
use super::kinetics::Side;
use super::math::{Math, TIME};
use super::overlay::{Overlay, whole_reaction};
use super::quantities::{Quantities, Quantity};
use super::reactions::{Reaction, Reactions};
use super::switches::{self, Switches};
use super::triggers::Trigger;

pub(super) struct Network<'a> {
    quantities: &'a Quantities<'a>,
    reactions: &'a Reactions,
    switches: &'a Switches<'a>,
    /// The name of the time, and of each identifier that differs from its name.
    names: HashMap<&'a str, String>,
    /// The entries that the annotation will replace. Each is declared with a stand-in, which keeps its place.
    annotated: &'a Overlay,
}

impl<'a> Network<'a> {
    pub(super) fn new(
        quantities: &'a Quantities<'a>,
        reactions: &'a Reactions,
        switches: &'a Switches<'a>,
        names: &HashMap<&'a str, &str>,
        annotated: &'a Overlay,
        warnings: &mut Vec<String>,
    ) -> Self {
        let (declarations, overlay) = (quantities.declarations, quantities.overlay);
        let mut names: HashMap<&str, String> = names.iter().map(|(&id, &name)| (id, name.to_owned())).collect();
        let is_free = |name: &&str| {
            declarations.get(name).is_none_or(|declared| declared.kind == Kind::Reaction)
                && !overlay.replaces(name)
                && !overlay.species.contains(*name)
        };
        let time = ["t", "time"].into_iter().find(is_free);
        if time.is_none() && quantities.values.contains_key(TIME) && annotated.inputs.is_empty() {
            let renamed = declarations.unused_name("time_".into());
            warnings.push(format!(
                "the model declares both `t` and `time`, and uses the time, so `time` is renamed `{renamed}`"
            ));
            names.insert("time", renamed);
        }
        names.insert(TIME, time.unwrap_or("time").into());
        Self { quantities, reactions, switches, names, annotated }
    }

    pub(super) fn declare(&self, builder: ModelBuilder) -> ModelBuilder {
        self.interventions(self.reactions(self.quantities(builder)))
    }

    fn name<'n>(&'n self, id: &'n str) -> &'n str {
        self.names.get(id).map_or(id, String::as_str)
    }

    /// A formula in the values at the start.
    fn text(&self, math: &Math) -> String {
        let math = switches::at_start(math, Math::name);
        math.substituted(&|id| self.names.get(id).map(|name| Math::name(name))).to_string()
    }

    /// A formula in the current values.
    fn running(&self, math: &Math) -> String {
        self.text(&self.switches.running(math))
    }

    /// The identifiers that some formula uses.
    fn used(&self) -> HashSet<String> {
        let values = self.quantities.values.iter().filter_map(|(&id, quantity)| match quantity {
            // The rule for the size of a burst serves other programs alone.
            _ if self.quantities.declarations.get(id).is_some_and(|declared| declared.kind == Kind::Stoichiometry)
                && !self.annotated.reactions.is_empty() =>
            {
                None
            }
            Quantity::Species(math) | Quantity::Definition(math) => Some(math),
            _ => None,
        });
        // Half of a reversible reaction is declared by its rate only if the other half has one too.
        let all_rates = self.reactions.list.iter().all(|reaction| reaction.rate.is_some());
        let laws = self
            .reactions
            .list
            .iter()
            .map(|reaction| reaction.rate.as_ref().filter(|_| all_rates).unwrap_or(&reaction.law));
        let added = self.switches.species.iter().chain(&self.switches.definitions).map(|(_, math)| math);
        let events = self.switches.interventions.iter().flat_map(|event| {
            let (first, second) = match &event.trigger {
                Trigger::At { time, every } => (time, every.as_ref()),
                Trigger::When(test) => (test, None),
            };
            event.set.iter().map(|(_, value)| value).chain([first]).chain(second)
        });
        let mut used = HashSet::new();
        for math in values.chain(laws).chain(added).chain(events) {
            switches::at_start(math, Math::name).visit_names(&mut |name| used.extend([name.to_owned()]));
        }
        used
    }

    fn quantities(&self, mut builder: ModelBuilder) -> ModelBuilder {
        let used = self.used();
        for declared in &self.quantities.declarations.all {
            let (id, name) = (declared.id, self.name(declared.id));
            let is_needed = matches!(declared.kind, Kind::Species | Kind::Parameter)
                || used.contains(id)
                || self.quantities.overlay.words.contains(id) && self.annotated.reactions.is_empty();
            builder = match self.quantities.values.get(id).filter(|_| is_needed) {
                Some(Quantity::Species(initial)) => builder.species(name, self.text(initial)),
                Some(Quantity::Parameter(value)) => builder.parameter(name, *value),
                Some(Quantity::Definition(math)) if declared.rule.is_some() => {
                    builder.definition(name, self.running(math))
                }
                Some(Quantity::Definition(math)) => builder.definition(name, self.text(math)),
                Some(Quantity::Input(changes)) => builder.input(name, changes),
                None if declared.kind != Kind::Parameter => builder,
                None if self.annotated.parameters.contains_key(id) => builder.parameter(name, 0),
                None if self.annotated.inputs.contains(id) => builder.input(name, &[]),
                None => builder,
            };
        }
        builder =
            self.reactions.parameters.iter().fold(builder, |builder, (name, value)| builder.parameter(name, *value));
        builder = self
            .switches
            .species
            .iter()
            .fold(builder, |builder, (name, start)| builder.species(name, self.text(start)));
        self.switches
            .definitions
            .iter()
            .fold(builder, |builder, (name, math)| builder.definition(name, self.text(math)))
    }

    fn reactions(&self, mut builder: ModelBuilder) -> ModelBuilder {
        let mut reactions = self.reactions.list.iter().peekable();
        for (position, declared) in self.quantities.declarations.all.iter().enumerate() {
            let name = self.name(declared.id);
            if declared.kind == Kind::Reaction
                && self.annotated.reactions.contains(declared.id)
                && !name.ends_with(".reverse")
            {
                builder = builder.reaction(whole_reaction(name), "->", 0);
            }
            while let Some(reaction) = reactions.next_if(|reaction| reaction.position == position) {
                let reverse = self.name(&reaction.name).strip_suffix(".forward").and_then(|stem| {
                    reactions.next_if(|next| {
                        self.name(&next.name) == format!("{stem}.reverse")
                            && (&next.reactants, &next.products) == (&reaction.products, &reaction.reactants)
                    })
                });
                builder = self.reaction(builder, reaction, reverse);
            }
        }
        builder
    }

    fn reaction(&self, builder: ModelBuilder, reaction: &Reaction, reverse: Option<&Reaction>) -> ModelBuilder {
        let side = |side: &Side| {
            let term = |(id, count): &(String, u32)| {
                if *count == 1 { self.name(id).to_owned() } else { format!("{count} {}", self.name(id)) }
            };
            side.iter().map(term).collect::<Vec<_>>().join(" + ")
        };
        let arrow = if reverse.is_some() { "<->" } else { "->" };
        let equation = format!("{} {arrow} {}", side(&reaction.reactants), side(&reaction.products));
        let (name, equation, text) = (self.name(&reaction.name), equation.trim(), |math| self.running(math));
        match (reverse, &reaction.rate) {
            (Some(Reaction { rate: Some(reverse), .. }), Some(rate)) => {
                builder.reversible(whole_reaction(name), equation, text(rate), text(reverse))
            }
            (Some(reverse), _) => builder.reversible_with_propensities(
                whole_reaction(name),
                equation,
                text(&reaction.law),
                text(&reverse.law),
            ),
            (None, Some(rate)) => builder.reaction(name, equation, text(rate)),
            (None, None) => builder.reaction_with_propensity(name, equation, text(&reaction.law)),
        }
    }

    fn interventions(&self, builder: ModelBuilder) -> ModelBuilder {
        self.switches.interventions.iter().fold(builder, |builder, event| {
            let intervention = match &event.trigger {
                Trigger::At { time, every } => {
                    every.iter().fold(Intervene::at([self.text(time)]), |at, period| at.every(self.text(period)))
                }
                Trigger::When(test) => Intervene::when(self.running(test)),
            };
            let set = |intervention: Intervene, (id, value): &(String, Math)| {
                intervention.set(self.name(id), self.running(value))
            };
            builder.intervention(self.name(&event.name), event.set.iter().fold(intervention, set))
        })
    }
}
