//! The backward pass: equations (36) to (38) of Huang et al., with the sign of (36) and the start of (38) corrected.
//!
//! β(x) is the likelihood of the later rows given the state x. It runs through the transposes of the forward pass's
//! maps, on the forward pass's sets, so the product with the filter sums over at least the histories that the filter
//! kept. The filter's bound at the last row therefore holds for the smoother at every time.

use std::sync::Arc;

use cme_fsp::engine::{Distribution, rescale, weigh};
use crn_model::engine::{Schedule, Step};
use crn_model::{Error, Estimate, Path, Request, Result};

use crate::belief::{Belief, Outputs, Stage, Workspace, reset};
use crate::journal::{Frame, Journal, frame_bytes};
use crate::jump::Jump;
use crate::paths::PathSampler;
use crate::verdict::out_of_range;

/// Smooths the journal's estimates and draws paths, as the request asks. `memory` bounds the frames that are held at
/// once.
pub(crate) fn backward_pass(
    workspace: &mut Workspace,
    schedule: &Schedule,
    last: &Belief,
    journal: &mut Journal,
    request: &Request,
    memory: usize,
) -> Result<Vec<Path>> {
    let mut paths = PathSampler::new(&workspace.propagator, &last.law, schedule, request)?;
    let mut backward = request.smooth.then(|| Distribution { mass: vec![1.0; last.law.mass.len()], ..last.law.site() });
    let mut estimates = journal.estimates.iter_mut().rev();
    let mut retrace = |workspace: &mut Workspace, first: usize, frames: Vec<Frame>| {
        for (index, frame) in frames.into_iter().enumerate().rev() {
            let step = schedule.step(first + index);
            if let Some(Stage::Flow(flow, _)) = frame.first() {
                workspace.propagator.return_to(flow);
            }
            paths.retrace(&mut workspace.propagator, &step, &frame).map_err(|error| step.locate(error))?;
            if let Some(backward) = &mut backward {
                let estimate = if step.report { estimates.next() } else { None };
                smooth(workspace, backward, &step, frame, estimate, request).map_err(|error| step.locate(error))?;
            }
        }
        Ok::<(), Error>(())
    };
    if let Some(frames) = journal.frames.take() {
        retrace(workspace, 0, frames)?;
    } else {
        let cuts: Vec<f64> = journal.marks.iter().map(|mark| mark.1).collect();
        let mut end = schedule.len();
        for (first, mut belief) in checkpoints(workspace, schedule, &cuts, request, memory)?.into_iter().rev() {
            let frames =
                (first..end).map(|index| replay(workspace, &mut belief, &schedule.step(index), cuts[index], request));
            let frames = frames.collect::<Result<_>>()?;
            retrace(workspace, first, frames)?;
            end = first;
        }
    }
    Ok(paths.finish(schedule.origin.time))
}

/// The frame of a step. The same belief and cut give the same sets as they did the first time.
fn replay(workspace: &mut Workspace, belief: &mut Belief, step: &Step, cut: f64, request: &Request) -> Result<Frame> {
    let mut frame = Frame::new();
    belief.step(workspace, step, cut, &mut Outputs { request: Some(request), stages: Some(&mut frame) })?;
    Ok(frame)
}

/// The belief before each stretch of steps whose frames fill the memory.
fn checkpoints(
    workspace: &mut Workspace,
    schedule: &Schedule,
    cuts: &[f64],
    request: &Request,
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

/// Takes β back through one step, and fills in the step's estimate.
fn smooth(
    workspace: &mut Workspace,
    backward: &mut Distribution,
    step: &Step,
    frame: Frame,
    mut estimate: Option<&mut Estimate>,
    request: &Request,
) -> Result<()> {
    let Workspace { propagator, updater, .. } = workspace;
    for stage in frame.into_iter().rev() {
        match stage {
            Stage::Reset(before) => {
                let mass =
                    backward.sample_over(&before.space, &before.base, |state| reset(&propagator.network, step, state));
                *backward = Distribution { mass, ..before.site() };
            }
            Stage::Report(mut law) => {
                carry(backward, &law);
                // Where the filter is zero β is of no use, and its size there could push the rest out of range.
                backward
                    .mass
                    .iter_mut()
                    .zip(&law.mass)
                    .for_each(|(beta, &mass)| *beta = if mass > 0.0 { *beta } else { 0.0 });
                normalise(propagator.level, backward)?;
                if weigh(propagator.level, &mut law.mass, &mut [], &backward.mass) < 1e-300 {
                    return Err(out_of_range());
                }
                if let Some(estimate) = estimate.take() {
                    let mut predictions = std::mem::take(&mut estimate.predictions);
                    updater.fit(propagator, &law, step, &mut predictions);
                    let log_likelihood = estimate.log_likelihood;
                    *estimate = propagator.estimate(&law, step.time, step.inputs, request)?;
                    (estimate.predictions, estimate.log_likelihood) = (predictions, log_likelihood);
                }
                if !step.measurements.is_empty() {
                    updater.likelihoods(propagator, backward, step)?;
                    weigh(propagator.level, &mut backward.mass, &mut [], &updater.factors);
                }
            }
            Stage::Jump(before, after) => {
                carry(backward, &after);
                let mass = backward.gather(&before.space, &Jump::new(propagator, &before, step)?.alternatives());
                *backward = Distribution { mass, ..before.site() };
            }
            Stage::Intervention(transfer, before) => {
                *backward = Distribution { mass: propagator.expect(&transfer, &before, step, backward)?, ..before };
            }
            Stage::Flow(flow, before) => {
                carry(backward, &before);
                propagator.retrace(&flow, backward)?;
            }
        }
        normalise(propagator.level, backward)?;
    }
    Ok(())
}

fn normalise(level: cme_fsp::engine::Level, backward: &mut Distribution) -> Result<()> {
    let greatest = backward.mass.iter().copied().fold(0.0, f64::max);
    if greatest < 1e-305 {
        return Err(out_of_range());
    }
    rescale(level, &mut backward.mass, &mut [], 1.0 / greatest, 0.0);
    Ok(())
}
