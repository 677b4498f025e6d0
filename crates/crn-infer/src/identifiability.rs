//! What the data do not identify: estimates at an edge, parameters that do not matter, and ridges.

use crate::ellipsoid::Ellipsoid;
use crate::findings::{Finding, FindingKind};
use crate::matrix::{along, moved};
use crate::optimise::polish::Optimum;
use crate::optimise::profile::Walk;
use crate::options::Estimator;
use crate::surface::{Point, Surface};
use crate::target::Problem;
use crate::transform::Transform;
use crate::wording::{figure, listed};

/// A fall in log-density below this counts as none.
const LEVEL: f64 = 0.02;
/// Coordinates with a smaller standard error than this are plainly fixed, and are not probed.
const SUSPECT: f64 = 0.5;

#[derive(Default)]
pub(crate) struct Identifiability {
    pub(crate) findings: Vec<Finding>,
    /// The parameters for which the curvature gives no meaningful standard error.
    pub(crate) irregular: Vec<usize>,
    /// For each ridge, its parameters and another point on it.
    pub(crate) ridges: Vec<(Vec<usize>, Point)>,
    /// The highest probe.
    pub(crate) highest: Option<Point>,
}

/// Probes each coordinate that the curvature leaves loose: first alone, and then with the others making up for it.
pub(crate) fn assess(problem: &Problem, target: &dyn Surface, optimum: &Optimum) -> Identifiability {
    let (mode, shape) = (&optimum.mode, &optimum.curvature.shape);
    let suspects = suspects(shape);
    let mut found = Identifiability::default();
    for &index in &suspects {
        found.probe_alone(problem, target, mode, index);
    }
    for &index in &suspects {
        if found.irregular.contains(&index) {
            continue;
        }
        let walked = |step: f64| Some((step, Walk::new(target, mode, shape, index).advance(step)?));
        let level = [-1.0, 1.0].into_iter().filter_map(walked).find(|(_, point)| mode.logp - point.logp < LEVEL);
        if let Some((step, point)) = level {
            let direction: Vec<f64> =
                along(&point.position, -1.0, &mode.position).iter().map(|shift| shift / step).collect();
            let members: Vec<usize> = (0..direction.len()).filter(|&i| direction[i].abs() > 0.05).collect();
            found.findings.push(if members.len() > 1 {
                ridge(
                    problem,
                    &members,
                    &direction,
                    &along(&problem.values(&point.position), -1.0, &problem.values(&mode.position)),
                )
            } else {
                uninformed(problem, index)
            });
            if members.len() > 1 {
                found.ridges.push((members.clone(), point.clone()));
            }
            found.irregular.extend(members);
            found.consider(point);
        }
    }
    found
}

fn suspects(shape: &Ellipsoid) -> Vec<usize> {
    let covariance = shape.covariance();
    (0..shape.size()).filter(|&index| covariance[(index, index)].sqrt() > SUSPECT).collect()
}

/// A point that beats `mode` by `margin`, if one lies across a plateau in a coordinate that `shape` leaves loose.
pub(crate) fn better_point(
    problem: &Problem,
    target: &dyn Surface,
    mode: &Point,
    shape: &Ellipsoid,
    margin: f64,
) -> Option<Point> {
    let mut found = Identifiability::default();
    suspects(shape).into_iter().for_each(|index| found.probe_alone(problem, target, mode, index));
    found.highest.filter(|point| point.logp > mode.logp + margin)
}

impl Identifiability {
    fn consider(&mut self, point: Point) {
        if self.highest.as_ref().is_none_or(|highest| point.logp > highest.logp) {
            self.highest = Some(point);
        }
    }

