//! The steps since the last row or intervention, kept so that the whole stretch can be redone when the closure breaks down.

use crn_model::engine::Step;

use crate::flow::Equations;

/// What is kept of a step.
#[derive(Clone, Copy, Debug)]
struct Segment {
    end: f64,
    duration: f64,
    smooth: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RowInterval {
    /// How many intervals came before.
    pub(crate) index: usize,
    /// The moments at the beginning.
    pub(crate) initial: Vec<f64>,
    pub(crate) equations: Equations,
    segments: Vec<Segment>,
    inputs: Vec<f64>,
}

impl RowInterval {
    pub(crate) fn push(&mut self, step: &Step) {
        self.segments.push(Segment { end: step.time, duration: step.duration, smooth: step.smooth });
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

    /// The steps, as far as their passage of time goes. All else is that of `last`.
    pub(crate) fn steps<'a>(&'a self, last: &'a Step) -> impl Iterator<Item = Step<'a>> {
        let width = last.held.len();
        self.segments.iter().enumerate().map(move |(k, &Segment { end, duration, smooth })| Step {
            time: end,
            duration,
            smooth,
            held: &self.inputs[k * width..][..width],
            ..*last
        })
    }
}
