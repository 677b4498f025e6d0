//! A posterior beside its priors: what the data have left as it was, and where a prior holds it back.

use crate::diagnostics::quantile;
use crate::ellipsoid::Ellipsoid;
use crate::findings::{Finding, FindingKind};
use crate::identifiability::{assess, ridge, uninformed};
use crate::matrix::Matrix;
use crate::optimise::polish::polish;
use crate::search::Search;
use crate::surface::{Adjusted, Point, Surface};
use crate::target::{Problem, Target, Weight};
use crate::transform::Transform;
use crate::wording::figure;

/// Compares a posterior, given by its centre and covariance on the unconstrained scale, with the priors. A direction in
/// which it is about as wide as they are is one that the data do not identify. `best` is the maximum of the likelihood.
pub(crate) fn against_priors(
    search: &Search,
    best: &Point,
    centre: &[f64],
    covariance: &Matrix,
    skip: &[usize],
) -> Vec<Finding> {
    let (target, problem) = (&search.target, search.target.problem);
    let kept: Vec<usize> = (0..problem.size()).filter(|index| !skip.contains(index)).collect();
    let prior_quantile = |index: usize, p: f64| {
        problem.fit.free[index].prior.map_or(f64::NAN, |prior| problem.transforms[index].position(prior.quantile(p)))
    };
    let spread = |&index: &usize| 0.5 * (prior_quantile(index, 0.84) - prior_quantile(index, 0.16));
    let spreads: Vec<f64> =
        kept.iter().map(spread).map(|spread| if spread > 0.0 { spread.min(3.0) } else { 3.0 }).collect();
    let relative = Matrix::from_fn(kept.len(), |i, j| covariance[(kept[i], kept[j])] / (spreads[i] * spreads[j]));
    let shape = Ellipsoid::from_covariance(&relative);
    let precision = shape.precision();
    // The share of a parameter's variance that would be left if the others were known.
    let own_share = |i: usize| 1.0 / (precision[(i, i)] * relative[(i, i)]);

    let (mut findings, mut explained) = (Vec::new(), Vec::new());
    for axis in shape.axes.iter().filter(|axis| axis.length > 0.85) {
        let tied = |&i: &usize| axis.direction[i].abs() > 0.15 && own_share(i) < 0.3;
        let members: Vec<usize> = (0..kept.len()).filter(tied).map(|i| kept[i]).collect();
        if members.len() > 1 && members.iter().any(|member| !explained.contains(member)) {
            let mut direction = vec![0.0; problem.size()];
            (0..kept.len()).for_each(|i| direction[kept[i]] = axis.direction[i] * spreads[i]);
            findings.push(ridge(problem, &members, &direction, &[]));
            explained.extend(members);
        }
    }
    // A ridge that bends leaves no mark on the covariance, so loose parameters are also probed on the likelihood itself.
    // That may rise far outside the posterior, where it is of no interest and a filter can be very slow.
    let loose: Vec<&str> =
        (0..kept.len()).filter(|&i| relative[(i, i)] > 0.06).map(|i| problem.name(kept[i])).collect();
    let budget = problem.fit.settings.budget / 50;
    if findings.is_empty() && loose.len() > 1 && search.particles.is_none() && budget >= 100 && !problem.halted() {
        let beyond = |i: usize, x: f64| ((x - centre[i]).abs() - 1.5 - 4.0 * covariance[(i, i)].sqrt()).max(0.0);
        let unweighted = Target { weight: Weight::None, ..*target };
        let likelihood = Adjusted::new(&unweighted, |at| -(0..at.len()).map(|i| beyond(i, at[i]).powi(2)).sum::<f64>());
        let start = Some(likelihood.point(best.position.clone())).filter(|point| point.logp >= best.logp - 1.0);
        let start = start.unwrap_or_else(|| likelihood.point(centre.to_vec()));
        let optimum = polish(&likelihood, start, &search.safe_shape(), budget);
        let matters = |finding: &Finding| {
            finding.kind == FindingKind::Combination
                && finding.parameters.iter().filter(|name| loose.contains(&name.as_str())).count() > 1
        };
        findings.extend(assess(problem, &likelihood, &optimum).findings.into_iter().filter(matters));
        let named = |&index: &usize| {
            findings.iter().flat_map(|finding| &finding.parameters).any(|name| name == problem.name(index))
        };
        explained.extend(kept.iter().copied().filter(named));
    }
    for (i, &index) in kept.iter().enumerate().filter(|(_, index)| !explained.contains(index)) {
        let (here, sd) = (centre[index], covariance[(index, index)].sqrt());
        let density = |x: f64| target.log_weight(index, x);
        // About how many standard deviations the prior has moved the estimate.
        let pull = 0.5 * (density(here + sd) - density(here - sd)).abs();
        let in_tail = here < prior_quantile(index, 0.005) || here > prior_quantile(index, 0.995);
        if in_tail && pull > 1.5 {
            let name = problem.name(index);
            let message = format!(
                "`{name}` sits far out in the tail of its prior, which holds it back from where the data point; check the prior"
            );
            findings.push(problem.finding(FindingKind::AtEdge, &[index], message));
        } else if relative[(i, i)] > 0.64 && pull < 0.7 {
            findings.push(uninformed(problem, index));
        }
    }
    findings
}

/// Whether the posterior of a parameter is still high at an end of its prior's range.
pub(crate) fn piled_up(problem: &Problem, index: usize, draws: Vec<f64>) -> Option<Finding> {
    let transform = problem.transforms[index];
    let prior = problem.fit.free[index].prior?;
    // A log-uniform prior is flat in the logarithm, so distances from its ends are measured there.
    let scale = |x: f64| if matches!(transform, Transform::LogLogit { .. }) { x.ln() } else { x };
    let mut draws: Vec<f64> = draws.into_iter().map(scale).collect();
    let side = (0..2).find(|&side| {
        let end = transform.ends()[side];
        let from_end = |p: f64| if side == 0 { p } else { 1.0 - p };
        let [near, middle] = [0.05, 0.5].map(|p| (quantile(&mut draws, from_end(p)) - scale(end)).abs());
        let reaches_end = prior.log_density(end) > f64::NEG_INFINITY || !matches!(transform, Transform::Log);
        let pushed = middle < 0.6 * (scale(prior.quantile(0.5)) - scale(end)).abs();
        end.is_finite() && reaches_end && pushed && near < 0.16 * middle
    })?;
    let (name, end) = (problem.name(index), figure(transform.ends()[side]));
    let message = format!(
        "the posterior of `{name}` piles up at the edge of its prior, {end}: the data bound it on one side only"
    );
    Some(problem.finding(FindingKind::AtEdge, &[index], message))
}
