//! Functions of the parameters at a point estimate: standard errors by the delta method, and profiles.

use crate::findings::{Finding, FindingKind};
use crate::fitted::{Fitted, ParameterEstimate};
use crate::identifiability::Identifiability;
use crate::matrix::{along, dot, moved};
use crate::optimise::lbfgs::Limits;
use crate::optimise::profile::ascend;
use crate::search::Search;
use crate::surface::{Adjusted, Surface};

/// Adds each output to `fitted`. Without `found`, the curvature is not to be trusted, and there is only the value.
pub(crate) fn at_mode(search: &Search, found: Option<&Identifiability>, z: f64, fitted: &mut Fitted) {
    let problem = search.target.problem;
    for (index, name) in problem.objective.outputs().into_iter().enumerate() {
        let output = Output { search, index };
        let estimate = output.at(&search.optimum.mode.position);
        if !estimate.is_finite() {
            fitted.findings.push(undefined(&name, "at the estimates"));
            continue;
        }
        let mut row = ParameterEstimate { name, estimate, ..ParameterEstimate::default() };
        if let Some(found) = found {
            match output.delta_method(found, z) {
                Some((sd, [lower, upper])) => (row.sd, row.lower, row.upper) = (Some(sd), Some(lower), Some(upper)),
                None => {
                    let message = format!("`{}` has no standard error, since the data do not identify it", row.name);
                    let finding = Finding::general(FindingKind::Uninformed, message);
                    fitted.findings.push(Finding { parameters: vec![row.name.clone()], ..finding });
                }
            }
            if problem.fit.settings.profile && search.particles.is_none() && row.sd != Some(0.0) {
                let sd = row.sd.unwrap_or(0.3 * estimate.abs());
                [row.lower, row.upper] = [-sd, sd].map(|step| output.profile_end(step, z));
            }
        }
        fitted.outputs.push(row);
    }
}

/// The finding for an output that has no value somewhere.
pub(crate) fn undefined(name: &str, place: &str) -> Finding {
    let message =
        format!("the output `{name}` is not a finite number {place}, so it is left out; check its expression");
    Finding { parameters: vec![name.to_owned()], ..Finding::general(FindingKind::Failures, message) }
}

struct Output<'a> {
    search: &'a Search<'a>,
    index: usize,
}

impl Output<'_> {
    fn at(&self, position: &[f64]) -> f64 {
        let problem = self.search.target.problem;
        problem.objective.output(self.index, &problem.values(position))
    }

    /// The standard error and the interval, unless the output changes along a direction that the data leave open.
    ///
    /// The ends are the output's values at the points of the confidence ellipsoid that move it most. A ratio of rates thus
    /// has an interval that is normal in its logarithm, as the rates themselves have.
    fn delta_method(&self, found: &Identifiability, z: f64) -> Option<(f64, [f64; 2])> {
        let (problem, mode) = (self.search.target.problem, &self.search.optimum.mode.position);
        let estimate = self.at(mode);
        let slope = |i: usize| (self.at(&moved(mode, i, 1e-6)) - self.at(&moved(mode, i, -1e-6))) / 2e-6;
        let slopes: Vec<f64> = (0..mode.len()).map(slope).collect();
        // At an edge the slope vanishes, so a long step tells whether a parameter matters.
        let matters = |i: usize| slopes[i] != 0.0 || self.at(&moved(mode, i, -mode[i])) != estimate;
        let on_ridge = |i: &usize| found.ridges.iter().any(|(members, _)| members.contains(i));
        if found.irregular.iter().any(|&i| matters(i) && !on_ridge(&i)) {
            return None;
        }
        let mut axes: Vec<_> = self.search.optimum.curvature.shape.axes.iter().collect();
        axes.sort_by(|a, b| b.length.total_cmp(&a.length));
        for (_, other) in &found.ridges {
            let way = along(&other.position, -1.0, mode);
            let is_along = |direction: &[f64]| dot(direction, &way).powi(2) > 0.3 * dot(&way, &way);
            axes.iter().position(|axis| is_along(&axis.direction)).map(|place| axes.remove(place));
        }
        let shift = axes.iter().fold(vec![0.0; mode.len()], |sum, axis| {
            along(&sum, axis.length.powi(2) * dot(&axis.direction, &slopes), &axis.direction)
        });
        let sd = dot(&shift, &slopes).max(0.0).sqrt();
        if !sd.is_finite()
            || found.ridges.iter().any(|(_, other)| (self.at(&other.position) - estimate).abs() > 0.3 * sd)
        {
            return None;
        }
        let end = |z: f64| {
            let value = |i: usize| problem.transforms[i].interval_end(mode[i], z * shift[i] / sd);
            problem.objective.output(self.index, &(0..mode.len()).map(value).collect::<Vec<_>>())
        };
        let (lower, upper) = (end(-z), end(z));
        let is_monotone = lower < estimate && estimate < upper && (upper - lower).is_finite();
        Some((sd, if is_monotone { [lower, upper] } else { [estimate - z * sd, estimate + z * sd] }))
    }

    /// Where the root of the likelihood ratio reaches `z`, on the side that `step`, about a standard error, points to.
    ///
    /// A quadratic penalty draws the output towards some value. Wherever the maximum then lies, it is on the profile.
    fn profile_end(&self, step: f64, z: f64) -> Option<f64> {
        let Search { target, optimum, .. } = self.search;
        let (estimate, mut offset) = (self.at(&optimum.mode.position), z * step);
        let (mut position, mut shape) = (optimum.mode.position.clone(), self.search.safe_shape());
        for _ in 0..12 {
            let pull = move |at: &[f64]| -2.0 * ((self.at(at) - estimate - offset) / step).powi(2);
            let drawn = Adjusted::new(target, pull);
            let start = Some(drawn.point(position)).filter(|start| start.logp.is_finite())?;
            let ascent = ascend(&drawn, start, shape, Limits::new(1e-5, 60 * (optimum.mode.position.len() + 1)));
            (position, shape) = (ascent.mode.position, ascent.shape);
            let root = (2.0 * (optimum.mode.logp - ascent.mode.logp + pull(&position))).max(0.0).sqrt();
            if (root - z).abs() < 0.02 {
                return Some(estimate + (self.at(&position) - estimate) * z / root).filter(|_| !target.halted());
            }
            offset *= (z / root).clamp(0.5, 2.0);
        }
        None
    }
}
