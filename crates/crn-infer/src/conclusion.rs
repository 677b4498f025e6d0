//! Findings about a run as a whole: its convergence, its failures and its noise.

use crate::findings::{Finding, FindingKind};
use crate::fitted::{Draws, Fitted, ParameterEstimate, Stop};
use crate::options::Estimator;
use crate::sample::schedule::RHAT_LIMIT;
use crate::target::Problem;
use crate::wording::{figure, listed};

/// What the diagnostics have against the draws. Empty when the chains have converged.
pub(crate) fn convergence(rows: &[ParameterEstimate], target: usize) -> Vec<Finding> {
    let rhat = |row: &ParameterEstimate| row.rhat.unwrap_or(f64::INFINITY);
    let ess = |row: &ParameterEstimate| row.ess_bulk.zip(row.ess_tail).map_or(0.0, |(bulk, tail)| bulk.min(tail));
    let about = |kind, faulty: &dyn Fn(&ParameterEstimate) -> bool, message: &dyn Fn(String) -> String| {
        let parameters: Vec<String> = rows.iter().filter(|row| faulty(row)).map(|row| row.name.clone()).collect();
        (!parameters.is_empty()).then(|| Finding {
            kind,
            message: message(listed(parameters.iter().map(String::as_str))),
            parameters,
        })
    };
    let (largest, smallest) =
        (rows.iter().map(rhat).fold(0.0, f64::max), rows.iter().map(ess).fold(f64::INFINITY, f64::min));
    let disagreement = about(FindingKind::ChainsDisagree, &|row| rhat(row) > RHAT_LIMIT, &|names| match largest {
        f64::INFINITY => format!("the MCMC chains have hardly moved in {names}, so the estimates cannot be trusted"),
        1.05.. => format!(
            "the MCMC chains disagree about {names} (R-hat up to {largest:.3}, where {RHAT_LIMIT} is wanted), so the estimates \
             cannot be trusted; run longer, and look at the draws for separate modes"
        ),
        _ => format!(
            "the MCMC chains do not quite agree about {names} (R-hat up to {largest:.3}, where {RHAT_LIMIT} is wanted); run longer"
        ),
    });
    let scarcity = about(FindingKind::FewDraws, &|row| ess(row) < target as f64, &|names| {
        format!(
            "the draws of {names} are worth as few as {:.0} independent ones, short of {target}; run longer",
            smallest.floor()
        )
    });
    disagreement.into_iter().chain(scarcity).collect()
}

pub(crate) fn divergences(draws: &Draws) -> Option<Finding> {
    let count: usize = draws.chains.iter().map(|chain| chain.divergences).sum();
    let message = format!(
        "{count} of the {} trajectories of NUTS diverged, as at a sharp bend or an edge of the posterior, so the draws may \
         miss a part of it; compare with the sampler `mixture`, or narrow the priors",
        draws.length() * draws.chains.len()
    );
    (count > 0).then(|| Finding::general(FindingKind::Divergences, message))
}

/// Adds the findings about the run as a whole.
pub(crate) fn conclude(problem: &Problem, fitted: &mut Fitted) {
    let (counts, sampled) = (&fitted.evaluations, fitted.estimator == Estimator::Posterior);
    let mut first = Vec::new();
    match fitted.stop {
        Stop::Cancelled => {
            let kept = if sampled { "the draws so far are kept" } else { "this is the best point so far" };
            first.push(Finding::general(FindingKind::Interrupted, format!("the fit was interrupted; {kept}")));
        }
        Stop::NotConverged if !sampled => {
            let message = format!(
                "the search had not settled on a maximum after {} evaluations, so there are no standard errors; start again \
                 from these values, or allow more evaluations",
                counts.total
            );
            first.push(Finding::general(FindingKind::Unfinished, message));
        }
        _ => (),
    }
    for (index, free) in problem.fit.free.iter().enumerate() {
        let transform = problem.transforms[index];
        if !transform.position(free.start).is_finite() {
            let moved = figure(transform.value(transform.origin(free.prior, free.start)));
            let message =
                format!("`{}` = {} is not inside its prior, so the search started from {moved}", free.name, free.start);
            first.push(problem.finding(FindingKind::StartMoved, &[index], message));
        }
    }
    fitted.findings.splice(..0, first);

    let (failed, consequence) = if sampled {
        (counts.failed_in_chains, "the posterior leaves such values out")
    } else {
        // Failures on the way do not matter if the search ended on a regular maximum.
        let regular = fitted.parameters.iter().all(|row| row.sd.is_some());
        (if regular { 0 } else { counts.failed }, "the search kept away from such values")
    };
    // Proposals reach well beyond the posterior, so a few failures say nothing about it.
    if let Some(example) = counts.example_failure.as_ref().filter(|_| 50 * failed > counts.total) {
        let points = if sampled { "proposals of the chains".into() } else { format!("of {} points", counts.total) };
        let message = format!(
            "the likelihood could not be computed at {failed} {points}, and {consequence}; for example {example}"
        );
        fitted.findings.push(Finding::general(FindingKind::Failures, message));
    }
    if let Some(particles) = fitted.particles.filter(|_| sampled || fitted.stop != Stop::Cancelled) {
        let noise = particles.noise.map_or("is often -inf".to_owned(), |sd| format!("varies by {sd:.2} (sd)"));
        let noise = format!("with {} particles the log-likelihood {noise}", particles.count);
        if !sampled {
            let intervals = if fitted.profiles.is_empty() { " and intervals" } else { "" };
            let mut message = format!(
                "{noise}, so the estimates are approximate, and their sds{intervals} come from a quadratic fit"
            );
            if particles.noise.is_none_or(|sd| sd > 2.0) {
                message += "; at such noise the log-likelihood is too low, by more than its standard error can tell, so use more particles";
            }
            fitted.findings.push(Finding::general(FindingKind::Noise, message));
        } else if particles.noise.is_none_or(|sd| sd > 2.0) {
            let message = format!("{noise}, which makes the chains stick; use more particles, or another method");
            fitted.findings.push(Finding::general(FindingKind::Noise, message));
        }
    }
}
