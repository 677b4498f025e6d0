//! The stationary distribution.
//!
//! The master equation is run for doubling times, which finds whether the distribution settles and where. State
//! reduction then weighs its modes exactly, on a set that grows until it holds every stable equilibrium of the rate
//! equations and the passes between them.

use std::collections::HashSet;
use std::sync::Arc;

use crn_model::{Error, ErrorKind, Reaction, Result};

use super::classes::Classes;
use super::elimination::Band;
use super::equilibria::is_linear;
use super::modes::{Modes, bottleneck};
use super::stencil::flux;
use super::{Adaptation, Conditions, DEEPEST_CUT, Distribution, FRINGE, Generator, Propagator, TINY, growth, log_add};

/// Beyond this much work for one reduction, running the master equation to the end is the cheaper way.
const DIRECT_WORK: f64 = 1e9;

/// A distribution that changes by less than this while its time doubles is close enough for a reduction.
const ROUGHLY_SETTLED: f64 = 0.05;

/// The tails are followed down to this probability in search of another mode, while a reduction costs less than this.
const VALLEY: (f64, f64) = (1e-100, 1e6);

/// The search gives up at this much work, or a tenth of a run's limit, since that is usually a sign that no
/// distribution exists.
const SEARCH_WORK: f64 = 1e10;

/// On the way to a distant mode, the set grows where its edge is within this logarithm of its likeliest point.
const FLOOD_DEPTH: f64 = 40.0;

/// A small linear network is reduced at once, for up to this much work, if no rate is below this share of the greatest.
const AT_ONCE: (f64, f64) = (2e7, 1e-7);

const ABSORBED: &str = "it can reach states that it never leaves, such as extinction";

fn no_distribution(reason: &str) -> Error {
    Error::new(ErrorKind::Model, format!("the network has no single stationary distribution: {reason}")).with_help(
        "start from the values under [species] instead, or add the missing reaction, such as a decay or a basal rate",
    )
}

impl Propagator {
    /// The normalised stationary distribution for the conserved totals under `[species]`, down to probabilities of
    /// about `cut`. Beside it, a bound on the mass left out: infinite unless the set is closed, since truncation then
    /// has no proof.
    pub fn stationary(&mut self, inputs: &[f64], cut: f64) -> Result<(Distribution, f64)> {
        let limits = &self.network.limits;
        if !limits.walls.is_empty() {
            let error = Error::new(
                ErrorKind::Unsupported,
                "a fixed truncation loses all its mass in the long run, so it has no stationary distribution",
            );
            return Err(error.with_help("leave the truncation out"));
        }
        // Rounding the cut down lets cells of different lengths share a distribution.
        let cut = 1e3_f64.powf((cut.log10() / 3.0).floor()).max(DEEPEST_CUT);
        let read = (0..inputs.len()).filter(|&k| self.network.starts_by(k)).map(|k| inputs[k]);
        let key: Vec<f64> = self
            .parameters
            .iter()
            .copied()
            .chain(read)
            .chain([cut, limits.tolerance, limits.max_states as f64, limits.max_work])
            .collect();
        let known = Arc::clone(&self.network.known_stationary);
        if let Some(found) = known.lock().ok().and_then(|known| known.iter().find(|entry| entry.0 == key).cloned()) {
            return Ok((found.1, found.2));
        }
        // The search has a workspace and a meter of its own, so a run does not depend on whether the distribution was
        // known.
        let mut searcher = Self::new(self.network.clone(), &self.parameters, &self.meter.monitor);
        (searcher.meter.max_work, searcher.level) =
            (limits.max_work.min(SEARCH_WORK.max(limits.max_work / 10.0)), self.level);
        let (dist, missing) = searcher.search(Conditions { inputs, open: &[], watched: false, goal: &[] }, cut).map_err(|error| match error.kind() {
            ErrorKind::Limit => Error::new(ErrorKind::Limit, format!("no stationary distribution was found: {}", error.message()))
                .with_help("a species that grows without bound has none; else loosen --tolerance, raise --max-work, or simulate"),
            _ => error,
        })?;
        if let Ok(mut known) = known.lock() {
            known.insert(0, (key, dist.clone(), missing));
            known.truncate(4);
        }
        Ok((dist, missing))
    }

