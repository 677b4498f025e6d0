//! The backward pass: equations (36) to (38) of Huang et al., with the sign of (36) and the start of (38) corrected.
//!
//! β(x) is the likelihood of the later rows given the state x. It runs through the transposes of the forward pass's
//! maps, on the forward pass's sets, so the product with the filter sums over at least the histories that the filter
//! kept. The filter's bound at the last row therefore holds for the smoother at every time.

use std::sync::Arc;

use cme_fsp::engine::{Distribution, Propagator, rescale, weigh};
use crn_model::engine::{Predictions, Schedule, Step};
use crn_model::{Error, Estimate, Path, Request, Result};

use crate::adjoint::{Adjoint, Derivatives};
use crate::belief::{Belief, Outputs, Stage, Workspace, reset};
use crate::journal::{Frame, Journal, frame_bytes};
use crate::jump::Jump;
use crate::paths::PathSampler;
use crate::verdict::out_of_range;

/// Smooths the journal's estimates, counts firings and draws paths, as its request asks. With no request, it adds the
/// cell to `adjoint`. `memory` bounds the frames that are held at once.
pub(crate) fn backward_pass(
    workspace: &mut Workspace,
    schedule: &Schedule,
    (last, journal): (&Belief, &mut Journal),
    adjoint: Option<&mut Adjoint>,
    memory: usize,
) -> Result<Vec<Path>> {
    // The forward pass has shown that this cell is affordable, and going back costs a few times as much.
    let Propagator { meter, network, .. } = &mut workspace.propagator;
    (meter.spent, meter.max_work) = (0.0, 6.0 * network.limits.max_work);
    let (request, cuts) = (journal.request, Vec::from_iter(journal.marks.iter().map(|mark| mark.1)));
    let mut counter = request
        .filter(|request| request.firings)
        .map(|_| Adjoint::new(&network.model, Derivatives::new(&network.model, &[])));
    let mut paths =
        PathSampler::new(&workspace.propagator, &last.law, schedule, request.unwrap_or(&Request::default()))?;
    let vector =
        Distribution { mass: last.law.mass.iter().map(|&mass| f64::from(mass > 0.0)).collect(), ..last.law.site() };
    let adjoint = adjoint.or(counter.as_mut());
    let is_needed = adjoint.is_some() || request.is_some_and(|request| request.smooth);
    let left = journal.estimates.len();
    let mut sweep = Sweep { vector, adjoint, request, estimates: &mut journal.estimates, left, later_row: None };
    let mut retrace = |workspace: &mut Workspace, first: usize, frames: Vec<Frame>| {
        for (index, frame) in frames.into_iter().enumerate().rev() {
            let step = schedule.step(first + index);
            resume(workspace, &frame);
            paths.retrace(&mut workspace.propagator, &step, &frame).map_err(|error| step.locate(error))?;
            if is_needed {
                sweep.step(workspace, (&step, cuts[first + index]), frame).map_err(|error| step.locate(error))?;
            }
        }
        Ok::<(), Error>(())
    };
    if let Some(frames) = journal.frames.take() {
        retrace(workspace, 0, frames)?;
    } else {
        let mut end = schedule.len();
        for (first, mut belief) in checkpoints(workspace, schedule, &cuts, request, memory)?.into_iter().rev() {
            let frames =
                (first..end).map(|index| replay(workspace, &mut belief, &schedule.step(index), cuts[index], request));
            let frames = frames.collect::<Result<_>>()?;
            retrace(workspace, first, frames)?;
            end = first;
        }
    }
    sweep.close_row(&mut workspace.propagator)?;
    if let (Some(adjoint), None) = (sweep.adjoint, request) {
        adjoint.start(&mut workspace.propagator, (&schedule.origin, cuts[0]), &sweep.vector, 1.0)?;
    }
    workspace.tally.update(|work| work.updates += workspace.propagator.meter.spent);
    Ok(paths.finish(schedule.origin.time))
}

