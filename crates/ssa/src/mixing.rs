//! Whether runs from dispersed starts reach the distribution that a burn-in found (Gelman and Rubin 1992).
//!
//! A start is made by firing reactions that can fire, whatever their rates. So the network can reach it, and it has the
//! conserved totals of the run that it came from.

use crn_model::Result;

use crate::advance::Limits;
use crate::dynamics::Dynamics;
use crate::lanes::Stream;
use crate::network::{Bound, Cause};
use crate::population::Population;

const RUNS: usize = 256;

/// The farthest starts are 2 to this power times as many firings away as the nearest.
const DOUBLINGS: usize = 9;

/// How many standard errors two means may be apart.
const TOLERANCE: f64 = 4.5;

/// The runs get this many events each, or 16 times those of the burn-in if that is more.
const EVENTS: u64 = 100_000;

/// The states of the dispersed runs if they fail to join the `settled` ones, with the oddest first. Otherwise nothing.
pub(crate) fn unmixed(
    settled: &Population,
    dynamics: &Dynamics,
    burn_in: f64,
    limits: Limits,
) -> Result<Vec<Vec<f64>>> {
    let (species, columns) = (dynamics.layout().species, dynamics.layout().columns);
    let reference: Vec<Sample> = (0..species).map(|i| Sample::of(settled, i)).collect();
    let nearest = reference.iter().map(|sample| sample.most / 64.0).fold(16.0, f64::max).min(2000.0) as usize;
    let mut runs = Population::new(settled.level(), columns, RUNS);
    for slot in 0..RUNS {
        limits.monitor.advance(0)?;
        let (mut state, mut stream) = (settled.columns(slot), Stream::new(slot as u64));
        disperse(dynamics.bound(), &mut state, nearest << (slot % (DOUBLINGS + 1)), &mut stream);
        state.iter().enumerate().for_each(|(i, &value)| runs.set(i, slot, value));
        runs.set_stream(slot, &stream);
    }
    let budget = EVENTS.max(16 * settled.events() / settled.len() as u64);
    let limits = Limits { max_events: 8 * budget, ..limits };
    let oddness = |state: &[f64]| reference.iter().zip(state).map(|(sample, &x)| sample.oddness(x)).fold(0.0, f64::max);
    let mut states = Vec::new();
    for doubling in 0..40 {
        if let Err(fault) = runs.advance_by(dynamics, burn_in * f64::from(doubling - 1).exp2(), limits) {
            return match fault.cause {
                Cause::Interrupted => Err(dynamics.explain(&fault, None, 0)),
                _ => Ok(vec![fault.columns]),
            };
        }
        states = (0..RUNS).map(|slot| runs.columns(slot)).collect();
        let oddest = (0..RUNS).max_by(|&a, &b| oddness(&states[a]).total_cmp(&oddness(&states[b]))).unwrap_or(0);
        states.swap(0, oddest);
        if oddness(&states[0]) <= 1.0 && (0..species).all(|i| reference[i].agrees(&Sample::of(&runs, i))) {
            return Ok(Vec::new());
        }
        if runs.events() > budget * RUNS as u64 {
            break;
        }
    }
    Ok(states)
}

/// Fires random reactions in long series, about `firings` times in all.
fn disperse(bound: Bound, state: &mut Vec<f64>, firings: usize, stream: &mut Stream) {
    let (network, mut results) = (bound.network, vec![0.0; bound.network.results]);
    let (reactions, mut before, mut last) = (network.free.laws.len(), state.clone(), Vec::new());
    let mut propensity = |j: usize, state: &[f64]| network.formulas[j].value(state, bound.constants, &mut results);
    let series = reactions.min(16);
    for _ in 0..2 * series {
        before.clone_from(state);
        let j = (stream.uniform() * reactions as f64) as usize;
        for _ in 0..(2.0 * stream.uniform() * firings.div_ceil(series) as f64) as usize {
            if propensity(j, state) <= 0.0 {
                break;
            }
            if !network.tests.is_empty() {
                last.clone_from(state);
            }
            network.unit_change(j).for_each(|(column, change)| state[column] += change);
            // What lies beyond a trigger may be out of reach.
            if network.interventions.triggered(&bound.binding.parameters, &bound.binding.inputs, &last, state) {
                state.clone_from(&last);
                break;
            }
        }
        if !(0..reactions).all(|j| (0.0..=f64::MAX).contains(&propensity(j, state))) {
            state.clone_from(&before);
        }
    }
}

/// The counts of one species over some runs.
struct Sample {
    least: f64,
    most: f64,
    mean: f64,
    variance: f64,
    runs: f64,
}

impl Sample {
    fn of(population: &Population, species: usize) -> Self {
        let (counts, runs) = ((0..population.len()).map(|slot| population.get(species, slot)), population.len() as f64);
        let (least, most) = counts.clone().fold((f64::INFINITY, 0.0f64), |ends, x| (ends.0.min(x), ends.1.max(x)));
        let mean = counts.clone().sum::<f64>() / runs;
        Self { least, most, mean, variance: counts.map(|x| (x - mean).powi(2)).sum::<f64>() / runs, runs }
    }

    /// How far a count lies outside the sample, where 1 is as far as chance might take it.
    fn oddness(&self, count: f64) -> f64 {
        (self.least - count).max(count - self.most) / (0.5 * (self.most - self.least) + 3.0)
    }

    fn agrees(&self, other: &Self) -> bool {
        let variance = self.variance.max(other.variance) * (1.0 / self.runs + 1.0 / other.runs);
        (self.mean - other.mean).abs() <= TOLERANCE * variance.sqrt()
    }
}
