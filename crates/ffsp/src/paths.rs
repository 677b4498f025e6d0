//! Exact draws of the hidden path given the whole record.
//!
//! Given the data, the network is a Markov jump process with the smoothing propensities a(x) β(x + ν, t) / β(x, t) of
//! Huang et al. (S.4.2). Those vary in time, so the same process is drawn here in reverse, where a reaction is undone
//! at the rate a(x − ν) α(x − ν, t) / α(x, t), with α the filter. Uniformization makes that exact with no time grid:
//! given the state at the end of a stretch, draw the number of candidate jumps, their times, and then each earlier
//! state (Hobolth and Stone 2009). It also lets the paths share the smoother's single backward sweep.

use std::collections::HashMap;

use cme_fsp::engine::{
    Bridge, Distribution, Flow, Generator, Meter, Poisson, Propagator, Scheme, Sources, Transfer, iterates,
};
use crn_model::engine::{Schedule, Step, stream_seed};
use crn_model::{Error, ErrorKind, Path, Request, Result};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use crate::belief::{Stage, reset};
use crate::journal::Frame;
use crate::jump::{Explanation, Jump};
use crate::verdict::out_of_range;

/// The most numbers that the paths of one cell may hold.
const MAX_NUMBERS: usize = 100_000_000;

/// A long flow is halved, in this many parts at a time, until the terms of its series can be stored.
const PARTS: f64 = 16.0;

/// One path, from its end back to the present point of the sweep.
struct ReversePath {
    random: Xoshiro256PlusPlus,
    state: Vec<i64>,
    /// The time of each jump and the species after it, latest first.
    times: Vec<f64>,
    states: Vec<i64>,
}

impl ReversePath {
    fn uniform(&mut self) -> f64 {
        (self.random.next_u64() >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// An index, in proportion to its weight.
    fn pick(&mut self, weights: impl Iterator<Item = f64> + Clone) -> Result<usize> {
        let (mut left, mut last) = (self.uniform() * weights.clone().sum::<f64>(), None);
        for (index, weight) in weights.enumerate().filter(|&(_, weight)| weight > 0.0) {
            (left, last) = (left - weight, Some(index));
            if left < 0.0 {
                break;
            }
        }
        last.ok_or_else(out_of_range)
    }

    /// Notes that a reaction fired at `time`, and undoes it. Returns the numbers stored.
    fn undo(&mut self, time: f64, change: &[i64], species: usize) -> usize {
        let visible = change[..species].iter().any(|&step| step != 0);
        if visible {
            self.times.push(self.times.last().map_or(time, |&later| time.min(later)));
            self.states.extend_from_slice(&self.state[..species]);
        }
        self.state.iter_mut().zip(change).for_each(|(count, step)| *count -= step);
        usize::from(visible) * (species + 1)
    }

    /// The same for a jump from a slot.
    fn return_to(&mut self, time: f64, site: &Distribution, slot: usize, species: usize) -> usize {
        let mut change = self.state.clone();
        site.space.state(&site.base, slot, &mut change);
        change.iter_mut().zip(&self.state).for_each(|(earlier, later)| *earlier = later - *earlier);
        self.undo(time, &change, species)
    }
}

pub(crate) struct PathSampler {
    paths: Vec<ReversePath>,
    species: usize,
    numbers: usize,
}

/// A flow's set, with the slot that each move comes from.
struct Stretch<'a> {
    site: &'a Distribution,
    generator: &'a Generator,
    sources: Sources<'a>,
    floor: f64,
}

impl PathSampler {
    /// Draws the last state of each path.
    pub(crate) fn new(
        propagator: &Propagator,
        last: &Distribution,
        schedule: &Schedule,
        request: &Request,
    ) -> Result<Self> {
        let species = propagator.network.model.species().len();
        let mut all = Self { paths: Vec::new(), species, numbers: request.paths.saturating_mul(species + 32) };
        all.check_size()?;
        for index in 0..request.paths as u64 {
            let random = Xoshiro256PlusPlus::seed_from_u64(stream_seed(request.seed, &schedule.origin.cell, index));
            let mut path = ReversePath { random, state: last.base.clone(), times: Vec::new(), states: Vec::new() };
            let slot = path.pick(last.mass.iter().copied())?;
            last.space.state(&last.base, slot, &mut path.state);
            all.paths.push(path);
        }
        Ok(all)
    }

