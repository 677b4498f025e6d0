//! Runs each method on one problem, and compares what it claims with the truth.

use std::ops::RangeInclusive;

use anyhow::Result;
use cme_fsp::Fsp;
use crn_model::engine::Schedule;
use crn_model::{ErrorKind, Filter, Inference, Model, ObservationKind, Request, Solver};
use ffsp::{DriftTerm, DriftTrial, Ffsp, Projected, Projection};

use crate::problems::Problem;
use crate::reference::{Gap, Reference, TrueDistribution};

/// What a bound may fall short by, for rounding.
pub(crate) const ROUNDING: f64 = 1e-12;

/// The default of every method, and two tolerances that are loose enough for the true error to show.
pub(crate) const TOLERANCES: [f64; 3] = [1e-9, 1e-5, 1e-2];

/// A truncation keeps the counts whose true probability ever reaches one of these.
const LEVELS: [f64; 6] = [1e-20, 1e-11, 1e-6, 1e-3, 0.03, 0.2];

/// A drift certificate that takes more work than this is counted as refused.
const DRIFT_WORK: f64 = 1e8;

type Truncation<'a> = Vec<(&'a str, RangeInclusive<i64>)>;

/// A kind of bound.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Claim {
    First,
    Second,
    Filter,
    Smoother,
    Fsp,
    Drift,
    AdaptiveFfsp,
    AdaptiveFsp,
}

impl Claim {
    /// The bounds on a fixed truncation, whose tightness is recorded.
    pub(crate) const FIXED: [Self; 5] = [Self::First, Self::Second, Self::Filter, Self::Smoother, Self::Fsp];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::First => "Algorithm 1",
            Self::Second => "Algorithm 2",
            Self::Filter => "filter certificate",
            Self::Smoother => "smoother certificate",
            Self::Fsp => "FSP bound",
            Self::Drift => "drift certificate",
            Self::AdaptiveFfsp => "adaptive certificate",
            Self::AdaptiveFsp => "adaptive FSP",
        }
    }
}

/// A bound beside the true error, at one time.
pub(crate) struct Comparison {
    pub claim: Claim,
    pub bound: Option<f64>,
    pub error: f64,
}

/// A run that picked its own states, with its largest true error.
pub(crate) struct Adaptive {
    pub tolerance: f64,
    pub leak: Option<f64>,
    pub error: f64,
}

/// What came of one problem.
#[derive(Default)]
pub(crate) struct Findings {
    pub comparisons: Vec<Comparison>,
    pub adaptive: Vec<Adaptive>,
    /// The runs that gave an error where that is allowed.
    pub refusals: Vec<Claim>,
    pub faults: Vec<String>,
    /// The factor on every bound, which is 1 unless they are broken on purpose.
    scale: f64,
    omitted: Option<DriftTerm>,
}

impl Findings {
    pub(crate) fn of(problem: &Problem, scale: f64, omitted: Option<DriftTerm>) -> Result<Self> {
        let mut findings = Self { scale, omitted, ..Self::default() };
        findings.try_filters(problem)?;
        if let Some(until) = problem.unobserved_until {
            findings.try_solver(&problem.model.to_builder().without_observations().build()?, until)?;
        }
        Ok(findings)
    }

