//! The generated equations against equations derived by hand.

use crn_model::{Model, Request, Solver};
use moment_closure::Closure;

use crate::models::*;

/// The nine equations of S.7.3 with their two index slips mended. `moment` gives E[gᵃ mᵇ pᶜ] for the digits abc.
fn autoregulation_rates(moment: impl Fn(usize) -> f64) -> [(usize, f64); 9] {
    let ([c1, c2, c3, c4, c5, c6], c7) = (AUTOREGULATION, FEEDBACK);
    let [one, g, m, p, gg, gm, gp, mm, mp, pp] = [0, 100, 10, 1, 200, 110, 101, 20, 11, 2].map(&moment);
    let [ggp, gmp, gpp] = [201, 111, 102].map(&moment);
    [
        (100, c1 * one - (c1 + c2) * g + c7 * (p - gp)),
        (10, c3 * g - c6 * m),
        (1, c4 * m - c5 * p),
        (200, c1 * one + (c1 + c2) * g - 2.0 * (c1 + c2) * gg + c7 * (p + gp - 2.0 * ggp)),
        (110, c1 * m - (c1 + c2 + c6) * gm + c3 * gg + c7 * (mp - gmp)),
        (101, c1 * p - (c1 + c2 + c5) * gp + c4 * gm + c7 * (pp - gpp)),
        (20, c3 * g + c6 * m + 2.0 * c3 * gm - 2.0 * c6 * mm),
        (11, c3 * gp + c4 * mm - (c5 + c6) * mp),
        (2, c4 * m + c5 * p + 2.0 * c4 * mp - 2.0 * c5 * pp),
    ]
}

fn digits(exponents: &[usize]) -> usize {
    exponents.iter().fold(0, |code, exponent| 10 * code + exponent)
}

#[test]
fn the_autoregulation_equations_are_those_of_the_paper() {
    let model = autoregulation().build().unwrap();
    let equations = moments(&model).equations(&model.parameters()).unwrap();
    assert_eq!(equations.species(), ["G1", "M", "P"]);
    assert_eq!(equations.unclosed(), [[2, 0, 1], [1, 1, 1], [1, 0, 2]]);
    assert_eq!(equations.moments().len(), 9);
    for (row, moment) in equations.moments().iter().enumerate() {
        let generated = equations.rate(moment).unwrap();
        for term in 0..=333 {
            let (name, want) = autoregulation_rates(|code| f64::from(code == term))[row];
            let got = generated.iter().find(|(exponents, _)| digits(exponents) == term).map_or(0.0, |found| found.1);
            assert_eq!(name, digits(moment));
            assert_near(got, want, 1e-15);
        }
    }
    assert!(equations.to_string().starts_with("d<G1>/dt = 0.002 - 0.082 <G1> + 0.001 <P> - 0.001 <G1 P>\n"));
}

fn closed_autoregulation([g, m, p, gg, gm, gp, mm, mp, pp]: [f64; 9], identity: bool) -> [f64; 9] {
    let ggp = if identity { gp } else { gg * p + 2.0 * gp * g - 2.0 * g * g * p };
    let gmp = gm * p + gp * m + mp * g - 2.0 * g * m * p;
    let gpp = 2.0 * gp * p + pp * g - 2.0 * g * p * p;
    let codes = [0, 100, 10, 1, 200, 110, 101, 20, 11, 2, 201, 111, 102];
    let values = [1.0, g, m, p, gg, gm, gp, mm, mp, pp, ggp, gmp, gpp];
    autoregulation_rates(|code| values[codes.iter().position(|&known| known == code).unwrap()]).map(|rate| rate.1)
}

#[test]
fn the_solution_is_that_of_the_closed_raw_equations() {
    let model = autoregulation().build().unwrap();
    for identity in [false, true] {
        let [g, m, p, gg, _, gp, mm, _, pp] = integrate([0.0; 9], 80.0, |y| closed_autoregulation(y, identity));
        let estimate = solved(&model, &moments(&model).on_off_identity(identity), 80.0);
        assert_law(&estimate, 0, (1.0 - g, gg - g * g), 1e-6);
        assert_law(&estimate, 1, (g, gg - g * g), 1e-6);
        assert_law(&estimate, 2, (m, mm - m * m), 1e-6);
        assert_law(&estimate, 3, (p, pp - p * p), 1e-6);
        assert_near(estimate.covariance[7], gp - g * p, 1e-6);
    }
}

#[test]
fn the_unstable_closure_is_refused_where_it_fails_whatever_the_output_times() {
    let model = autoregulation().build().unwrap();
    let method = moments(&model).on_off_identity(false);
    for request in [Request::new().until(300.0), Request::new().until(300.0).every(7.0)] {
        let error = method.solve(&model.parameters(), &request).unwrap_err();
        assert!(error.message().contains("normal closure") && error.message().contains("`G1`"), "{error}");
        let [g, _, _, gg, ..] = integrate([0.0; 9], error.time().unwrap(), |y| closed_autoregulation(y, false));
        assert!(g.min(gg - g * g).abs() < 1e-4, "{error}: {g}, {gg}");
    }
}