    fn search(&mut self, conditions: Conditions, cut: f64) -> Result<(Distribution, f64)> {
        let (states, tail) = self.listed(conditions.inputs, &[], cut)?;
        let mut dist = Distribution::from_states(self.network.lattice(false)?, &states, &self.meter)?;
        let total: f64 = dist.mass.iter().sum();
        dist.mass.iter_mut().for_each(|mass| *mass /= total);
        let (mut adaptation, mut log_lost) = (Adaptation::default(), (tail / total).ln());
        if let Some((dist, is_closed)) = self.reduce_at_once(dist.clone(), conditions, cut)? {
            return Ok((dist, if is_closed { log_lost.exp() } else { f64::INFINITY }));
        }
        let mut span = 10.0 / self.generator(&dist, conditions)?.max_rate.max(1e-100);
        let tolerance = self.network.limits.tolerance.clamp(1e-12, 1e-4);
        for _ in 0..80 {
            self.lookahead = 1e15 * span;
            let before = dist.clone();
            self.advance(&mut dist, &mut adaptation, conditions, (span, span), cut, &mut |flow, _| {
                log_lost = log_add(log_lost, flow.log_lost)
            })?;
            let before = before.sample_over(&dist.space, &dist.base, |_| {});
            let change: f64 = dist.mass.iter().zip(before).map(|(now, before)| 2.0 * (now - before).max(0.0)).sum();
            let generator = self.generator(&dist, conditions)?;
            self.check_balance(&generator)?;
            span *= 2.0;
            if change > ROUGHLY_SETTLED {
                continue;
            }
            let classes = Classes::new(&generator, &dist.mass);
            let (all_return, recurrent) = (classes.all_return(&generator, &dist.mass), classes.recurrent(&dist.mass));
            let all_return = all_return && self.differ_in_totals(&dist, classes.main_modes(&dist.mass, tolerance))?;
            let settled: f64 =
                recurrent.iter().flat_map(|class| &class.1).filter_map(|&node| dist.mass.get(node)).sum();
            let is_direct =
                all_return && 1.0 - settled <= tolerance && Band::new(&generator, recurrent).cost() <= DIRECT_WORK;
            if !is_direct && change > tolerance {
                continue;
            }
            if !all_return {
                return Err(no_distribution(ABSORBED));
            }
            let is_open = !classes.are_closed(&generator);
            let slots: Vec<usize> = classes.main_modes(&dist.mass, tolerance).filter(|_| is_open).collect();
            let modes = Modes::new(self, &generator, &dist, &slots)?;
            // A mode that was still filling would have changed by about its own mass.
            let least = if modes.are_several() { 1e3 * tolerance } else { 0.0 };
            let logs = || Vec::from_iter(dist.mass.iter().map(|&mass| (mass * f64::from(mass > least)).ln()));
            if !is_direct && modes.locate(&generator, &dist, &logs()).is_some() {
                return Ok((dist, f64::INFINITY));
            }
            let is_closed =
                self.reduce(&mut dist, conditions, cut, Some(&modes)).map_err(|error| modes.explain(self, error))?;
            return Ok((dist, if is_closed { log_lost.exp() } else { f64::INFINITY }));
        }
        Err(no_distribution("it never settles"))
    }

    /// The result of [`Propagator::reduce`] on the initial distribution, where a network has no room for a valley and
    /// proves to be irreducible. That saves running the master equation, which is most of the work.
    fn reduce_at_once(
        &self,
        mut dist: Distribution,
        conditions: Conditions,
        cut: f64,
    ) -> Result<Option<(Distribution, bool)>> {
        if dist.space.lattice().rank() > 2
            || self.network.interventions.has_triggers()
            || !is_linear(&self.network.model)
        {
            return Ok(None);
        }
        let (mut trial, start) = (self.clone(), dist.clone());
        trial.meter.max_work = self.meter.max_work.min(AT_ONCE.0);
        trial.set_least(cut);
        let is_closed = match trial.reduce(&mut dist, conditions, cut, None) {
            Ok(is_closed) => is_closed,
            Err(_) => return self.meter.monitor.advance(0).map(|()| None),
        };
        let generator = trial.generator(&dist, conditions)?;
        let classes = Classes::new(&generator, &dist.space.adopt(&start.space, &start.mass));
        let near = generator.moves.iter().filter(|known| !known.is_far).map(|known| &known.rates);
        let mut rates = near.chain(generator.geometric.iter().map(|burst| &burst.rates)).flatten();
        let stands = rates.all(|&rate| rate == 0.0 || rate >= AT_ONCE.1 * generator.max_rate)
            && classes.are_irreducible(&dist.mass)
            && self.differ_in_totals(&dist, classes.main_modes(&dist.mass, 0.0))?;
        if !is_closed {
            dist.shrink(1e-6 * Self::floor(&dist, cut), 0.0);
        }
        Ok(stands.then_some((dist, is_closed)))
    }

