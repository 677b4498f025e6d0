//! What the data fail to fix: estimates at an edge, parameters that do not matter, and ridges.

use crate::diagnostics::quantile;
use crate::ellipsoid::Ellipsoid;
use crate::findings::{Finding, FindingKind, figure, listed};
use crate::matrix::{Matrix, along};
use crate::optimise::multistart::{Summit, polish};
use crate::optimise::profile::Walk;
use crate::search::Search;
use crate::surface::{Point, Surface};
use crate::target::{Problem, Target, Weight};
use crate::transform::Transform;

/// A fall in height below this counts as none.
const LEVEL: f64 = 0.02;
/// Coordinates with a smaller standard error than this are plainly fixed, and are not probed.
const SUSPECT: f64 = 0.5;

#[derive(Default)]
pub(crate) struct Survey {
    pub(crate) findings: Vec<Finding>,
    /// The parameters for which the curvature gives no meaningful standard error.
    pub(crate) irregular: Vec<usize>,
    /// A probe that was higher than the summit.
    pub(crate) higher: Option<Point>,
}

/// Probes each coordinate that the curvature leaves loose: first alone, and then with the others making up for it.
pub(crate) fn survey(target: &Target, summit: &Summit) -> Survey {
    let (problem, top, shape) = (target.problem, &summit.top, &summit.curvature.shape);
    let covariance = shape.covariance();
    let suspects: Vec<usize> =
        (0..problem.size()).filter(|&index| covariance[(index, index)].sqrt() > SUSPECT).collect();
    let mut survey = Survey::default();
    for &index in &suspects {
        survey.probe_alone(target, top, index);
    }
    for &index in &suspects {
        if survey.irregular.contains(&index) {
            continue;
        }
        let walked = |step: f64| Some((step, Walk::new(target, top, shape, index).advance(step)?));
        let level = [-1.0, 1.0].into_iter().filter_map(walked).find(|(_, point)| top.height - point.height < LEVEL);
        if let Some((step, point)) = level {
            let direction: Vec<f64> =
                along(&point.position, -1.0, &top.position).iter().map(|shift| shift / step).collect();
            let members: Vec<usize> = (0..direction.len()).filter(|&i| direction[i].abs() > 0.05).collect();
            survey.findings.push(if members.len() > 1 {
                ridge(problem, &members, &direction)
            } else {
                uninformed(problem, index)
            });
            survey.irregular.extend(members);
            survey.consider(top, point);
        }
    }
    survey
}

impl Survey {
    fn consider(&mut self, top: &Point, point: Point) {
        if point.height > self.higher.as_ref().map_or(top.height + 0.005, |higher| higher.height) {
            self.higher = Some(point);
        }
    }

    fn probe_alone(&mut self, target: &Target, top: &Point, index: usize) {
        let problem = target.problem;
        let ends = problem.transforms[index].ends();
        // How many strides of two units the height holds up, to at most `most`.
        let mut plateau = |sign: f64, most: usize| {
            let holds = |stride: &usize| {
                let mut position = top.position.clone();
                position[index] += sign * 2.0 * *stride as f64;
                let point = target.point(position);
                let holds = top.height - point.height < LEVEL;
                self.consider(top, point);
                holds
            };
            (1..=most).take_while(holds).count()
        };
        let far = 8 + ((top.position[index] - problem.origin[index]).abs() / 2.0) as usize;
        let open_below = plateau(-1.0, far) == far;
        // Ever larger rates make a filter ever slower, so that side is followed far only in search of the way back.
        let reach = if open_below || ends[1].is_finite() { far } else { 2 };
        let open_above = plateau(1.0, reach) == reach;
        let name = problem.name(index);
        let finding = match (open_below, open_above) {
            (false, false) => return,
            (true, true) => uninformed(problem, index),
            _ => {
                let end = ends[usize::from(open_above)];
                let range = if problem.fit.free[index].prior.is_some() { "prior" } else { "range" };
                let message = if end.is_finite() {
                    let remedy = if end == 0.0 {
                        "the data are fitted best without it"
                    } else {
                        "widen the prior, or fix it there"
                    };
                    format!(
                        "`{name}` sits at the edge of its {range}, {}, so it has no standard error; {remedy}",
                        figure(end)
                    )
                } else {
                    format!(
                        "`{name}` runs off towards {end}: the data bound it on one side only, so its estimate is arbitrary; a profile gives the bound"
                    )
                };
                finding(problem, FindingKind::AtEdge, &[index], message)
            }
        };
        self.findings.push(finding);
        self.irregular.push(index);
    }
}

