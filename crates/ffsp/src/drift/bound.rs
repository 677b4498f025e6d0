//! The recursion: u, which lies above the lost mass on the region C, and m, which lies above Σ V times the lost mass.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cme_fsp::engine::{Distribution, Flow, Poisson, Space, log_add, weigh};
use crn_model::engine::{Step, dot};
use crn_model::{Error, ErrorKind, JointPmf, Result};

use super::inequality::{DriftFunction, least_observed};
use super::problem::DriftProblem;
use super::region::{Region, greatest_height};
use crate::jump::Jump;

/// Where the series for u is cut. What that leaves out is added to u.
const SERIES_FLOOR: f64 = 1e-12;

/// The mean number of terms in one series.
const LONGEST_SERIES: f64 = 1500.0;

/// More than any one operation can lose of u, whose total is 1, to underflow.
const UNDERFLOW: f64 = 1e-280;

/// The recursion is given up once the logarithm of its bound has passed this.
const DIVERGED: f64 = 200.0;

/// A term of the recursion, which `cargo xtask bounds` drops to show that its checks would notice.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DriftTerm {
    /// The tail of the start, weighted by V.
    Start,
    /// Newly lost mass, in u.
    Loss,
    /// Newly lost mass, in m.
    WeightedLoss,
    /// What V gains where it has no drift.
    Feedback,
    /// The mass that comes back to the region.
    Return,
    /// The mass outside the region, in the bound itself.
    Outside,
    /// The supremum of a measurement's likelihood, on m.
    Measurement,
    /// The supremum of an observed propensity, on m.
    Jump,
}

impl DriftTerm {
    /// Every term.
    pub const ALL: [Self; 8] = [
        Self::Start,
        Self::Loss,
        Self::WeightedLoss,
        Self::Feedback,
        Self::Return,
        Self::Outside,
        Self::Measurement,
        Self::Jump,
    ];
}

/// What the recursion says of the lost mass e, over the kept mass.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct DriftClaims {
    /// u, which is at least e at each state that it lists.
    pub above: JointPmf,
    /// ln V, as a weight for each species.
    pub exponents: Vec<f64>,
    /// m, which is at least Σ V e.
    pub weighted: f64,
    /// d, which is at least Σ e.
    pub total: f64,
}

/// The buffers and caches of a plan.
struct Scratch {
    problem: DriftProblem,
    /// The latest first.
    regions: Vec<Arc<Region>>,
    /// The last kept set, its base, and the greatest θ·x on it.
    kept: Option<(Arc<Space>, Vec<i64>, f64)>,
    poisson: Poisson,
    failure: Option<String>,
}

/// A drift function with its rate λ and its level L. Any positive values give a proof, if not a useful one.
pub(crate) struct DriftPlan {
    function: DriftFunction,
    /// θ with an entry for each species.
    theta: Vec<f64>,
    lambda: f64,
    level: f64,
    omitted: Option<DriftTerm>,
    scratch: Mutex<Scratch>,
}

impl DriftPlan {
    pub(super) fn new(
        problem: DriftProblem,
        function: DriftFunction,
        lambda: f64,
        level: f64,
        omitted: Option<DriftTerm>,
    ) -> Self {
        let mut theta = vec![0.0; problem.start.base.len()];
        problem.unbounded.iter().zip(&function.theta).for_each(|(&i, &own)| theta[i] = own);
        let scratch = Scratch { problem, regions: Vec::new(), kept: None, poisson: Poisson::default(), failure: None };
        Self { function, theta, lambda, level, omitted, scratch: Mutex::new(scratch) }
    }

    /// What stopped the recursion, other than its own growth.
    pub(crate) fn failure(&self) -> Option<String> {
        self.scratch().failure.clone()
    }

    fn scratch(&self) -> MutexGuard<'_, Scratch> {
        self.scratch.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The logarithm of a term.
    fn term(&self, term: DriftTerm, log: f64) -> f64 {
        if self.omitted == Some(term) { f64::NEG_INFINITY } else { log }
    }

