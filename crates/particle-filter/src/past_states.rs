//! The distribution of past states given the whole record: Rathinam and Yu (2021), Algorithm 6.
//!
//! The paper has each particle carry a copy of its state at one past time, and weights the copies by the final weights.
//! Equally, a particle of the past has the summed final weight of its descendants. Copies for every row would fill the
//! memory, so the code runs the filter twice with one seed. The first pass keeps only who was copied onto whom, which
//! gives those sums. The second pass meets the same particles again, and summarises them under the sums.

use crn_model::engine::{Schedule, stream_seed};
use crn_model::{Error, ErrorKind, Inference, Request, Result};
use ssa::engine::{Limits, Population, Recorder, Reservation, Stream, cumulative};

use crate::cloud::Cloud;
use crate::overall_scheme::overall_scheme;
use crate::particles::{Particles, too_few};
use crate::weights::effective_size;

/// The most copies that the ancestry keeps, at 8 bytes each.
const MOST_COPIES: usize = 250_000_000;

/// The index of the stream that picks the paths. No particle has it.
const PATH_STREAM: u64 = u64::MAX - 3;

/// A copy whose offspring has descendants at the end, with what is needed to undo its merging exactly.
struct Branch {
    from: u32,
    to: u32,
    /// The weights of the two after the copy.
    weights: [f64; 2],
}

/// A path that is being drawn.
struct Trace {
    /// The slot of its particle in each step up to the last row.
    slots: Vec<u32>,
    recorder: Recorder,
    /// A copy of that particle, which repeats its events one step behind the filter.
    replica: Option<Population>,
}

pub(crate) fn run(
    mut particles: Particles,
    schedule: &Schedule,
    request: &Request,
    inspect: &mut dyn FnMut(&Cloud),
) -> Result<Inference> {
    let observed = schedule.observed_len();
    particles.request.predictions = false;
    let ancestry = first_pass(&mut particles, schedule, request)?;
    particles.request.predictions = request.predictions;
    let mut traces = pick_paths(&particles, schedule, request, &ancestry)?;
    let mut smoothed = particles.weights.values().to_vec();
    let branches = merge_backward(&mut smoothed, ancestry);

    let (mut estimates, mut fewest_ancestors) = (Vec::new(), f64::INFINITY);
    let (mut index, limits) = (0, Limits::new(particles.settings.max_events, &request.monitor));
    overall_scheme(&mut particles, Some(schedule), schedule.steps(), &mut |particles, step| {
        for branch in branches.get(index).into_iter().flatten().rev() {
            [smoothed[branch.from as usize], smoothed[branch.to as usize]] = branch.weights;
        }
        for Trace { slots, recorder, replica } in &mut traces {
            if let Some(replica) = replica {
                let record = &mut |time, columns: &[f64]| recorder.record(time, columns);
                let dynamics = &mut particles.dynamics[usize::from(step.watched)];
                replica.follow(dynamics, step, limits, record).map_err(|error| step.locate(error))?;
                if index >= slots.len() {
                    replica.intervene(dynamics, step, limits).map_err(|error| step.locate(error))?;
                }
            }
            if let Some(&slot) = slots.get(index) {
                *replica =
                    Some(particles.population.replica(slot as usize, *slots.get(index + 1).unwrap_or(&slot) as usize));
            }
            replica
                .iter()
                .for_each(|replica| recorder.note(step.time, &replica.columns(0), index + 1 == schedule.len()));
        }
        index += 1;
        // Merging only concentrates the weights, so the first estimate has the fewest ancestors.
        if step.report && estimates.is_empty() && index < observed {
            fewest_ancestors = effective_size(&smoothed);
        }
        let mut estimate =
            particles.estimate(step, (request.smooth && index <= observed).then_some(&smoothed), inspect)?;
        if let Some(estimate) = estimate.as_mut().filter(|_| request.firings && step.is_row) {
            estimate.firings = particles.firings(&smoothed);
        }
        // Of replicates, only the last one's estimate is shown.
        if step.restarts_firings() && !(step.is_row && index < observed && schedule.step(index).time == step.time) {
            particles.reset_firings();
        }
        estimates.extend(estimate);
        request.monitor.advance(u64::from(step.is_row && index % 2 == 0))
    })?;

    let mut inference = particles.inference(schedule, estimates);
    inference.paths = traces.into_iter().map(|trace| trace.recorder.finish()).collect();
    let few = too_few(particles.settings.particles);
    if fewest_ancestors < few {
        inference.diagnostics.warnings.push(format!(
            "the ancestry has collapsed: the early states descend from fewer than {few} particles, so smoothed \
             intervals there are too narrow, firings are noisy and paths share their beginnings; add particles, or use the method `ffsp`"
        ));
    }
    Ok(inference)
}

