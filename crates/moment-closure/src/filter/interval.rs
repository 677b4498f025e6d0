//! The steps since the last row, kept so that the whole stretch can be redone when the closure breaks down.

use crn_model::engine::Step;

use crate::flow::Equations;

/// A stretch of time under constant inputs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub(crate) end: f64,
    pub(crate) duration: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RowInterval {
    /// How many rows came before.
    pub(crate) index: usize,
    /// The moments at the beginning.
    pub(crate) initial: Vec<f64>,
    pub(crate) equations: Equations,
    segments: Vec<Segment>,
    inputs: Vec<f64>,
}

impl RowInterval {
    pub(crate) fn push(&mut self, step: &Step) {
        self.segments.push(Segment { end: step.time, duration: step.duration });
        self.inputs.extend_from_slice(step.held);
    }

    pub(crate) fn begin(&mut self, index: usize) {
        (self.index, self.equations) = (index, Equations::Closed);
        self.segments.clear();
        self.inputs.clear();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    /// Each segment with its inputs.
    pub(crate) fn segments(&self) -> impl Iterator<Item = (Segment, &[f64])> {
        let width = self.inputs.len() / self.segments.len().max(1);
        self.segments.iter().enumerate().map(move |(k, &segment)| (segment, &self.inputs[k * width..][..width]))
    }
}