    fn check_size(&self) -> Result<()> {
        if self.numbers <= MAX_NUMBERS {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Limit, format!("the paths would hold more than {MAX_NUMBERS} numbers"))
            .with_help("ask for fewer paths"))
    }

    /// Takes every path back through one step.
    pub(crate) fn retrace(&mut self, propagator: &mut Propagator, step: &Step, frame: &Frame) -> Result<()> {
        let mut time = step.time;
        for stage in frame.iter().rev().filter(|_| !self.paths.is_empty()).collect::<Vec<_>>() {
            match stage {
                Stage::Report(_) => {}
                Stage::Reset(before) => self.undo_reset(propagator, step, before)?,
                Stage::Jump(before, _) => self.undo_jump(propagator, step, before)?,
                Stage::Intervention(transfer, before) => self.undo_transfer(propagator, step, transfer, before)?,
                Stage::Flow(flow, before) => {
                    time -= flow.duration;
                    self.undo_flow(propagator, flow, before, time)?;
                }
            }
        }
        self.check_size()
    }

    fn undo_reset(&mut self, propagator: &Propagator, step: &Step, before: &Distribution) -> Result<()> {
        let (states, width) = (before.states(|_| true), before.base.len());
        let mut after = states.counts.clone();
        after.chunks_exact_mut(width).for_each(|state| reset(&propagator.network, step, state));
        let mut order: Vec<usize> = (0..states.mass.len()).collect();
        let image = |&k: &usize| &after[k * width..][..width];
        order.sort_by_key(image);
        for path in &mut self.paths {
            let alike = &order[order.partition_point(|k| *image(k) < *path.state)
                ..order.partition_point(|k| *image(k) <= *path.state)];
            let chosen = alike[path.pick(alike.iter().map(|&k| states.mass[k]))?];
            path.state.copy_from_slice(&states.counts[chosen * width..][..width]);
        }
        Ok(())
    }

    fn undo_jump(&mut self, propagator: &mut Propagator, step: &Step, before: &Distribution) -> Result<()> {
        let jump = Jump::new(propagator, before, step)?;
        for path in &mut self.paths {
            let weight = |one: &Explanation| {
                let earlier: Vec<i64> = path.state.iter().zip(&one.change).map(|(count, step)| count - step).collect();
                before
                    .space
                    .locate(&before.base, &earlier)
                    .map_or(0.0, |slot| before.mass[slot] * jump.rates(one)[slot])
            };
            let weights: Vec<f64> = jump.explanations.iter().map(weight).collect();
            let chosen = path.pick(weights.into_iter())?;
            self.numbers += path.undo(step.time, &jump.explanations[chosen].change, self.species);
        }
        Ok(())
    }

    fn undo_transfer(
        &mut self,
        propagator: &mut Propagator,
        step: &Step,
        transfer: &Transfer,
        before: &Distribution,
    ) -> Result<()> {
        let mut origins: HashMap<_, _> = self.paths.iter().map(|path| (path.state.clone(), Vec::new())).collect();
        propagator.origins(transfer, before, step, &mut origins)?;
        for path in &mut self.paths {
            let origins = &origins[&path.state];
            let slot = origins[path.pick(origins.iter().map(|origin| origin.1))?].0;
            // All that acts at one moment makes one jump.
            if path.times.last() == Some(&step.time) {
                before.space.state(&before.base, slot, &mut path.state);
            } else {
                self.numbers += path.return_to(step.time, before, slot, self.species);
            }
        }
        Ok(())
    }

    /// Takes the paths back through a flow whose rates vary in time.
    fn undo_varying(
        &mut self,
        bridge: &Bridge,
        before: &Distribution,
        [start, duration]: [f64; 2],
        meter: &mut Meter,
    ) -> Result<()> {
        meter.afford(bridge.cost() * self.paths.len() as f64)?;
        let (sources, mut origins) = (bridge.sources(), Vec::new());
        for path in &mut self.paths {
            meter.spend(bridge.cost())?;
            let (mut slot, mut share) = (before.space.locate(&before.base, &path.state).ok_or_else(out_of_range)?, 1.0);
            while let Some(arrival) = bridge.arrival(slot, share, 1.0 - path.uniform()) {
                bridge.origins(&sources, slot, arrival, &mut origins);
                (slot, share) = (origins[path.pick(origins.iter().map(|origin| origin.1))?].0, arrival);
                self.numbers += path.return_to(start + share * duration, before, slot, self.species);
            }
        }
        self.check_size()
    }

