//! The reactions of a model as moves of the hidden state.

use std::sync::{Arc, Mutex, OnceLock};

use crn_model::engine::{CountDistribution, Interventions, Kinetics, Outputs, Program, Step};
use crn_model::{Expr, Model, ObservationKind, Reaction, Result, Symbol};

use super::relevance::{burst_expressions, intervention_expressions, reads, relevant};
use super::separation::Separation;
use super::{Distribution, Lattice, Limits};

/// The last few stationary distributions of a network, which all its cells start from. Each has the parameters, inputs
/// and limits that it was found with, and the bound on its missing mass.
type KnownStationary = Arc<Mutex<Vec<(Vec<f64>, Distribution, f64)>>>;

/// What holds during a stretch of time.
#[derive(Clone, Copy, Debug)]
pub struct Conditions<'a> {
    pub inputs: &'a [f64],
    /// The counts that are summing, by their position among the observations.
    pub open: &'a [usize],
    /// Whether the species that are observed through events are known not to change.
    pub watched: bool,
    /// Empty, or the state that the stretch is known to end in. A state that can no longer reach it does not move.
    pub goal: &'a [i64],
}

impl<'a> From<&Step<'a>> for Conditions<'a> {
    fn from(step: &Step<'a>) -> Self {
        Self { inputs: step.held, open: step.open, watched: step.watched, goal: &[] }
    }
}

/// A lowered model whose state is its species followed by one counter for each observation of the kind `count`.
#[derive(Clone, Debug)]
pub struct Network {
    pub model: Model,
    pub limits: Limits,
    /// The observation that each counter belongs to.
    pub counters: Vec<usize>,
    pub(super) kinetics: Kinetics,
    pub(super) known_stationary: KnownStationary,
    pub(super) interventions: Interventions,
    pub(super) outputs: Outputs,
    pub(super) separation: Option<Separation>,
    /// Whether each reaction changes a species that a trigger tests.
    pub(super) triggering: Vec<bool>,
    /// Whether every firing of a reaction makes the same change.
    pub is_all_regular: bool,
    /// The species that are observed through events.
    pub observed: Vec<usize>,
    /// The rate equations, if they are nonlinear.
    pub(super) drift: Arc<OnceLock<Option<Program>>>,
    /// The sums of species that no reaction lowers, if a row can show the whole state.
    pub(super) rising: Arc<OnceLock<Vec<Vec<i64>>>>,
    /// Whether each species is in the state, where the others stay 0, and whether each reaction can fire.
    pub kept_species: Vec<bool>,
    pub(super) kept_reactions: Vec<bool>,
    /// For each reaction, its change of the species that are observed through events.
    seen: Vec<Vec<(usize, i64)>>,
    /// The species and the inputs that some firing depends on.
    pub read_species: Vec<bool>,
    pub(super) read_inputs: Vec<usize>,
}

impl Network {
    pub fn new(model: &Model, limits: Limits) -> Self {
        let observations = model.observations();
        let counters = (0..observations.len()).filter(|&k| observations[k].kind() == ObservationKind::Count).collect();
        let observed =
            |entry: &(usize, i64)| observations.iter().any(|observation| observation.species() == Some(entry.0));
        let seen = model
            .reactions()
            .iter()
            .map(|reaction| reaction.change().iter().copied().filter(observed).collect())
            .collect();
        let (mut read_species, mut read_inputs) = (vec![false; model.species().len()], Vec::new());
        let triggers = || model.interventions().iter().filter(|each| each.test().is_some());
        let others = || {
            model.reactions().iter().flat_map(burst_expressions).chain(triggers().flat_map(intervention_expressions))
        };
        model.reactions().iter().flat_map(reads).for_each(|i| read_species[i] = true);
        triggers().flat_map(|trigger| trigger.set()).for_each(|entry| read_species[entry.0] = true);
        for symbol in model.reactions().iter().map(Reaction::propensity).chain(others()).flat_map(Expr::symbols) {
            match symbol {
                Symbol::Species(i) => read_species[i] = true,
                Symbol::Input(k) if !read_inputs.contains(&k) => read_inputs.push(k),
                _ => {}
            }
        }
        let tested: Vec<usize> = triggers().filter_map(|trigger| trigger.test()).flat_map(Expr::species).collect();
        let can_trigger = |reaction: &Reaction| {
            !tested.is_empty() && reaction.directions().flatten().any(|entry| tested.contains(&entry.0))
        };
        let triggering: Vec<bool> = model.reactions().iter().map(can_trigger).collect();
        limits.walls.iter().for_each(|wall| read_species[wall.0] = true);
        Self {
            model: model.clone(),
            limits,
            counters,
            kinetics: Kinetics::new(model),
            known_stationary: KnownStationary::default(),
            interventions: Interventions::new(model),
            outputs: Outputs::new(model),
            separation: Separation::new(model, others()),
            is_all_regular: !triggering.contains(&true)
                && model.reactions().iter().all(|each| each.bursts().is_empty()),
            triggering,
            observed: observations.iter().filter_map(|observation| observation.species()).collect(),
            drift: Arc::default(),
            rising: Arc::default(),
            kept_species: vec![true; model.species().len()],
            kept_reactions: vec![true; model.reactions().len()],
            seen,
            read_species,
            read_inputs,
        }
    }

