//! The whole matrix exp(tA), by squaring that of a short uniformized step.
//!
//! All entries are non-negative, so the squaring has no cancellation and the lost mass is still a proven bound. The cost
//! grows with the logarithm of the stiffness, and one matrix serves every step of its length and every cell.

use std::sync::Arc;

use crn_linalg::{long_dot as dot, product};
use crn_model::Result;
use fearless_simd::Level;

use super::term::Series;
use super::vector::prune;
use super::{Generator, Meter, Poisson, Setting, poisson};

/// The largest set for which the matrix is formed.
const MAX_STATES: usize = 4000;

/// The work of one multiply-add inside a matrix product, and inside a product with a single vector.
const PRODUCT_COST: f64 = 0.07;
const VECTOR_COST: f64 = 0.25;

/// The multiply-adds between two looks at the monitor.
const LONGEST_PRODUCT: usize = 2_000_000_000;

/// The propagator of one generator over one duration.
pub struct Dense {
    pub setting: Arc<Setting>,
    pub duration: f64,
    pub floor: f64,
    /// The slot of each row and column.
    pub members: Vec<usize>,
    pub matrix: Vec<f64>,
    /// For each starting state, an upper bound on the mass that is lost.
    pub lost: Vec<f64>,
    /// The part of it that a larger set would keep.
    escaped: Vec<f64>,
}

/// How often to square, which balances that against the length of the first series.
fn squarings(states: usize, mean: f64) -> u32 {
    (mean / (states as f64 / 20.0).max(1.0)).log2().ceil().clamp(0.0, 1000.0) as u32
}

impl Dense {
    /// The work of forming the matrix, and of applying it to one vector. Infinite if the set is too large.
    pub fn cost(generator: &Generator, duration: f64, floor: f64) -> (f64, f64) {
        let states = generator.states;
        if states > MAX_STATES {
            return (f64::INFINITY, f64::INFINITY);
        }
        let (n, mean) = (states as f64, generator.max_rate * duration);
        let doublings = f64::from(squarings(states, mean));
        let first = n * generator.term_cost() * poisson::terms(mean / doublings.exp2(), floor);
        (2000.0 + first + doublings * n * n * (PRODUCT_COST * n + 2.0), 50.0 + VECTOR_COST * n * n)
    }

    /// The work of applying the matrix to one more vector in a batch.
    pub fn batched_cost(generator: &Generator) -> f64 {
        PRODUCT_COST * (generator.states as f64).powi(2)
    }

    pub fn new(level: Level, generator: &Generator, duration: f64, floor: f64, meter: &Meter) -> Result<Self> {
        let members: Vec<usize> = (0..generator.slots()).filter(|&slot| generator.grid.valid[slot]).collect();
        let (n, rate) = (members.len(), generator.max_rate.max(f64::MIN_POSITIVE));
        let doublings = squarings(n, rate * duration);
        let steps = f64::from(doublings).exp2();
        let least = (floor / steps * 1e-25).max(1e-295);
        let mut poisson = Poisson::default();
        poisson.fill(rate * duration / steps, (floor / steps).max(1e-295), true);

        let (mut matrix, mut escaped, mut lost) = (vec![0.0; n * n], vec![0.0; n], vec![0.0; n]);
        let mut taken = vec![0.0; n];
        let (mut series, mut unit) = ([Series::default()], vec![0.0; generator.slots()]);
        for (column, &slot) in members.iter().enumerate() {
            meter.monitor.advance(0)?;
            unit[slot] = 1.0;
            series[0].begin(&unit);
            unit[slot] = 0.0;
            [escaped[column], lost[column], taken[column]] =
                generator.sum_series(level, rate, &poisson, &mut series, &meter.monitor)?;
            let sum = series[0].sum.values();
            matrix[column * n..][..n].iter_mut().zip(&members).for_each(|(entry, &slot)| *entry = sum[slot]);
        }
        let (mut square, mut part, ones) = (Vec::new(), Vec::new(), vec![1.0; n]);
        for _ in 0..doublings {
            meter.monitor.advance(0)?;
            prune(level, &mut matrix, least);
            lost.iter_mut().for_each(|lost| *lost += n as f64 * least);
            // Squaring doubles any error in a column's sum, which would blur the slow modes of a stiff network.
            for (column, (lost, taken)) in matrix.chunks_exact_mut(n).zip(lost.iter().zip(&taken)) {
                if lost + taken < 0.5 {
                    let scale = (1.0 - lost - taken) / dot(column, &ones);
                    column.iter_mut().for_each(|entry| *entry *= scale);
                }
            }
            for loss in
                [&mut escaped, &mut lost, &mut taken].into_iter().filter(|loss| loss.iter().any(|&part| part > 0.0))
            {
                *loss = matrix.chunks_exact(n).zip(&*loss).map(|(column, first)| first + dot(column, loss)).collect();
            }
            if n * n * n <= LONGEST_PRODUCT {
                product(n, &matrix, false, &matrix, &mut square);
            } else {
                square.clear();
                for columns in matrix.chunks(LONGEST_PRODUCT / (n * n) * n) {
                    meter.monitor.advance(0)?;
                    product(n, &matrix, false, columns, &mut part);
                    square.extend_from_slice(&part);
                }
            }
            std::mem::swap(&mut matrix, &mut square);
        }
        Ok(Self { setting: Arc::clone(&generator.setting), duration, floor, members, matrix, lost, escaped })
    }

    /// Writes the states of a vector over all slots to a column of a batch.
    pub fn pack(&self, values: &[f64], column: &mut [f64]) {
        if self.members.len() == values.len() {
            return column.copy_from_slice(values);
        }
        column.iter_mut().zip(&self.members).for_each(|(entry, &slot)| *entry = values[slot]);
    }

    pub fn unpack(&self, column: &[f64], values: &mut [f64]) {
        if self.members.len() == values.len() {
            return values.copy_from_slice(column);
        }
        column.iter().zip(&self.members).for_each(|(&entry, &slot)| values[slot] = entry);
    }

    /// An upper bound on what a packed vector loses.
    pub fn loss(&self, column: &[f64]) -> f64 {
        dot(column, &self.lost)
    }

    /// Multiplies the packed vectors that stand one after another in `batch`.
    pub fn multiply(&self, transposed: bool, batch: &[f64], products: &mut Vec<f64>) {
        product(self.members.len(), &self.matrix, transposed, batch, products);
    }

    /// Multiplies one vector over all slots, and returns what crosses the borders and a bound on all that it loses.
    pub(super) fn apply(&self, transposed: bool, values: &mut [f64]) -> (f64, f64) {
        let (mut column, mut product) = (vec![0.0; self.members.len()], Vec::new());
        self.pack(values, &mut column);
        self.multiply(transposed, &column, &mut product);
        self.unpack(&product, values);
        (dot(&column, &self.escaped), self.loss(&column))
    }
}
