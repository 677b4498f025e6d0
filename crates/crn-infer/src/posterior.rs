//! The posterior: chains from the modes that the search found, and the findings about them.

use crate::findings::{Finding, FindingKind};
use crate::fitted::{Draws, Fitted, Stop};
use crate::optimise::curvature::curvature;
use crate::optimise::lbfgs::Ascent;
use crate::options::{Estimator, Sampler};
use crate::sample::schedule::{Sampled, Schedule};
use crate::sample::{LinearMove, Points};
use crate::search::Search;
use crate::surface::{Adjusted, NEGLIGIBLE, Surface};
use crate::tails::{self, Tails};
use crate::{conclusion, point_estimate, prior_checks, summarise};

/// From this many parameters on, NUTS gives more effective draws for its work than the mixture does, if a gradient costs
/// two likelihoods. `docs/performance.md` has the counts.
const NUTS_FROM: usize = 20;

pub(crate) fn estimate(search: Search) -> Fitted {
    let (problem, mode) = (search.target.problem, &search.optimum.mode);
    let (settings, size) = (&problem.fit.settings, problem.size());
    let (best, unfinished) = search.greatest_likelihood();
    let mut fitted = search.outline(&best);

    let mut others = search.other_modes();
    others.retain(|other| mode.logp - other.mode.logp < NEGLIGIBLE);
    let (sampler, sampled, tails) = sample(&search, &others, &mut fitted);
    if sampled.traces[0].len() == 0 {
        // The fit was cancelled before its first draw.
        return Fitted { estimator: Estimator::Map, ..point_estimate::estimate(search) };
    }
    let traces: Vec<_> = sampled.traces.iter().map(|trace| trace.untilted(size, &tails.tilt)).collect();
    let (chains, doubts) = summarise::posterior(problem, &sampled, &traces, &tails.tilt, &mut fitted);
    let draws = Draws { sampler, warmup: sampled.warmup, chains };
    let positions = || traces.iter().flat_map(|trace| trace.positions.chunks_exact(size));
    let (centre, covariance) = Points::new(size, &positions().collect::<Vec<_>>()).moments();
    fitted.correlation = covariance.correlations();
    if search.particles.is_none() {
        for (position, logp) in positions().zip(traces.iter().flat_map(|trace| &trace.logps)) {
            if logp.log_likelihood > fitted.log_likelihood {
                (fitted.log_likelihood, fitted.best) = (logp.log_likelihood, problem.values(position));
            }
        }
    }

    fitted.findings = conclusion::convergence(&fitted.parameters, settings.ess);
    if !fitted.findings.is_empty() {
        fitted.stop = Stop::NotConverged;
    }
    fitted.findings.extend(conclusion::divergences(&draws));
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
    let is_new = |doubt: &Finding| tails.findings.iter().all(|known| known.parameters != doubt.parameters);
    fitted.findings.extend(tails.findings.iter().cloned().chain(doubts.into_iter().filter(is_new)));
    fitted.findings.extend(search.other_mode_finding(&others, &fitted.findings));
    fitted.findings.extend(unfinished);
    fitted.draws = Some(draws);
    fitted
}

/// Runs the chains, on a tilted posterior if it has long tails.
fn sample(search: &Search, others: &[&Ascent], fitted: &mut Fitted) -> (Sampler, Sampled, Tails) {
    let (target, problem, mode) = (&search.target, search.target.problem, &search.optimum.mode);
    let (settings, size, transforms) = (&problem.fit.settings, problem.size(), &problem.transforms[..]);
    let is_smooth = search.particles.is_none() && problem.change_points.is_empty();
    let shape_at = |surface: &dyn Surface, position: &[f64], guess| match is_smooth {
        true => curvature(surface, &surface.point(position.to_vec()), guess).shape.resized(|length| length.min(1.5)),
        false => search.safe_shape(),
    };
    let shape = search.safe_shape();
    let mut modes = vec![(mode.position.clone(), shape.clone())];
    modes.extend(
        others.iter().map(|other| (other.mode.position.clone(), shape_at(target, &other.mode.position, &other.shape))),
    );

    // A small budget is better spent on draws.
    let may_probe = problem.remaining() > 40 * size * (size + 8);
    let masses = others
        .iter()
        .zip(&modes[1..])
        .map(|(other, (_, own))| (&other.mode, other.mode.logp - mode.logp + own.log_volume() - shape.log_volume()));
    let tails = if may_probe { tails::find(search, &masses.collect::<Vec<_>>()) } else { Tails::default() };
    let tilted = Adjusted::new(target, |position| tails.tilt.factor(position).ln());
    let surface: &dyn Surface = if tails.tilt.terms.is_empty() { target } else { &tilted };
    modes.extend(
        tails.peaks.iter().take(3).map(|peak| (peak.position.clone(), shape_at(surface, &peak.position, &shape))),
    );

    let may_move = may_probe && matches!(settings.sampler, None | Some(Sampler::Mixture)) && search.particles.is_none();
    let moves = &if may_move { LinearMove::find(target, transforms, &mode.position, &shape) } else { Vec::new() };
    // The work of the mixture grows about as the cube of the number of parameters.
    let is_many =
        size >= NUTS_FROM && problem.objective.gradient_cost() <= 2.0 * (size as f64 / NUTS_FROM as f64).powi(3);
    // Only the mixture crosses between modes, follows a fixed sum and steps over a jump.
    let suits_nuts = is_smooth && target.has_gradient() && is_many && others.is_empty() && moves.is_empty();
    let sampler = settings.sampler.unwrap_or(if suits_nuts { Sampler::Nuts } else { Sampler::Mixture });
    let (failed, remaining, progress) = (problem.evaluations().failed, &|| problem.remaining(), &problem.fit.progress);
    let sampled =
        Schedule { surface, tilt: &tails.tilt, transforms, moves, settings, sampler, remaining, progress }.run(&modes);
    fitted.evaluations.failed_in_chains = problem.evaluations().failed - failed;
    drop(tilted);
    (sampler, sampled, tails)
}