/// Lists the outcomes of firings as deeply as a frame's flows did.
fn resume(workspace: &mut Workspace, frame: &Frame) {
    if let Some(Stage::Flow(flow, _)) = frame.first() {
        workspace.propagator.return_to(flow);
    }
}

/// The frame of a step. The same belief and cut give the same sets as they did the first time.
fn replay(
    workspace: &mut Workspace,
    belief: &mut Belief,
    step: &Step,
    cut: f64,
    request: Option<&Request>,
) -> Result<Frame> {
    let mut frame = Frame::new();
    belief.step(workspace, step, cut, &mut Outputs { request, stages: Some(&mut frame) })?;
    Ok(frame)
}

/// The belief before each stretch of steps whose frames fill the memory.
fn checkpoints(
    workspace: &mut Workspace,
    schedule: &Schedule,
    cuts: &[f64],
    request: Option<&Request>,
    memory: usize,
) -> Result<Vec<(usize, Belief)>> {
    let mut belief = Belief::start(workspace, &schedule.origin, cuts[0], false)?;
    let (mut checkpoints, mut bytes) = (Vec::new(), usize::MAX);
    for (index, step) in schedule.steps().enumerate() {
        if bytes >= memory {
            checkpoints.push((index, belief.clone()));
            bytes = 0;
        }
        bytes += frame_bytes(&replay(workspace, &mut belief, &step, cuts[index], request)?);
    }
    Ok(checkpoints)
}

/// Lays β over the set of another distribution.
fn carry(backward: &mut Distribution, site: &Distribution) {
    if !Arc::ptr_eq(backward.space.lattice(), site.space.lattice()) && backward.space.lattice() != site.space.lattice()
        || backward.base != site.base
    {
        *backward = Distribution { mass: backward.sample_over(&site.space, &site.base, |_| {}), ..site.site() };
    } else if !Arc::ptr_eq(&backward.space, &site.space) {
        backward.move_to(Arc::clone(&site.space));
    }
}

/// β on its way back, with what it fills in.
pub(crate) struct Sweep<'a> {
    pub vector: Distribution,
    adjoint: Option<&'a mut Adjoint>,
    request: Option<&'a Request>,
    estimates: &'a mut [Estimate],
    /// How many of those lie before the present step's end.
    left: usize,
    /// The estimate whose firings are being summed.
    later_row: Option<usize>,
}

impl<'a> Sweep<'a> {
    pub(crate) fn for_gradient(vector: Distribution, adjoint: &'a mut Adjoint) -> Self {
        Self { vector, adjoint: Some(adjoint), request: None, estimates: &mut [], left: 0, later_row: None }
    }

    /// Gives the firings that have been summed to the row that they lead up to.
    fn close_row(&mut self, propagator: &mut Propagator) -> Result<()> {
        if let (Some(adjoint), Some(_)) = (&mut self.adjoint, self.request) {
            let firings = adjoint.take_firings(propagator)?;
            self.later_row.take().into_iter().for_each(|row| self.estimates[row].firings.clone_from(&firings));
        }
        Ok(())
    }

