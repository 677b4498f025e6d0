//! Looks for long thin tails of the posterior before it is sampled.
//!
//! A likelihood that levels off leaves a shelf, on which only the prior falls. No draw need show it, and yet it can hold
//! most of the variance. So the profile of each parameter is followed outward until, even if the likelihood fell no
//! further, what lies beyond could not matter.

use crate::ellipsoid::Ellipsoid;
use crate::findings::{Finding, FindingKind};
use crate::optimise::lbfgs::Limits;
use crate::optimise::profile::Walk;
use crate::parallel::in_parallel;
use crate::sample::tilt::{Tilt, TiltTerm};
use crate::search::Search;
use crate::surface::Point;
use crate::wording::figure;

/// The share of the variance that may be left out.
const LEFT_OUT: f64 = 0.005;
/// How far a tail is followed towards infinity: a factor of nine million in a rate.
const REACH: f64 = 16.0;
/// Above this kurtosis, 400 effective draws leave the sd uncertain by more than a tenth.
const KURTOSIS: f64 = 17.0;
/// Chains seldom get to where the density has fallen below this share of the highest.
const SELDOM: f64 = 0.005;

#[derive(Default)]
pub(crate) struct Tails {
    pub(crate) tilt: Tilt,
    /// The places far from the mode that add most to the variances.
    pub(crate) peaks: Vec<Point>,
    /// About the tails whose end was not reached.
    pub(crate) findings: Vec<Finding>,
}

/// `others` are the lesser modes, each with the logarithm of its mass over that of the highest.
pub(crate) fn find(search: &Search, others: &[(&Point, f64)]) -> Tails {
    let (problem, shape) = (search.target.problem, search.safe_shape());
    problem.fit.progress.announce("following the tails");
    let covariance = shape.covariance();
    let marginal = |index: usize| Marginal { search, shape: &shape, index, sd: covariance[(index, index)].sqrt() };
    let follow = |task: usize| marginal(task / 2).follow(if task.is_multiple_of(2) { -1.0 } else { 1.0 });
    let sides: Vec<Side> = in_parallel(2 * problem.size(), follow);

    let mut tails = Tails::default();
    for (index, pair) in sides.chunks(2).enumerate() {
        let (marginal, transform) = (marginal(index), problem.transforms[index]);
        if let Some(last) = pair.iter().filter(|side| side.is_open).find_map(|side| side.points.last()) {
            let (name, value) = (problem.name(index), figure(transform.value(last.position[index])));
            let message = format!(
                "the posterior of `{name}` has a long thin tail, past {value}, that MCMC cannot cover, so its mean and sd \
                 may be far off; use the median and the credible interval, or give it a prior with a lighter tail"
            );
            tails.findings.push(problem.finding(FindingKind::HeavyTail, &[index], message));
            continue;
        }
        let mut nodes: Vec<Node> = pair.iter().flat_map(|side| marginal.nodes(side)).collect();
        let mass: f64 = nodes.iter().map(|node| node.mass).sum();
        nodes.extend(others.iter().map(|(other, log)| Node {
            value: transform.value(other.position[index]),
            mass: mass * log.exp(),
            is_remote: *log < -3.0,
        }));
        let mass: f64 = nodes.iter().map(|node| node.mass).sum();
        let term = |node: &Node, about: f64, power| node.mass / mass * (node.value - about).powi(power);
        let moment = |about: f64, power| nodes.iter().map(|node| term(node, about, power)).sum::<f64>();
        let mean = moment(0.0, 1);
        // On a narrow, bent ridge the profile can fall short of the crest, and make the core look far too narrow.
        let core = marginal.sd.min(1.0) * transform.log_jacobian(marginal.mode().position[index]).exp();
        let variance = moment(mean, 2).max(0.5 * core * core);
        let remote: f64 = nodes.iter().filter(|node| node.is_remote).map(|node| term(node, mean, 2)).sum();
        if variance.is_normal() && (moment(mean, 4) > KURTOSIS * variance * variance || remote > 0.2 * variance) {
            tails.tilt.terms.push(TiltTerm { index, transform, mean, variance });
            let points = pair.iter().flat_map(|side| &side.points);
            let peak = points.max_by(|a, b| marginal.log_share(a).total_cmp(&marginal.log_share(b)));
            tails.peaks.extend(peak.filter(|peak| search.optimum.mode.logp - peak.logp > 2.0).cloned());
        }
    }
    tails
}

/// The marginal posterior of one parameter, as its profile approximates it.
struct Marginal<'a> {
    search: &'a Search<'a>,
    shape: &'a Ellipsoid,
    index: usize,
    /// From the curvature at the mode.
    sd: f64,
}

/// A point of a rule for integrals over a marginal.
struct Node {
    value: f64,
    mass: f64,
    is_remote: bool,
}

