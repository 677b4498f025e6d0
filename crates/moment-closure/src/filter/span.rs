//! The steps since the last row, kept so that the whole stretch can be redone when the closure breaks down.

use crn_model::engine::Step;

use crate::flow::Equations;

/// A stretch of time under constant inputs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Leg {
    pub(crate) end: f64,
    pub(crate) duration: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Span {
    /// How many rows came before.
    pub(crate) index: usize,
    /// The moments at the beginning.
    pub(crate) anchor: Vec<f64>,
    pub(crate) equations: Equations,
    legs: Vec<Leg>,
    inputs: Vec<f64>,
}

impl Span {
    pub(crate) fn push(&mut self, step: &Step) {
        self.legs.push(Leg { end: step.time, duration: step.duration });
        self.inputs.extend_from_slice(step.held);
    }

    pub(crate) fn begin(&mut self, index: usize) {
        (self.index, self.equations) = (index, Equations::Closed);
        self.legs.clear();
        self.inputs.clear();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.legs.is_empty()
    }

    /// Each leg with its inputs.
    pub(crate) fn legs(&self) -> impl Iterator<Item = (Leg, &[f64])> {
        let width = self.inputs.len() / self.legs.len().max(1);
        self.legs.iter().enumerate().map(move |(k, &leg)| (leg, &self.inputs[k * width..][..width]))
    }
}