    /// Takes β back through a step that was taken at a cut.
    pub(crate) fn step(&mut self, workspace: &mut Workspace, (step, cut): (&Step, f64), frame: Frame) -> Result<()> {
        resume(workspace, &frame);
        self.left -= usize::from(step.report && self.request.is_some());
        // Of replicates, only the last one's estimate is shown.
        if step.restarts_firings()
            && self.later_row.is_none_or(|row| self.estimates[row].time > step.time)
            && self.request.is_some()
        {
            self.close_row(&mut workspace.propagator)?;
            self.later_row = step.is_row.then_some(self.left);
        }
        self.adjoint.iter_mut().try_for_each(|adjoint| adjoint.enter(&workspace.propagator, step))?;
        let (mut stages, mut after_interventions) = (frame.into_iter().rev().peekable(), None);
        while let Some(stage) = stages.next() {
            let (propagator, backward) = (&mut workspace.propagator, &mut self.vector);
            match stage {
                Stage::Reset(before) => {
                    let mass = backward
                        .sample_over(&before.space, &before.base, |state| reset(&propagator.network, step, state));
                    *backward = Distribution { mass, ..before.site() };
                }
                Stage::Report(filter) => self.report(workspace, step, filter)?,
                Stage::Jump(before, after) => {
                    carry(backward, &after);
                    let jump = Jump::new(propagator, &before, step)?;
                    let gathered =
                        Distribution { mass: backward.gather(&before.space, &jump.alternatives()), ..before.site() };
                    if let Some(adjoint) = &mut self.adjoint {
                        adjoint.jump(propagator, (step, &jump), &before, [backward, &gathered])?;
                    }
                    *backward = gathered;
                }
                Stage::Intervention(transfer, before) => {
                    let earlier =
                        Distribution { mass: propagator.expect(&transfer, &before, step, backward)?, ..before.site() };
                    let after = after_interventions.get_or_insert(std::mem::replace(backward, earlier));
                    if let Some(adjoint) =
                        self.adjoint.as_mut().filter(|_| !matches!(stages.peek(), Some(Stage::Intervention(..))))
                    {
                        adjoint.interventions(propagator, (step, cut), &before, after)?;
                    }
                }
                Stage::Flow(flow, before) => {
                    carry(backward, &before);
                    match &mut self.adjoint {
                        Some(adjoint) => adjoint.flow(propagator, &flow, &before, backward)?,
                        None => propagator.retrace(&flow, backward)?,
                    }
                }
            }
            normalise(workspace.propagator.level, &mut self.vector)?;
        }
        Ok(())
    }

    /// Smooths the filter at the end of a step, and takes β through the step's measurements.
    fn report(&mut self, workspace: &mut Workspace, step: &Step, mut law: Distribution) -> Result<()> {
        let (backward, level) = (&mut self.vector, workspace.propagator.level);
        carry(backward, &law);
        // Where the filter is zero β is of no use, and its size there could push the rest out of range.
        backward.mass.iter_mut().zip(&law.mass).for_each(|(beta, &mass)| *beta = if mass > 0.0 { *beta } else { 0.0 });
        normalise(level, backward)?;
        let total = weigh(level, &mut law.mass, &mut [], &backward.mass);
        if total < 1e-300 {
            return Err(out_of_range());
        }
        if let (Some(adjoint), None) = (&mut self.adjoint, self.request) {
            rescale(level, &mut law.mass, &mut [], total.recip(), 0.0);
            adjoint.measurements(workspace, &law, &law.mass, step)?;
        }
        let Workspace { propagator, updater, .. } = workspace;
        if let Some(request) = self.request.filter(|request| request.smooth) {
            let filtered = &mut self.estimates[self.left];
            let (mut predictions, log_likelihood) = (Predictions::take_from(filtered), filtered.log_likelihood);
            updater.fit(propagator, &law, step, &mut predictions.measured);
            *filtered = propagator.estimate(&law, step.time, step.inputs, request)?;
            filtered.log_likelihood = log_likelihood;
            predictions.put_in(filtered);
        }
        if !step.measurements.is_empty() {
            updater.likelihoods(propagator, backward, step)?;
            weigh(level, &mut backward.mass, &mut [], &updater.factors);
        }
        Ok(())
    }
}

fn normalise(level: cme_fsp::engine::Level, backward: &mut Distribution) -> Result<()> {
    let greatest = backward.mass.iter().copied().fold(0.0, f64::max);
    if greatest < 1e-305 {
        return Err(out_of_range());
    }
    rescale(level, &mut backward.mass, &mut [], 1.0 / greatest, 0.0);
    Ok(())
}
