//! The first stage of every fit: from the starting values to a mode and the shape around it.

use crn_model::{Error, ErrorKind, Result};
use rayon::prelude::*;

use crate::ellipsoid::Ellipsoid;
use crate::findings::{Finding, FindingKind};
use crate::fitted::{Evaluations, Fitted, Maximum, ParticleCount, Stop};
use crate::identifiability;
use crate::matrix::{along, moved};
use crate::optimise::EDGE;
use crate::optimise::bfgs::{Ascent, Limits, bfgs};
use crate::optimise::curvature::Curvature;
use crate::optimise::leash::Leash;
use crate::optimise::multistart::{foothold, multistart};
use crate::optimise::nelder_mead::nelder_mead;
use crate::optimise::polish::Summit;
use crate::optimise::response_surface::response_surface;
use crate::options::{Estimator, Particles};
use crate::sample::particle_count;
use crate::surface::{Point, Surface};
use crate::target::{Problem, Target, Weight};
use crate::transform::Transform;
use crate::wording::figure;

/// The particles with which the search sets out.
const PILOT: usize = 256;
/// A mode that is lower than the highest by more than this is taken to hold no mass.
pub(crate) const NEGLIGIBLE: f64 = 12.0;

pub(crate) struct Search<'a> {
    pub(crate) target: Target<'a>,
    pub(crate) summit: Summit,
    /// Slack everywhere, unless the target is the likelihood alone.
    pub(crate) leash: Leash,
    /// Where each start ended, highest first.
    pub(crate) ascents: Vec<Ascent>,
    pub(crate) particles: Option<ParticleCount>,
}

pub(crate) fn search<'a>(problem: &'a Problem<'a>) -> Result<Search<'a>> {
    let settings = &problem.fit.settings;
    let (weight, budget) = match settings.estimator {
        Estimator::Mle => (Weight::None, problem.remaining()),
        Estimator::Map => (Weight::Prior, problem.remaining()),
        Estimator::Posterior => (Weight::PriorAndJacobian, settings.budget / 4),
    };
    let particles =
        settings.particles.map(|particles| if let Particles::Fixed(count) = particles { count } else { PILOT });
    let mut target = Target { problem, weight, particles };
    problem.fit.progress.announce("searching for the maximum");
    let first = first_point(&mut target)?;
    let edges = uphill_edges(&target, &first)?;
    if particles.is_some() {
        return noisy_search(target, first, budget);
    }
    let anchor = problem.anchor.as_ref().unwrap_or(&first.position);
    let mut leash = if weight == Weight::None { problem.leash(anchor) } else { Leash::default() };
    let first = leash.charge(first);
    let mut ascents =
        multistart(&leash.on(&target), first, &edges, settings.starts, settings.seed, budget - budget / 4);
    ascents.iter_mut().for_each(|ascent| ascent.top = leash.refund(&ascent.top));
    problem.fit.progress.announce("measuring the curvature");
    let summit = leash.climb(&target, ascents[0].top.clone(), &ascents[0].shape, budget.min(problem.remaining()));
    Ok(Search { target, summit, leash, ascents, particles: None })
}

/// A point at or near the start that has a likelihood. Raises the number of particles if that is what it takes.
fn first_point(target: &mut Target) -> Result<Point> {
    let problem = target.problem;
    let mut at_start = target.evaluate(&problem.origin, 0);
    while problem.fit.settings.particles == Some(Particles::Auto)
        && at_start.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Impossible | ErrorKind::Numerical))
        && target.particles < Some(16 * PILOT)
    {
        target.particles = target.particles.map(|count| 4 * count);
        at_start = target.evaluate(&problem.origin, 0);
    }
    let error = match at_start {
        Ok(height) if height.total.is_finite() => {
            return Ok(Point { position: problem.origin.clone(), height: height.total });
        }
        Ok(_) => Error::new(ErrorKind::Model, "the starting values are too extreme for their priors"),
        Err(error) if error.kind() == ErrorKind::Data => return Err(error),
        Err(error) => error,
    };
    let origin = Point { position: problem.origin.clone(), height: f64::NEG_INFINITY };
    foothold(target, origin, problem.fit.settings.seed).ok_or_else(|| {
        if problem.halted() {
            return interrupted();
        }
        let advice =
            format!("the fit found no likelihood at the start ({}) or near it", problem.describe(&problem.origin));
        let help =
            error.help().map_or(format!("{advice}; try other starting values"), |help| format!("{help}; {advice}"));
        error.with_help(help)
    })
}

fn interrupted() -> Error {
    Error::new(ErrorKind::Cancelled, "the fit was interrupted before it had anything to report")
}

