//! The central moments above the second of the initial distribution.

use crn_model::engine::InitialDistribution;
use crn_model::{Error, ErrorKind, Expr, Monitor, Result};

use crate::algebra::{Basis, Monomial};

/// States that are less probable than this are left out of the sums.
const NEGLIGIBLE: f64 = 1e-30;
/// The most states that one group of dependent species may have.
const MAX_STATES: usize = 5_000_000;

/// Fills the moments above the second, given the exact `mean` of all species. `kept` is each variable's species.
///
/// Species that depend on one another form a group, which is summed state by state. Moments factorise over groups.
pub(crate) fn higher_moments(
    initial_values: &InitialDistribution,
    mean: &[f64],
    kept: &[usize],
    basis: &Basis,
    moments: &mut [f64],
    monitor: &Monitor,
) -> Result<()> {
    if basis.order == 2 {
        return Ok(());
    }
    let groups = dependent_groups(initial_values);
    let higher = &mut moments[basis.higher()..];
    higher.fill(1.0);
    for group in (0..mean.len()).filter(|&s| groups[s] == s) {
        let members: Vec<usize> = (0..mean.len()).filter(|&s| groups[s] == group).collect();
        let share = |monomial: &Monomial| {
            Monomial::of(monomial.factors().iter().map(|&i| kept[i]).filter(|&s| groups[s] == group))
        };
        let shares: Vec<Monomial> = basis.monomials[basis.higher()..].iter().map(share).collect();
        let mut distinct = shares.clone();
        distinct.sort_unstable();
        distinct.dedup();

        let (mut sums, mut total, mut states) = (vec![0.0; distinct.len()], 0.0, 0);
        let mut deviation = vec![0.0; mean.len()];
        enumerate(initial_values, &members, &mut mean.to_vec(), 1.0, &mut |state, probability| {
            members.iter().for_each(|&s| deviation[s] = state[s] - mean[s]);
            sums.iter_mut().zip(&distinct).for_each(|(sum, share)| *sum += probability * share.value_at(&deviation));
            (total, states) = (total + probability, states + 1);
            if states > MAX_STATES { Err(too_wide()) } else { monitor.advance(0) }
        })?;
        for (moment, share) in higher.iter_mut().zip(&shares) {
            let sum = sums[distinct.partition_point(|known| known < share)];
            *moment *= if share.degree() == 1 { 0.0 } else { sum / total };
        }
    }
    Ok(())
}

fn too_wide() -> Error {
    Error::new(
        ErrorKind::Limit,
        format!("the initial distribution has more than {MAX_STATES} states to sum its moments over"),
    )
    .with_help("carry moments to order 2, which needs no such sum")
}

/// For each species, one member of its group, the same for the whole group.
fn dependent_groups(initial_values: &InitialDistribution) -> Vec<usize> {
    let initial = initial_values.model.initial();
    let mut groups: Vec<usize> = (0..initial.entries().len()).collect();
    for (s, entry) in initial.entries().iter().enumerate() {
        for parent in entry.arguments().flat_map(Expr::species).filter(|&parent| initial.is_random(parent)) {
            let (from, to) = (groups[s], groups[parent]);
            groups.iter_mut().filter(|group| **group == from).for_each(|group| *group = to);
        }
    }
    groups
}

fn enumerate(
    initial_values: &InitialDistribution,
    members: &[usize],
    state: &mut [f64],
    weight: f64,
    visit: &mut impl FnMut(&[f64], f64) -> Result<()>,
) -> Result<()> {
    let Some((&s, rest)) = members.split_first() else { return visit(state, weight) };
    let draw = initial_values.conditional(s, &state[..s])?;
    let each = |count: f64, probability: f64| {
        state[s] = count;
        enumerate(initial_values, rest, state, weight * probability, visit)
    };
    draw.spread(NEGLIGIBLE / weight, each).map(drop)
}