    /// The same network without the species that no observation depends on, if that saves work. It gives the same
    /// likelihood.
    #[must_use]
    pub fn without_unread_species(&self) -> Self {
        let (kept_species, kept_reactions) = relevant(&self.model, self.limits.walls.iter().map(|wall| wall.0));
        if !kept_species.contains(&false) {
            return self.clone();
        }
        let reduced = Self { kept_species, kept_reactions, ..Self::new(&self.model, self.limits.clone()) };
        // Species that conservation fixes cost no states, and their counts, which cannot be negative, fence the set in.
        let is_fixed = self.model.interventions().is_empty()
            && self.model.initial().entries().iter().all(|entry| matches!(entry, CountDistribution::Value(_)))
            && [false, true].into_iter().all(|watched| {
                let rank = |network: &Self| network.lattice(watched).ok().map(|lattice| lattice.rank());
                rank(self).is_some_and(|own| Some(own) == rank(&reduced))
            });
        if is_fixed && !reduced.has_goals() { self.clone() } else { reduced }
    }

    /// The entries of a state.
    pub fn width(&self) -> usize {
        self.model.species().len() + self.counters.len()
    }

    /// The entry of the state that counts for an observation.
    pub fn counter(&self, observation: usize) -> Option<usize> {
        self.counters.iter().position(|&k| k == observation).map(|counter| self.model.species().len() + counter)
    }

    /// How many doubles each state costs in the tables and vectors, for the limit on memory.
    pub fn numbers_per_state(&self) -> usize {
        24 + 2 * self.width() + 4 * self.model.reactions().len()
    }

    /// Whether a reaction can change a species that is observed through events.
    pub fn is_observable(&self, reaction: usize) -> bool {
        !self.seen[reaction].is_empty() || self.has_observed_burst(reaction)
    }

    /// Whether it can do so by a burst, so that some of its firings may go unseen.
    pub fn has_observed_burst(&self, reaction: usize) -> bool {
        let mut gains = self.model.reactions()[reaction].bursts().iter().flat_map(|burst| &burst.species);
        gains.any(|gain| self.observed.contains(&gain.0))
    }

    /// Whether each firing of a reaction makes the same change: it draws no burst and sets no trigger off.
    pub fn is_regular(&self, reaction: usize) -> bool {
        !self.triggering[reaction] && self.model.reactions()[reaction].bursts().is_empty()
    }

    /// Whether the network has no bursts, no interventions and no rates that are smooth in time.
    pub fn is_plain(&self) -> bool {
        self.is_all_regular && self.model.interventions().is_empty() && !self.model.clock().is_smooth()
    }

    /// Whether anything can change the counts at the end of a step.
    pub fn intervenes_at(&self, step: &Step) -> bool {
        self.interventions.acts_at(step)
    }

    /// Whether the initial distribution can depend on an input.
    pub fn starts_by(&self, input: usize) -> bool {
        self.model.initial().uses_inputs() || self.read_inputs.contains(&input)
    }

    /// Whether cells that start under two sets of inputs start alike, and with the same propensities.
    pub fn same_start(&self, a: &[f64], b: &[f64]) -> bool {
        (0..a.len()).all(|k| a[k] == b[k] || !self.starts_by(k))
    }

    /// A change of some species as a change of the whole state.
    pub(super) fn spread_out(&self, entries: impl IntoIterator<Item = (usize, i64)>) -> Vec<i64> {
        let mut change = vec![0; self.width()];
        entries.into_iter().for_each(|(i, step)| change[i] = step * i64::from(self.kept_species[i]));
        change
    }

    /// Whether the propensities are the same under two sets of inputs.
    pub fn same_inputs(&self, a: &[f64], b: &[f64]) -> bool {
        self.read_inputs.iter().all(|&k| a[k] == b[k])
    }

    /// The change of the state when a reaction fires while the counts in `open` are summing.
    pub fn change(&self, reaction: usize, open: &[usize]) -> Vec<i64> {
        let mut change = self.spread_out(self.model.reactions()[reaction].change().iter().copied());
        change.truncate(self.model.species().len());
        let counts = |k: &usize| open.contains(k) && self.model.observations()[*k].reactions().contains(&reaction);
        change.extend(self.counters.iter().map(|k| i64::from(counts(k))));
        change
    }

    /// The directions in which two histories with the same record can differ: the hidden reactions, the differences
    /// between reactions that look alike, the bursts, the triggers and the counters.
    pub fn lattice(&self, watched: bool) -> Result<Lattice> {
        let mut lattice = Lattice::point(self.width());
        let mut include_hidden = |mut change: Vec<i64>| {
            self.observed.iter().filter(|_| watched).for_each(|&i| change[i] = 0);
            lattice.include(&mut change)
        };
        let bursts = self.model.reactions().iter().flat_map(|reaction| reaction.directions().skip(1));
        let triggers = self.model.interventions().iter().filter(|each| each.test().is_some());
        for direction in bursts.chain(triggers.flat_map(|trigger| trigger.directions())) {
            include_hidden(self.spread_out(direction))?;
        }
        // An observed burst can make any two reactions look alike.
        let are_distinct = !(0..self.seen.len()).any(|j| self.has_observed_burst(j));
        for (j, seen) in self.seen.iter().enumerate() {
            let mut change = self.change(j, &[]);
            if watched && !seen.is_empty() && are_distinct {
                let alike = self.change(self.seen.iter().position(|other| other == seen).unwrap_or(j), &[]);
                change.iter_mut().zip(alike).for_each(|(step, other)| *step -= other);
            }
            include_hidden(change)?;
        }
        for counter in self.model.species().len()..self.width() {
            lattice.include(&mut (0..self.width()).map(|entry| i64::from(entry == counter)).collect::<Vec<_>>())?;
        }
        Ok(lattice)
    }
}