    fn try_filters(&mut self, Problem { model, record, .. }: &Problem) -> Result<()> {
        let (parameters, times) = (model.parameters(), record.times());
        let request = Request::new().joint(true).every(times[times.len() - 1] / 3.0);
        let reference = Reference::new(model, &Schedule::observed(model, &[], record, &request)?)?;
        let passes = [
            (Claim::Filter, request.clone(), &reference.filtered),
            (Claim::Smoother, request.clone().smooth(true), &reference.smoothed),
        ];
        let only_events = model.observations().iter().all(|o| o.kind() == ObservationKind::Events);

        for truncation in truncations(model, &reference) {
            let (filter, setting) = (Ffsp::new(model)?.truncation(&truncation)?, format!("on {truncation:?}"));
            for (claim, request, truth) in &passes {
                self.judge(*claim, &setting, filter.run(&parameters, record, request), &reference, truth);
            }
            // The level of the usual plan, and one so low that lost mass leaves the region and comes back.
            for ((_, request, truth), level) in passes.iter().zip([0.3, 1.0]) {
                let trial = filter.clone().drift_trial(DriftTrial { rate: 1.5, level, omitted: self.omitted });
                let run = trial.max_work(DRIFT_WORK).run(&parameters, record, request);
                self.judge(Claim::Drift, &format!("at {level} of its level {setting}"), run, &reference, truth);
            }
            if only_events {
                let projection = Projection::new(model, &truncation)?;
                let runs = [
                    (Claim::First, projection.algorithm_1(&parameters, record, &request)),
                    (Claim::Second, projection.algorithm_2(&parameters, record, &request)),
                ];
                for (claim, run) in runs {
                    self.judge_projection(claim, &setting, run, &reference);
                }
            }
        }

        for (_, request, truth) in &passes {
            let setting = |tolerance| format!("at the tolerance {tolerance:e}, with smooth = {}", request.smooth);
            for tolerance in TOLERANCES {
                let (filter, setting) = (Ffsp::new(model)?.tolerance(tolerance), setting(tolerance));
                let run = filter.run(&parameters, record, request);
                self.judge_adaptive(Claim::AdaptiveFfsp, tolerance, &setting, run, &reference, truth);
                // Cells that share their times can take another path through the filter.
                if !model.observes(ObservationKind::Events) && tolerance == TOLERANCES[0] {
                    let block = vec![record.clone(); filter.block_size().min(4)];
                    let run = filter.run_block(&parameters, &block, request).remove(0);
                    let setting = format!("in a block {setting}");
                    self.judge_adaptive(Claim::AdaptiveFfsp, tolerance, &setting, run, &reference, truth);
                }
            }
        }
        let certified = Ffsp::new(model)?.tolerance(1e-4).certify(true).run(&parameters, record, &request);
        if certified.as_ref().is_ok_and(|run| run.diagnostics.error_bound.is_none_or(|bound| bound > 1e-4)) {
            self.faults.push("a certified run has no bound within its tolerance".into());
        }
        self.judge(Claim::AdaptiveFfsp, "when certified", certified, &reference, &reference.filtered);
        Ok(())
    }

    fn try_solver(&mut self, model: &Model, until: f64) -> Result<()> {
        let (parameters, request) = (model.parameters(), Request::new().joint(true).until(until).every(until / 4.0));
        let reference = Reference::new(model, &Schedule::free(model, &[], &request)?)?;
        for truncation in truncations(model, &reference) {
            let run = Fsp::new(model)?.truncation(&truncation)?.solve(&parameters, &request);
            self.judge(Claim::Fsp, &format!("on {truncation:?}"), run, &reference, &reference.filtered);
        }
        for tolerance in TOLERANCES {
            let (run, setting) = (
                Fsp::new(model)?.tolerance(tolerance).solve(&parameters, &request),
                format!("at the tolerance {tolerance:e}"),
            );
            self.judge_adaptive(Claim::AdaptiveFsp, tolerance, &setting, run, &reference, &reference.filtered);
        }
        Ok(())
    }

    fn fault(&mut self, claim: Claim, setting: &str, fault: String) {
        self.faults.push(format!("{} {setting}: {fault}", claim.name()));
    }

    /// A truncation may be too small for the data, and a proof may be out of reach, but every problem is valid.
    fn refuse(&mut self, claim: Claim, setting: &str, error: &crn_model::Error) {
        if matches!(error.kind(), ErrorKind::Model | ErrorKind::Data | ErrorKind::Usage) {
            self.fault(claim, setting, error.to_string());
        }
        self.refusals.push(claim);
    }

    fn judge_projection(
        &mut self,
        claim: Claim,
        setting: &str,
        run: crn_model::Result<Vec<Projected>>,
        reference: &Reference,
    ) {
        let Ok(steps) = run.map_err(|error| self.refuse(claim, setting, &error)) else { return };
        if !steps.iter().map(|step| step.estimate.time).eq(reference.filtered.iter().map(|law| law.time)) {
            self.fault(claim, setting, "the estimates are not at the requested times".into());
        }
        for (step, law) in steps.iter().zip(&reference.filtered) {
            let Gap { distance, excess } = reference.gap(law, &step.solution);
            self.compare(claim, setting, law.time, step.error, distance);
            if claim == Claim::Second && !covers(0.0, excess) {
                self.fault(
                    claim,
                    setting,
                    format!("at time {} the solution exceeds the truth by {excess:e}", law.time),
                );
            }
        }
    }

