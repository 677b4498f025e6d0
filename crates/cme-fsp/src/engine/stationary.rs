//! The stationary law, by inverse iteration on a set that grows until nothing escapes from it.

use crn_model::{Error, ErrorKind, Result};

use super::resolvent::Resolvent;
use super::stencil::{Edge, flux};
use super::{Conditions, Generator, Law, Pace, Propagator};

/// Each implicit step lasts this many times the fastest timescale. Longer ones would drown the identity in rounding.
const STEP_IN_JUMPS: f64 = 1e12;

/// The search gives up at this much work, well below the limit of a run, since it is usually a sign that no law exists.
const SEARCH_WORK: f64 = 1e10;

fn no_law(reason: &str) -> Error {
    Error::new(ErrorKind::Model, format!("the network has no single stationary law: {reason}")).with_help(
        "start from the values under [species] instead, or add the missing reaction, such as a decay or a basal rate",
    )
}

impl Propagator {
    /// The normalised stationary law for the conserved totals under `[species]`, down to probabilities of about `cut`.
    /// Beside it, a bound on the mass left out: infinite unless the set is closed, since truncation then has no proof.
    pub fn stationary(&mut self, inputs: &[f64], cut: f64) -> Result<(Law, f64)> {
        if !self.network.limits.walls.is_empty() {
            let error = Error::new(
                ErrorKind::Unsupported,
                "a stationary law cannot be found on a fixed truncation, which loses all its mass in the long run",
            );
            return Err(error.with_help("leave the truncation out"));
        }
        let limit = self.meter.max_work;
        let found = self.search(inputs, cut);
        (self.meter.max_work, self.outlook.horizon, self.lookahead) = (limit, 0.0, 0.0);
        found.map_err(|error| match error.kind() {
            ErrorKind::Limit => Error::new(ErrorKind::Limit, format!("no stationary law was found: {}", error.message()))
                .with_help("a species that grows without bound has none; if every species decays, use simulation or the method `lna`"),
            _ => error,
        })
    }

    fn search(&mut self, inputs: &[f64], cut: f64) -> Result<(Law, f64)> {
        let conditions = Conditions { inputs, open: &[], watched: false };
        let (states, tail) = self.listed(&[], cut)?;
        let mut start = Law::from_states(self.network.lattice(false)?, &states, &self.meter)?;
        let total: f64 = start.mass.iter().sum();
        start.mass.iter_mut().for_each(|mass| *mass /= total);
        let (mut pace, limit) = (Pace::default(), self.meter.max_work);
        self.meter.max_work = limit.min(self.meter.spent + SEARCH_WORK.max(limit / 10.0));
        loop {
            let generator = self.generator(&start, conditions)?;
            self.outlook.horizon = 1e4 * STEP_IN_JUMPS / generator.max_rate.max(1e-280);
            let (factorising, solving) = Resolvent::cost(&generator);
            if factorising.is_infinite() {
                self.meter.max_work = limit;
                self.lookahead = self.outlook.horizon;
                return Ok((self.relax(start, conditions, cut, generator.max_rate)?, f64::INFINITY));
            }
            self.meter.spend(factorising + solving)?;
            let step = STEP_IN_JUMPS / generator.max_rate.max(1e-280);
            let resolvent = Resolvent::new(&generator, step)?;
            let mut law = start.clone();
            resolvent.apply(false, &mut law.mass);
            generator.check(&self.network, &law)?;
            // Little may escape over the long step, and the edge of the set must lie as deep in the tail as was asked.
            let (border, floor) = (flux(self.level, &generator.borders, &law.mass), Self::floor(&law, cut));
            if border.total * step > 1e-6 || border.nearest > floor {
                self.spill(
                    &mut start,
                    &mut pace,
                    &generator,
                    &law.mass,
                    step * 1e6 * floor.min(1e-9),
                    floor.min(1e-9),
                )?;
                continue;
            }
            let classes = Classes::new(&generator, &start.mass);
            for _ in 0..200 {
                classes.normalise(&mut law.mass);
                let before = law.mass.clone();
                resolvent.apply(false, &mut law.mass);
                classes.normalise(&mut law.mass);
                self.meter.spend(solving)?;
                if law.mass.iter().zip(&before).all(|(now, before)| (now - before).abs() <= 1e-11 * now + 1e-3 * floor)
                {
                    generator.check(&self.network, &law)?;
                    classes.check_recurrence(&generator, &law.mass)?;
                    let open = exits(&generator).any(|slot| classes.of[slot].is_some());
                    return Ok((law, if open { f64::INFINITY } else { tail / total }));
                }
            }
            return Err(no_law("it has not settled after 1e14 reactions"));
        }
    }

