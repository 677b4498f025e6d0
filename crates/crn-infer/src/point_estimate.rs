//! Maximum likelihood and the posterior mode: standard errors, intervals and profiles around the maximum.

use crn_model::engine::normal_quantile;

use crate::findings::{Finding, FindingKind};
use crate::fitted::{Fitted, ParameterEstimate, Profile, Stop};
use crate::identifiability::{self, Identifiability};
use crate::optimise::profile::{ProfileSide, profile_side};
use crate::options::Estimator;
use crate::parallel::in_parallel;
use crate::prior_checks::against_priors;
use crate::search::Search;
use crate::target::Weight;
use crate::wording::listed;
use crate::{noisy_profile, outputs};

pub(crate) fn estimate(mut search: Search) -> Fitted {
    let problem = search.target.problem;
    let settings = &problem.fit.settings;
    let found = assess_and_improve(&mut search);
    let z = normal_quantile(0.5 + 0.5 * settings.level);
    let noisy_profiles = (settings.profile && search.particles.is_some()).then(|| noisy_profile::all(&mut search, z));
    let (mode, shape) = (&search.optimum.mode, &search.optimum.curvature.shape);
    let covariance = shape.covariance();
    let trusted =
        search.optimum.curvature.complete && search.optimum.converged && settings.estimator != Estimator::Posterior;

    let (best, unfinished) = search.greatest_likelihood();
    let mut fitted = search.outline(&best);
    let row = |(index, &position): (usize, &f64)| {
        let transform = problem.transforms[index];
        let sd = Some(covariance[(index, index)].sqrt()).filter(|_| trusted && !found.irregular.contains(&index));
        let end =
            |sign: f64| sd.map(|sd| transform.interval_end(position, sign * z * sd)).filter(|end| end.is_finite());
        ParameterEstimate {
            name: problem.name(index).to_owned(),
            estimate: transform.value(position),
            sd: sd.map(|sd| sd * transform.log_jacobian(position).exp()).filter(|sd| sd.is_finite()),
            lower: end(-1.0),
            upper: end(1.0),
            ..ParameterEstimate::default()
        }
    };
    fitted.parameters = mode.position.iter().enumerate().map(row).collect();
    if trusted {
        fitted.correlation = covariance.correlations();
    }

    for time in problem.change_points.iter().filter(|_| trusted && !settings.profile && search.particles.is_none()) {
        let (row, transform) = (&mut fitted.parameters[time.index], problem.transforms[time.index]);
        let ends = time.profile(&search.target, mode, &search.safe_shape(), z).map(|side| side.crossing);
        [row.lower, row.upper] = ends.map(|end| Some(transform.value(end?)));
        row.sd = row.sd.filter(|_| ends.iter().all(Option::is_some));
    }

    fitted.findings = found.findings.clone();
    outputs::at_mode(&search, trusted.then_some(&found), z, &mut fitted);
    if settings.estimator == Estimator::Map && trusted {
        fitted.findings.extend(against_priors(&search, &best, &mode.position, &covariance, &found.irregular));
    }
    fitted.findings.extend(search.other_mode_finding(&search.other_modes(), &fitted.findings));
    fitted.findings.extend(unfinished);
    if !search.optimum.converged {
        fitted.stop = Stop::NotConverged;
    }
    if !search.optimum.curvature.complete && !problem.halted() {
        fitted.findings.push(obstacle(&search));
    }
    match noisy_profiles {
        _ if problem.halted() => {}
        Some(profiles) => profiles.into_iter().for_each(|profile| profile.report(problem, z, &mut fitted)),
        None if settings.profile => add_profiles(&search, z, &mut fitted),
        None if search.particles.is_some() => take_in_other_searches(&search, z, &mut fitted),
        None => {}
    }
    fitted
}

/// Widens the intervals from a quadratic fit to hold the end of every search that a likelihood ratio would not reject.
fn take_in_other_searches(search: &Search, z: f64, fitted: &mut Fitted) {
    let (problem, mut widened) = (search.target.problem, Vec::new());
    let names = problem.objective.outputs();
    for end in search.ascents.iter().filter(|end| end.mode.logp > search.optimum.mode.logp - 0.5 * z * z) {
        let values = problem.values(&end.mode.position);
        let output = |row: &ParameterEstimate| {
            names.iter().position(|name| *name == row.name).map_or(f64::NAN, |k| problem.objective.output(k, &values))
        };
        let all: Vec<f64> = values.iter().copied().chain(fitted.outputs.iter().map(output)).collect();
        for (row, value) in fitted.parameters.iter_mut().chain(&mut fitted.outputs).zip(all) {
            let before = (row.lower, row.upper);
            (row.lower, row.upper) = (row.lower.map(|end| end.min(value)), row.upper.map(|end| end.max(value)));
            if before != (row.lower, row.upper) && !widened.contains(&row.name) {
                widened.push(row.name.clone());
            }
        }
    }
    if !widened.is_empty() {
        let message = format!(
            "other starts fit about as well far from the estimate of {}, as on a ridge that bends; the intervals are widened \
             to hold them, but may still be too narrow, so ask for profiles",
            listed(widened.iter().map(String::as_str))
        );
        fitted.findings.push(Finding { kind: FindingKind::Combination, parameters: widened, message });
    }
}