/// Filters up to the last row, and returns the copies that were made at the beginning of each step.
fn first_pass(particles: &mut Particles, schedule: &Schedule, request: &Request) -> Result<Vec<Vec<(u32, u32)>>> {
    let (mut ancestry, mut kept) = (Vec::new(), 0);
    overall_scheme(
        particles,
        Some(schedule),
        schedule.steps().take(schedule.observed_len()),
        &mut |particles, step| {
            if (kept + particles.copies.len()) >> 22 > kept >> 22 {
                // The next copies, and later the branches that may take the place of all so far.
                let bytes = 8.0 * (kept + (1 << 23) + particles.copies.len()) as f64;
                let what = || "the further ancestors".into();
                Reservation::new(bytes, &what, "use fewer particles, or smooth a shorter record")
                    .map_err(|error| step.locate(error))?;
            }
            kept += particles.copies.len();
            if kept > MOST_COPIES {
                let error =
                    Error::new(ErrorKind::Limit, format!("the ancestry passed its limit of {MOST_COPIES} copies"));
                return Err(step.locate(error.with_help("use fewer particles, or smooth a shorter record")));
            }
            ancestry.push(particles.copies.clone());
            // Each pass counts half of the rows as work done.
            request.monitor.advance(u64::from(step.is_row && ancestry.len() % 2 == 1))
        },
    )?;
    Ok(ancestry)
}

/// Turns the final `weights` into those of the first particles, and returns the branches of each step.
fn merge_backward(weights: &mut [f64], ancestry: Vec<Vec<(u32, u32)>>) -> Vec<Vec<Branch>> {
    let mut merge = |(from, to): (u32, u32)| {
        let moved = std::mem::take(&mut weights[to as usize]);
        let kept = weights[from as usize];
        weights[from as usize] += moved;
        (moved > 0.0).then_some(Branch { from, to, weights: [kept, moved] })
    };
    let steps = ancestry.into_iter().rev().map(|copies| copies.into_iter().filter_map(&mut merge).collect());
    let mut branches: Vec<_> = steps.collect();
    branches.reverse();
    branches
}

/// Draws final particles by their weights, and traces each back to the start.
fn pick_paths(
    particles: &Particles,
    schedule: &Schedule,
    request: &Request,
    ancestry: &[Vec<(u32, u32)>],
) -> Result<Vec<Trace>> {
    if request.paths.saturating_mul(ancestry.len() + 1000) > MOST_COPIES {
        let error =
            Error::new(ErrorKind::Limit, format!("{} paths of this length do not fit in memory", request.paths));
        return Err(error.with_help("ask for fewer"));
    }
    let mut stream = Stream::new(stream_seed(request.seed, &schedule.origin.cell, PATH_STREAM));
    let cumulative = cumulative(particles.weights.values().to_vec());
    let trace = |_| {
        let pick = stream.uniform() * cumulative[cumulative.len() - 1];
        let mut slot = cumulative.partition_point(|&sum| sum <= pick) as u32;
        let mut slots = vec![slot; ancestry.len().max(1)];
        for (during, copies) in slots.iter_mut().zip(ancestry).rev() {
            *during = slot;
            slot = copies.binary_search_by_key(&slot, |copy| copy.1).map_or(slot, |at| copies[at].0);
        }
        Trace { slots, recorder: Recorder::new(particles.settings.model.species().len(), request.paths), replica: None }
    };
    Ok((0..request.paths).map(trace).collect())
}
