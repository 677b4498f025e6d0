//! The first stage of every fit: from the starting values to a mode and the shape around it.

use crn_model::{Error, ErrorKind, Result};

use crate::ellipsoid::Ellipsoid;
use crate::findings::{Finding, FindingKind};
use crate::fitted::{Evaluations, Fitted, Maximum, ParticleCount, SearchTrace, Stop};
use crate::identifiability;
use crate::iterated_filtering::escape;
use crate::matrix::{along, moved};
use crate::noisy_search::{NoisyMode, noisy_search};
use crate::optimise::change_point;
use crate::optimise::lbfgs::{Ascent, Limits, lbfgs};
use crate::optimise::multistart::{feasible_start, multistart};
use crate::optimise::nelder_mead::EDGE;
use crate::optimise::penalty::Penalty;
use crate::optimise::polish::Optimum;
use crate::options::{Estimator, Particles};
use crate::parallel::{in_parallel, map_in_parallel};
use crate::particle_count::PILOT;
use crate::pilot;
use crate::surface::{NEGLIGIBLE, Point, Surface};
use crate::target::{Problem, Target, Weight};
use crate::transform::Transform;
use crate::wording::figure;

pub(crate) struct Search<'a> {
    pub(crate) target: Target<'a>,
    pub(crate) optimum: Optimum,
    /// Zero everywhere, unless the target is the likelihood alone.
    pub(crate) penalty: Penalty,
    /// Where each start ended, highest first.
    pub(crate) ascents: Vec<Ascent>,
    pub(crate) particles: Option<ParticleCount>,
    pub(crate) traces: Vec<SearchTrace>,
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
    let penalty_from = |start: &[f64]| match weight {
        Weight::None => problem.penalty(problem.anchor.as_deref().unwrap_or(start)),
        _ => Penalty::default(),
    };
    let piloted = pilot::search(&target, &penalty_from(&problem.origin), budget / 2)
        .map(|ends| (target.point(ends[0].mode.position.clone()), ends))
        .filter(|(first, _)| first.logp.is_finite());
    let first = match &piloted {
        Some((first, _)) => first.clone(),
        None => first_point(&mut target)?,
    };
    if particles.is_none() {
        target.try_gradient(&first.position);
    }
    let edges = if target.has_gradient() { Vec::new() } else { simplex_edges(&target, &first)? };
    if particles.is_some() {
        let NoisyMode { optimum, particles, searches } = noisy_search(&mut target, first, budget)?;
        // The other searches stopped early, so they are listed but not taken for modes.
        let ended = |(mode, trace)| (Ascent { mode, shape: optimum.curvature.shape.clone(), converged: false }, trace);
        let (ascents, traces) = searches.into_iter().map(ended).unzip();
        return Ok(Search { target, optimum, penalty: Penalty::default(), ascents, particles, traces });
    }
    let mut penalty = penalty_from(if piloted.is_some() { &problem.origin } else { &first.position });
    let ascents = match piloted {
        Some((_, ends)) => pilot::finish(&target, &penalty, first, &ends, budget / 4),
        None => multistart(&target, &penalty, first, &edges, settings.starts, settings.seed, budget - budget / 4),
    };
    problem.fit.progress.announce("measuring the curvature");
    let optimum =
        penalty.maximise(&target, ascents[0].mode.clone(), &ascents[0].shape, budget.min(problem.remaining()));
    let mut search = Search { target, optimum, penalty, ascents, particles: None, traces: Vec::new() };
    search.scan_change_points();
    Ok(search)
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
        Ok(logp) if logp.total.is_finite() => {
            return Ok(Point { position: problem.origin.clone(), logp: logp.total });
        }
        Ok(_) => Error::new(ErrorKind::Model, "the starting values are too extreme for their priors"),
        Err(error) if error.kind() == ErrorKind::Data => return Err(error),
        Err(error) => error,
    };
    let can_escape = problem.iterates_filter() && error.kind() == ErrorKind::Impossible;
    let near = feasible_start(target, &problem.origin, problem.fit.settings.seed);
    near.or_else(|| can_escape.then(|| escape(*target, &problem.origin))?).ok_or_else(|| {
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
fn simplex_edges(target: &Target, first: &Point) -> Result<Vec<f64>> {
    let edge = |index: usize| {
        let nudge = |step: f64| target.evaluate(&moved(&first.position, index, step), 0);
        match nudge(-1.234e-3) {
            Ok(lower) if lower.total >= first.logp => Ok(-EDGE),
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
    in_parallel(first.position.len(), edge).into_iter().collect()
}

impl Search<'_> {
    /// Replaces an optimum that slopes led to by the best over the whole range of each change point.
    pub(crate) fn scan_change_points(&mut self) {
        let problem = self.target.problem;
        if problem.change_points.is_empty() || problem.halted() || problem.remaining() < 1000 {
            // Slopes stop on any step.
            self.optimum.converged &= problem.steps.is_empty();
            return;
        }
        problem.fit.progress.announce("scanning the parameters in which the likelihood jumps");
        let surface = self.penalty.on(&self.target);
        // Any start may have stopped on a step, so each goes on to its own peak, and the scan sets out from the highest.
        let mut starts = map_in_parallel(if problem.steps.is_empty() { &[] } else { &self.ascents[..] }, |start| {
            let (mode, shape) = (self.penalty.apply(start.mode.clone()), start.shape.resized(|x| x.clamp(0.01, 0.3)));
            Ascent {
                mode: change_point::refine(&surface, &problem.change_points, mode, &shape),
                shape,
                converged: true,
            }
        });
        starts.sort_by(|a, b| b.mode.logp.total_cmp(&a.mode.logp));
        let polished = self.penalty.apply(self.optimum.mode.clone());
        let mode = starts.first().map(|best| best.mode.clone()).filter(|best| best.logp > polished.logp);
        let local = Optimum { mode: mode.unwrap_or(polished), ..self.optimum.clone() };
        let (optimum, runners_up) = change_point::maximise(&surface, &problem.change_points, local);
        let others = if starts.is_empty() { runners_up } else { starts.split_off(1) };
        self.optimum = Optimum { mode: self.penalty.remove(&optimum.mode), ..optimum };
        let found = Ascent { mode: self.optimum.mode.clone(), shape: self.safe_shape(), converged: optimum.converged };
        let others = others.into_iter().map(|other| Ascent { mode: self.penalty.remove(&other.mode), ..other });
        self.ascents = others.chain([found]).collect();
        self.ascents.sort_by(|a, b| b.mode.logp.total_cmp(&a.mode.logp));
    }

    /// The ends of the other searches that are on peaks of their own, highest first.
    pub(crate) fn other_modes(&self) -> Vec<&Ascent> {
        let shape = self.optimum.curvature.shape.resized(|length| length.min(0.5));
        let mut peaks: Vec<&Ascent> = Vec::new();
        for ascent in self.ascents.iter().skip(1).filter(|ascent| ascent.converged) {
            let apart = |other: &Point| shape.distance_squared(&ascent.mode.position, &other.position) > 4.0;
            if apart(&self.optimum.mode)
                && peaks.iter().all(|peak| apart(&peak.mode))
                && self.dips_towards(&ascent.mode)
                && !self.is_on_slope(&ascent.mode)
            {
                peaks.push(ascent);
            }
        }
        peaks
    }

    /// Whether the way from the maximum to `other` dips below it, both if it is straight in the positions and if it is straight
    /// in the values. If not, `other` is a mere shoulder.
    fn dips_towards(&self, other: &Point) -> bool {
        let (problem, mode) = (self.target.problem, &self.optimum.mode.position);
        let dips = |from: &[f64], to: &[f64], place: &dyn Fn(Vec<f64>) -> Vec<f64>| {
            let logp = |share: f64| self.target.logp(&place(along(from, share, &along(to, -1.0, from))));
            [0.5, 0.75, 0.25, 0.9].into_iter().any(|share| logp(share) < other.logp - 0.02)
        };
        let positions = |values: Vec<f64>| {
            values.into_iter().zip(&problem.transforms).map(|(value, map)| map.position(value)).collect()
        };
        dips(mode, &other.position, &|position| position)
            && dips(&problem.values(mode), &problem.values(&other.position), &positions)
    }

    /// Whether a search has stopped on a slope that was too gentle or too narrow for its steps. Each coordinate is moved by
    /// ever longer steps until the log-density changes.
    fn is_on_slope(&self, mode: &Point) -> bool {
        let change = 10.0 * self.penalty.margin(mode);
        let rises = |index: usize, sign: f64| {
            // Large rates are costly to try.
            let is_costly = sign > 0.0 && self.target.problem.transforms[index] == Transform::Log;
            let gain = |step: f64| self.target.logp(&moved(&mode.position, index, sign * step)) - mode.logp;
            let steps = (-7..=0)
                .map(|power| 8.0_f64.powi(power))
                .chain((2..=if is_costly { 2 } else { 48 }).step_by(2).map(f64::from));
            steps.map(gain).find(|gain| gain.abs() > change).is_some_and(|gain| gain > 0.0)
        };
        (0..mode.position.len()).any(|index| rises(index, 1.0) || rises(index, -1.0))
    }

    /// Reports the highest of `peaks` that is not just another place on a ridge which `findings` already name.
    pub(crate) fn other_mode_finding(&self, peaks: &[&Ascent], findings: &[Finding]) -> Option<Finding> {
        let on_ridge = findings.iter().any(|finding| finding.kind == FindingKind::Combination);
        let gap = |ascent: &Ascent| self.optimum.mode.logp - ascent.mode.logp;
        let other = peaks.iter().find(|peak| !on_ridge || gap(peak) > 0.5)?;
        // A far lower peak matters only as a sign that the highest was found by luck.
        if gap(other) > NEGLIGIBLE && self.ascents.iter().filter(|ascent| gap(ascent) < 0.5).count() > 1 {
            return None;
        }
        let gap = gap(other);
        let level =
            if gap < 0.01 { "just as high".to_owned() } else { format!("lower by {} in log-density", figure(gap)) };
        let place = self.target.problem.describe(&other.mode.position);
        let message =
            format!("there is more than one maximum: another, {level}, is at {place}; more starts may find others");
        Some(Finding::general(FindingKind::SeveralMaxima, message))
    }

    /// The highest point of the likelihood alone that can be reached from the mode, and a finding if it was still rising.
    pub(crate) fn greatest_likelihood(&self) -> (Point, Option<Finding>) {
        let start = self.target.unweighted(&self.optimum.mode);
        if self.target.weight == Weight::None || self.particles.is_some() {
            return (start, None);
        }
        let (problem, target) = (self.target.problem, Target { weight: Weight::None, ..self.target });
        problem.fit.progress.announce("maximising the likelihood");
        let (shape, mut penalty) = (&self.optimum.curvature.shape, problem.penalty(&start.position));
        let budget = (60 * (problem.size() + 1)).min(problem.remaining() / 4);
        // An exact gradient would follow a ridge to the end, where each step can take a filter minutes.
        let creeps = |point: &Point, gained: f64, promised: f64| {
            target.has_gradient() && penalty.is_active(point) && gained.max(promised) < 0.01
        };
        let limits = Limits { give_up: &creeps, ..Limits::new(1e-5, budget) };
        let ascent = lbfgs(&penalty.on(&target), start, Some(shape.clone()), limits);
        let (mut mode, mut converged) = (penalty.remove(&ascent.mode), ascent.converged);
        // A search that is still under way far above the mode can be very costly to finish, and only the AIC would gain.
        if !problem.change_points.is_empty() {
            let (surface, shape) = (penalty.on(&target), self.safe_shape());
            mode = penalty.remove(&change_point::refine(&surface, &problem.change_points, ascent.mode, &shape));
            converged = !penalty.is_active(&mode);
        } else if budget < 20 * problem.size() || (!converged && penalty.is_active(&mode)) {
            converged &= !penalty.is_active(&mode);
        } else {
            // A prior can put its mode on a plateau of the likelihood, far below the values that fit best.
            let higher = identifiability::better_point(problem, &target, &mode, shape, penalty.margin(&mode));
            if higher.is_some() || !converged || penalty.is_active(&mode) {
                higher.iter().for_each(|higher| penalty.relax(higher));
                let optimum = penalty.maximise(&target, higher.unwrap_or(mode), &self.safe_shape(), budget);
                (mode, converged) = (optimum.mode, optimum.converged);
            }
        }
        let message = "without the priors the likelihood was still rising when its search ended, so the best log-likelihood \
                   may be too low and the AIC too high; the estimates do not depend on it";
        (mode, (!converged && !problem.halted()).then(|| Finding::general(FindingKind::Unfinished, message)))
    }

    /// A result with all that does not depend on the estimator filled in.
    pub(crate) fn outline(&self, best: &Point) -> Fitted {
        let problem = self.target.problem;
        let maximum = |point: &Point| Maximum { values: problem.values(&point.position), objective: point.logp };
        let ends = [&self.optimum.mode].into_iter().chain(self.ascents.iter().skip(1).map(|ascent| &ascent.mode));
        Fitted {
            estimator: problem.fit.settings.estimator,
            parameters: Vec::new(),
            outputs: Vec::new(),
            level: problem.fit.settings.level,
            correlation: Vec::new(),
            log_likelihood: best.logp,
            best: problem.values(&best.position),
            aic: 0.0,
            stop: Stop::Converged,
            findings: Vec::new(),
            evaluations: Evaluations::default(),
            maxima: ends.map(maximum).collect(),
            searches: self.traces.clone(),
            draws: None,
            profiles: Vec::new(),
            particles: self.particles,
        }
    }

    /// The shape at the mode, with no axis longer than a step that is safe to propose.
    pub(crate) fn safe_shape(&self) -> Ellipsoid {
        self.optimum.curvature.shape.resized(|length| length.min(1.5))
    }
}
