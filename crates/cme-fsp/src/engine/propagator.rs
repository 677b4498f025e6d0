//! The workspace of a run, with its caches of generators and matrices.

use std::sync::Arc;

use crn_model::{Monitor, Result};
use fearless_simd::Level;

use super::forecast::Forecast;
use super::resolvent::Resolvent;
use super::stencil::Series;
use super::{Conditions, Dense, Distribution, Generator, Meter, Network, Poisson, Setting, growth};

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
        Self {
            network,
            parameters,
            meter,
            level,
            proves: false,
            lookahead: 0.0,
            forecast: Forecast::default(),
            series,
            poisson,
            generators: Vec::new(),
            matrices: Vec::new(),
            resolvent: None,
        }
    }

    pub(super) fn check_forecast(&mut self, dist: &Distribution, conditions: Conditions) -> Result<()> {
        self.forecast.check(&mut self.network, &self.parameters, &self.meter, dist, conditions)
    }

    /// The generator on the distribution's set.
    pub fn generator(&mut self, dist: &Distribution, conditions: Conditions) -> Result<Arc<Generator>> {
        if let Some(at) = self.generators.iter().position(|known| known.setting.fits(&self.network, dist, conditions)) {
            self.generators[..=at].rotate_right(1);
            return Ok(Arc::clone(&self.generators[0]));
        }
        self.check_forecast(dist, conditions)?;
        self.generators.truncate(GENERATOR_CACHE.0.min(GENERATOR_CACHE.1 / dist.space.slots()));
        self.generators.retain(|known| Arc::ptr_eq(&known.setting.space, &dist.space));
        let generator = Generator::new(&mut self.network, &self.parameters, Arc::new(Setting::new(dist, conditions)))?;
        self.meter.spend(40.0 * generator.term_cost())?;
        self.generators.insert(0, Arc::new(generator));
        Ok(Arc::clone(&self.generators[0]))
    }

    /// The generator, once the distribution's set holds all that it can reach inside a fixed truncation.
    pub fn filled(&mut self, dist: &mut Distribution, conditions: Conditions) -> Result<Arc<Generator>> {
        loop {
            let generator = self.generator(dist, conditions)?;
            let reached = generator.reachable(&dist.mass);
            if !generator.exits().any(|slot| reached[slot]) {
                return Ok(generator);
            }
            let (spills, limits) = (|slot: usize, _| reached[slot], &self.network.limits);
            dist.move_to(growth::grown(
                &generator,
                &dist.base,
                generator.longest_extent(),
                spills,
                limits,
                &self.meter,
            )?);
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
            (known.duration, known.floor) == (duration, floor) && known.setting.fits(&self.network, dist, conditions)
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
        if let Some((setting, known)) =
            self.resolvent.take().filter(|known| Arc::ptr_eq(&known.0, &generator.setting) && known.1.step == step)
        {
            return Ok(Arc::clone(&self.resolvent.insert((setting, known)).1));
        }
        self.meter.spend(Resolvent::cost(generator).0)?;
        Ok(Arc::clone(
            &self
                .resolvent
                .insert((
                    Arc::clone(&generator.setting),
                    Arc::new(Resolvent::new(generator, step, &self.meter.monitor)?),
                ))
                .1,
        ))
    }

    /// The probability of one state at which the set stops growing, when a step may lose about `cut`.
    pub fn floor(dist: &Distribution, cut: f64) -> f64 {
        cut / dist.space.tiles().next_power_of_two() as f64
    }
}
