//! Solves the master equation through the times of a cohort.

use cme_fsp::engine::DEEPEST_CUT;
use crn_model::engine::{InitialDistribution, Ranges, Schedule, Step};
use crn_model::{ErrorKind, Estimate, Interval, Request, Result};
use rayon::prelude::*;

use super::cohort::{Cohort, last_step};
use super::lookup::Lookup;
use crate::belief::{Belief, Outputs, Workspace};
use crate::journal::Frame;
use crate::verdict::diagnostics;

/// The first cut over the tolerance. It serves values down to a probability of about 1e-9.
pub(super) const FIRST_CUT: f64 = 1e-13;

/// An estimate of all that a solution loses, over its cut.
const LOSS: f64 = 3e3;

pub(crate) struct FixedCells<'a> {
    pub workspace: &'a Workspace,
    pub schedules: &'a [&'a Schedule],
    pub cohorts: &'a [Cohort],
}

/// The result of a group of equal cells, with its log-likelihood and the share of that from the fringe.
type Found<T> = Result<(T, f64, f64)>;

/// Takes the belief at the time of a sample, and the last step of one cell from each of some groups.
type Measure<'a, T> = &'a (dyn Fn(&mut Workspace, &Belief, &[Step]) -> Vec<Found<T>> + Sync);

/// The estimate of a cell, its log-likelihood and its diagnostics.
pub(crate) type Measured = (Estimate, f64, crn_model::Diagnostics);

impl FixedCells<'_> {
    /// The log-likelihood of each cell. It is `None` for a cell that needs a pass of its own.
    pub(crate) fn log_likelihoods(&self) -> Vec<Option<Result<f64>>> {
        self.solve(false, &|Workspace { propagator, updater, .. }, belief, steps| {
            let mut lookup = Lookup::new(propagator, &mut updater.sensors, &belief.law, &steps[0]);
            let find = |step: &Step| {
                propagator.meter.monitor.advance(0)?;
                let (log, share) = lookup.log_likelihood(&mut updater.sensors, &propagator.parameters, step)?;
                Ok((log, log, share))
            };
            steps.iter().map(find).collect()
        })
    }

    /// The same for its estimate, its log-likelihood and its diagnostics.
    pub(crate) fn estimates(&self, request: &Request) -> Vec<Option<Result<Measured>>> {
        // With one row, the smoother is the filter.
        let request = &request.clone().smooth(false);
        self.solve(true, &|workspace, belief, steps| {
            let find = |workspace: &mut Workspace, step: &Step| {
                let mut belief = belief.clone();
                workspace.propagator.meter.spent = 0.0;
                let estimate =
                    belief.correct(workspace, step, &mut Outputs { request: Some(request), stages: None })?;
                let estimate = estimate.unwrap_or_else(|| Estimate::new(step.time, Vec::new()));
                let log = belief.log_likelihood;
                Ok(((estimate, log, diagnostics(&belief, Vec::new())), log, belief.fringe))
            };
            steps.par_iter().with_min_len(16).map_with(workspace.clone(), find).collect()
        })
    }

    fn solve<T: Clone + Send>(&self, reports: bool, measure: Measure<T>) -> Vec<Option<Result<T>>> {
        let solved: Vec<_> =
            self.cohorts.par_iter().map(|cohort| self.solve_cohort(cohort, reports, measure)).collect();
        let mut results = vec![None; self.schedules.len()];
        for (cells, result) in solved.into_iter().flatten() {
            for &cell in cells {
                results[cell] = Some(result.clone().map_err(|error| last_step(self.schedules[cell]).locate(error)));
            }
        }
        results
    }

    /// The result of each group of equal cells that has one.
    fn solve_cohort<'c, T>(
        &self,
        cohort: &'c Cohort,
        reports: bool,
        measure: Measure<T>,
    ) -> Vec<(&'c [usize], Result<T>)> {
        let (mut results, network) = (Vec::new(), &self.workspace.propagator.network);
        let allowed = network.limits.tolerance / 2.0;
        let mut waiting: Vec<Vec<&[usize]>> =
            cohort.iter().map(|sample| sample.groups.iter().map(Vec::as_slice).collect()).collect();
        let (first_cut, bounds) = ((FIRST_CUT * network.limits.tolerance).max(DEEPEST_CUT), self.ranges(cohort));
        let mut cut = first_cut;
        while !waiting.is_empty() {
            let (mut march, mut next_cut, mut failed) = (March::new(self.workspace.clone(), cut), cut, Vec::new());
            for groups in waiting {
                let steps: Vec<Step> = groups.iter().map(|cells| last_step(self.schedules[cells[0]])).collect();
                let belief = match march.to(self.schedules[groups[0][0]], reports, reports || bounds.is_some()) {
                    Ok(belief) => belief,
                    // A deeper solution that is too large leaves the cell's own pass to say why it was needed.
                    Err(error) if cut < first_cut && error.kind() != ErrorKind::Cancelled => continue,
                    Err(error) => {
                        results.extend(groups.into_iter().map(|cells| (cells, Err(error.clone()))));
                        continue;
                    }
                };
                let mut again = Vec::new();
                for ((cells, step), found) in
                    groups.into_iter().zip(&steps).zip(measure(&mut march.workspace, &belief, &steps))
                {
                    let error = match &found {
                        Ok((_, log, share)) => {
                            let Workspace { propagator, updater, .. } = &march.workspace;
                            let greatest = bounds.as_ref().map(|ranges| {
                                updater.sensors.log_likelihood_bound(&propagator.parameters, step, ranges)
                            });
                            let lost =
                                if belief.is_whole || greatest == Some(f64::INFINITY) { 0.0 } else { LOSS * cut };
                            if *log == f64::NEG_INFINITY {
                                f64::INFINITY
                            } else {
                                share.max((lost.ln() + greatest.unwrap_or(0.0) - log).exp())
                            }
                        }
                        Err(error) if error.is_zero_likelihood() => f64::INFINITY,
                        Err(_) => 0.0,
                    };
                    if error <= allowed {
                        results.push((cells, found.map(|found| found.0)));
                    } else if cut > DEEPEST_CUT && !belief.is_whole {
                        next_cut = next_cut.min(if error < 0.1 { 1e-3 * cut * allowed / error } else { cut * cut });
                        again.push(cells);
                    }
                }
                failed.extend((!again.is_empty()).then_some(again));
            }
            (waiting, cut) = (failed, next_cut.max(DEEPEST_CUT));
        }
        results
    }

    /// The ranges over which to bound a likelihood. `None` if each is a probability, and so at most 1.
    fn ranges(&self, cohort: &Cohort) -> Option<Vec<Interval>> {
        let (model, parameters) = (&self.workspace.propagator.network.model, &self.workspace.propagator.parameters);
        let is_density = |observation: &crn_model::Observation| {
            let family = observation.noise().family;
            family != crn_model::engine::Family::None && !family.is_discrete()
        };
        model.observations().iter().any(is_density).then(|| {
            let inputs = &self.schedules[cohort[0].groups[0][0]].origin.inputs;
            let mut ranges = Ranges::new(InitialDistribution { model, parameters, inputs, counts: &[] }).given(&[]);
            ranges.resize(ranges.len() + model.observations().len(), Interval::new(0.0, f64::INFINITY));
            ranges
        })
    }
}