/// Why the curvature could not be measured.
fn obstacle(Search { target, optimum, .. }: &Search) -> Finding {
    let problem = target.problem;
    let is_spike = |&index: &usize| {
        let spiked = problem.fit.free[index].prior.is_some_and(|prior| prior.log_density(0.0) == f64::INFINITY);
        spiked && target.weight == Weight::Prior && optimum.mode.position[index] < -600.0
    };
    let spike = (0..problem.size()).find(is_spike);
    let message = match spike {
        Some(index) => format!(
            "the prior of `{}` is infinite at 0, and so is the posterior density; sample the posterior instead, or give the \
             prior a shape of at least 1",
            problem.name(index)
        ),
        None => "the maximum lies against values at which the likelihood is zero or cannot be computed, so it has no \
                 standard errors"
            .into(),
    };
    problem.finding(FindingKind::AtEdge, spike.as_slice(), message)
}

/// Looks for edges and flat directions. The probes sometimes find a better point, past a plateau on which the search
/// had stopped; the search then goes on from there.
fn assess_and_improve(search: &mut Search) -> Identifiability {
    let problem = search.target.problem;
    let mut found = Identifiability::default();
    for _ in 0..3 {
        if problem.halted() || problem.remaining() == 0 {
            break;
        }
        if search.particles.is_some() {
            return identifiability::assess_by_shape(problem, &search.optimum.curvature.shape);
        }
        problem.fit.progress.announce("checking identifiability");
        found = identifiability::assess(problem, &search.target, &search.optimum);
        let margin = search.penalty.margin(&search.optimum.mode);
        let Some(higher) = found.highest.take().filter(|point| point.logp > search.optimum.mode.logp + margin) else {
            break;
        };
        let shape = search.safe_shape();
        search.penalty.relax(&higher);
        search.optimum = search.penalty.maximise(&search.target, higher, &shape, problem.remaining());
        search.scan_change_points();
    }
    found
}

fn add_profiles(search: &Search, z: f64, fitted: &mut Fitted) {
    let (problem, mode) = (search.target.problem, &search.optimum.mode);
    problem.fit.progress.announce("profiling");
    let side = |task: usize| {
        let (index, upward) = (task / 2, task % 2 == 1);
        // The maximum may lie far out on a plateau, so the limit is set from the start too. Large rates are costly to try.
        let (here, origin) = (mode.position[index], problem.origin[index]);
        let limit = if upward { here.max(origin) + 7.0 } else { here.min(origin) - 14.0 };
        profile_side(&search.target, mode, &search.optimum.curvature.shape, index, limit, z)
    };
    let sides: Vec<ProfileSide> = in_parallel(2 * problem.size(), side);
    if problem.halted() {
        return;
    }
    for (index, (pair, row)) in sides.chunks(2).zip(&mut fitted.parameters).enumerate() {
        let transform = problem.transforms[index];
        // A profile that never falls far enough takes in the whole range on that side.
        let end = |side: usize| match pair[side].crossing {
            Some(position) => Some(transform.value(position)),
            None => Some(transform.ends()[side]).filter(|end| end.is_finite() && pair[side].level),
        };
        (row.lower, row.upper) = (end(0), end(1));
        let points = pair[0]
            .points
            .iter()
            .rev()
            .copied()
            .chain([(mode.position[index], mode.logp)])
            .chain(pair[1].points.iter().copied());
        let (values, objective): (Vec<f64>, Vec<f64>) = points.map(|(x, logp)| (transform.value(x), logp)).unzip();
        if objective.iter().any(|&logp| logp > mode.logp + 0.05) {
            let message =
                format!("the profile of `{}` rises above the reported maximum; fit again with more starts", row.name);
            fitted.findings.push(problem.finding(FindingKind::SeveralMaxima, &[index], message));
        }
        fitted.profiles.push(Profile { name: row.name.clone(), values, objective, threshold: mode.logp - 0.5 * z * z });
    }
}
