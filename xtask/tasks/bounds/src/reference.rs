//! The true filter and smoother, by brute force on a box that is far larger than the distribution.
//!
//! It shares the model's definitions with the methods under test, and none of their numerical code.

use anyhow::{Result, bail};
use crn_model::engine::{Column, InitialDistribution, Kinetics, Ranges, Schedule, Sensors, Step};
use crn_model::{JointPmf, Model, ObservationKind};

use crate::lattice::{Lattice, Map};

/// The box grows until a box with edges a quarter shorter gives the same distributions to this L1 distance.
const SETTLED: f64 = 3e-13;
/// A time after which every random network has forgotten its start. None with events starts stationary.
const BURN_IN: f64 = 150.0;
const FIRST_EDGE: usize = 27;
const MOST_STATES: usize = 200_000;

/// The distribution of the species at each reported time.
pub(crate) struct Reference {
    /// Species that are observed through events have the size 1 here.
    pub lattice: Lattice,
    pub filtered: Vec<TrueDistribution>,
    pub smoothed: Vec<TrueDistribution>,
}

pub(crate) struct TrueDistribution {
    pub time: f64,
    pub probabilities: Vec<f64>,
    /// What to add to a state of the lattice: the observed counts.
    base: Vec<i64>,
}

/// How a computed distribution differs from the true one.
pub(crate) struct Gap {
    pub distance: f64,
    /// The total by which it lies above the true distribution.
    pub excess: f64,
}

impl Reference {
    pub(crate) fn new(model: &Model, schedule: &Schedule) -> Result<Self> {
        let (species, parameters) = (model.species().len(), model.parameters());
        let initial =
            InitialDistribution { model, parameters: &parameters, inputs: &[], counts: &schedule.origin.counts };
        let ranges = Ranges::new(initial).given(&[]);
        let counted = |k: usize| model.observations()[k].kind() == ObservationKind::Count;
        let sizes = |size: usize| -> Vec<usize> {
            let edge = |i: usize| {
                if initial.observed(i).is_some() { 1 } else { (ranges[i].high + 1.0).min(size as f64) as usize }
            };
            let counters = (0..model.observations().len()).map(|k| if counted(k) { size } else { 1 });
            (0..species).map(edge).chain(counters).collect()
        };
        let (mut size, mut smaller) = (FIRST_EDGE, Self::on_box(&initial, schedule, sizes(FIRST_EDGE))?);
        loop {
            size = size * 4 / 3;
            if sizes(size).iter().product::<usize>() > MOST_STATES {
                bail!("the reference has not settled within {MOST_STATES} states");
            }
            let larger = Self::on_box(&initial, schedule, sizes(size))?;
            let agree = |(rough, fine)| larger.gap(fine, &smaller.joint(rough)).distance <= SETTLED;
            if smaller.distributions().zip(larger.distributions()).all(agree) {
                return Ok(larger);
            }
            smaller = larger;
        }
    }