    /// The logarithm of the mass outside the region, from that of its sum weighted by V.
    fn outside(&self, log_weighted: f64) -> f64 {
        if self.level == f64::INFINITY { f64::NEG_INFINITY } else { log_weighted - self.level }
    }

    /// Whether two bases give the same counts of the species that vary.
    fn are_alike(site: &Distribution, base: &[i64]) -> bool {
        (0..base.len()).all(|i| base[i] == site.base[i] || !site.space.lattice().varies(i))
    }

    fn region(&self, scratch: &mut Scratch, base: &[i64]) -> Result<Arc<Region>> {
        if let Some(known) = scratch.regions.iter().find(|known| Self::are_alike(&known.members, base)) {
            return Ok(Arc::clone(known));
        }
        let problem = &mut scratch.problem;
        let (site, ranges) = (Distribution { base: base.to_vec(), ..problem.start.site() }, problem.ranges_at(base));
        let region =
            Region::new(&site, &ranges, &self.theta, self.level, self.function.power(), &mut problem.propagator.meter)?;
        scratch.regions.truncate(7);
        scratch.regions.insert(0, Arc::new(region));
        Ok(Arc::clone(&scratch.regions[0]))
    }

    /// The greatest θ·x on a kept set.
    fn kept_height(&self, scratch: &mut Scratch, kept: &Distribution) -> f64 {
        let same_base = |base: &[i64]| (0..base.len()).all(|i| base[i] == kept.base[i] || self.theta[i] == 0.0);
        match &scratch.kept {
            Some((space, base, height)) if Arc::ptr_eq(space, &kept.space) && same_base(base) => *height,
            _ => {
                scratch.kept.insert((Arc::clone(&kept.space), kept.base.clone(), greatest_height(&self.theta, kept))).2
            }
        }
    }
}

/// The state of the recursion. All is relative to the kept mass.
#[derive(Clone)]
pub(crate) struct DriftBound {
    plan: Arc<DriftPlan>,
    /// u is this vector, whose total is 1, times exp(`log_scale`).
    shape: Distribution,
    log_scale: f64,
    /// ln m.
    log_weighted: f64,
    /// φ.
    rise: f64,
}

impl DriftBound {
    /// The recursion at a start that leaves out exp(`log_tail`).
    pub(crate) fn start(plan: &Arc<DriftPlan>, log_tail: f64) -> Option<Self> {
        let (shape, log_weighted) = {
            let problem = &plan.scratch().problem;
            (problem.start.site(), plan.term(DriftTerm::Start, problem.weighted_tail(&plan.function.theta, log_tail)))
        };
        let bound = Self { plan: Arc::clone(plan), shape, log_scale: f64::NEG_INFINITY, log_weighted, rise: 0.0 };
        bound.update(|bound, plan, scratch| {
            let region = plan.region(scratch, &bound.shape.base)?;
            bound.shape = region.members.clone();
            bound.settle(&region, log_tail, 0.0);
            Ok(())
        })
    }

    /// ln d.
    pub(crate) fn log_lost(&self) -> f64 {
        log_add(self.log_scale, self.plan.term(DriftTerm::Outside, self.plan.outside(self.log_weighted)))
    }

    pub(crate) fn claims(&self) -> Result<DriftClaims> {
        let (region, mut above) = (self.plan.region(&mut self.plan.scratch(), &self.shape.base)?, JointPmf::default());
        let members = Distribution { base: self.shape.base.clone(), ..region.members.clone() };
        members.visit(|slot, state| above.push(state, (self.shape.mass[slot].ln() + self.log_scale).exp().max(1e-300)));
        let exponents = self.plan.theta.iter().map(|theta| (1.0 + self.rise) * theta).collect();
        Ok(DriftClaims { above, exponents, weighted: self.log_weighted.exp(), total: self.log_lost().exp() })
    }

