//! Exact steps of linear moment equations.
//!
//! For a first-order network the mean and the covariance obey z' = M z + b, so a step of a given length under given inputs
//! is an affine map. Data mostly repeat a few such steps. Each is then one matrix exponential for each parameter value,
//! and a row costs one sparse product, with no step-size control and no trouble from stiffness.

use std::collections::HashMap;

use crn_linalg::Exponential;
use crn_numerics::ode::Field;

use crate::dual::{Dual, Number};
use crate::filter::Directions;
use crate::lna::Design;
use crate::tape::Tape;

/// M is read off f(`PROBE`·eᵢ), which is so large that b does not cost it any digits.
const PROBE: f64 = (1_u128 << 100) as f64;

/// What sets a propagator: the bits of a duration, and then those of the inputs that the equations use.
pub(super) type Key = Vec<u64>;

/// The key of a step. Durations that differ only by the rounding of the times get the same one.
pub(super) fn key(design: &Design, duration: f64, inputs: &[f64]) -> Key {
    let rounded = (duration.to_bits() + (1 << 15)) >> 16 << 16;
    [rounded].into_iter().chain(design.equations.slopes.inputs().map(|k| inputs[k].to_bits())).collect()
}

/// Whether propagators for this many distinct steps, out of `steps`, cost less than solving the equations.
pub(super) fn pays(design: &Design, distinct: usize, steps: usize) -> bool {
    let size = design.equations.state_len() + 1;
    design.is_linear && 16 * distinct * size * size < steps * 200_usize.saturating_sub(size / 2)
}

/// The propagators of the distinct steps of a data set.
#[derive(Debug, Default)]
pub(super) struct Propagators {
    indices: HashMap<Key, u32>,
    /// The duration and the inputs of each step.
    steps: Vec<(f64, Vec<f64>)>,
    tape: Tape,
    /// The length of z. A matrix has one more row and column, for b.
    size: usize,
    generator: Vec<f64>,
    exponential: Exponential,
    matrices: Vec<f64>,
    probe: Vec<f64>,
    slopes: [Vec<f64>; 2],
    /// The columns in which any propagator has an entry, row after row, and where each row ends.
    columns: Vec<u32>,
    row_ends: Vec<usize>,
}

impl Propagators {
    pub(super) fn new(design: &Design) -> Self {
        Self { tape: Tape::new(&design.equations.slopes), size: design.equations.state_len(), ..Self::default() }
    }

    /// The index of the propagator of a step.
    pub(super) fn register(&mut self, design: &Design, duration: f64, inputs: &[f64]) -> u32 {
        let key = key(design, duration, inputs);
        let duration = f64::from_bits(key[0]);
        *self.indices.entry(key).or_insert_with(|| {
            self.steps.push((duration, inputs.to_vec()));
            self.steps.len() as u32 - 1
        })
    }

    /// Works out every propagator.
    pub(super) fn compute(&mut self, parameters: &[f64]) {
        if self.steps.is_empty() {
            return;
        }
        let (size, order) = (self.size, self.size + 1);
        self.tape.set_parameters(parameters);
        self.generator.resize(order * order, 0.0);
        self.matrices.resize(self.steps.len() * order * order, 0.0);
        self.probe.resize(size, 0.0);
        self.slopes.iter_mut().for_each(|slope| slope.resize(size, 0.0));
        let [constant, slope] = &mut self.slopes;
        for ((duration, inputs), matrix) in self.steps.iter().zip(self.matrices.chunks_exact_mut(order * order)) {
            if *duration == 0.0 {
                matrix.iter_mut().step_by(order + 1).for_each(|entry| *entry = 1.0);
                continue;
            }
            self.tape.set_inputs(inputs);
            self.tape.derivative(&self.probe, constant);
            for column in 0..size {
                self.probe[column] = PROBE;
                self.tape.derivative(&self.probe, slope);
                self.probe[column] = 0.0;
                (0..size).for_each(|row| self.generator[row * order + column] = (slope[row] - constant[row]) / PROBE);
                self.generator[column * order + size] = constant[column];
            }
            self.exponential.compute(&self.generator, order, *duration, matrix);
            // Subnormal products would slow every row.
            matrix.iter_mut().filter(|entry| entry.abs() < 1e-150).for_each(|entry| *entry = 0.0);
        }
        self.columns.clear();
        self.row_ends.clear();
        for row in 0..size {
            let used =
                |column: &usize| self.matrices[row * order + column..].iter().step_by(order * order).any(|&x| x != 0.0);
            self.columns.extend((0..size).filter(used).map(|column| column as u32));
            self.row_ends.push(self.columns.len());
        }
    }
}

/// The propagators of a data set, for states of one kind.
pub(super) trait Propagate<T> {
    /// Writes to `after` where each lane of `before` goes under its propagator.
    fn apply(&self, chosen: &[u32], before: &[T], after: &mut [T]);
}

impl<T: Number> Propagate<T> for Propagators {
    #[inline(always)]
    fn apply(&self, chosen: &[u32], before: &[T], after: &mut [T]) {
        let (size, order) = (self.size, self.size + 1);
        let chosen = &chosen[..T::LANES];
        let alike = chosen.iter().all(|&index| index == chosen[0]);
        let mut first = 0;
        for (row, (after, &end)) in after.iter_mut().zip(&self.row_ends).enumerate() {
            let entries = |index: u32| &self.matrices[(index as usize * order + row) * order..][..order];
            let columns = &self.columns[first..end];
            let mut sum;
            if alike {
                let entries = entries(chosen[0]);
                sum = T::splat(entries[size]);
                for &column in columns {
                    sum += T::splat(entries[column as usize]) * before[column as usize];
                }
            } else {
                sum = T::from_fn(|lane| entries(chosen[lane])[size]);
                for &column in columns {
                    sum += T::from_fn(|lane| entries(chosen[lane])[column as usize]) * before[column as usize];
                }
            }
            (*after, first) = (sum, end);
        }
    }
}

/// The propagators with their derivatives.
#[derive(Debug, Default)]
pub(super) struct DualPropagators {
    order: usize,
    matrices: Vec<Dual>,
    /// For each row, the columns in which any propagator has an entry or a derivative.
    columns: Vec<Vec<usize>>,
}

impl DualPropagators {
    /// A matrix exponential is smooth to rounding error, so its derivatives are central differences.
    pub(super) fn compute(&mut self, plain: &mut Propagators, directions: &Directions) {
        self.order = plain.size + 1;
        self.matrices.clear();
        for point in directions.points() {
            plain.compute(&point.parameters);
            self.matrices.resize(plain.matrices.len(), Dual::default());
            point.gather(&plain.matrices, &mut self.matrices);
        }
        let (order, matrices) = (self.order, &self.matrices);
        let is_used =
            |at: usize| matrices.iter().skip(at).step_by(order * order).any(|entry| *entry != Dual::default());
        self.columns.resize(plain.size, Vec::new());
        for (row, columns) in self.columns.iter_mut().enumerate() {
            columns.clear();
            columns.extend((0..plain.size).filter(|column| is_used(row * order + column)));
        }
    }
}

impl Propagate<Dual> for DualPropagators {
    #[inline(always)]
    fn apply(&self, chosen: &[u32], before: &[Dual], after: &mut [Dual]) {
        let rows = self.matrices[chosen[0] as usize * self.order * self.order..].chunks_exact(self.order);
        for ((after, entries), columns) in after.iter_mut().zip(rows).zip(&self.columns) {
            let mut sum = entries[self.order - 1];
            for &column in columns {
                sum += entries[column] * before[column];
            }
            *after = sum;
        }
    }
}
