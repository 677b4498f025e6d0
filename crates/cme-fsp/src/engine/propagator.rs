//! The workspace of a run, with its caches of generators and matrices.

use std::sync::Arc;

use crn_model::{Estimate, Monitor, Request, Result};
use fearless_simd::Level;

use super::forecast::Forecast;
use super::resolvent::Resolvent;
use super::taylor::Taylor;
use super::term::Series;
use super::{Conditions, Dense, Distribution, Generator, Grid, Meter, Network, Poisson, Setting, growth};

/// The most generators that are kept for reuse, and the most slots in all of them.
const GENERATOR_CACHE: (usize, usize) = (32, 100_000);

/// The dense matrices that are kept for reuse, in entries.
const DENSE_CACHE: usize = 20_000_000;

/// The workspace of a run: the network at given parameters, the meter, and caches that never change a result.
pub struct Propagator {
    pub network: Network,
    pub parameters: Vec<f64>,
    pub meter: Meter,
    pub level: Level,
    /// Whether to keep to the propagators that prove their loss, whatever they cost.
    pub proves: bool,
    /// How long the conditions of a step go on after it, with nothing observed.
    pub lookahead: f64,
    pub(super) forecast: Forecast,
    pub(super) series: [Series; 2],
    pub(super) poisson: Poisson,
    pub(super) taylor: Taylor,
    /// Outcomes of a firing that are rarer than this are not listed.
    pub(super) least: f64,
    /// The latest first. Observed counts keep returning to the same values, and so do their generators.
    generators: Vec<Arc<Generator>>,
    matrices: Vec<Arc<Dense>>,
    resolvent: Option<(Arc<Setting>, Arc<Resolvent>)>,
}

impl Clone for Propagator {
    fn clone(&self) -> Self {
        Self {
            network: self.network.clone(),
            parameters: self.parameters.clone(),
            meter: self.meter.clone(),
            forecast: self.forecast.clone(),
            series: Default::default(),
            poisson: Poisson::default(),
            taylor: Taylor::default(),
            generators: self.generators.clone(),
            matrices: self.matrices.clone(),
            resolvent: self.resolvent.clone(),
            ..*self
        }
    }
}

impl Propagator {
    pub fn new(network: Network, parameters: &[f64], monitor: &Monitor) -> Self {
        let meter = Meter::new(&network.limits, network.numbers_per_state(), monitor);
        let (series, poisson, level) = (Default::default(), Poisson::default(), crn_numerics::simd::level());
        let parameters = parameters.to_vec();
        let mut propagator = Self {
            network,
            parameters,
            meter,
            level,
            proves: false,
            taylor: Taylor::default(),
            least: 0.0,
            lookahead: 0.0,
            forecast: Forecast::default(),
            series,
            poisson,
            generators: Vec::new(),
            matrices: Vec::new(),
            resolvent: None,
        };
        propagator.set_least(1.0);
        propagator
    }

    pub(super) fn check_forecast(&mut self, dist: &Distribution, conditions: Conditions) -> Result<()> {
        self.forecast.check(&mut self.network, &self.parameters, &self.meter, dist, conditions)
    }

    /// Lists the outcomes of firings deeply enough for a cut. There are few depths, so that generators can be reused.
    pub(super) fn set_least(&mut self, cut: f64) {
        if !self.network.is_all_regular {
            self.least = [1e-24, 1e-48, 1e-96, 1e-192].into_iter().find(|&least| least <= 1e-7 * cut).unwrap_or(1e-295);
        }
    }

    /// The generator on the distribution's set.
    pub fn generator(&mut self, dist: &Distribution, conditions: Conditions) -> Result<Arc<Generator>> {
        self.part(dist, conditions, None)
    }

    /// The same, or one part of it without its function of time.
    pub(super) fn part(
        &mut self,
        dist: &Distribution,
        conditions: Conditions,
        part: Option<usize>,
    ) -> Result<Arc<Generator>> {
        let fits = |known: &Setting| {
            (known.part, known.least) == (part, self.least) && known.fits(&self.network, dist, conditions)
        };
        if let Some(at) = self.generators.iter().position(|known| fits(&known.setting)) {
            self.generators[..=at].rotate_right(1);
            return Ok(Arc::clone(&self.generators[0]));
        }
        self.check_forecast(dist, conditions)?;
        let parts = self.network.separation.as_ref().map_or(0, |parts| parts.factors.outputs().len() + 1);
        let size = dist.space.slots() * self.generators.first().map_or(1, |known| known.moves.len() / 16 + 1);
        self.generators.truncate(GENERATOR_CACHE.0.min(GENERATOR_CACHE.1 / size).max(parts));
        self.generators.retain(|known| Arc::ptr_eq(&known.setting.space, &dist.space));
        let generator = self.build(dist, conditions, part)?;
        self.generators.insert(0, Arc::clone(&generator));
        Ok(generator)
    }