struct Side {
    /// Going outward.
    points: Vec<Point>,
    /// Whether the tail still mattered where it had to be left.
    is_open: bool,
}

impl Marginal<'_> {
    fn mode(&self) -> &Point {
        &self.search.optimum.mode
    }

    /// The logarithm of the squared deviation at `x`, over the integral of that under the normal approximation.
    fn log_leverage(&self, x: f64) -> f64 {
        let (transform, centre) = (self.search.target.problem.transforms[self.index], self.mode().position[self.index]);
        let deviation = (transform.value(x) - transform.value(centre)).abs();
        2.0 * (deviation.ln() - transform.log_jacobian(centre)) - (2.5 * self.sd.powi(3)).ln()
    }

    /// The logarithm of the share of the variance that a unit around `point` adds.
    fn log_share(&self, point: &Point) -> f64 {
        point.logp - self.mode().logp + self.log_leverage(point.position[self.index])
    }

    /// The log-density at `x` below which all that lies beyond is negligible, if the likelihood does not rise again.
    fn floor(&self, x: f64, sign: f64) -> f64 {
        let prior = |x: f64| self.search.target.log_weight(self.index, x);
        let (here, nodes) = (prior(x), (0..120).map(|k| x + sign * 0.5 * f64::from(k)));
        let terms = nodes.map(|beyond| 0.5 * (prior(beyond) - here + self.log_leverage(beyond)).exp());
        self.mode().logp + (LEFT_OUT / terms.filter(|term| !term.is_nan()).sum::<f64>()).ln()
    }

    /// The root of twice the fall from the mode, which is linear in a normal density.
    fn root(&self, logp: f64) -> f64 {
        (2.0 * (self.mode().logp - logp)).max(0.0).sqrt()
    }

    fn follow(&self, sign: f64) -> Side {
        let (target, index, mode) = (&self.search.target, self.index, self.mode());
        let (mut walk, mut points) = (Walk::new(target, mode, self.shape, index), vec![mode.clone()]);
        let is_bounded = target.problem.transforms[index].value(sign * f64::INFINITY).is_finite();
        let (mut pace, end) =
            (self.sd.recip(), mode.position[index] + sign * REACH * if is_bounded { 4.0 } else { 1.0 });
        // A particle likelihood is too noisy to be maximised, so there the tangent stands in for the profile.
        let budget = if target.particles.is_some() { 0 } else { 20 * mode.position.len() };
        let likelihood = |point: &Point| point.logp - target.log_weight(index, point.position[index]);
        while let Some(last) = points.last().filter(|last| sign * (end - last.position[index]) > 0.0) {
            let x = last.position[index];
            let wanted = self.root(self.floor(x + sign * self.sd, sign)) + 1.0 - self.root(last.logp);
            let step = (wanted / pace).max(self.sd).min(if points.len() == 1 { 1.0 } else { 1.5 });
            let floor = self.floor(x + sign * step, sign);
            let give_up = |point: &Point, _, promised: f64| point.logp + 3.0 * promised < floor;
            let Some(next) = walk.advance_within(sign * step, Limits { tolerance: 0.02, budget, give_up: &give_up })
            else {
                break;
            };
            pace = ((self.root(next.logp) - self.root(last.logp)) / step).max(1e-9);
            // On a shelf the prior alone says whether the tail ends within reach, which spares the costliest trials.
            let is_endless = points.len() > 2
                && (likelihood(&next) - likelihood(last)).abs() < 0.1
                && likelihood(&next) + target.log_weight(index, end) > self.floor(end, sign);
            let is_done = next.logp < floor;
            points.push(next);
            if is_done || is_endless {
                return Side { points, is_open: !is_done };
            }
        }
        // A profile that was still falling fast has no shelf.
        let is_open = matches!(&points[..], [_, .., before, last]
            if self.log_share(last) > (self.log_share(before) - 1.0).max(-3.0));
        Side { points, is_open: is_open && !target.problem.halted() }
    }

    fn nodes(&self, side: &Side) -> Vec<Node> {
        const NODES: usize = 24;
        let transform = self.search.target.problem.transforms[self.index];
        let between = |pair: &[Point]| {
            let [(x, root), (next_x, next_root)] =
                [0, 1].map(|i| (pair[i].position[self.index], self.root(pair[i].logp)));
            (0..NODES).map(|k| (k as f64 + 0.5) / NODES as f64).map(move |share| {
                let density = (-0.5 * (root + share * (next_root - root)).powi(2)).exp();
                let value = transform.value(x + share * (next_x - x));
                Node { value, mass: density * (next_x - x).abs(), is_remote: density < SELDOM }
            })
        };
        side.points.windows(2).flat_map(between).collect()
    }
}