    fn probe_alone(&mut self, problem: &Problem, target: &dyn Surface, mode: &Point, index: usize) {
        let ends = problem.transforms[index].ends();
        // If the log-density holds up for `strides` of two units, how far it has then fallen.
        let mut plateau = |sign: f64, strides: usize| {
            (1..=strides).try_fold(0.0, |_, stride| {
                let point = target.point(moved(&mode.position, index, sign * 2.0 * stride as f64));
                let fall = mode.logp - point.logp;
                self.consider(point);
                (fall < LEVEL).then_some(fall)
            })
        };
        let far = 8 + ((mode.position[index] - problem.origin[index]).abs() / 2.0) as usize;
        let below = plateau(-1.0, far);
        // Ever larger rates make a filter ever slower, so that side is followed far only in search of the way back.
        let above = plateau(1.0, if below.is_some() || ends[1].is_finite() { far } else { 2 });
        let name = problem.name(index);
        let finding = match (below, above) {
            (None, None) => return,
            (Some(_), Some(_)) => uninformed(problem, index),
            (Some(fall), None) | (None, Some(fall)) => {
                let end = ends[usize::from(above.is_some())];
                let range = if problem.fit.free[index].prior.is_some() { "prior" } else { "range" };
                // A level stretch can reach from well inside a bounded range to its end.
                let value = problem.transforms[index].value(mode.position[index]);
                let is_inside = (value - end).abs() > 1e-3 * (ends[1] - ends[0]);
                let message = if end.is_finite() && (fall > 0.1 * LEVEL || is_inside) {
                    format!(
                        "the data fit almost as well with `{name}` at the edge of its {range}, {}, so it has no standard error; a profile gives its bound",
                        figure(end)
                    )
                } else if end.is_finite() {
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
                problem.finding(FindingKind::AtEdge, &[index], message)
            }
        };
        self.findings.push(finding);
        self.irregular.push(index);
    }
}

/// For a noisy likelihood, which cannot be probed: the axes that regression found no end to.
pub(crate) fn assess_by_shape(problem: &Problem, shape: &Ellipsoid) -> Identifiability {
    let mut found = Identifiability::default();
    for axis in shape.axes.iter().filter(|axis| axis.length > 0.99) {
        let members: Vec<usize> = (0..shape.size()).filter(|&i| axis.direction[i].abs() > 0.25).collect();
        let message = format!(
            "the likelihood is too flat in {} for its noise, so no standard error can be given; sample the posterior instead",
            listed(members.iter().map(|&index| problem.name(index)))
        );
        found.findings.push(problem.finding(FindingKind::Uninformed, &members, message));
        found.irregular.extend(members);
    }
    found
}

pub(crate) fn uninformed(problem: &Problem, index: usize) -> Finding {
    let consequence = match problem.fit.settings.estimator {
        Estimator::Mle => "its estimate is arbitrary",
        _ => "its estimate mostly repeats the prior",
    };
    let message =
        format!("the data say little about `{}`, which is barely identifiable, so {consequence}", problem.name(index));
    problem.finding(FindingKind::Uninformed, &[index], message)
}

/// Names the combination if a step along the ridge, which changes the coordinates by `direction`, changes the rates by powers
/// of one factor. Or else if it changes two values, by `changes`, equally.
fn name_combination(problem: &Problem, members: &[usize], direction: &[f64], changes: &[f64]) -> Option<String> {
    let is_rate = |&i: &usize| problem.transforms[i] == Transform::Log;
    let is_near = |x: f64, y: f64| (x.abs() / y.abs() - 1.0).abs() < 0.1;
    let all_rates = members.iter().all(is_rate);
    if let [a, b] = *members {
        let (first, second, ratio) = (problem.name(a), problem.name(b), direction[a] / direction[b]);
        let [product, sum] = if ratio < 0.0 { ['*', '+'] } else { ['/', '-'] };
        let power = [(1.0, ""), (2.0, "^2"), (0.5, "^0.5")].into_iter().find(|power| is_near(ratio, power.0));
        return match power.filter(|_| all_rates) {
            Some((1.0, _)) => Some(format!(" (about `{first} {product} {second}`)")),
            _ if !changes.is_empty() && is_near(changes[a], changes[b]) => {
                Some(format!(" (about `{first} {sum} {second}`)"))
            }
            power => power.map(|(_, power)| format!(" (about `{first} {product} {second}{power}`)")),
        };
    }
    let lead = direction[members[0]];
    let names =
        |side: f64| listed(members.iter().filter(|&&i| side * lead * direction[i] > 0.0).map(|&i| problem.name(i)));
    let divided = Some(names(-1.0)).filter(|names| !names.is_empty());
    let divided = divided.map_or(String::new(), |names| format!(", and dividing {names} by it,"));
    (all_rates && members.iter().all(|&i| is_near(direction[i], lead)))
        .then(|| format!(" (multiplying {} by any factor{divided} fits as well)", names(1.0)))
}

/// `direction` is the way along the ridge, and `changes` are those of the values over a long step, if they are known.
pub(crate) fn ridge(problem: &Problem, members: &[usize], direction: &[f64], changes: &[f64]) -> Finding {
    let names = listed(members.iter().map(|&index| problem.name(index)));
    let example = name_combination(problem, members, direction, changes);
    let message = format!(
        "only a combination of {names}{} is identifiable from the data, not each of them; fix one, or give it a narrow prior",
        example.unwrap_or_default()
    );
    problem.finding(FindingKind::Combination, members, message)
}