    /// `None` if the change fails, or leaves no bound worth having.
    fn update(mut self, change: impl FnOnce(&mut Self, &DriftPlan, &mut Scratch) -> Result<()>) -> Option<Self> {
        let plan = Arc::clone(&self.plan);
        let mut scratch = plan.scratch();
        if let Err(error) = change(&mut self, &plan, &mut scratch) {
            scratch.failure = Some(error.message().to_owned());
            return None;
        }
        let is_sound = !self.log_scale.is_nan() && self.log_weighted < f64::INFINITY;
        (is_sound && self.log_lost() < DIVERGED).then_some(self)
    }

    /// Adds exp(`log_added`) to u at every member of the region, and divides u and m by the kept mass.
    fn settle(&mut self, region: &Region, log_added: f64, log_kept: f64) {
        let top = self.log_scale.max(log_added);
        if top > f64::NEG_INFINITY {
            let (own, added) = ((self.log_scale - top).exp(), (log_added - top).exp() + UNDERFLOW);
            let own = own.max(UNDERFLOW);
            self.shape.mass.iter_mut().zip(&region.members.mass).for_each(|(u, member)| *u = own * *u + added * member);
            let total: f64 = self.shape.mass.iter().sum();
            let scale = total.recip();
            self.shape.mass.iter_mut().for_each(|u| *u *= scale);
            self.log_scale = top + total.ln() - log_kept;
        }
        self.log_scale += if log_added.is_nan() { f64::NAN } else { 0.0 };
        self.log_weighted -= log_kept;
    }

    /// Follows a flow of the kept mass on the set of `kept`.
    pub(crate) fn flow(self, flow: &Flow, kept: &Distribution) -> Option<Self> {
        self.update(|bound, plan, scratch| {
            let (conditions, duration, function) = (flow.setting.conditions(), flow.duration, &plan.function);
            let channels = scratch.problem.channels(&bound.shape.base, conditions.inputs);
            let (inequality, power) = (function.inequality(&channels), function.power());
            let log_excess = inequality.log_excess(plan.lambda, power);
            if log_excess > 500.0 {
                return Err(Error::new(ErrorKind::Numerical, "the drift fails under some observed counts or inputs"));
            }
            let region = plan.region(scratch, &bound.shape.base)?;

            // F, what V can gain over the step where it has no drift.
            let near = (inequality.constant + plan.lambda).max(0.0)
                * (inequality.constant.max(0.0) * duration).min(600.0).exp();
            let (near, excess) =
                (if inequality.constant * duration > 600.0 { f64::MAX } else { near.max(1e-50) }, log_excess.exp());
            let within: f64 = bound.shape.mass.iter().zip(&region.weights).map(|(u, v)| u * excess.min(near * v)).sum();
            let beyond = log_excess + plan.outside(bound.log_weighted);
            let feedback =
                plan.term(DriftTerm::Feedback, duration.ln() + log_add(within.ln() + bound.log_scale, beyond));

            // Mass is lost on the kept set, or one hidden reaction beyond it.
            let steps = channels
                .iter()
                .filter(|channel| !channel.is_observed)
                .map(|channel| dot(&function.theta, &channel.change));
            let height = plan.kept_height(scratch, kept) + steps.fold(0.0, f64::max);
            let fresh =
                plan.term(DriftTerm::WeightedLoss, flow.log_lost + log_add(power * height, duration.ln() + log_excess));

            let survival = -least_observed(&channels) * duration;
            let returned = plan.term(DriftTerm::Return, survival + plan.outside(log_add(bound.log_weighted, feedback)));
            bound.log_weighted =
                log_add(survival + log_add(bound.log_weighted - plan.lambda * duration, feedback), fresh);
            bound.rise = (bound.rise + function.slope * duration).min(function.most_rise);

            let Scratch { problem: DriftProblem { propagator, .. }, poisson, .. } = scratch;
            let generator = propagator.generator(&bound.shape, conditions)?;
            generator.check(&propagator.network, &bound.shape)?;
            let rate = generator.max_rate.max(1e-100);
            let pieces = (rate * duration / LONGEST_SERIES).ceil().max(1.0);
            propagator.meter.afford(generator.series_cost(duration, SERIES_FLOOR))?;
            for _ in 0..pieces as usize {
                propagator.repeat_series(
                    &generator,
                    false,
                    &mut bound.shape.mass,
                    duration / pieces,
                    rate,
                    SERIES_FLOOR,
                )?;
            }
            poisson.fill(rate * (duration / pieces), SERIES_FLOOR, true);
            bound.log_scale -= generator.steady_loss * duration;
            let cut_off = bound.log_scale + (pieces * (poisson.skipped + poisson.tails[poisson.tails.len() - 1])).ln();
            let added = log_add(log_add(returned, cut_off), plan.term(DriftTerm::Loss, flow.log_lost));
            bound.settle(&region, added, flow.log_kept);
            Ok(())
        })
    }

