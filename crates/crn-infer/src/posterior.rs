//! The posterior: chains from the modes that the search found, and their summary.

use rayon::prelude::*;

use crate::diagnostics::{ess_mean, gelman_rubin, quantile};
use crate::findings::{Finding, FindingKind};
use crate::fitted::{Chain, Draws, Fitted, ParameterEstimate, Stop};
use crate::optimise::curvature::curvature;
use crate::sample::schedule::{Schedule, Verdict};
use crate::sample::{Cloud, Trace, Trade};
use crate::search::{NEGLIGIBLE, Search};
use crate::target::Problem;
use crate::{Estimator, Sampler, conclusion, point_estimate, prior_checks};

pub(crate) fn estimate(search: Search) -> Fitted {
    let (problem, top) = (search.target.problem, &search.summit.top);
    let (settings, size) = (&problem.fit.settings, problem.size());
    let (best, unfinished) = search.greatest_likelihood();
    let mut fitted = search.outline(&best);

    let mut modes = vec![(top.position.clone(), search.safe_shape())];
    let rivals: Vec<_> =
        search.other_peaks().into_iter().filter(|peak| top.height - peak.top.height < NEGLIGIBLE).collect();
    for rival in &rivals {
        let shape = curvature(&search.target, &rival.top, &rival.shape).shape;
        modes.push((rival.top.position.clone(), shape.resized(|length| length.min(1.5))));
    }
    let (surface, transforms, progress) = (&search.target, &problem.transforms[..], &problem.fit.progress);
    // A particle likelihood is too rough to probe, and a small budget is better spent on draws.
    let may_probe = settings.sampler == Sampler::Mixture
        && search.particles.is_none()
        && problem.remaining() > 40 * size * (size + 8);
    let trades = if may_probe { Trade::find(surface, transforms, &modes[0].0, &modes[0].1) } else { Vec::new() };
    let before = problem.evaluations();
    let sampled =
        Schedule { surface, transforms, trades: &trades, settings, budget: problem.remaining(), progress }.run(&modes);
    if sampled.traces[0].len() == 0 {
        // The fit was called off before its first draw.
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
            let verdict = sampled.verdicts.as_ref().map_or_else(|| Verdict::of(&chains), |verdicts| verdicts[index]);
            summarise(problem.name(index), &chains, verdict, settings.level)
        })
        .collect();
    let positions = || sampled.traces.iter().flat_map(|trace| trace.positions.chunks_exact(size));
    let (centre, covariance) = Cloud::new(size, &positions().collect::<Vec<_>>()).moments();
    fitted.correlation = covariance.correlations();
    if search.particles.is_none() {
        for (position, height) in positions().zip(sampled.traces.iter().flat_map(|trace| &trace.heights)) {
            if height.log_likelihood > fitted.log_likelihood {
                (fitted.log_likelihood, fitted.best) = (height.log_likelihood, problem.values(position));
            }
        }
    }

    fitted.findings = conclusion::convergence(&fitted.parameters, settings.ess);
    if !fitted.findings.is_empty() {
        fitted.stop = Stop::NotConverged;
    }
    if sampled.from_warmup {
        let message = "these draws are from the warm-up, so they are only a rough guide to the posterior".to_owned();
        fitted.findings.insert(0, Finding { kind: FindingKind::Interrupted, parameters: Vec::new(), message });
    }

    if fitted.parameters.iter().all(|row| row.ess_bulk >= Some(20.0)) {
        let edges: Vec<_> = (0..size)
            .filter_map(|i| Some((i, prior_checks::piled_up(problem, i, draws.parameter(i).concat())?)))
            .collect();
        let at_edge: Vec<usize> = edges.iter().map(|(index, _)| *index).collect();
        fitted.findings.extend(edges.into_iter().map(|(_, finding)| finding));
        fitted.findings.extend(prior_checks::against_priors(&search, &best, &centre, &covariance, &at_edge));
    }
    fitted.findings.extend(search.rival_finding(&rivals, &fitted.findings));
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
        log_likelihood: trace.heights.iter().map(|height| height.log_likelihood).collect(),
        log_density: trace.heights.iter().map(|height| height.total).collect(),
        acceptance: trace.accepted.iter().filter(|&&accepted| accepted).count() as f64 / trace.len() as f64,
    }
}

fn summarise(name: &str, chains: &[&[f64]], verdict: Verdict, level: f64) -> ParameterEstimate {
    let mut pooled = chains.concat();
    let (count, Verdict { rhat, ess_bulk, ess_tail }) = (pooled.len() as f64, verdict);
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
