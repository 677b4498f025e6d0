//! A change of the counts from outside the network.

use crate::count_distribution::CountDistribution;
use crate::expr::Binary;
use crate::{Expr, Symbol};

/// A dose, a division or a harvest: it sets counts at once, at given times or when a test turns true.
#[derive(Clone, Debug, PartialEq)]
pub struct Intervention {
    pub(crate) name: String,
    pub(crate) times: Vec<Expr>,
    pub(crate) every: Option<Expr>,
    pub(crate) test: Option<Expr>,
    pub(crate) draws: Vec<CountDistribution<Expr>>,
    /// The name of each draw. One that stands in `set` itself has that species' name.
    pub(crate) drawn: Vec<String>,
    pub(crate) set: Vec<(usize, Expr)>,
}

impl Intervention {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The times at which it acts, in parameters. Empty if it has a test.
    pub fn times(&self) -> &[Expr] {
        &self.times
    }

    /// The time after which each of those repeats.
    pub fn every(&self) -> Option<&Expr> {
        self.every.as_ref()
    }

    /// The test whose turning true makes it act.
    pub fn test(&self) -> Option<&Expr> {
        self.test.as_ref()
    }

    /// The distribution of each `Symbol::Drawn`, which may use those before it.
    #[doc(hidden)]
    pub fn draws(&self) -> &[CountDistribution<Expr>] {
        &self.draws
    }

    /// The species that it sets, each with its new count in terms of the state before and the draws.
    #[doc(hidden)]
    pub fn set(&self) -> &[(usize, Expr)] {
        &self.set
    }

    /// Leaves out the species that are not `kept`. A draw that the others do not need becomes 0.
    pub(crate) fn restrict(&mut self, kept: impl Fn(usize) -> bool) {
        self.set.retain(|entry| kept(entry.0));
        for k in (0..self.draws.len()).rev() {
            let later = self.draws[k + 1..].iter().flat_map(CountDistribution::arguments);
            if !later.chain(self.set.iter().map(|entry| &entry.1)).any(|expr| expr.uses(Symbol::Drawn(k))) {
                self.draws[k] = CountDistribution::Value(0.0.into());
            }
        }
    }

    /// Vectors whose real combinations include every change that it can make.
    #[doc(hidden)]
    pub fn directions(&self) -> Vec<Vec<(usize, i64)>> {
        let change = |(i, value): &(usize, Expr)| value.binary(Binary::Sub, &Symbol::Species(*i).into());
        let mut directions = Vec::new();
        for column in Expr::coefficients(&self.set.iter().map(change).collect::<Vec<_>>()) {
            let entries = self.set.iter().map(|entry| entry.0).zip(column).filter(|entry| entry.1 != 0.0);
            let unit = entries.clone().fold(f64::INFINITY, |unit, entry| unit.min(entry.1.abs()));
            if entries.clone().all(|(_, size)| (size / unit).fract() == 0.0 && (size / unit).abs() < 1e9) {
                directions.push(entries.map(|(i, size)| (i, (size / unit) as i64)).collect());
            } else {
                directions.extend(entries.map(|(i, _)| vec![(i, 1)]));
            }
        }
        directions.iter_mut().for_each(|direction: &mut Vec<_>| direction.sort_unstable());
        directions
    }
}
