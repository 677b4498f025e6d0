//! Moves a law through time: picks the cheapest propagator, adapts the set of states, and accounts for lost mass.

use std::sync::Arc;

use crn_model::{Error, ErrorKind, Monitor, Result};
use fearless_simd::Level;

use super::resolvent::Resolvent;
use super::scout::Outlook;
use super::stencil::Series;
use super::{Conditions, Dense, Generator, Law, Meter, Network, Pace, Poisson, Setting};
use super::{exponentiate, growth, krylov, rescale, weigh};

/// A state belongs to the fringe below this many times the probability at which the set stops growing. The fringe is
/// thus the outer shell of the set, measured in probability rather than in counts.
pub const FRINGE: f64 = 300.0;

/// A flow is cut short so that it keeps at least this share of its mass from the observable reactions.
pub(super) const LEAST_KEPT: f64 = 1e-20;

/// The most generators that are kept for reuse, and the most slots in all of them.
const GENERATOR_CACHE: (usize, usize) = (32, 100_000);

/// The dense matrices that are kept for reuse, in entries.
const DENSE_CACHE: usize = 20_000_000;

/// Krylov steps forfeit the certificate, so they must save at least this factor on at least this much work.
const KRYLOV_GAIN: (f64, f64) = (4.0, 1e9);

/// Krylov steps cannot resolve a tail this deep.
const KRYLOV_FLOOR: f64 = 1e-60;

/// How a flow was computed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    /// No hidden reaction can fire, so each state only decays.
    Still,
    Series {
        rate: f64,
        floor: f64,
    },
    Dense {
        floor: f64,
    },
    Krylov,
}

/// One stretch of time on one set of states.
#[derive(Clone, Debug)]
pub struct Flow {
    pub setting: Arc<Setting>,
    pub duration: f64,
    pub scheme: Scheme,
    /// The logarithm of the mass that is left of a normalised law.
    pub log_kept: f64,
    /// The logarithm of an upper bound on the mass that was lost, on the same scale. Infinite if there is no proof.
    pub log_lost: f64,
    /// The law's fringe at the end.
    pub fringe: f64,
}