    /// For a set too thick to factorise: runs the master equation for doubling times until the law stops changing.
    fn relax(&mut self, mut law: Law, conditions: Conditions, cut: f64, rate: f64) -> Result<Law> {
        let (mut pace, mut span) = (Pace::default(), 1000.0 / rate);
        loop {
            let before = law.clone();
            self.advance(&mut law, &mut pace, conditions, (span, span), cut, &mut |_, _| {})?;
            let before = before.sample_over(&law.space, &law.base, |_| {});
            let change: f64 = law
                .mass
                .iter()
                .zip(&before)
                .filter(|(now, _)| **now > 0.0)
                .map(|(now, before)| (now - before).abs())
                .sum();
            if change <= self.network.limits.tolerance.max(1e-12) {
                return Ok(law);
            }
            span *= 2.0;
        }
    }
}

/// The slots from which a reaction leads out of the set.
fn exits(generator: &Generator) -> impl Iterator<Item = usize> {
    generator.borders.iter().flat_map(Edge::slots)
}

/// The groups of reachable states that no reaction connects, as different conserved totals make them.
struct Classes {
    /// The class of each slot, if it can be reached.
    of: Vec<Option<usize>>,
    /// The initial mass of each class.
    masses: Vec<f64>,
    /// The reachable states that lead to each slot.
    sources: Vec<Vec<u32>>,
}

/// Marks everything that `neighbours` leads to from `seeds`. `mark` says whether a slot was new.
fn flood<I: IntoIterator<Item = u32>>(
    seeds: impl IntoIterator<Item = usize>,
    neighbours: impl Fn(usize) -> I,
    mut mark: impl FnMut(usize) -> bool,
) {
    let mut stack: Vec<usize> = seeds.into_iter().filter(|&slot| mark(slot)).collect();
    while let Some(slot) = stack.pop() {
        stack.extend(neighbours(slot).into_iter().map(|next| next as usize).filter(|&next| mark(next)));
    }
}

impl Classes {
    fn new(generator: &Generator, start: &[f64]) -> Self {
        let slots = start.len();
        let mut targets = vec![Vec::new(); slots];
        generator.transitions().for_each(|(source, target, _)| targets[source].push(target as u32));
        let (seeds, reached) = ((0..slots).filter(|&slot| start[slot] > 0.0), generator.reachable(start));
        let mut sources = vec![Vec::new(); slots];
        generator
            .transitions()
            .filter(|transition| reached[transition.0])
            .for_each(|(source, target, _)| sources[target].push(source as u32));
        let (mut of, mut masses) = (vec![None; slots], Vec::new());
        for seed in seeds {
            let class = of[seed].unwrap_or(masses.len());
            masses.resize(masses.len().max(class + 1), 0.0);
            masses[class] += start[seed];
            flood(
                [seed],
                |slot| targets[slot].iter().chain(&sources[slot]).copied(),
                |slot| of[slot].replace(class).is_none(),
            );
        }
        Self { of, masses, sources }
    }

    /// Gives each class its initial mass, which the rounding of a long step blurs.
    fn normalise(&self, mass: &mut [f64]) {
        let mut totals = vec![0.0; self.masses.len()];
        mass.iter()
            .zip(&self.of)
            .for_each(|(mass, class)| class.iter().for_each(|&class| totals[class] += mass.max(0.0)));
        for (mass, class) in mass.iter_mut().zip(&self.of) {
            *mass = class.filter(|_| *mass > 1e-295).map_or(0.0, |class| *mass / totals[class] * self.masses[class]);
        }
    }

    /// Refuses a law that is only one of several, or only a long-lived transient: every state must lead back to the
    /// likeliest one of its class.
    fn check_recurrence(&self, generator: &Generator, mass: &[f64]) -> Result<()> {
        let mut modes = vec![None::<usize>; self.masses.len()];
        for (slot, class) in self.of.iter().enumerate().filter_map(|(slot, class)| Some((slot, (*class)?))) {
            modes[class] = modes[class].filter(|&mode| mass[mode] >= mass[slot]).or(Some(slot));
        }
        let mut returns = vec![false; mass.len()];
        flood(
            modes.into_iter().flatten().chain(exits(generator)),
            |slot| self.sources[slot].iter().copied(),
            |slot| !std::mem::replace(&mut returns[slot], true),
        );
        if self.of.iter().zip(&returns).any(|(class, returns)| class.is_some() && !returns) {
            return Err(no_law("it can reach states that it never leaves, such as extinction"));
        }
        Ok(())
    }
}
