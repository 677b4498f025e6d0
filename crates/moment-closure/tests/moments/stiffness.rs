//! Stiff networks, against their limits of infinitely fast binding.

use crn_model::{Model, ModelBuilder, Request};

use crate::models::*;

fn was_stiff(notes: &[String]) -> bool {
    notes.iter().any(|note| note.contains("stiff"))
}

/// A chain in which each species flips quickly to a twin and back, and the first pairs up if `pairing` is positive.
fn chain(stages: usize, speed: f64, pairing: f64) -> ModelBuilder {
    let mut model = Model::builder();
    for k in 0..stages {
        let onward = if k + 1 < stages { format!("A{}", k + 1) } else { String::new() };
        model = model
            .species(&format!("A{k}"), "poisson(100)")
            .species(&format!("B{k}"), "poisson(100)")
            .reaction(&format!("bind{k}"), &format!("A{k} -> B{k}"), speed)
            .reaction(&format!("free{k}"), &format!("B{k} -> A{k}"), speed)
            .reaction(&format!("pass{k}"), &format!("A{k} -> {onward}"), 1.0);
    }
    model.reaction("make", "-> A0", 100.0).reaction("pair", "2 A0 ->", pairing)
}

/// The same chain with each pair of twins merged. Half of the molecules are free, and a quarter of the pairs.
fn merged(stages: usize, pairing: f64) -> ModelBuilder {
    let mut model = Model::builder();
    for k in 0..stages {
        let onward = if k + 1 < stages { format!("T{}", k + 1) } else { String::new() };
        model = model.species(&format!("T{k}"), "poisson(200)").reaction(
            &format!("pass{k}"),
            &format!("T{k} -> {onward}"),
            0.5,
        );
    }
    model.reaction("make", "-> T0", 100.0).reaction("pair", "2 T0 ->", pairing / 4.0)
}

/// Two stages take the dense stiff step, and eight (152 moments) the structured one.
#[test]
fn fast_exchange_is_filtered_and_smoothed_as_its_limit() {
    let rows = [(1.0, 170.0), (2.5, 190.0), (4.0, 150.0)];
    for (stages, pairing, tolerance) in [(2, 0.0, 1e-5), (8, 0.0, 1e-5), (2, 0.005, 2e-3), (8, 0.005, 2e-3)] {
        let stiff = seen(chain(stages, 1e6, pairing), "A1 + B1", "normal(8)");
        let limit = seen(merged(stages, pairing), "T1", "normal(8)");
        let request = Request::new().smooth(true).joint(true);
        let got = run(&moments(&stiff), &rows, &request).unwrap();
        let want = run(&moments(&limit), &rows, &request).unwrap();
        assert!(was_stiff(&got.diagnostics.notes) && !was_stiff(&want.diagnostics.notes));
        assert_near(got.log_likelihood, want.log_likelihood, tolerance);
        for (got, want) in got.estimates.iter().zip(&want.estimates) {
            let (n, c) = (2 * stages, &got.covariance);
            let total = (got.species[0].mean + got.species[1].mean, c[0] + 2.0 * c[1] + c[n + 1]);
            assert_law(want, 0, total, tolerance);
        }
    }
}
