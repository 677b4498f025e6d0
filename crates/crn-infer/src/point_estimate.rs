//! Maximum likelihood and the posterior mode: standard errors, intervals and profiles around the summit.

use crn_model::engine::normal_quantile;
use rayon::prelude::*;

use crate::findings::{Finding, FindingKind};
use crate::fitted::{Fitted, ParameterEstimate, Profile, Stop};
use crate::identifiability::{self, Survey};
use crate::optimise::profile::{Flank, flank};
use crate::options::Estimator;
use crate::prior_checks::against_priors;
use crate::search::Search;
use crate::target::Weight;

pub(crate) fn estimate(mut search: Search) -> Fitted {
    let problem = search.target.problem;
    let settings = &problem.fit.settings;
    let survey = survey_and_improve(&mut search);
    let (top, shape) = (&search.summit.top, &search.summit.curvature.shape);
    let covariance = shape.covariance();
    let trusted =
        search.summit.curvature.complete && search.summit.converged && settings.estimator != Estimator::Posterior;
    let z = normal_quantile(0.5 + 0.5 * settings.level);

    let (best, unfinished) = search.greatest_likelihood();
    let mut fitted = search.outline(&best);
    let row = |(index, &position): (usize, &f64)| {
        let transform = problem.transforms[index];
        let sd = Some(covariance[(index, index)].sqrt()).filter(|_| trusted && !survey.irregular.contains(&index));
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
    fitted.parameters = top.position.iter().enumerate().map(row).collect();
    if trusted {
        fitted.correlation = covariance.correlations();
    }

    fitted.findings = survey.findings;
    if settings.estimator == Estimator::Map && trusted {
        fitted.findings.extend(against_priors(&search, &best, &top.position, &covariance, &survey.irregular));
    }
    fitted.findings.extend(search.rival_finding(&search.other_peaks(), &fitted.findings));
    fitted.findings.extend(unfinished);
    if !search.summit.converged {
        fitted.stop = Stop::NotConverged;
    }
    if !search.summit.curvature.complete && !problem.halted() {
        fitted.findings.push(obstacle(&search));
    }
    if settings.profile && !problem.halted() {
        add_profiles(&search, z, &mut fitted);
    }
    fitted
}

/// Why the curvature could not be measured.
fn obstacle(Search { target, summit, .. }: &Search) -> Finding {
    let problem = target.problem;
    let is_spike = |&index: &usize| {
        let spiked = problem.fit.free[index].prior.is_some_and(|prior| prior.log_density(0.0) == f64::INFINITY);
        spiked && target.weight == Weight::Prior && summit.top.position[index] < -600.0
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
    identifiability::finding(problem, FindingKind::AtEdge, spike.as_slice(), message)
}

/// Looks for edges and flat directions. The probes sometimes find higher ground, past a plateau on which the search
/// had stopped; the search then goes on from there.
fn survey_and_improve(search: &mut Search) -> Survey {
    let problem = search.target.problem;
    let mut survey = Survey::default();
    for _ in 0..3 {
        if problem.halted() || problem.remaining() == 0 {
            break;
        }
        if search.particles.is_some() {
            return identifiability::survey_by_shape(problem, &search.summit.curvature.shape);
        }
        problem.fit.progress.announce("checking what the data fix");
        survey = identifiability::survey(problem, &search.target, &search.summit);
        let margin = search.leash.margin(&search.summit.top);
        let Some(higher) = survey.highest.take().filter(|point| point.height > search.summit.top.height + margin)
        else {
            break;
        };
        let shape = search.safe_shape();
        search.leash.lengthen(&higher);
        search.summit = search.leash.climb(&search.target, higher, &shape, problem.remaining());
    }
    survey
}

fn add_profiles(search: &Search, z: f64, fitted: &mut Fitted) {
    let (problem, top) = (search.target.problem, &search.summit.top);
    problem.fit.progress.announce("profiling");
    let side = |task: usize| {
        let (index, upward) = (task / 2, task % 2 == 1);
        // The top may lie far out on a plateau, so the limit is set from the start too. Large rates are dear to try.
        let (here, origin) = (top.position[index], problem.origin[index]);
        let limit = if upward { here.max(origin) + 7.0 } else { here.min(origin) - 14.0 };
        flank(&search.target, top, &search.summit.curvature.shape, index, limit, z)
    };
    let flanks: Vec<Flank> = (0..2 * problem.size()).into_par_iter().map(side).collect();
    if problem.halted() {
        return;
    }
    for (index, (pair, row)) in flanks.chunks(2).zip(&mut fitted.parameters).enumerate() {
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
            .chain([(top.position[index], top.height)])
            .chain(pair[1].points.iter().copied());
        let (values, objective): (Vec<f64>, Vec<f64>) = points.map(|(x, height)| (transform.value(x), height)).unzip();
        if objective.iter().any(|&height| height > top.height + 0.05) {
            let message =
                format!("the profile of `{}` rises above the reported maximum; fit again with more starts", row.name);
            fitted.findings.push(Finding {
                kind: FindingKind::SeveralMaxima,
                parameters: vec![row.name.clone()],
                message,
            });
        }
        fitted.profiles.push(Profile {
            name: row.name.clone(),
            values,
            objective,
            threshold: top.height - 0.5 * z * z,
        });
    }
}