/// One solution, on its way through the samples.
pub(super) struct March {
    pub workspace: Workspace,
    /// If they are wanted, the stages since they were last taken, each with the index of its step.
    pub frames: Option<Vec<(usize, Frame)>>,
    cut: f64,
    /// `None` before the start. An error stays for all later samples.
    belief: Option<Result<Belief>>,
    /// The step that the belief is in, and its time.
    step: usize,
    time: f64,
}

impl March {
    pub(super) fn new(workspace: Workspace, cut: f64) -> Self {
        Self { workspace, frames: None, cut, belief: None, step: 0, time: f64::NEG_INFINITY }
    }

    /// The belief of a cell just before its measurement.
    pub(super) fn to(&mut self, schedule: &Schedule, certified: bool, has_fringe: bool) -> Result<Belief> {
        let outputs = &mut Outputs { request: None, stages: None };
        let belief = self.belief.take().unwrap_or_else(|| {
            let mut belief = Belief::start(&mut self.workspace, &schedule.origin, self.cut, certified)?;
            belief.law.fringe.retain(|_| has_fringe);
            Ok(belief)
        });
        let belief = belief.and_then(|mut belief| self.advance(&mut belief, schedule).map(|()| belief));
        let mut belief = self.belief.insert(belief).clone()?;
        belief.change(&mut self.workspace, &last_step(schedule), self.cut, outputs)?;
        Ok(belief)
    }

    fn advance(&mut self, belief: &mut Belief, schedule: &Schedule) -> Result<()> {
        let mut held = Vec::new();
        for index in self.step..schedule.len() {
            let (step, mut frame) = (schedule.step(index), self.frames.is_some().then(Frame::new));
            let outputs = &mut Outputs { request: None, stages: frame.as_mut() };
            let duration = step.duration.min(step.time - self.time);
            step.held_at(&self.workspace.propagator.network.model, step.duration - duration, &mut held);
            // The solution serves other cells too, so it must not aim at this one's values.
            belief.predict(
                &mut self.workspace,
                &Step { duration, held: &held, measurements: &[], ..step },
                self.cut,
                outputs,
            )?;
            (self.step, self.time) = (index, step.time);
            if index + 1 < schedule.len() {
                belief.change(&mut self.workspace, &step, self.cut, outputs)?;
                belief.correct(&mut self.workspace, &step, outputs)?;
            }
            self.frames.iter_mut().zip(frame).for_each(|(frames, frame)| frames.push((index, frame)));
        }
        Ok(())
    }
}
