//! The moments against the master equation, and the filter against the exact filter.

use cme_fsp::Fsp;
use crn_model::{Estimate, Model, ModelBuilder, Request, Solver};
use ffsp::Ffsp;
use moment_closure::{Closure, Update};

use crate::models::*;

/// Monomers that pair up and are removed, with about `size` of them at rest.
fn pairing(size: f64) -> ModelBuilder {
    Model::builder().species("X", size).reaction("make", "-> X", size).reaction("pair", "2 X ->", 1.0 / size)
}

/// The largest error of a mean or an sd, in units of the exact sd.
fn distance(got: &[Estimate], exact: &[Estimate]) -> f64 {
    let pairs = got.iter().zip(exact).flat_map(|(got, exact)| got.species.iter().zip(&exact.species));
    pairs
        .map(|(got, exact)| (got.mean - exact.mean).abs().max((got.sd - exact.sd).abs()) / exact.sd)
        .fold(0.0, f64::max)
}

#[test]
fn first_order_networks_have_the_moments_of_the_master_equation() {
    let model = Model::from_toml(
        r#"species = { On = "bernoulli(0.4)", Off = "1 - On", M = "poisson(1 + 2 * On)", P = 2 }
        inputs.light = { times = [0, 1.25], values = [1, 0.2] }
        reactions.switch = { equation = "Off <-> On", rate = ["2 * light", 0.7] }
        reactions.transcribe = { equation = "On -> On + M", rate = 3 }
        reactions.burst = { equation = "M -> 2 P", rate = 1 }
        reactions.decay = { equation = "P ->", rate = 1.5 }"#,
    )
    .unwrap();
    let (parameters, request) = (model.parameters(), Request::new().every(0.5).until(3.0));
    let fsp = Fsp::new(&model).unwrap();
    let (exact, rest) = (fsp.solve(&parameters, &request).unwrap(), fsp.stationary(&parameters, &request).unwrap());
    for method in [moments(&model), moments(&model).closure(Closure::ModifiedNormal), moments(&model).order(4)] {
        assert_alike(&method.solve(&parameters, &request).unwrap().estimates, &exact.estimates, 1e-6);
        assert_alike(&method.stationary(&parameters, &request).unwrap().estimates, &rest.estimates, 1e-6);
    }
}

#[test]
fn higher_orders_close_in_on_the_master_equation() {
    let model = Model::from_toml(
        r#"species = { A = "poisson(12)", B = "binomial(A, 0.5)" }
        reactions.a = { equation = "-> A", rate = 10 }
        reactions.b = { equation = "<-> B", rate = [8, 0.2] }
        reactions.meet = { equation = "A + B -> B", rate = 0.1 }"#,
    )
    .unwrap();
    let exact = [solved(&model, &Fsp::new(&model).unwrap(), 0.7)];
    let errors = [2, 3, 4, 6].map(|order| distance(&[solved(&model, &moments(&model).order(order), 0.7)], &exact));
    assert!(errors.windows(2).all(|pair| pair[1] < 0.5 * pair[0]) && errors[3] < 1e-5, "{errors:?}");
}

#[test]
fn the_on_off_identity_brings_a_promoter_nearer_to_the_master_equation() {
    let model = Model::from_toml(
        r#"species = { Free = 1, Bound = 0, P = 0 }
        reactions.binding = { equation = "Free + P <-> Bound", rate = [0.5, 5] }
        reactions.express = { equation = "Free -> Free + P", rate = 30 }
        reactions.decay = { equation = "P ->", rate = 1 }"#,
    )
    .unwrap();
    let exact = [solved(&model, &Fsp::new(&model).unwrap(), 3.0)];
    let error = |identity| distance(&[solved(&model, &moments(&model).on_off_identity(identity), 3.0)], &exact);
    assert!(error(true) < error(false) && error(true) < 0.05, "{} and {}", error(true), error(false));
}

#[test]
fn the_filter_and_smoother_approach_the_exact_ones_as_counts_grow() {
    let methods = [
        (Closure::Normal, 2, Update::Polynomial),
        (Closure::ModifiedNormal, 2, Update::Polynomial),
        (Closure::Lognormal, 2, Update::Linear),
        (Closure::Normal, 3, Update::Linear),
    ];
    for smooth in [false, true] {
        let errors = [10.0_f64, 100.0, 1000.0].map(|size| {
            let model = seen(pairing(size), "X", &format!("normal({})", size.sqrt()));
            let rows =
                [(0.3, 1.2), (0.6, 2.0), (1.0, -0.9), (1.5, 0.4)].map(|(time, z)| (time, size + z * size.sqrt()));
            let request = Request::new().smooth(smooth);
            let exact = run(&Ffsp::new(&model).unwrap(), &rows, &request).unwrap();
            methods.map(|(closure, order, update)| {
                let got = run(&moments(&model).closure(closure).order(order).update(update), &rows, &request).unwrap();
                distance(&got.estimates, &exact.estimates).max((got.log_likelihood - exact.log_likelihood).abs())
            })
        });
        for k in 0..methods.len() {
            let [few, some, many] = errors.map(|errors| errors[k]);
            assert!(some < 0.5 * few && many < 0.5 * some && many < 0.02, "{:?}: {few}, {some}, {many}", methods[k]);
        }
    }
}
