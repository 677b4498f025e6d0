//! The choice of θ, λ and the level. Nothing here is part of the proof: a poor choice only gives a poor bound.

use std::collections::HashSet;
use std::sync::Arc;

use cme_fsp::engine::is_affine;
use crn_model::engine::{Schedule, dot};

use super::bound::{DriftPlan, DriftTerm};
use super::inequality::{Channel, DriftFunction, least_observed};
use super::problem::{DriftProblem, Outcome};

/// The most rows, and the most sets of observed counts and inputs, that the search looks at.
const SAMPLE: usize = 100;

const GREATEST_THETA: f64 = 2.0;

/// The logarithm of how far V at the edge of the region lies above V where it has no drift.
const MARGIN: f64 = 14.0;

/// How much room a plan leaves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort {
    /// λ over the rate at which the plain bound grows.
    pub rate: f64,
    /// The level over the usual one.
    pub level: f64,
    pub omitted: Option<DriftTerm>,
}

/// What a record asks of a drift function.
struct Demand {
    /// A sample of the distinct ones.
    settings: Vec<Arc<[Channel]>>,
    /// A sample of the jumps with no upper limit on their propensity: the reactions, and the time since the last jump.
    jumps: Vec<(Arc<[Channel]>, Vec<usize>, f64)>,
    /// How many each of those stands for.
    jump_weight: f64,
    /// The logarithm of what m gains on the kept mass over the record, without those jumps and without V's change.
    gain: f64,
    /// What all observed jumps add to the unbounded species.
    moved: Vec<f64>,
    duration: f64,
    rows: f64,
    rate: f64,
}

/// An even sample, and how many each of its members stands for.
fn sample<T>(all: Vec<T>) -> (Vec<T>, f64) {
    let (count, stride) = (all.len(), all.len().div_ceil(SAMPLE).max(1));
    let sample: Vec<T> = all.into_iter().step_by(stride).collect();
    let weight = count as f64 / sample.len().max(1) as f64;
    (sample, weight)
}

impl Demand {
    fn new(problem: &mut DriftProblem, schedule: &Schedule, log_likelihood: f64, rate: f64) -> Outcome<Self> {
        let (mut base, mut seen) = (problem.start.base.clone(), HashSet::new());
        let (mut settings, mut jumps, mut measured) = (Vec::new(), Vec::new(), Vec::new());
        let (mut gain, mut moved, mut duration, mut gap) =
            (-log_likelihood, vec![0.0; problem.unbounded.len()], 0.0, 0.0);
        let steps = || schedule.steps().enumerate().filter(|(_, step)| step.watched || step.origin.counts.is_empty());
        for (index, step) in steps() {
            let channels = problem.channels(&base, step.held);
            if seen.insert(channels.as_ptr()) {
                settings.push(Arc::clone(&channels));
            }
            gain -= least_observed(&channels) * step.duration;
            (duration, gap) = (duration + step.duration, gap + step.duration);
            let reactions: Vec<usize> = step.explanations(&problem.propagator.network.model).collect();
            if let Some(&first) = reactions.first() {
                base.iter_mut()
                    .zip(problem.propagator.network.change(first, &[]))
                    .for_each(|(count, step)| *count += step);
                moved.iter_mut().zip(&channels[first].change).for_each(|(sum, step)| *sum += step);
                match reactions.iter().map(|&j| channels[j].envelope.range.high).sum::<f64>() {
                    f64::INFINITY => jumps.push((channels, reactions, gap)),
                    supremum => gain += supremum.ln(),
                }
                gap = 0.0;
            }
            measured.extend((!step.measurements.is_empty()).then(|| (index, base.clone())));
        }
        let (measured, weight) = sample(measured);
        for (index, base) in measured {
            let (parameters, mut ranges) = (&problem.propagator.parameters, problem.ranges_at(&base));
            ranges.resize(
                ranges.len() + problem.propagator.network.model.observations().len(),
                crn_model::Interval::point(0.0),
            );
            gain += weight * problem.updater.sensors.log_likelihood_bound(parameters, &schedule.step(index), &ranges);
        }
        if !gain.is_finite() {
            return Err("the density of a measurement has no upper limit".into());
        }
        let ((jumps, jump_weight), rows) =
            (sample(jumps), steps().filter(|(_, step)| step.is_row).count().max(1) as f64);
        Ok(Self {
            settings: sample(settings).0,
            jumps,
            jump_weight,
            gain,
            moved,
            duration: duration.max(1e-300),
            rows,
            rate,
        })
    }

    /// The function for θ followed by the greatest rise. That is reached after twice the mean wait for a jump.
    fn function(&self, point: &[f64]) -> DriftFunction {
        let (theta, rise) = point.split_at(point.len() - 1);
        let most_rise = if self.jumps.is_empty() { 0.0 } else { rise[0] };
        let wait = self.jumps.iter().map(|jump| jump.2).sum::<f64>() / self.jumps.len().max(1) as f64;
        DriftFunction { theta: theta.to_vec(), slope: most_rise / (2.0 * wait).max(1e-300), most_rise }
    }

