//! The reactions of a model as moves of the hidden state.

use std::sync::{Arc, Mutex, OnceLock};

use crn_model::engine::{Kinetics, Program};
use crn_model::{Model, ObservationKind, Result, Symbol};

use super::relevance::relevant;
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
}

/// A model whose state is its species followed by one counter for each observation of the kind `count`.
#[derive(Clone, Debug)]
pub struct Network {
    pub model: Model,
    pub limits: Limits,
    /// The observation that each counter belongs to.
    pub counters: Vec<usize>,
    pub(super) kinetics: Kinetics,
    pub(super) known_stationary: KnownStationary,
    /// The rate equations, if they are nonlinear.
    pub(super) drift: Arc<OnceLock<Option<Program>>>,
    /// Whether each species is in the state, where the others stay 0, and whether each reaction can fire.
    pub kept_species: Vec<bool>,
    pub(super) kept_reactions: Vec<bool>,
    /// For each reaction, its change of the species that are observed through events.
    seen: Vec<Vec<(usize, i64)>>,
    /// The species and the inputs that some propensity depends on.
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
        for reaction in model.reactions() {
            reaction.reactants().iter().for_each(|&(i, _)| read_species[i] = true);
            for symbol in reaction.propensity().symbols() {
                match symbol {
                    Symbol::Species(i) => read_species[i] = true,
                    Symbol::Input(k) if !read_inputs.contains(&k) => read_inputs.push(k),
                    _ => {}
                }
            }
        }
        limits.walls.iter().for_each(|wall| read_species[wall.0] = true);
        Self {
            model: model.clone(),
            limits,
            counters,
            kinetics: Kinetics::new(model),
            known_stationary: KnownStationary::default(),
            drift: Arc::default(),
            kept_species: vec![true; model.species().len()],
            kept_reactions: vec![true; model.reactions().len()],
            seen,
            read_species,
            read_inputs,
        }
    }

    /// The same network without the species that no observation depends on. It gives the same likelihood.
    #[must_use]
    pub fn without_unread_species(&self) -> Self {
        let (kept_species, kept_reactions) = relevant(&self.model, self.limits.walls.iter().map(|wall| wall.0));
        if !kept_species.contains(&false) {
            return self.clone();
        }
        Self { kept_species, kept_reactions, ..Self::new(&self.model, self.limits.clone()) }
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

    /// Whether a reaction changes a species that is observed through events.
    pub fn is_observable(&self, reaction: usize) -> bool {
        !self.seen[reaction].is_empty()
    }

    /// Whether the propensities are the same under two sets of inputs.
    pub fn same_inputs(&self, a: &[f64], b: &[f64]) -> bool {
        self.read_inputs.iter().all(|&k| a[k] == b[k])
    }

    /// The change of the state when a reaction fires while the counts in `open` are summing.
    pub fn change(&self, reaction: usize, open: &[usize]) -> Vec<i64> {
        let mut change = vec![0; self.model.species().len()];
        self.model.reactions()[reaction]
            .change()
            .iter()
            .for_each(|&(i, step)| change[i] = step * i64::from(self.kept_species[i]));
        let counts = |k: &usize| open.contains(k) && self.model.observations()[*k].reactions().contains(&reaction);
        change.extend(self.counters.iter().map(|k| i64::from(counts(k))));
        change
    }

    /// The directions in which two histories with the same record can differ: the hidden reactions, the differences
    /// between reactions that look alike, and the counters.
    pub fn lattice(&self, watched: bool) -> Result<Lattice> {
        let mut lattice = Lattice::point(self.width());
        for (j, seen) in self.seen.iter().enumerate() {
            let mut change = self.change(j, &[]);
            if watched && !seen.is_empty() {
                let alike = self.change(self.seen.iter().position(|other| other == seen).unwrap_or(j), &[]);
                change.iter_mut().zip(alike).for_each(|(step, other)| *step -= other);
            }
            lattice.include(&mut change)?;
        }
        for counter in self.model.species().len()..self.width() {
            lattice.include(&mut (0..self.width()).map(|entry| i64::from(entry == counter)).collect::<Vec<_>>())?;
        }
        Ok(lattice)
    }
}