    /// Checks the bound at each time, and the one for the whole run. Gives the largest true error.
    fn judge(
        &mut self,
        claim: Claim,
        setting: &str,
        run: crn_model::Result<Inference>,
        reference: &Reference,
        truth: &[TrueDistribution],
    ) -> f64 {
        let Ok(run) = run.map_err(|error| self.refuse(claim, setting, &error)) else { return f64::NAN };
        if !run.estimates.iter().map(|estimate| estimate.time).eq(truth.iter().map(|law| law.time)) {
            self.fault(claim, setting, "the estimates are not at the requested times".into());
        }
        let mut largest: f64 = 0.0;
        for (estimate, law) in run.estimates.iter().zip(truth) {
            let error = estimate.joint.as_ref().map_or(f64::NAN, |joint| reference.gap(law, joint).distance);
            self.compare(claim, setting, law.time, estimate.error_bound, error);
            largest = largest.max(error);
        }
        if let Some(bound) = run.diagnostics.error_bound.filter(|&bound| !covers(self.scaled(bound), largest)) {
            self.fault(claim, setting, format!("the run's bound, {bound:e}, is below its largest error, {largest:e}"));
        }
        largest
    }

    fn scaled(&self, bound: f64) -> f64 {
        (self.scale * bound).clamp(f64::MIN, 2.0)
    }

    fn compare(&mut self, claim: Claim, setting: &str, time: f64, bound: Option<f64>, error: f64) {
        let bound = bound.map(|bound| self.scaled(bound));
        if !covers(bound.unwrap_or(2.0), error) {
            let bound = bound.unwrap_or(2.0);
            self.fault(claim, setting, format!("at time {time} the bound is {bound:e}, and the true error {error:e}"));
        }
        self.comparisons.push(Comparison { claim, bound, error });
    }

    fn judge_adaptive(
        &mut self,
        claim: Claim,
        tolerance: f64,
        setting: &str,
        run: crn_model::Result<Inference>,
        reference: &Reference,
        truth: &[TrueDistribution],
    ) {
        let diagnostics = match &run {
            Ok(run) => run.diagnostics.clone(),
            Err(error) => return self.fault(claim, setting, error.to_string()),
        };
        let error = self.judge(claim, setting, run, reference, truth);
        if error > 100.0 * tolerance && diagnostics.warnings.is_empty() {
            self.fault(claim, setting, format!("the true error is {error:e}, and there is no warning"));
        }
        if claim == Claim::AdaptiveFfsp {
            self.adaptive.push(Adaptive { tolerance, leak: diagnostics.leak, error });
        }
    }
}

/// False if either number is NaN.
fn covers(bound: f64, error: f64) -> bool {
    error <= bound + ROUNDING
}

/// Boxes of the hidden species, from generous to far too small. None for a stationary start, which has no bound.
fn truncations<'a>(model: &'a Model, reference: &Reference) -> Vec<Truncation<'a>> {
    if model.starts_stationary() {
        return Vec::new();
    }
    let hidden = || (0..model.species().len()).filter(|&i| reference.lattice.sizes[i] > 1);
    let peaks = |i: usize| {
        let mut peaks = vec![0.0; reference.lattice.sizes[i]];
        for law in reference.distributions() {
            let mut marginal = vec![0.0; peaks.len()];
            reference.lattice.coordinates[i]
                .iter()
                .zip(&law.probabilities)
                .for_each(|(&n, p)| marginal[n as usize] += p);
            peaks.iter_mut().zip(marginal).for_each(|(peak, p): (&mut f64, f64)| *peak = peak.max(p));
        }
        (model.species()[i].as_str(), peaks)
    };
    let peaks: Vec<(&str, Vec<f64>)> = hidden().map(peaks).collect();
    let at_level = |level: f64| -> Option<Truncation> {
        let reaches = |&peak: &f64| peak >= level;
        let range =
            |peaks: &[f64]| Some(peaks.iter().position(reaches)? as i64..=peaks.iter().rposition(reaches)? as i64);
        peaks.iter().map(|(name, peaks)| Some((*name, range(peaks)?))).collect()
    };
    let mut boxes: Vec<Truncation> = LEVELS.into_iter().filter_map(at_level).collect();
    boxes.dedup();
    boxes
}