    fn undo_flow(&mut self, propagator: &mut Propagator, flow: &Flow, before: &Distribution, start: f64) -> Result<()> {
        if let Some(bridge) = propagator.bridge(flow, before)? {
            return self.undo_varying(&bridge, before, [start, flow.duration], &mut propagator.meter);
        }
        let floor = match flow.scheme {
            Scheme::Still => return Ok(()),
            Scheme::Series { floor, .. } | Scheme::Dense { floor } | Scheme::Varying { floor, .. } => floor,
            Scheme::Krylov => 1e-20,
        };
        let generator = propagator.generator(before, flow.setting.conditions())?;
        let drawing = 50.0 * generator.max_rate * flow.duration * self.paths.len() as f64;
        propagator.meter.afford(2.0 * generator.series_cost(flow.duration, floor) + drawing)?;
        propagator.meter.spend(drawing)?;
        let sources = generator.sources();
        self.bridge(
            propagator,
            &Stretch { site: before, generator: &generator, sources, floor },
            &before.mass,
            start,
            flow.duration,
        )
    }

    /// Takes the paths back from `start + duration` to `start`, where the filter is `filter`.
    fn bridge(
        &mut self,
        propagator: &mut Propagator,
        stretch: &Stretch,
        filter: &[f64],
        start: f64,
        duration: f64,
    ) -> Result<()> {
        let Stretch { generator, floor, .. } = *stretch;
        let (rate, longest) = (generator.max_rate, if filter.len() > 100_000 { 4.0 } else { 100.0 });
        let parts = (rate * duration / longest).ceil().min(PARTS);
        if parts > 1.0 {
            let (length, mut filters) = (duration / parts, vec![filter.to_vec()]);
            let pieces = (rate * length / 2000.0).ceil();
            while filters.len() < parts as usize {
                let mut next = filters[filters.len() - 1].clone();
                for _ in 0..pieces as usize {
                    propagator.repeat_series(generator, false, &mut next, length / pieces, rate, floor)?;
                }
                filters.push(next);
            }
            let mut parts = filters.iter().enumerate().rev();
            return parts.try_for_each(|(part, filter)| {
                self.bridge(propagator, stretch, filter, start + part as f64 * length, length)
            });
        }
        let mut poisson = Poisson::default();
        poisson.fill(rate * duration, floor, true);
        propagator.meter.spend(poisson.weights.len() as f64 * generator.term_cost())?;
        let terms = iterates(propagator.level, generator, rate, filter, poisson.weights.len());
        let mut origins = Vec::new();
        for path in &mut self.paths {
            let mut slot = stretch.site.space.locate(&stretch.site.base, &path.state).ok_or_else(out_of_range)?;
            let candidates = path.pick(poisson.weights.iter().zip(&terms).map(|(weight, term)| weight * term[slot]))?;
            let mut share = 1.0;
            for (k, term) in terms[..candidates].iter().enumerate().rev() {
                // The latest of k + 1 uniform times.
                share *= path.uniform().powf(1.0 / (k + 1) as f64);
                origins.clear();
                stretch.sources.visit(slot, |source, rate| origins.push((source, rate * term[source])));
                let staying = (rate - generator.exit_rate(slot)) * term[slot];
                if let Some(&(source, _)) =
                    origins.get(path.pick(origins.iter().map(|origin| origin.1).chain([staying]))?)
                {
                    self.numbers += path.return_to(start + share * duration, stretch.site, source, self.species);
                    slot = source;
                }
            }
        }
        self.check_size()
    }

    /// The paths, forward from the start.
    pub(crate) fn finish(self, start: f64) -> Vec<Path> {
        let forward = |path: ReversePath| {
            let mut whole = Path::default();
            whole.push(start, &path.state[..self.species]);
            path.times
                .iter()
                .zip(path.states.chunks_exact(self.species))
                .rev()
                .for_each(|(time, state)| whole.push(time.max(start), state));
            whole
        };
        self.paths.into_iter().map(forward).collect()
    }
}