#[test]
fn each_closure_of_a_third_order_reaction_is_as_printed() {
    let (make, k) = (30.0, 0.004);
    let model = Model::builder().species("X", "poisson(12)").reaction("make", "-> X", make);
    let model = model.reaction("triple", "3 X -> 2 X", 6.0 * k).build().unwrap();
    for &closure in Closure::ALL {
        let [m1, m2] = integrate([12.0, 156.0], 0.8, |[m1, m2]| {
            let (m3, m4) = match closure {
                Closure::Lognormal => ((m2 / m1).powi(3), m2.powi(6) / m1.powi(8)),
                _ => {
                    let modification = if closure == Closure::Normal { 0.0 } else { m2 - m1 * m1 };
                    (3.0 * m2 * m1 - 2.0 * m1.powi(3), 3.0 * m2 * m2 - 2.0 * m1.powi(4) + modification)
                }
            };
            let (a, ax) = (k * (m3 - 3.0 * m2 + 2.0 * m1), k * (m4 - 3.0 * m3 + 2.0 * m2));
            [make - a, make * (2.0 * m1 + 1.0) + a - 2.0 * ax]
        });
        assert_law(&solved(&model, &moments(&model).closure(closure), 0.8), 0, (m1, m2 - m1 * m1), 1e-7);
    }
}

fn toml(text: &str) -> Model {
    Model::from_toml(text).unwrap()
}

#[test]
fn a_rational_law_is_expanded_about_the_mean_and_says_so() {
    let model = toml(
        r#"species = { X = 4 }
        reactions.make = { equation = "-> X", rate = 20 }
        reactions.release = { equation = "X ->", propensity = "50 * X / (30 + X)" }"#,
    );
    let [mean, variance] = integrate([4.0, 0.0], 2.0, |[x, v]| {
        let release = 50.0 * x / (30.0 + x) - 1500.0 / (30.0 + x).powi(3) * v;
        [20.0 - release, 20.0 + release - 3000.0 / (30.0 + x).powi(2) * v]
    });
    let inference = moments(&model).solve(&model.parameters(), &Request::new().until(2.0)).unwrap();
    assert_law(&inference.estimates[1], 0, (mean, variance), 1e-7);
    assert!(inference.diagnostics.notes.iter().any(|note| note.contains("expanded") && note.contains("`release`")));
    assert!(moments(&model).equations(&model.parameters()).unwrap_err().message().contains("`release`"));
}

#[test]
fn a_fractional_power_can_start_from_zero() {
    for power in [0.01, 0.5, 1.0, 1.5, 2.5] {
        let model = toml(&format!(
            r#"species = {{ A = 0, B = 0 }}
            parameters = {{ n = {power} }}
            reactions.a = {{ equation = "<-> A", rate = [400, 1] }}
            reactions.make = {{ equation = "-> B", propensity = "100 / (1 + (A / 300)^n)" }}
            reactions.decay = {{ equation = "B ->", rate = 1 }}"#
        ));
        let limit = 100.0 / (1.0 + (4.0_f64 / 3.0).powf(power));
        assert_near(law(&solved(&model, &moments(&model), 25.0), 1).0, limit, 5e-3);
    }
}

#[test]
fn huge_counts_lose_no_digits() {
    let model = birth_death("1e12", 0.0, 1.0).build().unwrap();
    let survival = (-1e-3_f64).exp();
    let exact = (1e12 * survival, 1e12 * survival * (1.0 - survival));
    assert_law(&solved(&model, &moments(&model).order(4), 1e-3), 0, exact, 1e-8);
}

#[test]
fn a_random_conserved_total_keeps_its_spread() {
    let model = toml(
        r#"species = { A = "poisson(30)", B = 0 }
        reactions.flip = { equation = "A <-> B", rate = [2, 1] }"#,
    );
    let rest = moments(&model).stationary(&model.parameters(), &Request::new().joint(true)).unwrap();
    assert_law(&rest.estimates[0], 0, (10.0, 10.0), 1e-6);
    assert_law(&rest.estimates[0], 1, (20.0, 20.0), 1e-6);
    assert_near(rest.estimates[0].covariance[1], 0.0, 1e-5);
}

#[test]
fn a_network_in_which_nothing_can_change_is_solved() {
    let model = seen(Model::builder().species("X", 3.0).reaction("idle", "X -> X", 1.0), "X", "laplace(1)");
    for &closure in Closure::ALL {
        let inference = run(&moments(&model).closure(closure), &[(1.0, 3.0), (2.0, 4.0)], &Request::new().smooth(true));
        let inference = inference.unwrap();
        assert_law(&inference.estimates[0], 0, (3.0, 0.0), 0.0);
        assert_near(inference.log_likelihood, -std::f64::consts::TAU.ln() - 0.5, 1e-12);
    }
}
