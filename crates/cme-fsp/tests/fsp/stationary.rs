use cme_fsp::Fsp;
use crn_model::engine::{log_binomial, log_poisson};
use crn_model::{Estimate, Model, ModelBuilder, Request, Result, Solver};

use crate::{birth_death, distance};

fn settle(model: ModelBuilder) -> Result<Estimate> {
    let model = model.build()?;
    Ok(Fsp::new(&model)?
        .max_states(50_000)
        .stationary(&model.parameters(), &Request::new().pmf(true))?
        .estimates
        .remove(0))
}

#[test]
fn birth_and_death_settles_to_poisson_with_no_claim_of_a_bound() {
    for mean in [0.01, 7.0, 5000.0] {
        let estimate = settle(birth_death(2.0 * mean, 2.0)).unwrap();
        assert!(distance(&estimate.pmfs[0], |k| log_poisson(k, mean)) < 1e-9 && estimate.error_bound.is_none());
    }
}

#[test]
fn a_slow_gene_has_the_mean_and_variance_of_the_telegraph_model() {
    let (on, off, make) = (1e-4, 3e-4, 40.0);
    let gene =
        Model::builder().species("Off", 1).species("On", 0).species("M", 0).reversible("switch", "Off <-> On", on, off);
    let mrna = settle(gene.reaction("make", "On -> On + M", make).reaction("decay", "M ->", 1)).unwrap().species[2];
    let fano = 1.0 + make * off / ((on + off) * (1.0 + on + off));
    assert!((mrna.mean - 10.0).abs() < 1e-8 && (mrna.sd.powi(2) - 10.0 * fano).abs() < 1e-6, "{mrna:?}");
}

#[test]
fn a_random_conserved_total_keeps_its_distribution() {
    let estimate =
        settle(Model::builder().species("A", "poisson(6)").species("B", 0).reversible("flip", "A <-> B", 1, 2))
            .unwrap();
    assert!(distance(&estimate.pmfs[1], |k| log_poisson(k, 2.0)) < 1e-9);
}

#[test]
fn a_closed_set_has_an_exact_distribution() {
    let estimate =
        settle(Model::builder().species("A", 12).species("B", 0).reversible("flip", "A <-> B", 1, 2)).unwrap();
    assert!(distance(&estimate.pmfs[1], |k| log_binomial(k, 12.0, 1.0 / 3.0)) < 1e-12);
    assert!(estimate.error_bound.unwrap() < 1e-9);
}

#[test]
fn pure_decay_settles_at_zero() {
    assert!(settle(Model::builder().species("X", 30).reaction("decay", "X ->", 1)).unwrap().species[0].mean < 1e-12);
}

#[test]
fn networks_with_no_single_stationary_distribution_are_refused() {
    let branching = Model::builder().species("X", 3).reaction("divide", "X -> 2 X", 2).reaction("die", "X ->", 1);
    let race = Model::builder()
        .species("A", 1)
        .species("B", 0)
        .species("C", 0)
        .reaction("b", "A -> B", 1)
        .reaction("c", "A -> C", 1);
    for model in [birth_death(1.0, 0.0), branching, race] {
        assert!(settle(model).unwrap_err().message().contains("stationary distribution"));
    }
}

#[test]
fn transient_states_get_no_mass_at_all() {
    let estimate = settle(Model::builder().species("X", 5).reaction("decay", "X ->", 1)).unwrap();
    assert_eq!(estimate.pmfs[0].iter().collect::<Vec<_>>(), [(0, 1.0)]);
}

/// A chain of births and deaths has the product of their ratios as its distribution.
#[test]
fn a_mode_behind_a_deep_valley_is_found_and_weighed() {
    let birth = |x: f64| 10.0 + 300.0 * x.powi(4) / (1e8 + x.powi(4));
    let model =
        Model::builder().species("X", 0).reaction_with_propensity("make", "-> X", "10 + 300 * X^4 / (100^4 + X^4)");
    let log_weight = |x: f64| (0..x as i32).map(|k| (birth(k.into()) / f64::from(k + 1)).ln()).sum::<f64>();
    let total = (0..800).map(|x| log_weight(x.into()).exp()).sum::<f64>().ln();
    let estimate = settle(model.reaction("decay", "X ->", 1)).unwrap();
    assert!(estimate.species[0].mean > 300.0 && distance(&estimate.pmfs[0], |x| log_weight(x) - total) < 1e-9);
}

#[test]
fn a_set_too_thick_to_reduce_settles_all_the_same() {
    let chain =
        birth_death(6.0, 0.0).species("B", 0).species("C", 0).reaction("b", "X -> B", 1).reaction("c", "B -> C", 1);
    let model = chain.reaction("decay", "C ->", 1).build().unwrap();
    let settled = Fsp::new(&model).unwrap().stationary(&model.parameters(), &Request::new().pmf(true)).unwrap();
    assert!(distance(&settled.estimates[0].pmfs[2], |k| log_poisson(k, 6.0)) < 1e-9);
}