    /// The same, past the cache.
    pub(super) fn build(
        &mut self,
        dist: &Distribution,
        conditions: Conditions,
        part: Option<usize>,
    ) -> Result<Arc<Generator>> {
        let setting = Arc::new(Setting { part, least: self.least, ..Setting::new(dist, conditions) });
        let generator = Generator::new(&mut self.network, &self.parameters, setting, &self.meter.monitor)?;
        self.meter.spend(40.0 * generator.term_cost())?;
        Ok(Arc::new(generator))
    }

    /// The generator, once the distribution's set holds all that it can reach inside a fixed truncation.
    pub fn filled(&mut self, dist: &mut Distribution, conditions: Conditions) -> Result<Arc<Generator>> {
        loop {
            let generator = self.generator(dist, conditions)?;
            let reached = generator.reachable(&dist.mass);
            if !generator.exit_nodes().any(|(node, _)| reached[node]) {
                return Ok(generator);
            }
            let (spills, limits) = (|node: usize, _, _| reached[node], &self.network.limits);
            dist.move_to(growth::grown(&generator, generator.longest_extent(), spills, limits, &self.meter)?);
        }
    }

    /// The dense propagator on the distribution's set.
    pub fn dense(
        &mut self,
        dist: &Distribution,
        conditions: Conditions,
        duration: f64,
        floor: f64,
    ) -> Result<Arc<Dense>> {
        let fits = |known: &&Arc<Dense>| {
            (known.duration, known.floor, known.setting.least) == (duration, floor, self.least)
                && known.setting.fits(&self.network, dist, conditions)
        };
        if let Some(known) = self.matrices.iter().find(fits) {
            return Ok(Arc::clone(known));
        }
        let generator = self.generator(dist, conditions)?;
        self.meter.spend(Dense::cost(&generator, duration, floor).0)?;
        let dense = Arc::new(Dense::new(self.level, &generator, duration, floor, &self.meter)?);
        self.matrices.insert(0, Arc::clone(&dense));
        let mut entries = 0;
        self.matrices.retain(|known| {
            entries += known.members.len().pow(2).max(DENSE_CACHE / 32);
            entries <= DENSE_CACHE
        });
        Ok(dense)
    }

    pub(super) fn resolvent(&mut self, generator: &Generator, step: f64) -> Result<Arc<Resolvent>> {
        let fits =
            |known: &(Arc<Setting>, Arc<Resolvent>)| Arc::ptr_eq(&known.0, &generator.setting) && known.1.step == step;
        if let Some(known) = self.resolvent.take().filter(fits) {
            return Ok(Arc::clone(&self.resolvent.insert(known).1));
        }
        self.meter.spend(Resolvent::cost(generator).0)?;
        let resolvent = Arc::new(Resolvent::new(generator, step, &self.meter.monitor)?);
        Ok(Arc::clone(&self.resolvent.insert((Arc::clone(&generator.setting), resolvent)).1))
    }

    /// What to report of a distribution at a time, with the outputs under some inputs.
    pub fn estimate(&mut self, dist: &Distribution, time: f64, inputs: &[f64], request: &Request) -> Result<Estimate> {
        let mut estimate = dist.estimate(time, self.network.model.species().len(), request)?;
        if !self.network.outputs.is_empty() && !self.network.kept_species.contains(&false) {
            let grid = Grid::new(&dist.space, &dist.base, &self.network.limits);
            let states = grid.columns(&dist.base);
            estimate.outputs =
                self.network.outputs.summarise(&self.parameters, inputs, &states, &dist.mass, request.level)?;
        }
        Ok(estimate)
    }

    /// The probability of one state at which the set stops growing, when a step may lose about `cut`.
    pub fn floor(dist: &Distribution, cut: f64) -> f64 {
        cut / dist.space.tiles().next_power_of_two() as f64
    }
}
