//! The posterior: chains from the modes that the search found, and their summary.

use rayon::prelude::*;

use crate::diagnostics::{ess_mean, gelman_rubin, quantile};
use crate::findings::{Finding, FindingKind};
use crate::fitted::{Chain, Draws, Fitted, ParameterEstimate, Stop};
use crate::optimise::curvature::curvature;
use crate::options::{Estimator, Sampler};
use crate::sample::schedule::{Convergence, Schedule};
use crate::sample::{LinearMove, Points, Trace};
use crate::search::Search;
use crate::surface::NEGLIGIBLE;
use crate::target::Problem;
use crate::{conclusion, point_estimate, prior_checks};

pub(crate) fn estimate(search: Search) -> Fitted {
    let (problem, mode) = (search.target.problem, &search.optimum.mode);
    let (settings, size) = (&problem.fit.settings, problem.size());
    let (best, unfinished) = search.greatest_likelihood();
    let mut fitted = search.outline(&best);

    let mut modes = vec![(mode.position.clone(), search.safe_shape())];
    let others: Vec<_> =
        search.other_modes().into_iter().filter(|peak| mode.logp - peak.mode.logp < NEGLIGIBLE).collect();
    for other in &others {
        let shape = curvature(&search.target, &other.mode, &other.shape).shape;
        modes.push((other.mode.position.clone(), shape.resized(|length| length.min(1.5))));
    }
    let (surface, transforms, progress) = (&search.target, &problem.transforms[..], &problem.fit.progress);
    // A particle likelihood is too rough to probe, and a small budget is better spent on draws.
    let may_probe = settings.sampler == Sampler::Mixture
        && search.particles.is_none()
        && problem.remaining() > 40 * size * (size + 8);
    let moves = if may_probe { LinearMove::find(surface, transforms, &modes[0].0, &modes[0].1) } else { Vec::new() };
    let before = problem.evaluations();
    let sampled =
        Schedule { surface, transforms, moves: &moves, settings, budget: problem.remaining(), progress }.run(&modes);
    if sampled.traces[0].len() == 0 {
        // The fit was cancelled before its first draw.
        return Fitted { estimator: Estimator::Map, ..point_estimate::estimate(search) };
    }
    let after = problem.evaluations();
    fitted.evaluations.failed_in_chains = after.failed - before.failed;

    let chains = sampled.traces.iter().map(|trace| chain(problem, trace)).collect();
    let draws = Draws { sampler: settings.sampler, warmup: sampled.warmup, chains };
    fitted.parameters = (0..size)
        .into_par_iter()
        .map(|index| {
            let chains = draws.parameter(index);
            let convergence =
                sampled.diagnostics.as_ref().map_or_else(|| Convergence::of(&chains), |diagnostics| diagnostics[index]);
            summarise(problem.name(index), &chains, convergence, settings.level)
        })
        .collect();
    let positions = || sampled.traces.iter().flat_map(|trace| trace.positions.chunks_exact(size));
    let (centre, covariance) = Points::new(size, &positions().collect::<Vec<_>>()).moments();
    fitted.correlation = covariance.correlations();
    if search.particles.is_none() {
        for (position, logp) in positions().zip(sampled.traces.iter().flat_map(|trace| &trace.logps)) {
            if logp.log_likelihood > fitted.log_likelihood {
                (fitted.log_likelihood, fitted.best) = (logp.log_likelihood, problem.values(position));
            }
        }
    }

    fitted.findings = conclusion::convergence(&fitted.parameters, settings.ess);
    if !fitted.findings.is_empty() {
        fitted.stop = Stop::NotConverged;
    }
    if sampled.from_warmup {
        let message = "these draws are from the warm-up, so they are only a rough guide to the posterior";
        fitted.findings.insert(0, Finding::general(FindingKind::Interrupted, message));
    }

    if fitted.parameters.iter().all(|row| row.ess_bulk >= Some(20.0)) {
        let edges: Vec<_> = (0..size)
            .filter_map(|i| Some((i, prior_checks::piled_up(problem, i, draws.parameter(i).concat())?)))
            .collect();
        let at_edge: Vec<usize> = edges.iter().map(|(index, _)| *index).collect();
        fitted.findings.extend(edges.into_iter().map(|(_, finding)| finding));
        fitted.findings.extend(prior_checks::against_priors(&search, &best, &centre, &covariance, &at_edge));
    }
    fitted.findings.extend(search.other_mode_finding(&others, &fitted.findings));
    fitted.findings.extend(unfinished);
    fitted.draws = Some(draws);
    fitted
}

fn chain(problem: &Problem, trace: &Trace) -> Chain {
    Chain {
        values: problem
            .transforms
            .iter()
            .enumerate()
            .map(|(index, map)| trace.values(index, problem.size(), map))
            .collect(),
        log_likelihood: trace.logps.iter().map(|logp| logp.log_likelihood).collect(),
        log_density: trace.logps.iter().map(|logp| logp.total).collect(),
        acceptance: trace.accepted.iter().filter(|&&accepted| accepted).count() as f64 / trace.len() as f64,
    }
}

fn summarise(
    name: &str,
    chains: &[&[f64]],
    Convergence { rhat, ess_bulk, ess_tail }: Convergence,
    level: f64,
) -> ParameterEstimate {
    let mut pooled = chains.concat();
    let count = pooled.len() as f64;
    let mean = pooled.iter().map(|x| x / count).sum::<f64>();
    let sd = Some((pooled.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt())
        .filter(|sd| sd.is_finite());
    let [lower, median, upper] = [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level].map(|p| Some(quantile(&mut pooled, p)));
    ParameterEstimate {
        name: name.to_owned(),
        estimate: mean,
        sd,
        lower,
        upper,
        median,
        rhat,
        ess_bulk,
        ess_tail,
        gelman_rubin: gelman_rubin(chains),
        mcse: sd.zip(ess_mean(chains)).map(|(sd, ess)| sd / ess.sqrt()).filter(|mcse| mcse.is_finite()),
    }
}