/// Nudges each parameter, to point the first simplex uphill: a filter is slowest where it fits worst.
///
/// Refuses a parameter that cannot be changed a little, such as an initial count that must be whole.
fn uphill_edges(target: &Target, first: &Point) -> Result<Vec<f64>> {
    let edge = |index: usize| {
        let nudge = |step: f64| target.evaluate(&moved(&first.position, index, step), 0);
        match nudge(-1.234e-3) {
            Ok(lower) if lower.total >= first.height => Ok(-EDGE),
            Err(error)
                if error.kind() == ErrorKind::Model && nudge(1.234e-3).is_err_and(|e| e.kind() == ErrorKind::Model) =>
            {
                let name = target.problem.name(index);
                let message =
                    format!("`{name}` cannot be estimated, since the smallest change of it is refused: {error}");
                let help =
                    format!("a free parameter must vary continuously; for an initial count, write \"poisson({name})\"");
                Err(Error::new(ErrorKind::Model, message).with_help(help))
            }
            _ => Ok(EDGE),
        }
    };
    (0..first.position.len()).into_par_iter().map(edge).collect::<Vec<_>>().into_iter().collect()
}

/// Simplex searches with the noise held still come near the mode, where the particles are counted and regression takes over.
fn noisy_search(mut target: Target, first: Point, budget: usize) -> Result<Search> {
    let (problem, n) = (target.problem, first.position.len());
    let (seed, progress) = (problem.fit.settings.seed, &problem.fit.progress);
    let recount = |target: &mut Target, position: &[f64], most: usize| {
        if problem.fit.settings.particles == Some(Particles::Auto) {
            progress.announce("choosing the number of particles");
            let estimate =
                |count, seed| Target { particles: Some(count), ..*target }.sample(position, seed).log_likelihood;
            target.particles = target.particles.map(|count| particle_count::choose(estimate, count, most, seed));
        }
        progress.announce(format!("searching for the maximum with {} particles", target.particles.unwrap_or(0)));
    };
    let simplex_budget = (30 * (n + 1)).min(budget / 6);
    let mut top = first;
    for _ in 0..3 {
        let before = top.height;
        top = nelder_mead(&target, top, &vec![-EDGE; n], 1.0, simplex_budget);
        if top.height - before < 3.0 {
            break;
        }
    }
    // Far from the mode the noise can be out of all proportion, so the first count is capped.
    recount(&mut target, &top.position, 16 * PILOT);
    let regression = response_surface(&target, top.position.clone(), seed, budget / 2);
    let usable = (1..=4).any(|seed| target.sample(&regression.centre, seed).total.is_finite());
    let centre = if usable { regression.centre } else { top.position };
    recount(&mut target, &centre, particle_count::MOST);
    let noise = particle_count::measure(|seed| target.sample(&centre, seed).total, seed, 100, 32);
    if problem.halted() {
        return Err(interrupted());
    }
    if !noise.log_mean.is_finite() {
        let message = format!("the particles found the data impossible at {}", problem.describe(&centre));
        return Err(
            Error::new(ErrorKind::Impossible, message).with_help("use more particles, or other starting values")
        );
    }
    let particles =
        target.particles.map(|count| ParticleCount { count, noise: Some(noise.sd).filter(|sd| sd.is_finite()) });
    let summit = Summit {
        top: Point { position: centre, height: noise.log_mean },
        curvature: Curvature { shape: regression.shape, shortfall: 0.0, complete: true },
        converged: regression.converged,
    };
    Ok(Search { target, summit, leash: Leash::default(), ascents: Vec::new(), particles })
}

