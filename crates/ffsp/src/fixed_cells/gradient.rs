//! The gradient of a cohort: one backward vector, to which each sample adds the likelihoods of its cells.

use cme_fsp::engine::{DEEPEST_CUT, Distribution};
use crn_model::Result;
use crn_model::engine::{Step, long_dot};

use super::cohort::{Cohort, Sample, last_step};
use super::lookup::Lookup;
use super::solution::{FIRST_CUT, FixedCells, March};
use crate::adjoint::{Adjoint, Derivatives, no_gradient};
use crate::belief::Workspace;
use crate::journal::{Frame, frame_bytes};
use crate::smoother::Sweep;

/// The way from one sample to the next, and what that one measures.
struct Segment<'a> {
    frames: Vec<(Step<'a>, Frame)>,
    before: Distribution,
    /// The sum over the cells of the likelihood at each state, over the cell's own.
    source: Vec<f64>,
    cells: f64,
}

impl<'a> FixedCells<'a> {
    /// The gradient of the cells of a cohort that have a log-likelihood. `values` are those, and the weights.
    pub(crate) fn gradient(
        &self,
        cohort: &Cohort,
        values: (&[Option<f64>], &[f64]),
        derivatives: &Derivatives,
        memory: usize,
    ) -> Result<Vec<f64>> {
        let network = &self.workspace.propagator.network;
        let mut cut = (FIRST_CUT * network.limits.tolerance).max(DEEPEST_CUT);
        loop {
            let (mut march, mut adjoint) =
                (March::new(self.workspace.clone(), cut), Adjoint::new(&network.model, derivatives.clone()));
            if let Some(segments) = self.segments(&mut march, cohort, values, &mut adjoint, memory)? {
                return self.retrace(&mut march.workspace, (cohort, cut), segments, adjoint);
            }
            if cut <= DEEPEST_CUT {
                return Err(no_gradient("a fixed cell lies too far in the tail"));
            }
            cut = (cut * cut).max(DEEPEST_CUT);
        }
    }

    /// The forward pass, with the part of the gradient that the noise gives. `None` if some cell needs a deeper cut.
    fn segments(
        &self,
        march: &mut March,
        cohort: &Cohort,
        (values, weights): (&[Option<f64>], &[f64]),
        adjoint: &mut Adjoint,
        mut memory: usize,
    ) -> Result<Option<Vec<Segment<'a>>>> {
        let mut segments = Vec::new();
        for Sample { groups } in cohort {
            let count = |cells: &[usize]| cells.iter().map(|&cell| weights[cell]).sum::<f64>();
            let known =
                |cells: &Vec<usize>| Some((last_step(self.schedules[cells[0]]), count(cells), values[cells[0]]?));
            let (schedule, groups) = (self.schedules[groups[0][0]], Vec::from_iter(groups.iter().filter_map(known)));
            if groups.is_empty() {
                continue;
            }
            if march.workspace.propagator.network.intervenes_at(&groups[0].0) {
                return Err(no_gradient("an intervention falls on the time at which cells are fixed"));
            }
            march.frames = Some(Vec::new());
            let before = march.to(schedule, false, false)?.law;
            let frames: Vec<_> =
                march.frames.take().into_iter().flatten().map(|(index, frame)| (schedule.step(index), frame)).collect();
            let bytes = 16 * before.mass.len() + frames.iter().map(|both| frame_bytes(&both.1)).sum::<usize>();
            memory = memory
                .checked_sub(bytes)
                .ok_or_else(|| no_gradient("the solution does not fit in the smoother's memory"))?;

            let Workspace { propagator, updater, .. } = &mut march.workspace;
            let mut lookup = Lookup::new(propagator, &mut updater.sensors, &before, &groups[0].0);
            for (step, count, value) in &groups {
                propagator.meter.monitor.advance(0)?;
                let log = lookup.log_likelihood(&mut updater.sensors, &propagator.parameters, step)?.0;
                if (log - value).abs() > 1e-11 + 10.0 * propagator.network.limits.tolerance {
                    return Ok(None);
                }
                lookup.add_to_source(count.ln() - log);
            }
            adjoint.add_differences(&propagator.parameters, &mut |parameters| {
                groups
                    .iter()
                    .map(
                        |(step, count, _)| Ok(count * lookup.log_likelihood(&mut updater.sensors, parameters, step)?.0),
                    )
                    .sum()
            })?;
            let (source, cells) = (lookup.source(before.mass.len()), groups.iter().map(|group| group.1).sum());
            segments.push(Segment { frames, before, source, cells });
        }
        Ok(Some(segments))
    }

    fn retrace(
        &self,
        workspace: &mut Workspace,
        (cohort, cut): (&Cohort, f64),
        segments: Vec<Segment>,
        mut adjoint: Adjoint,
    ) -> Result<Vec<f64>> {
        workspace.propagator.meter.max_work *= 6.0;
        let (mut later, mut cells) = (None::<Distribution>, 0.0);
        for Segment { frames, before, mut source, cells: own } in segments.into_iter().rev() {
            if let Some(later) = later {
                let later = later.sample_over(&before.space, &before.base, |_| {});
                crn_linalg::add_scaled(cells / long_dot(&later, &before.mass), &later, &mut source);
            }
            cells += own;
            adjoint.count_as(&mut workspace.propagator, cells)?;
            let mut sweep = Sweep::for_gradient(Distribution { mass: source, ..before.site() }, &mut adjoint);
            frames.into_iter().rev().try_for_each(|(step, frame)| sweep.step(workspace, (&step, cut), frame))?;
            later = Some(sweep.vector);
        }
        if let Some(backward) = later {
            adjoint.start(
                &mut workspace.propagator,
                (&self.schedules[cohort[0].groups[0][0]].origin, cut),
                &backward,
                1.0,
            )?;
        }
        adjoint.gradient(&mut workspace.propagator)
    }
}