    /// Follows an observed jump, after which the kept mass is on the set of `kept`.
    pub(crate) fn jump(self, step: &Step, kept: &Distribution, log_lost: f64, log_kept: f64) -> Option<Self> {
        self.update(|bound, plan, scratch| {
            let (channels, theta) = (scratch.problem.channels(&bound.shape.base, step.held), &plan.function.theta);
            let propagator = &mut scratch.problem.propagator;
            let jump = Jump::new(propagator, &bound.shape, step)?;
            let (mut supremum, mut weighted) = (0.0, 0.0);
            for channel in jump.reactions.iter().map(|&j| &channels[j]) {
                let damped = channel.envelope.damped(theta, bound.rise);
                (supremum, weighted) = (supremum + damped, weighted + damped * dot(theta, &channel.change).exp());
            }
            jump.apply(propagator, &mut bound.shape)?;
            let region = plan.region(scratch, &bound.shape.base)?;
            if !Arc::ptr_eq(&bound.shape.space, &region.members.space) {
                bound.shape.move_to(Arc::clone(&region.members.space));
            }
            let returned = plan.term(DriftTerm::Return, product(supremum.ln(), plan.outside(bound.log_weighted)));
            let gain = if plan.omitted == Some(DriftTerm::Jump) { log_kept } else { weighted.ln() };
            bound.rise = 0.0;
            bound.take_row(&region, gain, returned, (log_lost, plan.kept_height(scratch, kept)), log_kept);
            Ok(())
        })
    }

    /// Follows a row of measurements whose likelihood is at most exp(`log_supremum`) at every state.
    pub(crate) fn measure(
        self,
        step: &Step,
        kept: &Distribution,
        log_supremum: f64,
        log_lost: f64,
        log_kept: f64,
    ) -> Option<Self> {
        self.update(|bound, plan, scratch| {
            if log_supremum == f64::INFINITY {
                return Err(Error::new(ErrorKind::Numerical, "the density of a measurement has no upper limit"));
            }
            let (region, height) = (plan.region(scratch, &bound.shape.base)?, plan.kept_height(scratch, kept));
            let DriftProblem { propagator, updater, .. } = &mut scratch.problem;
            bound.log_scale = product(updater.likelihoods(propagator, &bound.shape, step)?, bound.log_scale);
            weigh(propagator.level, &mut bound.shape.mass, &mut [], &updater.factors);
            let gain = if plan.omitted == Some(DriftTerm::Measurement) { log_kept } else { log_supremum };
            bound.take_row(&region, gain, f64::NEG_INFINITY, (log_lost, height), log_kept);
            Ok(())
        })
    }

    /// Ends a row that multiplies m by exp(`gain`), and loses some kept mass at states up to a height.
    fn take_row(&mut self, region: &Region, gain: f64, returned: f64, (log_lost, height): (f64, f64), log_kept: f64) {
        let fresh = self.plan.term(DriftTerm::WeightedLoss, log_lost + self.plan.function.power() * height);
        self.log_weighted = log_add(product(gain, self.log_weighted), fresh);
        self.settle(region, log_add(returned, self.plan.term(DriftTerm::Loss, log_lost)), log_kept);
    }
}

/// The logarithm of a product in which 0 times infinity is 0.
fn product(a: f64, b: f64) -> f64 {
    if a.min(b) == f64::NEG_INFINITY { f64::NEG_INFINITY } else { a + b }
}
