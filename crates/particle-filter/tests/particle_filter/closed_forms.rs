//! What `ffsp` cannot check: windows, and parameters as states.

use crn_model::Request;
use particle_filter::{Resampling, Trigger};

use crate::cases::*;

/// The integral of `f` from `a` to `b`, by the midpoint rule.
fn integral(a: f64, b: f64, f: impl Fn(f64) -> f64) -> f64 {
    (0..20_000).map(|k| f(a + (f64::from(k) + 0.5) * (b - a) / 20_000.0)).sum::<f64>() * (b - a) / 20_000.0
}

fn normal(x: f64, mean: f64, sd: f64) -> f64 {
    (-0.5 * ((x - mean) / sd).powi(2)).exp() / (sd * std::f64::consts::TAU.sqrt())
}

#[test]
fn windows_weigh_the_lifetime_of_one_molecule() {
    for (width, opening) in [("", 1.0), (", width = 0.6", 1.4)] {
        let text = format!(
            "species.X = 1\nreactions.decay = {{ equation = \"X ->\", rate = 0.5 }}\n\
             observations.y = {{ kind = \"window\", signal = \"4 * X\", offset = 7, noise = \"normal(0.8)\"{width} }}"
        );
        let case = Case::given(&text, &[1.0, 2.0], &[("y", &[f64::NAN, 8.9])]);
        let likelihood = |life: f64| normal(8.9, 7.0 + 4.0 * (life.min(2.0) - opening).max(0.0), 0.8);
        let survives = (-1f64).exp() * likelihood(2.0);
        let evidence = survives + integral(0.0, 2.0, |life| 0.5 * (-0.5 * life).exp() * likelihood(life));
        let inference = case.run(&case.filter(200_000), &Request::new().every(0.25));
        assert_near(inference.log_likelihood, evidence.ln(), 0.012);
        assert_near(inference.at(2.0).unwrap().species[0].mean, survives / evidence, 0.005);
    }
}

#[test]
fn a_stationary_window_may_reach_before_the_start() {
    let text = r#"
        initial = "stationary"
        species.X = 0
        reactions.r = { equation = "<-> X", rate = [6, 2] }
        observations.born = { kind = "count", reactions = ["r.forward"], width = 0.5, noise = "none" }
    "#;
    let case = Case::given(text, &[0.0], &[("born", &[2.0])]);
    let inference = case.run(&case.filter(50_000), &Request::new());
    assert_near(inference.log_likelihood, (4.5 * (-3f64).exp()).ln(), 0.035);
    assert_near(inference.estimates[0].species[0].mean, 3.0 / 1f64.exp() + 2.0 * (1.0 - (-1f64).exp()), 0.05);
}

#[test]
fn a_jump_with_several_explanations_wastes_no_particle() {
    let text = r#"
        species = { A = "bernoulli(0.5)", B = "1 - A", Y = 0 }
        reactions.by_a = { equation = "A -> A + Y", rate = 2 }
        reactions.by_b = { equation = "B -> B + Y", rate = 2 }
        observations.Y.kind = "events"
    "#;
    let case = Case::given(text, &[0.0, 0.5, 1.5], &[("Y", &[0.0, 1.0, 2.0])]);
    let inference = case.run(&case.filter(100), &Request::new());
    assert!(inference.estimates.iter().all(|estimate| estimate.ess == Some(100.0)));
    assert_near(inference.log_likelihood, 4f64.ln() - 3.0, 1e-13);
    assert_near(inference.diagnostics.log_likelihood_se.unwrap(), 0.0, 1e-7);
}

#[test]
fn the_first_row_conditions_the_start_and_adds_nothing_to_the_likelihood() {
    // Given Y = 12, which a draw would hit once in 10^8, X - Y is Poisson with mean 1.
    let text = "species = { X = \"poisson(2)\", Y = \"binomial(X, 0.5)\" }\nobservations.Y.kind = \"events\"";
    let case = Case::given(text, &[0.0], &[("Y", &[12.0])]);
    let inference = case.run(&case.filter(20_000), &Request::new());
    assert_eq!(inference.log_likelihood, 0.0);
    assert_near(inference.estimates[0].species[0].mean, 13.0, 0.03);

    let learning = format!("{text}\nparameters.k = 1\npriors.k = \"uniform(0, 1)\"");
    let case = Case::given(&learning, &[0.0], &[("Y", &[3.0])]);
    let inference = case.run(&case.filter(20_000).learn_parameters(true), &Request::new());
    assert_near(inference.estimates[0].species[0].mean, 4.0, 0.03);
}

#[test]
fn the_posterior_of_a_rate_is_the_conjugate_one_at_every_row() {
    let text = r#"
        species.X = 0
        parameters = { unused = 1, k = 100 }
        reactions.birth = { equation = "-> X", rate = "k" }
        observations.X.kind = "events"
        priors.k = "gamma(3, 2)"
    "#;
    let (times, counts) = ([0.0, 0.4, 0.5, 1.3, 1.7, 3.0], [0.0, 1.0, 2.0, 3.0, 4.0, 4.0]);
    let case = Case::given(text, &times, &[("X", &counts)]);
    let filter =
        case.filter(200_000).learn_parameters(true).resampling(Resampling::Branching).resample_when(Trigger::Always);
    let mut below_one = Vec::new();
    let inspect = |cloud: &particle_filter::Cloud| {
        assert!(cloud.parameter(0).is_none() && cloud.species(1).is_none());
        below_one
            .push(cloud.parameter(1).unwrap().zip(cloud.weights()).filter(|p| p.0 < 1.0).map(|p| p.1).sum::<f64>());
    };
    let inference = filter.run_with(&case.model.parameters(), &case.record, &Request::new(), inspect).unwrap();
    for (row, estimate) in inference.estimates.iter().enumerate() {
        let (shape, rate, posterior) = (3.0 + counts[row], 2.0 + times[row], estimate.parameters[0]);
        let law = crn_model::Prior::Gamma(shape, rate);
        assert_near(posterior.mean, shape / rate, 0.015);
        assert_near(posterior.sd, shape.sqrt() / rate, 0.015);
        assert_near(posterior.upper, law.quantile(0.95), 0.04);
        assert_near(below_one[row], integral(0.0, 1.0, |k| law.log_density(k).exp()), 0.005);
    }
    // Γ(7) / Γ(3) · 2³ / 5⁷
    assert_near(inference.log_likelihood, (360.0 * 8.0 / 5f64.powi(7)).ln(), 0.01);
}

#[test]
fn a_carried_parameter_reaches_the_initial_law_and_the_noise() {
    let text = r#"
        species.X = "poisson(m)"
        parameters = { m = 1, sd = 1 }
        observations.x = { kind = "snapshot", signal = "X", noise = "none" }
        observations.y = { kind = "snapshot", signal = "X", noise = "normal(sd)" }
        priors = { m = "exponential(0.5)", sd = "uniform(1, 4)" }
    "#;
    let case = Case::given(text, &[0.0], &[("x", &[3.0]), ("y", &[6.0])]);
    let inference = case.run(&case.filter(300_000).learn_parameters(true), &Request::new());
    let moment = |power| integral(1.0, 4.0, |sd| sd.powi(power) * normal(6.0, 3.0, sd));
    assert_near(inference.estimates[0].parameters[0].mean, 4.0 / 1.5, 0.035);
    assert_near(inference.estimates[0].parameters[1].mean, moment(1) / moment(0), 0.02);
}
