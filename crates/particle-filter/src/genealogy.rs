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
//!
//! The estimate is right on average, but where a few families carry most of the variance, a run that has them shows too
//! much and a run that lacks them too little. [`Genealogy::standard_error`] looks for the signs of both.

use ssa::engine::{Layout, Population};

use crate::weights::effective_size;

/// New families are founded once the old ones count for fewer than 1 over this.
const MOST_CONCENTRATION: f64 = 0.1;

/// Where particles forget their past, the families show a few times the variance that the weights show row by row.
const MOST_INHERITED: f64 = 15.0;

/// From this many times on, rare families carry much of the variance. That matters if the variance is over
/// [`LEAST_INHERITED`], and over the share [`LEAST_SHARE`] of the whole.
const HEAVY_TAILED: f64 = 4.0;
const LEAST_INHERITED: f64 = 0.03;
const LEAST_SHARE: f64 = 0.2;

/// A few families have inflated the variance if its sd is over this share of both itself and twice what the weights show
/// row by row.
const MOST_UNCERTAINTY: f64 = 0.6;

/// A quantity is remembered if under this share of its variance lies within the families.
const LEAST_FORGOTTEN: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub(crate) struct Genealogy {
    /// The family of each particle.
    family: Vec<u32>,
    /// A number for each family.
    totals: Vec<[f64; 2]>,
    /// The sum over the stretches that have ended.
    ended: Stretch,
    present: Stretch,
    /// What resampling has added to the variance that the present families show.
    shuffling: f64,
    dominated: bool,
    /// Whether a stretch has ended with some quantity still fixed by the family.
    pub(crate) remembered: bool,
}

/// What the families of a stretch of the record show.
#[derive(Clone, Copy, Debug, Default)]
struct Stretch {
    /// The variance of the log-likelihood.
    variance: f64,
    /// The variance of that estimate.
    uncertainty: f64,
    /// The variance that the weights show, resampling by resampling, which leaves out what a particle inherits.
    local: f64,
    /// The largest variance so far that was [`HEAVY_TAILED`].
    inherited: f64,
}

impl Stretch {
    fn followed_by(self, later: Self) -> Self {
        Self {
            variance: self.variance + later.variance,
            uncertainty: self.uncertainty + later.uncertainty,
            local: self.local + later.local,
            inherited: self.inherited + later.inherited,
        }
    }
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
        let (mut concentration, mut fourth_powers, mut moved) = (0.0, 0.0, 0.0);
        for [weight, offspring] in &self.totals {
            concentration += (weight * per_weight).powi(2);
            fourth_powers += (weight * per_weight).powi(4);
            moved += (weight * per_weight - offspring * per_offspring).powi(2);
        }
        self.present = self.present_with(weights, concentration, fourth_powers);
        if concentration > MOST_CONCENTRATION {
            let stretch = std::mem::take(&mut self.present);
            self.dominated |= stretch.variance > (MOST_INHERITED * stretch.local).max(MOST_CONCENTRATION / 2.0);
            self.ended = self.ended.followed_by(stretch);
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

    /// The present stretch, given the weights since the last resampling, and Σ W² and Σ W⁴ of the families' shares.
    fn present_with(&self, weights: &[f64], concentration: f64, fourth_powers: f64) -> Stretch {
        let even = 1.0 / weights.len() as f64;
        let variance = (shown(concentration) - shown(even) - self.shuffling).max(0.0);
        let local = self.present.local + 1.0 / effective_size(weights) - even;
        let inherited = self.present.inherited.max(if variance > HEAVY_TAILED * local { variance } else { 0.0 });
        Stretch { variance, uncertainty: fourth_powers / (1.0 - concentration.min(0.9)).powi(2), local, inherited }
    }

    /// The standard error of the log-likelihood so far, and whether it rests on too few families to be trusted.
    pub(crate) fn standard_error(&self, weights: &[f64]) -> (f64, bool) {
        let (mut totals, sum) = (vec![0.0; weights.len()], weights.iter().sum::<f64>());
        self.family.iter().zip(weights).for_each(|(&family, weight)| totals[family as usize] += weight);
        let powers = |power| totals.iter().map(|total| (total / sum).powi(power)).sum();
        let Stretch { variance, uncertainty, local, inherited } =
            self.ended.followed_by(self.present_with(weights, powers(2), powers(4)));
        let sd = uncertainty.sqrt();
        // Families that are all but even have no rare ones among them.
        let is_shaky = inherited > LEAST_INHERITED.max(LEAST_SHARE * variance)
            || (variance > local.max(1.0 / weights.len() as f64) && sd > MOST_UNCERTAINTY * variance.max(2.0 * local));
        // Inheritance seldom lowers the variance, so a shortfall is put down to chance, as far as chance explains it.
        (variance.max(local.min(variance + sd)).sqrt(), is_shaky)
    }
}

/// The variance of the logarithm that a concentration stands for. One family alone shows only that it is large.
fn shown(concentration: f64) -> f64 {
    -(-concentration.min(0.99)).ln_1p()
}
