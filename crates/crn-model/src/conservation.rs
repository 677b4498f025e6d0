//! Weighted sums of species that no reaction changes, found in exact integer arithmetic.

use std::collections::BTreeMap;

/// The change of some species, by position.
type Change = Vec<(usize, i64)>;

/// The search for sums with no negative weight can branch without end. It follows this many at a time, beyond one a species.
const MAX_CANDIDATES: usize = 512;

/// A weighted sum of species that no reaction changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConservationLaw {
    weights: Vec<(usize, i64)>,
}

impl ConservationLaw {
    /// The species in the sum, by position, with their whole weights.
    pub fn weights(&self) -> &[(usize, i64)] {
        &self.weights
    }

    /// The sum at a state.
    pub fn total(&self, state: &[f64]) -> f64 {
        self.weights.iter().map(|&(i, weight)| weight as f64 * state.get(i).copied().unwrap_or(f64::NAN)).sum()
    }

    /// The sum as text, such as `M + 2 D`, given the names of the model's species.
    pub fn describe(&self, species: &[String]) -> String {
        let mut text = String::new();
        for &(i, weight) in &self.weights {
            text += match (text.is_empty(), weight < 0) {
                (true, false) => "",
                (true, true) => "-",
                (false, false) => " + ",
                (false, true) => " - ",
            };
            if weight.abs() != 1 {
                text += &format!("{} ", weight.abs());
            }
            text += species.get(i).map_or("?", String::as_str);
        }
        text
    }

    fn weight(&self, species: usize) -> i128 {
        self.weights.binary_search_by_key(&species, |entry| entry.0).map_or(0, |at| self.weights[at].1.into())
    }

    fn changed_by(&self, change: &Change) -> i128 {
        change.iter().map(|&(i, step)| self.weight(i) * i128::from(step)).sum()
    }

    fn covers(&self, other: &Self) -> bool {
        self.weights.len() >= other.weights.len() && other.weights.iter().all(|&(i, _)| self.weight(i) != 0)
    }

    /// `a * self + b * other` in lowest terms, with a positive first weight. `None` if a weight overflows.
    fn combine(&self, a: i128, other: &Self, b: i128) -> Option<Self> {
        let mut sum = BTreeMap::<usize, i128>::new();
        for (law, factor) in [(self, a), (other, b)] {
            for &(i, weight) in &law.weights {
                let entry = sum.entry(i).or_default();
                *entry = entry.checked_add(factor.checked_mul(weight.into())?)?;
            }
        }
        sum.retain(|_, weight| *weight != 0);
        let sign = sum.values().next().map_or(1, |first| first.signum());
        let divisor = sign * sum.values().fold(0, |divisor, &weight| gcd(divisor, weight.abs()));
        let weights = sum.into_iter().map(|(i, weight)| Some((i, i64::try_from(weight / divisor).ok()?)));
        Some(Self { weights: weights.collect::<Option<_>>()? })
    }
}

fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[derive(Clone, Debug)]
pub(crate) struct Conserved {
    pub basis: Vec<ConservationLaw>,
    /// Sums with no negative weight, each of which caps its species. They need not be independent.
    pub pools: Vec<ConservationLaw>,
}

impl Conserved {
    pub(crate) fn of(species: usize, changes: &[Change]) -> Self {
        let units: Vec<_> = (0..species).map(|i| ConservationLaw { weights: vec![(i, 1)] }).collect();
        let all = changes.iter().fold(units.clone(), eliminate);
        let limit = species + MAX_CANDIDATES;
        let start = if all.is_empty() { Vec::new() } else { units };
        let mut pools = changes.iter().fold(start, |laws, change| farkas_step(laws, change, limit));
        pools.sort_by(|a, b| a.weights.cmp(&b.weights));
        Self { basis: independent(pools.iter().chain(&all)), pools }
    }
}

/// Splits sums into those that the change keeps, and the others with the amount by which it changes them.
fn split(laws: Vec<ConservationLaw>, change: &Change) -> (Vec<ConservationLaw>, Vec<(i128, ConservationLaw)>) {
    let (mut kept, mut changed) = (Vec::with_capacity(laws.len()), Vec::new());
    for law in laws {
        match law.changed_by(change) {
            0 => kept.push(law),
            amount => changed.push((amount, law)),
        }
    }
    (kept, changed)
}

/// A basis of the combinations of `laws` that the change keeps.
fn eliminate(laws: Vec<ConservationLaw>, change: &Change) -> Vec<ConservationLaw> {
    let (mut kept, mut changed) = split(laws, change);
    changed.sort_by_key(|(change, law)| (law.weights.len(), change.abs()));
    if let Some(((pivot_change, pivot), rest)) = changed.split_first() {
        kept.extend(rest.iter().filter_map(|(change, law)| law.combine(*pivot_change, pivot, -change)));
    }
    kept
}

/// The positive combinations of `laws`, of minimal support, that the change keeps.
fn farkas_step(laws: Vec<ConservationLaw>, change: &Change, limit: usize) -> Vec<ConservationLaw> {
    let (mut kept, changed) = split(laws, change);
    let pairs = changed
        .iter()
        .filter(|up| up.0 > 0)
        .flat_map(|up| changed.iter().filter(|down| down.0 < 0).map(move |down| (up, down)));
    let mut made: Vec<_> = pairs.take(limit).filter_map(|(up, down)| up.1.combine(-down.0, &down.1, up.0)).collect();
    made.sort_by_key(|law| law.weights.len());
    for law in made {
        if kept.len() < limit && !kept.iter().any(|known| law.covers(known)) {
            kept.push(law);
        }
    }
    kept
}

/// Each law that is no combination of those before it.
fn independent<'a>(laws: impl Iterator<Item = &'a ConservationLaw>) -> Vec<ConservationLaw> {
    let mut by_lead = BTreeMap::<usize, ConservationLaw>::new();
    let mut basis = Vec::new();
    for law in laws {
        let mut rest = Some(law.clone());
        while let Some(reduced) = rest.take() {
            let Some(&(lead, weight)) = reduced.weights.first() else { break };
            match by_lead.get(&lead) {
                Some(pivot) => rest = reduced.combine(pivot.weight(lead), pivot, -i128::from(weight)),
                None => {
                    by_lead.insert(lead, reduced);
                    basis.push(law.clone());
                }
            }
        }
    }
    basis
}
