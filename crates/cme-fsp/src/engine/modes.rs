//! Whether a set of states holds all modes of a stationary distribution, and the passes between them.

use std::collections::BinaryHeap;

use crn_model::{Error, ErrorKind, Result};

use super::equilibria::{RateEquations, nonlinear_drift};
use super::{Distribution, Generator, Lattice, Propagator};

/// Where the conserved totals are random, this many of their values are searched for modes.
const MAX_CLASSES: usize = 32;

/// For each class of states that was searched, the counts at its stable equilibria.
#[derive(Default)]
pub(super) struct Modes(Vec<Vec<Vec<f64>>>);

impl Modes {
    /// Searches around the likeliest slot of each class.
    pub(super) fn new(
        propagator: &Propagator,
        generator: &Generator,
        dist: &Distribution,
        slots: &[usize],
    ) -> Result<Self> {
        let network = &propagator.network;
        let Some(mut drift) = network.drift.get_or_init(|| nonlinear_drift(&network.model)).clone() else {
            return Ok(Self(Vec::new()));
        };
        drift.bind(&propagator.parameters, generator.setting.conditions().inputs);
        let species = network.model.species().len();
        let (mut all, mut active) = (Lattice::point(species), Lattice::point(species));
        let bursts = generator
            .geometric
            .iter()
            .flat_map(|burst| [&burst.fixed, &burst.unit].map(|one| (&one.change, &burst.rates)));
        for (change, rates) in generator.moves.iter().map(|known| (&known.change, &known.rates)).chain(bursts) {
            all.include(&mut change[..species].to_vec())?;
            if rates.iter().zip(&dist.mass).any(|(&rate, &mass)| rate > 0.0 && mass > 0.0) {
                active.include(&mut change[..species].to_vec())?;
            }
        }
        let (mut equations, mut state) = (RateEquations { drift, lattice: &all }, dist.base.clone());
        let search = |&slot: &usize| {
            dist.space.state(&dist.base, slot, &mut state);
            let counts: Vec<f64> = state[..species].iter().map(|&count| count as f64).collect();
            equations.equilibria(&counts, &active, &propagator.meter.monitor)
        };
        let slots = slots.iter().rev().step_by(slots.len().div_ceil(MAX_CLASSES).max(1)).filter(|_| active.rank() > 0);
        let mut classes: Vec<Vec<Vec<f64>>> = slots.map(search).collect::<Result<_>>()?;
        // Around a slow switch the states can circle a single equilibrium without coming near it.
        let mut ranges = vec![(f64::INFINITY, 0.0_f64); species];
        let widen = |(range, &x): (&mut (f64, f64), &i64)| *range = (range.0.min(x as f64), range.1.max(x as f64));
        dist.visit(|_, state| ranges.iter_mut().zip(state).for_each(widen));
        let is_inside =
            |mode: &Vec<f64>| mode.iter().zip(&ranges).all(|(x, (low, high))| (low - 1.0..=high + 1.0).contains(x));
        classes.retain(|class| class.len() > 1 || !class.iter().all(is_inside));
        Ok(Self(classes))
    }

    /// Whether some class has more than one.
    pub(super) fn are_several(&self) -> bool {
        self.0.iter().any(|class| class.len() > 1)
    }

    /// For each class, the likeliest slot next to each mode, by `logs`. `None` if the set has not reached some mode.
    pub(super) fn locate(&self, generator: &Generator, dist: &Distribution, logs: &[f64]) -> Option<Vec<Vec<usize>>> {
        let columns = generator.grid.columns(&dist.base);
        let stride = |i: usize| {
            generator.moves.iter().filter(|known| !known.is_far).map(|known| known.change[i].abs()).fold(1, i64::max)
                as f64
        };
        let strides: Vec<f64> = (0..columns.len()).map(stride).collect();
        let nearest = |mode: &Vec<f64>| {
            // A switch that is slow keeps the states away from the mean of its positions, so the reach is generous.
            let is_near = |slot: usize| {
                mode.iter().enumerate().all(|(i, x)| (columns[i].get(slot) - x).abs() <= strides[i] + 0.5 * x.sqrt())
            };
            let near = (0..dist.mass.len()).filter(|&slot| logs[slot] > f64::NEG_INFINITY && is_near(slot));
            near.max_by(|&a, &b| logs[a].total_cmp(&logs[b]))
        };
        self.0.iter().map(|class| class.iter().map(nearest).collect()).collect()
    }

    /// The refusal when the modes cannot be weighed within a limit.
    pub(super) fn explain(&self, propagator: &Propagator, error: Error) -> Error {
        let Some(class) = self.0.iter().find(|class| class.len() > 1).filter(|_| error.kind() == ErrorKind::Limit)
        else {
            return error;
        };
        let [a, b] = [0, 1].map(|k| propagator.network.model.describe_state(|i| class[k][i].round()));
        Error::new(ErrorKind::Limit, format!("to weigh its modes near {a} and near {b}, {}", error.message()))
    }
}

/// The logarithm of the flux through the narrowest point of the widest path from the first of some slots to the others.
pub(super) fn bottleneck(generator: &Generator, logs: &[f64], slots: &[usize]) -> f64 {
    // Whole numbers are precise enough, and can be ordered.
    let mut queue: BinaryHeap<(i64, usize)> = slots.iter().take(1).map(|&slot| (i64::MAX, slot)).collect();
    let (mut seen, mut left) = (vec![false; logs.len()], slots.to_vec());
    while let Some((width, slot)) = queue.pop() {
        if std::mem::replace(&mut seen[slot], true) {
            continue;
        }
        left.retain(|&other| other != slot);
        if left.is_empty() {
            return width as f64;
        }
        generator.targets(slot, |next, rate| {
            queue.extend((!seen[next]).then(|| (width.min((logs[slot] + rate.ln()).floor() as i64), next)));
        });
    }
    f64::INFINITY
}
