//! Conservation laws, and the ranges of counts that they allow.

use std::collections::BTreeSet;

use crn_model::engine::{InitialDistribution, Ranges};
use crn_model::{Interval, Model};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::{model, seeded};

const NAMES: [&str; 5] = ["A", "B", "C", "D", "E"];

fn network() -> impl Strategy<Value = Model> {
    let side = || vec(0..NAMES.len(), 0..3);
    let reaction = (side(), side()).prop_filter("needs a species", |(left, right)| left.len() + right.len() > 0);
    (vec(reaction, 0..6), vec(0..4, NAMES.len())).prop_map(|(reactions, start)| {
        let sum = |side: &[usize]| side.iter().map(|&i| NAMES[i]).collect::<Vec<_>>().join(" + ");
        let mut builder = NAMES.iter().zip(start).fold(Model::builder(), |builder, (name, n)| builder.species(name, n));
        for (j, (left, right)) in reactions.iter().enumerate() {
            builder = builder.reaction(&format!("r{j}"), &format!("{} -> {}", sum(left), sum(right)), 1);
        }
        builder.build().unwrap()
    })
}

fn rank(mut rows: Vec<Vec<f64>>) -> usize {
    let mut rank = 0;
    for column in 0..NAMES.len() {
        let Some(at) = rows.iter().position(|row| row[column] != 0.0) else { continue };
        let pivot = rows.swap_remove(at);
        for row in &mut rows {
            *row = row.iter().zip(&pivot).map(|(a, b)| a * pivot[column] - b * row[column]).collect();
        }
        rank += 1;
    }
    rank
}

fn dense(entries: &[(usize, i64)]) -> Vec<f64> {
    (0..NAMES.len()).map(|i| entries.iter().find(|entry| entry.0 == i).map_or(0.0, |entry| entry.1 as f64)).collect()
}

fn described(model: &Model) -> Vec<String> {
    model.conservation_laws().iter().map(|law| law.describe(model.species())).collect()
}

#[test]
fn laws_are_the_ones_that_a_modeller_would_name() {
    let with = |equations: &[&str]| {
        let builder = NAMES[..4].iter().fold(Model::builder(), |builder, name| builder.species(name, 1));
        described(&equations.iter().fold(builder, |builder, text| builder.reaction(text, text, 1)).build().unwrap())
    };
    assert_eq!(with(&["A + B -> C", "C -> A + B", "C -> A + D"]), ["A + C", "B + C + D"]);
    assert_eq!(with(&["2 A -> B", "-> C", "-> D"]), ["A + 2 B"]);
    assert_eq!(with(&["A + B -> C", "C ->", "-> D"]), ["A - B"]);
}

#[test]
fn a_random_gene_still_has_one_copy() {
    let model = model(
        r#"species = { on = "bernoulli(0.3)", off = "1 - on", M = "poisson(2)" }
        reactions.switch = { equation = "off <-> on", rate = [1, 1] }"#,
    );
    let ranges = Ranges::new(InitialDistribution { model: &model, parameters: &[], inputs: &[], counts: &[] });
    assert_eq!(
        ranges.given(&[]),
        [Interval::new(0.0, 1.0), Interval::new(0.0, 1.0), Interval::new(0.0, f64::INFINITY)]
    );
    assert_eq!(ranges.given(&[(0, 1)])[1], Interval::point(0.0));
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn laws_are_a_basis_of_what_is_conserved(model in network()) {
        let laws = model.conservation_laws();
        let changes: Vec<Vec<f64>> = model.reactions().iter().map(|reaction| dense(reaction.change())).collect();
        prop_assert!(laws.iter().all(|law| changes.iter().all(|change| law.total(change) == 0.0)));
        prop_assert_eq!(rank(laws.iter().map(|law| dense(law.weights())).collect()), laws.len());
        prop_assert_eq!(laws.len(), NAMES.len() - rank(changes));
    }

    #[test]
    fn ranges_hold_every_state_that_can_be_reached(model in network()) {
        let law = InitialDistribution { model: &model, parameters: &[], inputs: &[], counts: &[] };
        let ranges = Ranges::new(law);
        let mut states = vec![law.support(0.0, 1).unwrap().states.iter().map(|&n| n as i64).collect::<Vec<_>>()];
        let mut seen = BTreeSet::from_iter(states.clone());
        for next in 0..200 {
            let Some(state) = states.get(next).cloned() else { break };
            for allowed in [ranges.given(&[]), ranges.given(&[(0, state[0])])] {
                prop_assert!(state.iter().zip(allowed).all(|(&n, range)| (range.low..=range.high).contains(&(n as f64))));
            }
            for reaction in model.reactions() {
                let target: Vec<i64> = state.iter().enumerate().map(|(i, n)| n + reaction.change_of(i)).collect();
                if reaction.reactants().iter().all(|&(i, n)| state[i] >= n.into()) && seen.insert(target.clone()) {
                    states.push(target);
                }
            }
        }
    }
}