/// For a noisy likelihood, which cannot be probed: the axes that regression found no end to.
pub(crate) fn survey_by_shape(problem: &Problem, shape: &Ellipsoid) -> Survey {
    let mut survey = Survey::default();
    for axis in shape.axes.iter().filter(|axis| axis.length > 0.99) {
        let members: Vec<usize> = (0..shape.size()).filter(|&i| axis.direction[i].abs() > 0.25).collect();
        let message = format!(
            "the likelihood is too flat in {} for its noise, so no standard error can be given; sample the posterior instead",
            listed(members.iter().map(|&index| problem.name(index)))
        );
        survey.findings.push(finding(problem, FindingKind::Uninformed, &members, message));
        survey.irregular.extend(members);
    }
    survey
}

/// Compares a posterior, given by its centre and covariance on the unconstrained scale, with the priors. A direction in
/// which it is about as wide as they are is one that the data do not fix. `best` is the top of the likelihood.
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
            findings.push(ridge(problem, &members, &direction));
            explained.extend(members);
        }
    }
    // A ridge that bends leaves no mark on the covariance, so loose parameters are also probed on the likelihood itself.
    let loose: Vec<&str> =
        (0..kept.len()).filter(|&i| relative[(i, i)] > 0.06).map(|i| problem.name(kept[i])).collect();
    let budget = problem.fit.settings.budget / 50;
    if findings.is_empty() && loose.len() > 1 && search.particles.is_none() && budget >= 100 && !problem.halted() {
        let likelihood = Target { weight: Weight::None, ..*target };
        let summit = polish(&likelihood, best.clone(), &search.safe_shape(), budget);
        let matters = |finding: &Finding| {
            finding.kind == FindingKind::Combination
                && finding.parameters.iter().filter(|name| loose.contains(&name.as_str())).count() > 1
        };
        findings.extend(survey(&likelihood, &summit).findings.into_iter().filter(matters));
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
            findings.push(finding(problem, FindingKind::AtEdge, &[index], message));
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
    Some(finding(problem, FindingKind::AtEdge, &[index], message))
}

fn finding(problem: &Problem, kind: FindingKind, members: &[usize], message: String) -> Finding {
    Finding { kind, parameters: members.iter().map(|&index| problem.name(index).to_owned()).collect(), message }
}

fn uninformed(problem: &Problem, index: usize) -> Finding {
    let consequence = match problem.fit.settings.estimator {
        crate::Estimator::Mle => "its estimate is arbitrary",
        _ => "its estimate mostly repeats the prior",
    };
    let message = format!("the data say little about `{}`, so {consequence}", problem.name(index));
    finding(problem, FindingKind::Uninformed, &[index], message)
}

/// `direction` is the way along the ridge. For two rates that move in proportion, the combination can be named.
fn ridge(problem: &Problem, members: &[usize], direction: &[f64]) -> Finding {
    let names = listed(members.iter().map(|&index| problem.name(index)));
    let example = match *members {
        [a, b] if [a, b].iter().all(|&i| matches!(problem.transforms[i], Transform::Log)) => {
            let ratio = direction[a] / direction[b];
            let operator = if ratio < 0.0 { '*' } else { '/' };
            ((ratio.abs() - 1.0).abs() < 0.1)
                .then(|| format!(" (about `{} {operator} {}`)", problem.name(a), problem.name(b)))
        }
        _ => None,
    };
    let message = format!(
        "the data fix only a combination of {names}{}, not each of them; fix one, or give it a narrow prior",
        example.unwrap_or_default()
    );
    finding(problem, FindingKind::Combination, members, message)
}
