//! The standard error of the log-likelihood, from the genealogy of one run.
//!
//! The likelihood estimate is a sum over the families that descend from the first particles, and these are nearly
//! independent. So the concentration Σ W² of the families' shares W of the weight estimates its relative variance (Chan
//! and Lai 2013; Lee and Whiteley 2018). The code departs from those papers in two ways:
//!
//! - They take off what multinomial resampling adds to Σ W² on average. The schemes here add less, so the code takes
//!   off what each resampling did add.
//! - On a long record one family takes over and Σ W² stops growing. Before that, every particle founds a new family,
//!   and the variances of the stretches are added. This ignores the correlation between stretches, which is small only
//!   if the particles forget their past. So the code looks whether they have.

use ssa::engine::{Layout, Population};

/// New families are founded once the old ones count for fewer than 1 over this.
const MOST_CONCENTRATION: f64 = 0.1;

/// Where particles forget their past, the families show a few times the variance that the weights show row by row.
const MOST_INHERITED: f64 = 15.0;

/// A quantity is remembered if under this share of its variance lies within the families.
const LEAST_FORGOTTEN: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub(crate) struct Genealogy {
    /// The family of each particle.
    family: Vec<u32>,
    /// A number for each family.
    totals: Vec<[f64; 2]>,
    /// The variance of the log-likelihood from the stretches that have ended.
    variance: f64,
    /// What resampling has added to the variance that the present families show.
    shuffling: f64,
    /// The variance that the weights have shown, resampling by resampling, since the present families were founded.
    local: f64,
    dominated: bool,
    /// Whether a stretch has ended with some quantity still fixed by the family.
    pub(crate) remembered: bool,
}

impl Genealogy {
    pub(crate) fn new(particles: usize) -> Self {
        Self { family: (0..particles as u32).collect(), ..Self::default() }
    }

    /// Takes note of a resampling that the particles are about to have.
    pub(crate) fn resample(
        &mut self,
        (population, layout): (&Population, &Layout),
        weights: &[f64],
        offspring: &[u32],
        copies: &[(u32, u32)],
    ) {
        let (n, mut sum) = (weights.len() as f64, 0.0);
        self.totals.clear();
        self.totals.resize(weights.len(), [0.0; 2]);
        for ((&family, weight), &count) in self.family.iter().zip(weights).zip(offspring) {
            let total = &mut self.totals[family as usize];
            *total = [total[0] + weight, total[1] + f64::from(count)];
            sum += weight;
        }
        let (per_weight, per_offspring) = (1.0 / sum, 1.0 / n);
        let (mut concentration, mut moved) = (0.0, 0.0);
        for [weight, offspring] in &self.totals {
            concentration += (weight * per_weight).powi(2);
            moved += (weight * per_weight - offspring * per_offspring).powi(2);
        }
        self.local += 1.0 / crate::weights::effective_size(weights) - per_offspring;
        if concentration > MOST_CONCENTRATION {
            let inherited = MOST_INHERITED * std::mem::take(&mut self.local);
            self.dominated |= self.present_variance(concentration) > inherited.max(MOST_CONCENTRATION / 2.0);
            self.variance += self.present_variance(concentration);
            let mut columns = (0..layout.species).chain(layout.carried.iter().map(|entry| entry.1));
            self.remembered = self.remembered || columns.any(|column| self.remembers(population, column, weights));
            // The new families are the parents, so that the variance due to their copies is not lost.
            self.family.iter_mut().zip(0..).for_each(|(family, slot)| *family = slot);
            let squares: f64 = offspring.iter().map(|&count| (f64::from(count) * per_offspring).powi(2)).sum();
            self.shuffling = shown(squares) - shown(per_offspring);
        } else {
            self.shuffling += moved / (1.0 - concentration);
        }
        copies.iter().for_each(|&(from, to)| self.family[to as usize] = self.family[from as usize]);
    }

    /// Whether a few families have taken over by winning row after row, which no effective sample size shows.
    pub(crate) fn dominated(&self) -> bool {
        self.dominated
    }

    /// An analysis of the variance of a column over the living particles, by family.
    fn remembers(&mut self, population: &Population, column: usize, weights: &[f64]) -> bool {
        let living = || (0..weights.len()).filter(|&slot| weights[slot] > 0.0);
        let origin = living().next().map_or(0.0, |slot| population.get(column, slot));
        let (mut n, mut sum, mut squares) = (0.0, 0.0, 0.0);
        self.totals.fill([0.0; 2]);
        for slot in living() {
            let (x, total) = (population.get(column, slot) - origin, &mut self.totals[self.family[slot] as usize]);
            (*total, n, sum, squares) = ([total[0] + 1.0, total[1] + x], n + 1.0, sum + x, squares + x * x);
        }
        let families = self.totals.iter().filter(|total| total[0] > 0.0);
        let (spare, between) =
            families.fold((n, 0.0), |(spare, between), [size, sum]| (spare - 1.0, between + sum * sum / size));
        spare > 0.0 && (squares - between) / spare < LEAST_FORGOTTEN * (squares - sum * sum / n) / (n - 1.0)
    }

    fn present_variance(&self, concentration: f64) -> f64 {
        (shown(concentration) - shown(1.0 / self.family.len() as f64) - self.shuffling).max(0.0)
    }

    /// The standard error of the log-likelihood so far.
    pub(crate) fn standard_error(&self, weights: &[f64]) -> f64 {
        let mut totals = vec![0.0; weights.len()];
        self.family.iter().zip(weights).for_each(|(&family, weight)| totals[family as usize] += weight);
        (self.variance + self.present_variance(1.0 / crate::weights::effective_size(&totals))).sqrt()
    }
}

/// The variance of the logarithm that a concentration stands for. One family alone shows only that it is large.
fn shown(concentration: f64) -> f64 {
    -(-concentration.min(0.99)).ln_1p()
}
