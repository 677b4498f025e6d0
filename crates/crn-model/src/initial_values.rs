//! The entries under `[species]`.

use crate::count_distribution::Initial;
use crate::{Expr, Symbol};

/// The entries under `[species]`, with what can be worked out before the parameters are known.
#[derive(Clone, Debug)]
pub struct InitialValues {
    pub(crate) entries: Vec<Initial>,
    pub(crate) random: Vec<bool>,
    /// For each species, the slope of its conditional mean in each random species above it. `None` unless every
    /// conditional mean and variance is affine in those.
    pub(crate) slopes: Option<Vec<Vec<(usize, Expr)>>>,
}

impl InitialValues {
    pub(crate) fn new(entries: Vec<Initial>) -> Self {
        let (mut random, mut slopes, mut affine) = (Vec::<bool>::new(), Vec::new(), true);
        for entry in &entries {
            let (mean, variance) = entry.moments();
            let gradient = |expr: &Expr| -> Vec<(usize, Expr)> {
                expr.species().filter(|&k| random[k]).map(|k| (k, expr.derivative(Symbol::Species(k)))).collect()
            };
            let of_mean = gradient(&mean);
            affine &= of_mean.iter().chain(&gradient(&variance)).all(|(_, slope)| slope.species().all(|k| !random[k]));
            random.push(!matches!(entry, Initial::Value(_)) || !of_mean.is_empty());
            slopes.push(of_mean);
        }
        Self { entries, random, slopes: affine.then_some(slopes) }
    }

    /// One for each species.
    pub fn entries(&self) -> &[Initial] {
        &self.entries
    }

    /// Whether the entries depend on the inputs or the time at the start.
    pub fn uses_inputs(&self) -> bool {
        let mut symbols = self.entries.iter().flat_map(Initial::arguments).flat_map(Expr::symbols);
        symbols.any(|symbol| matches!(symbol, Symbol::Input(_) | Symbol::Time))
    }

    /// Whether a species starts at random, or from an expression in one that does.
    pub fn is_random(&self, species: usize) -> bool {
        self.random[species]
    }
}