impl Search<'_> {
    /// The ends of the other climbs that are on peaks of their own, highest first.
    pub(crate) fn other_peaks(&self) -> Vec<&Ascent> {
        let shape = self.summit.curvature.shape.resized(|length| length.min(0.5));
        let mut peaks: Vec<&Ascent> = Vec::new();
        for ascent in self.ascents.iter().skip(1).filter(|ascent| ascent.converged) {
            let apart = |other: &Point| shape.distance_squared(&ascent.top.position, &other.position) > 4.0;
            if apart(&self.summit.top)
                && peaks.iter().all(|peak| apart(&peak.top))
                && self.dips_towards(&ascent.top)
                && !self.is_on_slope(&ascent.top)
            {
                peaks.push(ascent);
            }
        }
        peaks
    }

    /// Whether the way from the summit to `other` dips below it, both if it is straight in the positions and if it is straight
    /// in the values. If not, `other` is a mere shoulder.
    fn dips_towards(&self, other: &Point) -> bool {
        let (problem, top) = (self.target.problem, &self.summit.top.position);
        let dips = |from: &[f64], to: &[f64], place: &dyn Fn(Vec<f64>) -> Vec<f64>| {
            let height = |share: f64| self.target.height(&place(along(from, share, &along(to, -1.0, from))));
            [0.5, 0.75, 0.25, 0.9].into_iter().any(|share| height(share) < other.height - 0.02)
        };
        let positions = |values: Vec<f64>| {
            values.into_iter().zip(&problem.transforms).map(|(value, map)| map.position(value)).collect()
        };
        dips(top, &other.position, &|position| position)
            && dips(&problem.values(top), &problem.values(&other.position), &positions)
    }

    /// Whether a climb has stopped on a slope that was too gentle or too narrow for its steps. Each coordinate is moved by
    /// ever longer steps until the height changes.
    fn is_on_slope(&self, top: &Point) -> bool {
        let change = 10.0 * self.leash.margin(top);
        let rises = |index: usize, sign: f64| {
            // Large rates are dear to try.
            let is_dear = sign > 0.0 && self.target.problem.transforms[index] == Transform::Log;
            let gain = |step: f64| self.target.height(&moved(&top.position, index, sign * step)) - top.height;
            let steps = (-7..=0)
                .map(|power| 8.0_f64.powi(power))
                .chain((2..=if is_dear { 2 } else { 48 }).step_by(2).map(f64::from));
            steps.map(gain).find(|gain| gain.abs() > change).is_some_and(|gain| gain > 0.0)
        };
        (0..top.position.len()).any(|index| rises(index, 1.0) || rises(index, -1.0))
    }

    /// Reports the highest of `peaks` that is not just another place on a ridge which `findings` already name.
    pub(crate) fn rival_finding(&self, peaks: &[&Ascent], findings: &[Finding]) -> Option<Finding> {
        let on_ridge = findings.iter().any(|finding| finding.kind == FindingKind::Combination);
        let gap = |ascent: &Ascent| self.summit.top.height - ascent.top.height;
        let rival = peaks.iter().find(|peak| !on_ridge || gap(peak) > 0.5)?;
        // A far lower peak matters only as a sign that the highest was found by luck.
        if gap(rival) > NEGLIGIBLE && self.ascents.iter().filter(|ascent| gap(ascent) < 0.5).count() > 1 {
            return None;
        }
        let gap = gap(rival);
        let height =
            if gap < 0.01 { "just as high".to_owned() } else { format!("lower by {} in log-density", figure(gap)) };
        let place = self.target.problem.describe(&rival.top.position);
        let message =
            format!("there is more than one maximum: another, {height}, is at {place}; more starts may find others");
        Some(Finding { kind: FindingKind::SeveralMaxima, parameters: Vec::new(), message })
    }

    /// The highest point of the likelihood alone that can be reached from the mode, and a finding if it was still rising.
    pub(crate) fn greatest_likelihood(&self) -> (Point, Option<Finding>) {
        let start = self.target.unweighted(&self.summit.top);
        if self.target.weight == Weight::None || self.particles.is_some() {
            return (start, None);
        }
        let (problem, target) = (self.target.problem, Target { weight: Weight::None, ..self.target });
        problem.fit.progress.announce("maximising the likelihood");
        let (shape, mut leash) = (&self.summit.curvature.shape, problem.leash(&start.position));
        let budget = (60 * (problem.size() + 1)).min(problem.remaining() / 4);
        let ascent = bfgs(&leash.on(&target), start, Some(shape.clone()), Limits::new(1e-5, budget));
        let (mut top, mut converged) = (leash.refund(&ascent.top), ascent.converged);
        // A climb that is still under way far above the mode can be very dear to finish, and only the AIC would gain.
        if budget < 20 * problem.size() || (!converged && leash.holds(&top)) {
            converged &= !leash.holds(&top);
        } else {
            // A prior can put its mode on a plateau of the likelihood, far below the values that fit best.
            let higher = identifiability::higher_ground(problem, &target, &top, shape, leash.margin(&top));
            if higher.is_some() || !converged || leash.holds(&top) {
                higher.iter().for_each(|higher| leash.lengthen(higher));
                let summit = leash.climb(&target, higher.unwrap_or(top), &self.safe_shape(), budget);
                (top, converged) = (summit.top, summit.converged);
            }
        }
        let message = "without the priors the likelihood was still rising when its search ended, so the best log-likelihood \
                   may be too low and the AIC too high; the estimates do not depend on it";
        let finding = Finding { kind: FindingKind::Unfinished, parameters: Vec::new(), message: message.into() };
        (top, (!converged && !problem.halted()).then_some(finding))
    }

    /// A result with all that does not depend on the estimator filled in.
    pub(crate) fn outline(&self, best: &Point) -> Fitted {
        let problem = self.target.problem;
        let maximum = |point: &Point| Maximum { values: problem.values(&point.position), objective: point.height };
        let ends = [&self.summit.top].into_iter().chain(self.ascents.iter().skip(1).map(|ascent| &ascent.top));
        Fitted {
            estimator: problem.fit.settings.estimator,
            parameters: Vec::new(),
            level: problem.fit.settings.level,
            correlation: Vec::new(),
            log_likelihood: best.height,
            best: problem.values(&best.position),
            aic: 0.0,
            stop: Stop::Converged,
            findings: Vec::new(),
            evaluations: Evaluations::default(),
            maxima: ends.map(maximum).collect(),
            draws: None,
            profiles: Vec::new(),
            particles: self.particles,
        }
    }

    /// The shape at the mode, with no axis longer than a step that is safe to propose.
    pub(crate) fn safe_shape(&self) -> Ellipsoid {
        self.summit.curvature.shape.resized(|length| length.min(1.5))
    }
}
