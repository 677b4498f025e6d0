//! Binomial thinning of one species, as at a division.
//!
//! Along a line of counts it is the change of variable z → 1 − p + p z in a generating function. Horner's rule does
//! that, and de Casteljau's its transpose, with no binomial coefficient and no subtraction.

use crn_model::engine::{CountDistribution, Node};
use crn_model::{Expr, Intervention, Result, Symbol};

use super::{Distribution, Meter, States, TINY};

/// The species that an intervention only thins, each with the chance that a molecule stays. Nothing else in it reads
/// them.
pub(super) fn thinned(intervention: &Intervention) -> impl Iterator<Item = (usize, &Expr)> {
    let readers = |symbol| {
        let arguments = intervention.draws().iter().flat_map(CountDistribution::arguments);
        arguments.chain(intervention.set().iter().map(|entry| &entry.1)).filter(|expr| expr.uses(symbol)).count()
    };
    intervention.set().iter().filter_map(move |&(i, ref value)| {
        let &[Node::Symbol(Symbol::Drawn(draw))] = value.nodes() else { return None };
        let CountDistribution::Binomial(trials, chance) = &intervention.draws()[draw] else { return None };
        let is_fixed = chance.symbols().all(|symbol| matches!(symbol, Symbol::Parameter(_) | Symbol::Input(_)));
        let is_alone = readers(Symbol::Species(i)) == 1 && readers(Symbol::Drawn(draw)) == 1;
        (trials.nodes() == [Node::Symbol(Symbol::Species(i))] && is_fixed && is_alone).then_some((i, chance))
    })
}

/// The states that differ only in the thinned species.
struct Line {
    state: Vec<i64>,
    /// The count and the slot of each that has mass.
    members: Vec<(usize, usize)>,
}

fn lines(dist: &Distribution, species: usize) -> Vec<Line> {
    let mut lines = std::collections::BTreeMap::<Vec<i64>, Vec<(usize, usize)>>::new();
    dist.visit(|slot, state| {
        let mut rest = state.to_vec();
        let count = std::mem::take(&mut rest[species]) as usize;
        lines.entry(rest).or_default().push((count, slot));
    });
    lines.into_iter().map(|(state, members)| Line { state, members }).collect()
}

impl Line {
    /// The counts up to the greatest, once the meter has allowed their work.
    fn afford(&self, meter: &mut Meter) -> Result<usize> {
        let len = self.members.iter().map(|member| member.0 + 1).max().unwrap_or(1);
        meter.spend((len as f64).powi(2) / 2.0).map(|()| len)
    }
}

/// Writes `weights[0]` times each value plus `weights[1]` times the next.
fn blend(values: &[f64], weights: [f64; 2], blended: &mut [f64]) {
    for ((blended, first), second) in blended.iter_mut().zip(values).zip(&values[1..]) {
        let sum = weights[0] * first + weights[1] * second;
        *blended = if sum < TINY { 0.0 } else { sum };
    }
}

/// The states after the thinning, and the mass of those that are left out for being below `least`.
pub(super) fn thin(
    dist: &Distribution,
    species: usize,
    chance: f64,
    least: f64,
    meter: &mut Meter,
) -> Result<(States, f64)> {
    let (mut states, mut lost) = (States::default(), 0.0);
    for mut line in lines(dist, species) {
        let len = line.afford(meter)?;
        let mut thinned = Vec::new();
        for values in [&dist.mass, &dist.fringe].into_iter().filter(|values| !values.is_empty()) {
            // Each vector begins with a zero for the count −1.
            let [mut before, mut sum, mut next] = [(); 3].map(|()| vec![0.0; len + 1]);
            line.members.iter().for_each(|&(count, slot)| before[count] = values[slot]);
            for count in (0..len).rev() {
                meter.monitor.advance(0)?;
                blend(&sum, [chance, 1.0 - chance], &mut next[1..=len - count]);
                next[1] += before[count];
                std::mem::swap(&mut sum, &mut next);
            }
            thinned.push(sum);
        }
        lost += (len * len) as f64 * TINY;
        for (count, &mass) in thinned[0][1..].iter().enumerate() {
            if mass < least {
                lost += mass;
                continue;
            }
            line.state[species] = count as i64;
            states.counts.extend_from_slice(&line.state);
            states.mass.push(mass);
            states.fringe.extend(thinned.get(1).map(|fringe| fringe[count + 1]));
        }
    }
    Ok((states, lost))
}

/// For each slot of `before` that has mass, the mean of `after` over its thinnings.
pub(super) fn expect(
    before: &Distribution,
    species: usize,
    chance: f64,
    after: &Distribution,
    meter: &mut Meter,
) -> Result<Vec<f64>> {
    let mut all = vec![0.0; before.mass.len()];
    for mut line in lines(before, species) {
        let len = line.afford(meter)?;
        let value = |count: usize| {
            line.state[species] = count as i64;
            after.space.locate(&after.base, &line.state).map_or(0.0, |slot| after.mass[slot])
        };
        let (mut values, mut next, mut means): (Vec<f64>, _, _) =
            ((0..len).map(value).collect(), vec![0.0; len], Vec::new());
        for count in 0..len {
            meter.monitor.advance(0)?;
            means.push(values[0]);
            blend(&values, [1.0 - chance, chance], &mut next[..len - count - 1]);
            std::mem::swap(&mut values, &mut next);
        }
        line.members.iter().for_each(|&(count, slot)| all[slot] = means[count]);
    }
    Ok(all)
}