    fn on_box(initial: &InitialDistribution, schedule: &Schedule, sizes: Vec<usize>) -> Result<Self> {
        let species = initial.model.species().len();
        let mut base: Vec<i64> = (0..species).map(|i| initial.observed(i).unwrap_or(0.0) as i64).collect();
        let (lattice, shown) = (Lattice::new(sizes.clone()), Lattice::new(sizes[..species].to_vec()));
        let mut forward = vec![0.0; lattice.len()];
        let support = initial.support(1e-60, 10 * MOST_STATES)?;
        for (state, weight) in support.states.chunks(species).zip(support.weights) {
            let place = lattice.place(state.iter().zip(&base).map(|(&count, base)| count as i64 - base));
            place.into_iter().for_each(|place| forward[place] += weight);
        }

        let mut builder = Builder {
            initial,
            lattice: &lattice,
            kinetics: Kinetics::new(initial.model),
            sensors: Sensors::new(initial.model),
        };
        if initial.model.starts_stationary() {
            let settling = Step { duration: BURN_IN, measurements: &[], ..schedule.step(0) };
            forward = builder.stages(&settling, &mut base)?[0].apply(forward, false);
        }
        let mut history = Vec::new();
        for step in schedule.steps() {
            let stages = builder.stages(&step, &mut base)?;
            forward = stages.iter().fold(forward, |vector, stage| stage.apply(vector, false));
            history.push((stages, step.report.then(|| (step.time, base.clone(), forward.clone()))));
        }

        let summed = |time: f64, base: &[i64], weights: Vec<f64>| {
            let mut probabilities = vec![0.0; shown.len()];
            weights.iter().enumerate().for_each(|(i, weight)| probabilities[i % shown.len()] += weight);
            TrueDistribution { time, probabilities: normalised(probabilities), base: base.to_vec() }
        };
        let (mut filtered, mut smoothed, mut backward) = (Vec::new(), Vec::new(), vec![1.0; lattice.len()]);
        for (stages, report) in history.into_iter().rev() {
            if let Some((time, base, forward)) = report {
                smoothed.insert(0, summed(time, &base, forward.iter().zip(&backward).map(|(a, b)| a * b).collect()));
                filtered.insert(0, summed(time, &base, forward));
            }
            backward = stages.iter().rev().fold(backward, |vector, stage| stage.apply(vector, true));
        }
        Ok(Self { lattice: shown, filtered, smoothed })
    }

    pub(crate) fn distributions(&self) -> impl Iterator<Item = &TrueDistribution> {
        self.filtered.iter().chain(&self.smoothed)
    }

    fn joint(&self, initial: &TrueDistribution) -> JointPmf {
        let mut joint = JointPmf::default();
        for (i, &probability) in initial.probabilities.iter().enumerate() {
            let counts = self.lattice.coordinates.iter().zip(&initial.base).map(|(axis, base)| axis[i] as i64 + base);
            joint.push(&Vec::from_iter(counts), probability);
        }
        joint
    }

    /// Compares a computed distribution with a true one.
    pub(crate) fn gap(&self, truth: &TrueDistribution, found: &JointPmf) -> Gap {
        let mut differences: Vec<f64> = truth.probabilities.iter().map(|probability| -probability).collect();
        for (state, probability) in found.iter() {
            match self.lattice.place(state.iter().zip(&truth.base).map(|(count, base)| count - base)) {
                Some(place) => differences[place] += probability,
                None => differences.push(probability),
            }
        }
        Gap {
            distance: differences.iter().map(|difference| difference.abs()).sum(),
            excess: differences.iter().map(|difference| difference.max(0.0)).sum(),
        }
    }
}

fn normalised(mut vector: Vec<f64>) -> Vec<f64> {
    let total: f64 = vector.iter().sum();
    // Subnormal numbers are slow, and far below anything that is compared.
    vector.iter_mut().for_each(|value| *value = if *value < 1e-200 * total { 0.0 } else { *value / total });
    vector
}

/// One factor of a step. Only directions matter, so every result is normalised.
enum Stage {
    Once(Map),
    /// The exponential of a multiple of the map.
    Exponential(Map, f64),
}

impl Stage {
    fn apply(&self, vector: Vec<f64>, transpose: bool) -> Vec<f64> {
        let (map, multiple) = match self {
            Self::Once(map) => return normalised(map.apply(&vector, transpose)),
            Self::Exponential(map, multiple) => (map, multiple),
        };
        let pieces = (multiple / 200.0).ceil();
        (0..pieces as usize).fold(vector, |mut sum, _| {
            let mut term = sum.clone();
            for order in 1.. {
                let factor = multiple / pieces / f64::from(order);
                term = map.apply(&term, transpose);
                term.iter_mut().for_each(|value| *value *= factor);
                sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
                if order % 8 == 0 && factor < 1.0 {
                    let rest = term.iter().sum::<f64>() / sum.iter().sum::<f64>();
                    if rest < 1e-40 || rest.is_nan() {
                        break;
                    }
                }
            }
            normalised(sum)
        })
    }
}

struct Builder<'a> {
    initial: &'a InitialDistribution<'a>,
    lattice: &'a Lattice,
    kinetics: Kinetics,
    sensors: Sensors,
}

