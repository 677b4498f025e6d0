//! What a drift function has to cover: every state that any history of a cell can reach, kept or lost.

use std::collections::HashMap;
use std::sync::Arc;

use cme_fsp::engine::{Distribution, Lattice, Limits, Network, Propagator, Space, is_affine};
use crn_model::engine::{Initial, Origin, Ranges, Sensors};
use crn_model::{Expr, Interval, Symbol};

use super::envelope::Domain;
use super::inequality::Channel;
use crate::update::Updater;

/// Why there is no drift certificate.
pub(super) type Outcome<T> = Result<T, String>;

/// What a pass knows of its start.
pub(crate) struct Outset {
    /// The first set of states.
    pub site: Distribution,
    /// The logarithm of the mass that it leaves out, over the rest.
    pub log_tail: f64,
    pub ranges: Ranges,
}

/// An entry under `[species]` whose mean, or number of trials, is affine in the counts above it.
struct Entry {
    is_drawn: bool,
    is_poisson: bool,
    constant: f64,
    slopes: Vec<(usize, f64)>,
}

pub(crate) struct DriftProblem {
    /// For the network without the species that nothing reads, which change no likelihood.
    pub(super) propagator: Propagator,
    pub(super) updater: Updater,
    /// An empty set on the lattice of all states, with the base at the start.
    pub(super) start: Distribution,
    pub(super) unbounded: Vec<usize>,
    ranges: Ranges,
    /// The greatest count of each unbounded species in the set of a plain pass.
    pub(super) extents: Vec<f64>,
    tangent_at: Vec<f64>,
    /// Empty if the start has no tail.
    entries: Vec<Entry>,
    /// By the inputs and the counts that are the same in all states.
    known: HashMap<Vec<u64>, Arc<[Channel]>>,
}

impl DriftProblem {
    /// The problem of a cell, given the start and the last distribution of a plain pass over it.
    pub(crate) fn new(own: &Propagator, origin: &Origin, outset: &Outset, last: &Distribution) -> Outcome<Self> {
        let (model, text) = (&own.network.model, |error: crn_model::Error| error.message().to_owned());

        if !own.network.is_plain() {
            return Err("it does not cover bursts, interventions or rates that are smooth in time".into());
        }
        if !own.network.counters.is_empty() {
            return Err("it does not cover counts of firings".into());
        }
        if outset.log_tail == f64::INFINITY {
            return Err("it does not cover a stationary start on an open set of states".into());
        }
        let network =
            Network::new(model, Limits { walls: Vec::new(), ..own.network.limits.clone() }).without_unread_species();
        let entries = if outset.log_tail > f64::NEG_INFINITY { entries(own, origin)? } else { Vec::new() };
        let mut lattice = network.lattice(!origin.counts.is_empty()).map_err(text)?;
        let kept = |state: &[i64]| {
            Vec::from_iter(state.iter().zip(&network.kept_species).map(|(x, &kept)| x * i64::from(kept)))
        };
        let listed = outset.site.space.lattice();
        let listed_directions = (0..listed.rank()).map(|axis| listed.direction(axis).to_vec());
        for direction in listed_directions.chain(directions(&entries)?) {
            lattice.include(&mut kept(&direction)).map_err(text)?;
        }
        let species = 0..model.species().len();
        if species.clone().any(|i| lattice.varies(i) && !listed.varies(i)) {
            return Err("the tail of the initial distribution holds species that its bulk does not".into());
        }
        let mut base = kept(&outset.site.base);
        lattice.split(&mut base, &mut Vec::new()).map_err(text)?;
        let (ranges, all) = (outset.ranges.clone(), outset.ranges.given(&[]));
        let unbounded: Vec<usize> = species.filter(|&i| lattice.varies(i) && all[i].high == f64::INFINITY).collect();
        if model.starts_stationary() && !unbounded.is_empty() {
            return Err("it does not cover a stationary start with unbounded counts".into());
        }
        let mut extents = vec![0.0_f64; unbounded.len()];
        last.visit(|_, state| {
            extents.iter_mut().zip(&unbounded).for_each(|(most, &i)| *most = most.max(state[i] as f64))
        });
        let lattice = Arc::new(along_longest(&lattice, &unbounded, &extents));
        Ok(Self {
            propagator: Propagator::new(network, &own.parameters, &own.meter.monitor),
            updater: Updater::new(Sensors::new(model), model),
            start: Distribution {
                space: Arc::new(Space::new(lattice, &[])),
                base,
                mass: Vec::new(),
                fringe: Vec::new(),
            },
            tangent_at: vec![0.0; unbounded.len()],
            unbounded,
            ranges,
            extents,
            entries,
            known: HashMap::new(),
        })
    }

    /// Takes the slopes of the lower envelopes from this share of the extents on, which helps with `2 X -> X`.
    pub(super) fn touch_at(&mut self, share: f64) {
        self.tangent_at = self.extents.iter().map(|extent| (share * extent).round()).collect();
        self.known.clear();
    }

    /// The range of each species over the states that have this base.
    pub(super) fn ranges_at(&self, base: &[i64]) -> Vec<Interval> {
        let mut ranges = self.ranges.given(&[]);
        for (i, range) in ranges.iter_mut().enumerate().filter(|(i, _)| !self.start.space.lattice().varies(*i)) {
            *range = Interval::point(base[i] as f64);
        }
        ranges
    }

