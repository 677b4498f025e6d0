//! One trajectory, taken out of its lane for what has no vector form: interventions, and rare kinds of burst.

use crn_model::engine::{Burst, Cause as Occasion, Draw, Step};
use crn_model::{Reaction, Result};

use crate::lanes::{Row, Stream};
use crate::measure::count;
use crate::network::Bound;

pub(crate) struct Single<'a> {
    bound: Bound<'a>,
    pub(crate) columns: Vec<f64>,
    /// The columns before a firing.
    pub(crate) before: Vec<f64>,
    pub(crate) stream: Stream,
    parameters: Vec<f64>,
    inputs: Vec<f64>,
}

impl<'a> Single<'a> {
    pub(crate) fn new(bound: Bound<'a>) -> Self {
        let (columns, before, parameters, inputs) = Default::default();
        Self { bound, columns, before, stream: Stream::new(0), parameters, inputs }
    }

    /// Takes up the trajectory of a lane, which has this much time `left`.
    pub(crate) fn load(&mut self, rng: &[Row], columns: &[Row], lane: usize, left: f64) {
        let Bound { network, binding, .. } = self.bound;
        self.stream = Stream::load(rng, lane);
        self.columns.clear();
        self.columns.extend(columns.iter().map(|row| row.0[lane]));
        self.parameters.clone_from(&binding.parameters);
        network.carried.iter().for_each(|&(i, column)| self.parameters[i] = self.columns[column]);
        self.inputs.clone_from(&binding.inputs);
        if let Some(clock) = network.model.clock().input().filter(|_| binding.stretch.is_some()) {
            self.inputs[clock] -= left;
        }
    }

    pub(crate) fn store(&self, rng: &mut [Row], columns: &mut [Row], lane: usize) {
        self.stream.store(rng, lane);
        columns.iter_mut().zip(&self.columns).for_each(|(row, &value)| row.0[lane] = value);
    }

    /// The propensity as the model writes it.
    pub(crate) fn propensity(&self, reaction: &Reaction) -> f64 {
        let lacking = reaction.reactants().iter().any(|&(i, needed)| self.columns[i] < f64::from(needed));
        if lacking { 0.0 } else { reaction.propensity().evaluate(&self.columns, &self.parameters, &self.inputs) }
    }

    pub(crate) fn burst(&self, reaction: &Reaction, burst: &Burst) -> Result<Draw> {
        burst.at(reaction, &self.columns, &self.parameters, &self.inputs)
    }

    /// Carries out what acts at the end of a step.
    pub(crate) fn intervene(&mut self, step: &Step) -> Result<()> {
        let Self { bound: Bound { network, .. }, columns, stream, parameters, .. } = self;
        let state = &mut columns[..network.counts];
        network.interventions.sample(Occasion::Step(step), parameters, state, &mut |draw| count(draw, stream))
    }

    /// Carries out what the change from `self.before` has set off.
    pub(crate) fn trigger(&mut self) -> Result<()> {
        let Self { bound: Bound { network, .. }, columns, before, stream, parameters, inputs } = self;
        let state = &mut columns[..network.counts];
        if !network.interventions.triggered(parameters, inputs, before, state) {
            return Ok(());
        }
        network
            .interventions
            .sample(Occasion::Firing { before, inputs }, parameters, state, &mut |draw| count(draw, stream))
    }
}