    /// Whether no two of the slots share their conserved totals and parities. Where two classes do, chance picks one.
    fn differ_in_totals(&self, dist: &Distribution, slots: impl Iterator<Item = usize>) -> Result<bool> {
        let (lattice, mut seen) = (self.network.lattice(false)?, HashSet::new());
        for slot in slots {
            let mut state = dist.base.clone();
            dist.space.state(&dist.base, slot, &mut state);
            lattice.split(&mut state, &mut Vec::new())?;
            if !seen.insert(state) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Refuses a species that is made but never removed, once the set has grown enough to show that nothing stops it.
    fn check_balance(&self, generator: &Generator) -> Result<()> {
        let model = &self.network.model;
        let only_rises = |i: &usize| {
            let active = || generator.moves.iter().filter(|known| known.rates.iter().any(|&rate| rate > 0.0));
            // A propensity that reads the species may shut itself off.
            let may_stop = |reaction: &Reaction| {
                reaction.directions().flatten().any(|(changed, step)| changed == *i && step > 0)
                    && reaction.propensity().species().any(|read| read == *i)
                    && reaction.rate().is_none()
            };
            let bursts = || {
                generator
                    .geometric
                    .iter()
                    .filter(|burst| burst.ratio > 0.0 && burst.rates.iter().any(|&rate| rate > 0.0))
            };
            (active().any(|known| known.change[*i] > 0) || bursts().any(|burst| burst.unit.change[*i] > 0))
                && !self.network.interventions.has_triggers()
                && model.reactions().iter().all(|reaction| reaction.change_of(*i) >= 0 && !may_stop(reaction))
                && model.conservation_laws().iter().all(|law| law.weights().iter().all(|weight| weight.0 != *i))
        };
        match (0..model.species().len()).filter(|_| generator.slots() > 2000).find(only_rises) {
            Some(i) => Err(no_distribution(&format!("`{}` is made but never removed", model.species()[i]))),
            None => Ok(()),
        }
    }

    /// Replaces a distribution that has nearly settled by the exact one of its recurrent states. Returns whether their
    /// set is closed.
    ///
    /// Without `modes` it searches behind no valley, and leaves the whole set to be judged.
    fn reduce(
        &mut self,
        dist: &mut Distribution,
        conditions: Conditions,
        cut: f64,
        modes: Option<&Modes>,
    ) -> Result<bool> {
        let (mut adaptation, mut seeds) = (Adaptation::default(), dist.clone());
        let log_tolerance = self.network.limits.tolerance.ln();
        loop {
            let generator = self.generator(dist, conditions)?;
            self.check_balance(&generator)?;
            generator.check(
                &self.network,
                &Distribution {
                    mass: generator.reachable(&dist.mass).into_iter().map(f64::from).collect(),
                    ..dist.site()
                },
            )?;
            let classes = Classes::new(&generator, &seeds.mass);
            if !classes.all_return(&generator, &dist.mass) {
                return Err(no_distribution(ABSORBED));
            }
            let band = Band::new(&generator, classes.recurrent(&dist.mass));
            let logs = band.solve(&generator, &mut self.meter)?;
            dist.mass = logs[..generator.slots()]
                .iter()
                .map(|log| log.exp())
                .map(|mass| if mass > TINY { mass } else { 0.0 })
                .collect();
            let (edge, floor) = (flux(self.level, &generator.borders, &dist.mass).nearest, Self::floor(dist, cut));
            let depth = if modes.is_none() || band.cost() > VALLEY.1 { FRINGE * floor } else { VALLEY.0.min(floor) };
            let outflow = |slot: usize, rate: f64| logs[slot] + rate.ln();
            let greatest =
                generator.exit_nodes().map(|(node, rate)| outflow(node, rate)).fold(f64::NEG_INFINITY, f64::max);
            // What bursts carry out of the set is measured against what a state of the least depth would pass on.
            let turnover: f64 = dist.mass.iter().enumerate().map(|(slot, mass)| mass * generator.exit_rate(slot)).sum();
            let far_level = (floor * turnover).ln();
            let bursts_stay = generator.far_exits().all(|exit| outflow(exit.node, exit.rate) <= far_level);
            // What leaves the set must be small beside the flux between two modes, since it may be a way round.
            let allowed = |slots: &Vec<usize>| {
                let matter = slots.iter().filter(|&&slot| dist.mass[slot] > 1e-12 * floor).count() > 1;
                bottleneck(&generator, &logs, slots) + if matter { log_tolerance } else { -5.0 }
            };
            let level = match modes.unwrap_or(&Modes::default()).locate(&generator, dist, &logs) {
                Some(classes) => classes.iter().map(allowed).fold(f64::INFINITY, f64::min),
                None => greatest - FLOOD_DEPTH,
            };
            if edge <= depth && bursts_stay && greatest <= level {
                let is_closed = classes.are_closed(&generator);
                if !is_closed && modes.is_some() {
                    dist.shrink(1e-6 * floor, 0.0);
                }
                return Ok(is_closed);
            }
            let spills = |node: usize, rate: f64, is_near: bool| {
                let is_likely =
                    if is_near { dist.mass[node] > 0.01 * depth } else { outflow(node, rate) > far_level - 5.0 };
                is_likely || outflow(node, rate) > level - 5.0
            };
            let radius =
                adaptation.next_radius().max(generator.longest_extent() / if modes.is_some() { 16 } else { 2 });
            seeds.move_to(growth::grown(&generator, radius, spills, &self.network.limits, &self.meter)?);
            dist.move_to(Arc::clone(&seeds.space));
        }
    }
}