#[test]
fn a_species_that_only_accumulates_is_named() {
    let error = settle(birth_death(5.0, 1.0).species("P", 0).reaction("make", "X -> X + P", 1)).unwrap_err();
    assert!(error.message().contains("`P` is made but never removed"), "{error:?}");
}

/// The mean of a chain of single births and deaths, from the product of their ratios.
fn chain_mean(birth: impl Fn(f64) -> f64, top: usize) -> f64 {
    let logs =
        (0..top).scan(0.0, |sum, k| Some(std::mem::replace(sum, *sum + (birth(k as f64) / (k + 1) as f64).ln())));
    let logs: Vec<f64> = logs.collect();
    let peak = logs.iter().copied().fold(0.0, f64::max);
    let moment =
        |power: i32| logs.iter().zip(0..).map(|(log, k)| (log - peak).exp() * f64::from(k).powi(power)).sum::<f64>();
    moment(1) / moment(0)
}

#[test]
fn modes_are_found_upward_and_downward_behind_valleys_deeper_than_a_double() {
    for (size, start, threshold) in [(30.0, 0, 100.0), (100.0, 0, 100.0), (100.0, 30_000, 155.0), (1.0, 300, 150.0)] {
        let half: f64 = size * threshold;
        let birth = |x: f64| size * (10.0 + 300.0 * x.powi(8) / (half.powi(8) + x.powi(8)));
        let propensity = format!("{size} * (10 + 300 * X^8 / ({half}^8 + X^8))");
        let model = Model::builder().species("X", start).reaction_with_propensity("make", "-> X", propensity);
        let model = model.reaction("decay", "X ->", 1).build().unwrap();
        let settled = Fsp::new(&model).unwrap().stationary(&model.parameters(), &Request::new()).unwrap();
        let (got, want) = (settled.estimates[0].species[0].mean, chain_mean(birth, (400.0 * size) as usize + 200));
        assert!((got / want - 1.0).abs() < 1e-7, "{got} is not {want}");
    }
}

fn toggle(strength: f64) -> ModelBuilder {
    let repressed = |by: &str| format!("0.5 + {strength} / (1 + ({by} / {})^4)", strength / 4.0);
    let model = Model::builder()
        .species("A", strength)
        .species("B", 0)
        .reaction("lose_a", "A ->", 1)
        .reaction("lose_b", "B ->", 1);
    model.reaction_with_propensity("a", "-> A", repressed("B")).reaction_with_propensity("b", "-> B", repressed("A"))
}

#[test]
fn a_symmetric_toggle_has_equal_means_though_it_starts_on_one_side() {
    let estimate = settle(toggle(56.0)).unwrap();
    let [a, b] = [0, 1].map(|i| estimate.species[i].mean);
    assert!((a - b).abs() < 1e-6 && (a - (56.5 + 0.5 + 56.0 / 257.0) / 2.0).abs() < 0.1, "{a} and {b}");
}

#[test]
fn modes_that_cannot_be_weighed_are_named() {
    let model = toggle(70.0).build().unwrap();
    let error =
        Fsp::new(&model).unwrap().max_states(6000).stationary(&model.parameters(), &Request::new()).unwrap_err();
    assert!(error.message().contains("modes near A = "), "{error:?}");
}

#[test]
fn an_equilibrium_that_cannot_be_reached_is_no_mode() {
    let model = birth_death(20.0, 1.0).species("Y", 0).reaction("eat", "X + Y -> 2 Y", 1).reaction("die", "Y ->", 1);
    assert!((settle(model).unwrap().species[0].mean - 20.0).abs() < 1e-8);
}

#[test]
fn a_mode_behind_a_threshold_is_found() {
    let model = Model::builder().species("X", 0).reaction_with_propensity("make", "-> X", "if(X < 300, 10, 4000)");
    let got = settle(model.reaction("decay", "X ->", 1)).unwrap().species[0].mean;
    assert!((got / chain_mean(|x| if x < 300.0 { 10.0 } else { 4000.0 }, 6000) - 1.0).abs() < 1e-8, "{got}");
}

#[test]
fn a_start_that_is_left_for_good_gets_no_weight() {
    let model =
        Model::builder().species("Young", 1).species("Old", 0).species("X", 0).reaction("age", "Young -> Old", 0.1);
    let model = model.reaction("few", "Young -> Young + X", 2).reaction("many", "Old -> Old + X", 30);
    assert!((settle(model.reaction("decay", "X ->", 1)).unwrap().species[2].mean - 30.0).abs() < 1e-7);
}