    /// λ and the level.
    fn needs(&self, function: &DriftFunction) -> (f64, f64) {
        let jump_gain = |(channels, reactions, gap): &(Arc<[Channel]>, Vec<usize>, f64)| {
            let rise = (function.slope * gap).min(function.most_rise);
            reactions.iter().map(|&j| channels[j].envelope.damped(&function.theta, rise)).sum::<f64>().ln()
        };
        let gain = self.gain
            + dot(&function.theta, &self.moved)
            + self.jump_weight * self.jumps.iter().map(jump_gain).sum::<f64>();
        let (lambda, power) = (self.rate * gain.max(0.3 * self.rows) / self.duration, function.power());
        let level = |channels: &Arc<[Channel]>| {
            let inequality = function.inequality(channels);
            // Mass that is back in the bulk stays, so it feeds m at every later row.
            let bulk = power * inequality.constant.max(0.0) / inequality.decay() + self.rows.ln();
            (inequality.log_excess(lambda, power) + (self.duration / self.rows).ln()).max(bulk).max(0.0) + MARGIN
        };
        (lambda, self.settings.iter().map(level).fold(MARGIN, f64::max))
    }

    /// About the logarithm of the work on the region.
    fn cost(&self, point: &[f64]) -> f64 {
        let function = self.function(point);
        let level = self.needs(&function).1;
        if level > 450.0 || function.theta.iter().any(|&theta| theta > GREATEST_THETA) || function.most_rise > 1.0 {
            return 1e3 + level + point.iter().sum::<f64>();
        }
        function.theta.iter().map(|theta| (1.0 + level / theta).ln()).sum()
    }

    /// A point at which V has a drift. A species without one is given more weight, and all shrink toward a linear V.
    fn feasible(&self, unbounded: usize) -> Result<Vec<f64>, usize> {
        let (mut point, mut culprit) = (vec![0.5; unbounded + 1], 0);
        for round in 0..400 {
            let function = self.function(&point);
            let mut lacks = vec![false; unbounded];
            for inequality in self.settings.iter().map(|channels| function.inequality(channels)) {
                lacks.iter_mut().zip(&inequality.decays).for_each(|(lacks, &decay)| *lacks |= decay <= 0.0);
            }
            let Some(first) = lacks.iter().position(|&lacks| lacks) else { return Ok(point) };
            point.iter_mut().zip(lacks).for_each(|(theta, lacks)| *theta *= if lacks { 1.3 } else { 1.0 });
            let scale = 0.5 * 0.985_f64.powi(round) / point[..unbounded].iter().copied().fold(0.0, f64::max);
            point[..unbounded].iter_mut().for_each(|theta| *theta *= scale);
            (point[unbounded], culprit) = (0.9 * point[unbounded], first);
        }
        Err(culprit)
    }

    /// A compass search, along each coordinate and along all of θ at once.
    fn descend(&self, mut point: Vec<f64>) -> (f64, Vec<f64>) {
        let (mut best, mut factor, last) = (self.cost(&point), 2.0_f64, point.len() - 1);
        for _ in 0..300 {
            let before = best;
            for (axis, factor) in (0..=last + 1).flat_map(|axis| [(axis, factor), (axis, factor.recip())]) {
                let moves = |k: usize| k == axis || (axis > last && k < last);
                let trial: Vec<f64> =
                    point.iter().enumerate().map(|(k, x)| if moves(k) { x * factor } else { *x }).collect();
                let cost = self.cost(&trial);
                if cost < best - 1e-3 {
                    (best, point) = (cost, trial);
                }
            }
            factor = if best < before { factor } else { factor.sqrt() };
            if factor < 1.03 {
                break;
            }
        }
        (best, point)
    }
}

/// The cheapest plan that should hold the bound level over a record, whose log-likelihood a plain pass has given.
pub(crate) fn find(
    mut problem: DriftProblem,
    schedule: &Schedule,
    log_likelihood: f64,
    effort: Effort,
) -> Outcome<DriftPlan> {
    let (mut best, mut culprit) = (None::<(f64, f64, DriftFunction, (f64, f64))>, None);
    let is_linear =
        |reaction: &crn_model::Reaction| is_affine(reaction.propensity(), &|i| problem.unbounded.contains(&i));
    let shares =
        if problem.propagator.network.model.reactions().iter().all(is_linear) { &[0.0][..] } else { &[0.0, 0.4, 1.0] };
    for &share in shares {
        problem.touch_at(share);
        let demand = Demand::new(&mut problem, schedule, log_likelihood, effort.rate)?;
        match demand.feasible(problem.unbounded.len()).map(|point| demand.descend(point)) {
            Ok((cost, point)) if cost < best.as_ref().map_or(1e3, |best| best.0) => {
                let function = demand.function(&point);
                best = Some((cost, share, function.clone(), demand.needs(&function)));
            }
            Ok(_) => {}
            Err(species) => culprit = Some(problem.unbounded[species]),
        }
    }
    let Some((_, share, function, (lambda, level))) = best else {
        return Err(match culprit.map(|i| &problem.propagator.network.model.species()[i]) {
            Some(name) => format!("no decay of `{name}` outweighs its production at large counts"),
            None => "the hidden counts fall back too slowly for what each row can gain".into(),
        });
    };
    problem.touch_at(share);
    // On finitely many states the region holds them all, and m is not needed.
    let (lambda, level) =
        if problem.unbounded.is_empty() { (0.0, f64::INFINITY) } else { (lambda, level * effort.level) };
    Ok(DriftPlan::new(problem, function, lambda, level, effort.omitted))
}