pub(super) enum Trial {
    /// The result is in the sums of the series.
    Done { duration: f64, kept: f64, lost: f64, scheme: Scheme, generator: Arc<Generator> },
    /// The set or the step has changed, and the choice of propagator is open again.
    Reconsider,
}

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
    pub(super) outlook: Outlook,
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
            outlook: self.outlook.clone(),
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
            outlook: Outlook::default(),
            series,
            poisson,
            generators: Vec::new(),
            matrices: Vec::new(),
            resolvent: None,
        }
    }

    /// The generator on the law's set.
    pub fn generator(&mut self, law: &Law, conditions: Conditions) -> Result<Arc<Generator>> {
        if let Some(at) = self.generators.iter().position(|known| known.setting.fits(&self.network, law, conditions)) {
            self.generators[..=at].rotate_right(1);
            return Ok(Arc::clone(&self.generators[0]));
        }
        self.scout(law, conditions)?;
        self.generators.truncate(GENERATOR_CACHE.0.min(GENERATOR_CACHE.1 / law.space.slots()));
        self.generators.retain(|known| Arc::ptr_eq(&known.setting.space, &law.space));
        let generator = Generator::new(&mut self.network, &self.parameters, Arc::new(Setting::new(law, conditions)))?;
        self.meter.spend(40.0 * generator.term_cost())?;
        self.generators.insert(0, Arc::new(generator));
        Ok(Arc::clone(&self.generators[0]))
    }

    /// The generator, once the law's set holds all that it can reach inside a fixed truncation.
    pub fn filled(&mut self, law: &mut Law, conditions: Conditions) -> Result<Arc<Generator>> {
        loop {
            let generator = self.generator(law, conditions)?;
            let reached = generator.reachable(&law.mass);
            if !generator.exits().any(|slot| reached[slot]) {
                return Ok(generator);
            }
            let (spills, limits) = (|slot: usize, _| reached[slot], &self.network.limits);
            law.move_to(growth::grown(&generator, &law.base, generator.longest_extent(), spills, limits, &self.meter)?);
        }
    }

    /// The dense propagator on the law's set.
    pub fn dense(&mut self, law: &Law, conditions: Conditions, duration: f64, floor: f64) -> Result<Arc<Dense>> {
        let fits = |known: &&Arc<Dense>| {
            (known.duration, known.floor) == (duration, floor) && known.setting.fits(&self.network, law, conditions)
        };
        if let Some(known) = self.matrices.iter().find(fits) {
            return Ok(Arc::clone(known));
        }
        let generator = self.generator(law, conditions)?;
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
            &self.resolvent.insert((Arc::clone(&generator.setting), Arc::new(Resolvent::new(generator, step)?))).1,
        ))
    }

    /// The probability of one state at which the set stops growing, when a step may lose about `cut`.
    pub fn floor(law: &Law, cut: f64) -> f64 {
        cut / law.space.tiles().next_power_of_two() as f64
    }

    /// Propagates a normalised law from `end - duration` to `end`, losing about `cut` of it, and normalises it again.
    ///
    /// `record` is told of each flow, with the law from before it on the flow's set.
    pub fn advance(
        &mut self,
        law: &mut Law,
        pace: &mut Pace,
        conditions: Conditions,
        (duration, end): (f64, f64),
        cut: f64,
        record: &mut dyn FnMut(&Flow, &Law),
    ) -> Result<()> {
        // Even spacing comes out uneven in the last digits of the clock, which must not cost a new dense matrix.
        let same = |known: &f64| (known - duration).abs() <= 2.0 * f64::EPSILON * end.abs().max(duration);
        let duration = pace.repeated.as_ref().map(|repeated| repeated.1).filter(same).unwrap_or(duration);
        let (mut remaining, mut longest) = (duration, f64::INFINITY);
        while remaining > 0.0 {
            self.outlook.horizon = remaining + self.lookahead;
            self.scout(law, conditions)?;
            let generator = self.generator(law, conditions)?;
            generator.check(&self.network, law)?;
            if generator.is_still() {
                self.decay(law, &generator, remaining, cut, record);
                break;
            }
            let mean_loss: f64 = generator.loss.iter().zip(&law.mass).map(|(loss, mass)| loss * mass).sum();
            let span = remaining / (remaining / longest.min(15.0 / mean_loss)).ceil().max(1.0);
            let floor = Self::floor(law, cut);
            let (duration_done, kept, lost, scheme, generator) =
                match self.attempt(law, pace, generator, (span, remaining, duration), floor)? {
                    Trial::Done { duration, kept, lost, scheme, generator } => {
                        (duration, kept, lost, scheme, generator)
                    }
                    Trial::Reconsider => continue,
                };
            if !kept.is_finite() || duration_done <= 0.0 {
                let error =
                    Error::new(ErrorKind::Numerical, "the rates and the times lie too far apart for floating point");
                return Err(error.with_help("check that they are in the same unit"));
            }
            if kept < LEAST_KEPT {
                longest = duration_done / 4.0;
                continue;
            }
            let (mass, fringe) =
                (self.series[0].sum.values().to_vec(), self.series[1].sum.values()[..law.fringe.len()].to_vec());
            let mut after = Law { space: Arc::clone(&law.space), base: law.base.clone(), mass, fringe };
            let totals = rescale(self.level, &mut after.mass, &mut after.fringe, 1.0 / kept, FRINGE * floor);
            generator.check(&self.network, &after)?;
            let (setting, steady) = (Arc::clone(&generator.setting), generator.steady_loss * duration_done);
            let turnover = generator.max_rate * duration_done;
            drop(generator);
            let dropped = totals.flushed + self.tidy(&mut after, pace, scheme, floor / (1.0 + turnover))?;
            let (log_kept, log_lost) = (kept.ln() - steady, (lost + kept * dropped).ln() - steady);
            record(&Flow { setting, duration: duration_done, scheme, log_kept, log_lost, fringe: totals.fringe }, law);
            *law = after;
            remaining = if duration_done >= remaining { 0.0 } else { remaining - duration_done };
            longest *= 2.0;
        }
        self.outlook.horizon = 0.0;
        Ok(())
    }

    /// The exact flow of a law whose states cannot move.
    fn decay(
        &mut self,
        law: &mut Law,
        generator: &Generator,
        duration: f64,
        cut: f64,
        record: &mut dyn FnMut(&Flow, &Law),
    ) {
        let (setting, log_kept) = (Arc::clone(&generator.setting), -generator.steady_loss * duration);
        let mut flow =
            Flow { setting, duration, scheme: Scheme::Still, log_kept, log_lost: f64::NEG_INFINITY, fringe: 0.0 };
        let (mut after, mut kept, mut vanished) = (law.clone(), 1.0, 0.0);
        if !generator.loss.is_empty() {
            let (factors, log_scale) = survival(self.level, generator, &law.mass, duration);
            flow.log_kept += log_scale;
            kept = weigh(self.level, &mut after.mass, &mut after.fringe, &factors);
            vanished = law.mass.iter().zip(&after.mass).filter(|&(&before, &now)| before > 0.0 && now < 1e-300).count()
                as f64
                * 1e-300;
        }
        // Where nothing was ever left out there is no narrower truncation to compare with, however small a state gets.
        let threshold = if law.fringe.iter().any(|&part| part > 0.0) {
            FRINGE * Self::floor(law, cut)
        } else {
            FRINGE * super::DEEPEST_CUT
        };
        let totals = rescale(self.level, &mut after.mass, &mut after.fringe, 1.0 / kept, threshold);
        flow.log_lost = flow.log_kept + (vanished + kept * totals.flushed).ln();
        (flow.log_kept, flow.fringe) = (flow.log_kept + kept.ln(), totals.fringe);
        record(&flow, law);
        *law = after;
    }

    /// Tries to cover `span`, of the `remaining` part of a step of length `whole`, with the cheapest propagator.
    fn attempt(
        &mut self,
        law: &mut Law,
        pace: &mut Pace,
        generator: Arc<Generator>,
        (span, remaining, whole): (f64, f64, f64),
        floor: f64,
    ) -> Result<Trial> {
        let setting = Arc::clone(&generator.setting);
        let conditions = setting.conditions();
        let series = generator.series_cost(span, floor);
        let (forming, applying) = Dense::cost(&generator, span, floor);
        // The matrix is bought once steps just like this one have cost as much as it does.
        let alike = |known: &(Arc<Setting>, f64, f64)| known.1 == whole && known.0.fits(&self.network, law, conditions);
        let rent = pace.repeated.take().filter(alike).map_or(0.0, |known| known.2) + series;
        pace.repeated = Some((Arc::clone(&setting), whole, if remaining == whole { rent } else { rent - series }));
        let use_dense = 2.0 * applying < series && if span == whole { rent > forming } else { series > forming };
        let proven = if use_dense && rent - series > forming {
            applying
        } else if use_dense {
            forming
        } else {
            series
        };

        let krylov_span = span / (span / pace.krylov_span.unwrap_or(span)).ceil();
        let krylov = if proven > KRYLOV_GAIN.1 && !self.proves && floor > KRYLOV_FLOOR {
            let (factorising, solving) = Resolvent::cost(&generator);
            factorising
                + span / krylov_span * 2.0 * krylov::MAX_DIMENSION as f64 * (solving + 40.0 * generator.slots() as f64)
        } else {
            f64::INFINITY
        };
        self.meter.afford(proven.min(krylov) * if use_dense { 1.0 } else { remaining / span })?;
        let pressure = floor / whole;
        if krylov * KRYLOV_GAIN.0 < proven {
            self.krylov_step(law, pace, generator, krylov_span, floor)
        } else if use_dense {
            self.dense_step(law, pace, generator, span, floor)
        } else {
            drop(generator);
            self.uniformize(law, pace, conditions, span, floor, pressure)
        }
    }
}

/// The chance of no observable reaction in each state that has mass, over the greatest such chance, and the logarithm of that.
pub(super) fn survival(level: Level, generator: &Generator, mass: &[f64], duration: f64) -> (Vec<f64>, f64) {
    let log = |(loss, &mass): (&f64, &f64)| if mass > 0.0 { -loss * duration } else { f64::NEG_INFINITY };
    let mut factors: Vec<f64> = generator.loss.iter().zip(mass).map(log).collect();
    let log_scale = exponentiate(level, &mut factors);
    (factors, log_scale)
}