    /// Each reaction, over the states that have this base.
    pub(super) fn channels(&mut self, base: &[i64], inputs: &[f64]) -> Arc<[Channel]> {
        let (network, lattice) = (&self.propagator.network, self.start.space.lattice());
        let fixed = (0..base.len()).filter(|&i| network.read_species[i] && !lattice.varies(i));
        let key: Vec<u64> = fixed.map(|i| base[i] as u64).chain(inputs.iter().map(|input| input.to_bits())).collect();
        if let Some(known) = self.known.get(&key) {
            return Arc::clone(known);
        }
        let (ranges, unbounded) = (&self.ranges_at(base), &self.unbounded[..]);
        let domain =
            Domain { ranges, unbounded, tangent_at: &self.tangent_at, parameters: &self.propagator.parameters, inputs };
        let channel = |(j, reaction)| {
            let change = network.change(j, &[]);
            let change = unbounded.iter().map(|&i| change[i] as f64).collect();
            Channel { change, is_observed: network.is_observable(j), envelope: domain.envelope(reaction) }
        };
        let channels = network.model.reactions().iter().enumerate().map(channel).collect();
        if self.known.len() > 20_000 {
            self.known.clear();
        }
        Arc::clone(self.known.entry(key).or_insert(channels))
    }

    /// The logarithm of a bound on Σ V over the tail of the start, whose mass is exp(`log_tail`) times that of the
    /// rest. By Hölder's inequality it is at most E[Vᵖ]^(1/p) · P(tail)^(1 − 1/p) for each p > 1.
    pub(super) fn weighted_tail(&self, theta: &[f64], log_tail: f64) -> f64 {
        if theta.is_empty() || log_tail == f64::NEG_INFINITY {
            return log_tail;
        }
        let with_power = |p: f64| {
            let (mut exponents, mut log_mean) = (vec![0.0; self.entries.len()], 0.0);
            self.unbounded.iter().zip(theta).for_each(|(&i, theta)| exponents[i] = p * theta);
            for (i, Entry { is_drawn, is_poisson, constant, slopes }) in self.entries.iter().enumerate().rev() {
                // A binomial count is at most its number of trials.
                let own = if *is_poisson {
                    exponents[i].exp_m1()
                } else if *is_drawn {
                    exponents[i].max(0.0)
                } else {
                    exponents[i]
                };
                log_mean += own * constant;
                slopes.iter().for_each(|&(k, slope)| exponents[k] += own * slope);
            }
            (log_mean + log_tail.exp().ln_1p()) / p + (1.0 - 1.0 / p) * log_tail
        };
        [1.1, 1.3, 1.6, 2.0, 3.0, 5.0, 10.0, 30.0]
            .map(with_power)
            .into_iter()
            .filter(|log| log.is_finite())
            .fold(f64::INFINITY, f64::min)
    }
}

/// The lattice with its tiles along the species that reaches furthest.
fn along_longest(lattice: &Lattice, unbounded: &[usize], extents: &[f64]) -> Lattice {
    let reach = |axis: usize| {
        let moved = unbounded.iter().zip(extents).filter(|(i, _)| lattice.direction(axis)[**i] != 0);
        moved.map(|(_, &extent)| extent as u64 + 1).min()
    };
    lattice.with_fast_axis((0..lattice.rank()).max_by_key(|&axis| reach(axis)).unwrap_or(0))
}

fn entries(propagator: &Propagator, origin: &Origin) -> Outcome<Vec<Entry>> {
    let (model, parameters) = (&propagator.network.model, &propagator.parameters);
    let mut fixed = vec![0.0; model.species().len()];
    origin.counts.iter().for_each(|&(i, count)| fixed[i] = count as f64);
    let is_hidden = |i: usize| origin.counts.iter().all(|count| count.0 != i);
    let entry = |(i, initial): (usize, &Initial)| {
        if !is_hidden(i) {
            let informs = model.starts_stationary()
                || initial.arguments().flat_map(Expr::species).any(|k| model.initial().is_random(k));
            return (!informs).then(|| Entry { is_drawn: false, is_poisson: false, constant: 0.0, slopes: Vec::new() });
        }
        let is_known =
            matches!(initial, Initial::Value(_)) || matches!(initial, Initial::Poisson(_) | Initial::Binomial(..));
        let size = initial.arguments().next().filter(|size| is_known && is_affine(size, &is_hidden))?;
        let value = |expr: &Expr| expr.evaluate(&fixed, parameters, &origin.inputs);
        let slopes = size.species().filter(|&k| is_hidden(k)).map(|k| (k, value(&size.derivative(Symbol::Species(k)))));
        let (is_drawn, is_poisson) = (!matches!(initial, Initial::Value(_)), matches!(initial, Initial::Poisson(_)));
        Some(Entry { is_drawn, is_poisson, constant: value(size), slopes: slopes.collect() })
    };
    let entries: Option<_> = model.initial().entries().iter().enumerate().map(entry).collect();
    entries.ok_or_else(|| "it cannot bound the tail of this initial distribution".into())
}

/// For each species that is drawn at the start, how the state changes with it.
fn directions(entries: &[Entry]) -> Outcome<Vec<Vec<i64>>> {
    let direction = |drawn: usize| {
        let mut steps: Vec<f64> = Vec::new();
        for (i, entry) in entries.iter().enumerate() {
            let follows = entry.slopes.iter().map(|&(k, slope)| slope * steps[k]).sum();
            steps.push(if entry.is_drawn { f64::from(i == drawn) } else { follows });
        }
        steps.iter().map(|step| (step.fract() == 0.0).then_some(*step as i64)).collect()
    };
    let all: Option<_> = (0..entries.len()).filter(|&i| entries[i].is_drawn).map(direction).collect();
    all.ok_or_else(|| "an initial value is a fraction of another".into())
}
