//! The counts that conservation allows, over which a certificate must take its suprema.

use super::{Initial, InitialDistribution};
use crate::{ConservationLaw, Expr, Interval, Symbol};

/// What is certain about the counts at all times, whatever the initial distribution draws.
#[derive(Clone, Debug)]
pub struct Ranges {
    species: Vec<Interval>,
    /// Conserved sums with no negative weight, with the range of each total.
    pools: Vec<(ConservationLaw, Interval)>,
}

impl Ranges {
    pub fn new(initial: InitialDistribution) -> Self {
        let entries = initial.model.initial().entries();
        let bounds = |expr: &Expr, ranges: &[Interval]| expr.bounds(ranges, initial.parameters, initial.inputs);
        // Each plain value is written in terms of the random species, so that G_on + (1 - G_on) is seen to be 1.
        let (mut values, mut start): (Vec<Expr>, Vec<Interval>) = (Vec::new(), Vec::new());
        for (i, entry) in entries.iter().enumerate() {
            let expanded = |expr: &Expr| {
                expr.substitute(|symbol| if let Symbol::Species(k) = symbol { Some(values[k].clone()) } else { None })
            };
            let (value, range) = match (entry, initial.observed(i)) {
                (_, Some(count)) => (count.into(), Interval::point(count)),
                (Initial::Value(value), None) => (expanded(value), bounds(&expanded(value), &start)),
                (Initial::Binomial(n, _), None) => {
                    (Symbol::Species(i).into(), Interval::new(0.0, bounds(&expanded(n), &start).high))
                }
                (_, None) => (Symbol::Species(i).into(), Interval::ALL),
            };
            values.push(value);
            start.push(whole(range));
        }
        let mut species = start.clone();
        for &(i, _) in initial.model.interventions().iter().flat_map(|intervention| intervention.set()) {
            species[i] = Interval::new(0.0, f64::INFINITY);
        }
        for (i, change) in initial.model.reactions().iter().flat_map(|reaction| reaction.directions()).flatten() {
            if change > 0 { species[i].high = f64::INFINITY } else { species[i].low = 0.0 }
        }
        let total = |pool: &ConservationLaw| {
            Expr::weighted_sum(pool.weights().iter().map(|&(i, weight)| (weight as f64, &values[i])))
        };
        let pools = initial
            .model
            .conserved(true)
            .pools
            .iter()
            .map(|pool| (pool.clone(), whole(bounds(&total(pool), &start))))
            .collect();
        Self { species, pools }
    }

    /// The range of each species while the given species have the given counts.
    pub fn given(&self, counts: &[(usize, i64)]) -> Vec<Interval> {
        let mut ranges = self.species.clone();
        counts.iter().for_each(|&(i, count)| ranges[i] = Interval::point(count as f64));
        for (pool, total) in &self.pools {
            let least: f64 = pool.weights().iter().map(|&(i, weight)| weight as f64 * ranges[i].low).sum();
            for &(i, weight) in pool.weights() {
                let room = ((total.high - least) / weight as f64).floor().max(0.0);
                ranges[i].high = ranges[i].high.min(ranges[i].low + room);
            }
        }
        ranges
    }
}

/// The whole numbers from zero up in a range whose ends may be off by rounding.
fn whole(range: Interval) -> Interval {
    let low = (range.low - 1e-6).ceil().max(0.0) + 0.0;
    Interval::new(low, (range.high + 1e-6).floor().max(low))
}
