//! What a forward pass leaves behind, in a form that can be wound back with it.

use crn_model::engine::Step;
use crn_model::{Estimate, Request, Result};

use crate::belief::{Outputs, Stage};

/// The stages of one step, for the backward pass.
pub(crate) type Frame = Vec<Stage>;

/// About how many bytes a frame holds. A set that it shares with other frames is counted again, at its keys' size.
pub(crate) fn frame_bytes(frame: &Frame) -> usize {
    let laws = frame.iter().map(
        |(Stage::Flow(_, law)
         | Stage::Jump(law, _)
         | Stage::Intervention(_, law)
         | Stage::Report(law)
         | Stage::Reset(law))| law,
    );
    laws.map(|law| 300 + 8 * (law.mass.len() + law.space.tiles() * law.space.lattice().axes())).sum()
}

pub(crate) struct Journal<'a> {
    /// `None` for the likelihood alone.
    pub request: Option<&'a Request>,
    pub estimates: Vec<Estimate>,
    /// Whether a backward pass is to follow.
    pub looks_back: bool,
    /// For each step, the estimates before it and its cut.
    pub marks: Vec<(usize, f64)>,
    /// One for each step, unless none is needed or they would not fit.
    pub frames: Option<Vec<Frame>>,
    /// The step that the first mark belongs to.
    first: usize,
    bytes_left: usize,
    /// The steps whose rows the monitor has been told of.
    pub counted: usize,
}

impl<'a> Journal<'a> {
    /// A journal from step `first` on, that keeps frames up to `bytes`. With neither a request nor bytes it keeps
    /// nothing.
    pub(crate) fn new(request: Option<&'a Request>, first: usize, bytes: usize) -> Self {
        let looks_back = request.map_or(bytes > 0, |request| request.smooth || request.paths > 0 || request.firings);
        let (estimates, marks, frames) = (Vec::new(), Vec::new(), looks_back.then(Vec::new));
        Self { request, estimates, looks_back, marks, frames, first, bytes_left: bytes, counted: first }
    }

    pub(crate) fn reports(&self) -> bool {
        self.request.is_some()
    }

    /// Records what `take` leaves behind as it takes the next step.
    pub(crate) fn record(
        &mut self,
        step: &Step,
        cut: f64,
        take: impl FnOnce(&mut Outputs) -> Result<Option<Estimate>>,
    ) -> Result<()> {
        let mut frame = self.frames.is_some().then(Frame::new);
        let estimate = take(&mut Outputs { request: self.request, stages: frame.as_mut() })?;
        if self.request.is_none() && !self.looks_back {
            return Ok(());
        }
        self.marks.push((self.estimates.len(), cut));
        self.estimates.extend(estimate);
        match (frame.as_ref().and_then(|frame| self.bytes_left.checked_sub(frame_bytes(frame))), &mut self.frames) {
            (Some(left), Some(frames)) => {
                self.bytes_left = left;
                frames.extend(frame);
            }
            _ => self.frames = None,
        }
        let is_new = self.first + self.marks.len() > self.counted;
        self.counted = self.counted.max(self.first + self.marks.len());
        self.request.map_or(Ok(()), |request| request.monitor.advance(u64::from(is_new && step.is_row)))
    }

    /// Forgets the steps from `step` on.
    pub(crate) fn rewind(&mut self, step: usize) {
        let kept = step.saturating_sub(self.first);
        self.first = self.first.min(step);
        if let Some(&(estimates, _)) = self.marks.get(kept) {
            self.estimates.truncate(estimates);
        }
        self.marks.truncate(kept);
        if let Some(frames) = self.frames.as_mut().filter(|frames| frames.len() > kept) {
            self.bytes_left += frames.drain(kept..).map(|frame| frame_bytes(&frame)).sum::<usize>();
        }
    }
}