impl<'a> Builder<'a> {
    fn columns(&self, base: &[i64]) -> Vec<Column<'a>> {
        let column = |(i, axis): (usize, &'a Vec<f64>)| match self.initial.observed(i) {
            Some(_) => Column::Constant(base[i] as f64),
            None => Column::Values(axis),
        };
        self.lattice.coordinates.iter().enumerate().map(column).collect()
    }

    /// The factors of a step. `base` holds the observed counts, and takes the step's jump.
    fn stages(&mut self, step: &Step, base: &mut [i64]) -> Result<Vec<Stage>> {
        let (model, len, species) = (self.initial.model, self.lattice.len(), base.len());
        let mut rates = vec![0.0; model.reactions().len() * len];
        let columns = self.columns(base);
        self.kinetics.bind(self.initial.parameters, step.held);
        self.kinetics.unchecked_columns(&columns, len, &mut rates);

        // The generator plus its largest total rate has no negative entry, and the same exponential up to a factor.
        let totals: Vec<f64> = (0..len).map(|i| rates.iter().skip(i).step_by(len).sum()).collect();
        let fastest = totals.iter().copied().fold(1.0, f64::max);
        let mut flow = Map(vec![(0, totals.iter().map(|total| (fastest - total) / fastest).collect())]);
        let mut jump = Map::default();
        for (j, (reaction, rates)) in model.reactions().iter().zip(rates.chunks(len)).enumerate() {
            let (seen, mut hidden): (Vec<_>, Vec<_>) =
                reaction.change().iter().partition(|&&(i, _)| self.initial.observed(i).is_some());
            let counters = step.open.iter().filter(|&&k| model.observations()[k].reactions().contains(&j));
            hidden.extend(counters.map(|k| (species + k, 1)));
            let term = self.lattice.term(&hidden, rates.iter().map(|rate| rate / fastest).collect());
            if seen.is_empty() {
                flow.0.push(term);
            } else if seen == step.jump {
                jump.0.push(term);
            }
        }
        let mut stages = vec![Stage::Exponential(flow, fastest * step.duration)];
        stages.extend((!step.jump.is_empty()).then_some(Stage::Once(jump)));
        step.jump.iter().for_each(|&(i, change)| base[i] += change);

        let (mut logs, columns) = (vec![0.0; len], self.columns(base));
        self.sensors.log_likelihoods(self.initial.parameters, step, &columns, &vec![1.0; len], &mut logs)?;
        stages.push(Stage::Once(Map(vec![(0, logs.into_iter().map(f64::exp).collect())])));

        for axis in step.resets.iter().map(|k| species + k) {
            let back_to_zero = |count: usize| {
                let mask = self.lattice.coordinates[axis].iter().map(|&at| f64::from(at == count as f64));
                self.lattice.term(&[(axis, -(count as i64))], mask.collect())
            };
            stages.push(Stage::Once(Map((0..self.lattice.sizes[axis]).map(back_to_zero).collect())));
        }
        Ok(stages)
    }
}

#[cfg(test)]
mod tests {
    use crn_model::engine::log_poisson;
    use crn_model::{Observe, Record, Request};

    use super::*;

    /// Births at rate 4 are each seen with probability 1/2, so the unseen ones are Poisson with mean 2 per unit of
    /// time.
    #[test]
    fn thinned_births_have_their_closed_form() {
        let builder = Model::builder().species("X", 0).reaction("birth", "-> X", 4);
        let model = builder.observe("seen", Observe::count(&["birth"], "binomial(0.5)")).build().unwrap();
        let record = Record::from_columns(&model, "1", &[1.0, 3.0], &[("seen", &[3.0, 2.0])]).unwrap();
        let reference =
            Reference::new(&model, &Schedule::observed(&model, &[], &record, &Request::new()).unwrap()).unwrap();
        for (initial, seen, mean) in [(&reference.smoothed[0], 3.0, 2.0), (&reference.filtered[1], 5.0, 6.0)] {
            for (count, probability) in initial.probabilities.iter().enumerate() {
                assert!((probability - log_poisson(count as f64 - seen, mean).exp()).abs() < 1e-14);
            }
        }
    }
}
