//! Time, bursts, stages, interventions, gamma noise and outputs.

use std::f64::consts::{PI, TAU};

use crn_model::{ErrorKind, Estimate, Filter, Model, Request, Row, Solver};
use lna_kalman::{Langevin, Lna};
use moment_closure::Moments;

use crate::{assert_close, filters, model, moments, record};

/// The estimates of the deterministic solvers at a time.
fn solved(model: &Model, time: f64) -> Vec<Estimate> {
    let closure = Moments::unobserved(model).unwrap();
    let solvers: [&dyn Solver; 3] = [&Lna::unobserved(model).unwrap(), &closure, &closure.clone().order(3)];
    let solve = |solver: &dyn Solver| solver.solve(&model.parameters(), &Request::new().until(time));
    solvers.map(|solver| solve(solver).unwrap().estimates.pop().unwrap()).into()
}

/// Holds every solver to the mean and the variance of the first species.
#[track_caller]
fn assert_solved(text: &str, time: f64, [mean, variance]: [f64; 2]) {
    let model = model(text);
    for estimate in solved(&model, time) {
        assert_eq!(estimate.species.len(), model.species().len());
        assert_close(&moments(&estimate.species[0]), &[mean, variance], 2e-6);
    }
    let ensemble = Langevin::new(&model, 0.004).unwrap().runs(500);
    let ensemble = ensemble.solve(&model.parameters(), &Request::new().until(time)).unwrap();
    let drawn = &ensemble.estimates[1].species[0];
    assert!(
        (drawn.mean - mean).abs() < 0.2 * variance.sqrt() && (drawn.sd / variance.sqrt() - 1.0).abs() < 0.13,
        "{drawn:?}"
    );
}

fn births(rate: &str, death: f64) -> String {
    format!(
        "species.X = 0\nreactions.make = {{ equation = '-> X', rate = '{rate}' }}\nreactions.die = {{ equation = 'X ->', rate = {death} }}\n"
    )
}

fn seasonal_mean(scale: f64, death: f64, time: f64) -> f64 {
    let wave = death * (TAU * time).cos() + TAU * (TAU * time).sin() - death * (-death * time).exp();
    scale * (-(-death * time).exp_m1() / death + 0.8 * wave / (death * death + TAU * TAU))
}

#[test]
fn rates_follow_the_clock() {
    assert_solved(&births("100 * (1 + 0.8 * cos(2 * pi * t))", 0.8), 1.3, [seasonal_mean(100.0, 0.8, 1.3); 2]);
    assert_solved(&births("if(t < 0.37, 200, 50)", 0.0), 1.0, [200.0 * 0.37 + 50.0 * 0.63; 2]);
    for estimate in solved(&model(&births("1e7 * (1 + 0.8 * cos(2 * pi * t))", 1e5)), 1.3) {
        assert_close(&moments(&estimate.species[0]), &[seasonal_mean(1e7, 1e5, 1.3); 2], 1e-6);
    }
    for estimate in solved(&model(&births("1e4 * exp(-((t - 13.7) / 0.001)^2)", 0.0)), 50.0) {
        assert_close(&moments(&estimate.species[0]), &[10.0 * PI.sqrt(); 2], 1e-5);
    }
}

#[test]
fn a_rate_that_is_negative_between_rows_is_refused() {
    let model = model(
        &(births("1 + 2 * cos(2 * pi * t)", 1.0)
            + "observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(1)' }"),
    );
    for filter in filters(&model) {
        let error = filter.run(&model.parameters(), &record(&model, &[(1.0, &[1.0])]), &Request::new()).unwrap_err();
        assert!(error.message().contains("`make` is negative"), "{error}");
    }
}

#[test]
fn bursts_give_a_compound_poisson_count() {
    let text = |size: &str| {
        format!("species.X = 0\nreactions.make = {{ equation = '-> X + n X', rate = 60, draw.n = '{size}' }}")
    };
    // The first three moments of each size.
    let sizes = [
        ("geometric(2)", [2.0, 10.0, 74.0]),
        ("poisson(3)", [3.0, 12.0, 57.0]),
        ("binomial(2, 0.5)", [1.0, 1.5, 2.5]),
        ("negbinomial(2, 2)", [2.0, 8.0, 44.0]),
    ];
    for (size, [first, second, third]) in sizes {
        assert_solved(&text(size), 0.5, [30.0 * (1.0 + first), 30.0 * (1.0 + 2.0 * first + second)]);
        let model = model(&text(size));
        let equations = Moments::new(&model).unwrap().order(3).equations(&model.parameters()).unwrap();
        assert_close(
            &[equations.rate(&[3]).unwrap()[0].1],
            &[60.0 * (1.0 + 3.0 * first + 3.0 * second + third)],
            1e-12,
        );
    }
    let invalid = model(&format!("parameters.b = -1\n{}", text("geometric(b)")));
    let error = Lna::new(&invalid).unwrap().solve(&invalid.parameters(), &Request::new().until(1.0)).unwrap_err();
    assert!(error.message().contains("`n` in reaction `make`"), "{error}");
}

#[test]
fn stages_give_an_erlang_wait() {
    let waiting = (-3.0_f64).exp() * (1.0 + 3.0 + 4.5);
    let text = "species = { E = 300, I = 0 }\nreactions.incubate = { equation = 'E -> I', rate = 1, stages = 3 }";
    assert_solved(text, 1.0, [300.0 * waiting, 300.0 * waiting * (1.0 - waiting)]);
}

#[test]
fn gamma_noise_adds_to_the_variance_of_a_reaction() {
    assert_solved(
        "species.X = 0\nreactions.make = { equation = '-> X', rate = 40, noise = 'gamma(0.3)' }",
        1.0,
        [40.0, 184.0],
    );
    let text = "species = { X = 100, Y = 0 }\nreactions.go = { equation = 'X -> Y', rate = 0.6, noise = 'gamma(0.7)' }";
    let (left, excess) = ((-0.6_f64).exp(), 0.49 * 0.36);
    let [lna, closed, _] = &solved(&model(text), 1.0)[..] else { unreachable!() };
    assert_close(
        &moments(&lna.species[0]),
        &[100.0 * left, 100.0 * left * (1.0 - left) + excess * 1e4 * left * left],
        1e-6,
    );
    // The moment equations average a² over the state: d<X²>/dt = 0.6 <X> − (1.2 − excess) <X²>.
    let fading = (excess - 1.2_f64).exp();
    let square = 1e4 * fading + 60.0 * (left - fading) / (0.6 - excess);
    assert_close(&moments(&closed.species[0]), &[100.0 * left, square - 1e4 * left * left], 1e-6);
}

#[test]
fn interventions_move_the_mean_and_the_covariance() {
    let start = "species = { X = 'geometric(3)', Y = 400 }\nreactions.swap = { equation = 'X -> Y', rate = 0 }\n";
    let moved = "interventions.move = { at = 0.1, every = 0.2, draw.n = 'binomial(Y, 0.5)', set = { X = 'X + n + 7', Y = 'Y - n' } }";
    assert_solved(&format!("{start}{moved}"), 0.4, [3.0 + 300.0 + 14.0, 12.0 + 75.0]);

    let harvest = model(&format!("{start}interventions.harvest = {{ when = 'X > 5', set.X = 0 }}"));
    for error in
        [Lna::unobserved(&harvest).err(), Moments::unobserved(&harvest).err(), Langevin::new(&harvest, 0.1).err()]
    {
        assert!(error.is_some_and(|error| error.kind() == ErrorKind::Unsupported && error.render().contains("`ssa`")));
    }
}

#[test]
fn a_measurement_after_a_division_is_smoothed_back_through_it() {
    let model = model(
        "species.X = 'poisson(100)'
         reactions.die = { equation = 'X ->', rate = 0 }
         interventions.divide = { at = 1, set.X = 'binomial(X, 0.5)' }
         observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(5)' }",
    );
    let (parameters, data) = (model.parameters(), record(&model, &[(2.0, &[65.0])]));
    for filter in filters(&model) {
        let smoothed = filter.run(&parameters, &data, &Request::new().smooth(true).at(&[0.5, 1.0])).unwrap();
        let found: Vec<f64> = smoothed.estimates.iter().flat_map(|estimate| moments(&estimate.species[0])).collect();
        assert_close(&found, &[110.0, 200.0 / 3.0, 60.0, 50.0 / 3.0, 60.0, 50.0 / 3.0], 1e-9);
        let mut online = filter.online(&parameters, "cell", &Request::new()).unwrap();
        assert_close(&moments(&online.observe(&Row::new(2.0, &[65.0])).unwrap().species[0]), &found[4..], 1e-9);
        let likelihoods =
            [smoothed.log_likelihood, filter.log_likelihood(&parameters, &vec![data.clone(); 4]).unwrap() / 4.0];
        assert_close(&likelihoods, &[-1.5 - 0.5 * (TAU * 75.0).ln(); 2], 1e-9);
    }
}

#[test]
fn events_with_bursts_and_a_season_have_their_exact_density() {
    let model = model(
        "species.X = 0
         reactions.make = { equation = '-> n X', rate = '2 + t', draw.n = 'geometric(1)' }
         observations.X = { kind = 'events' }",
    );
    let data = record(&model, &[(0.0, &[0.0]), (0.5, &[2.0]), (1.5, &[3.0]), (2.0, &[3.0])]);
    let expected = -0.5 * 6.0 + (2.5_f64 / 8.0).ln() + (3.5_f64 / 4.0).ln();
    assert_close(&[Lna::new(&model).unwrap().log_likelihood(&model.parameters(), &[data]).unwrap()], &[expected], 1e-6);
}

#[test]
fn outputs_have_the_moments_of_the_gaussian() {
    let model = model(
        "species = { X = 'poisson(100)', Y = 'binomial(X, 0.5)' }
         reactions.die = { equation = 'X ->', rate = 0 }
         outputs = { gap = 'X - Y + t', product = 'X * Y', many = 'X > 100', share = 'Y / X' }",
    );
    for estimate in solved(&model, 2.0) {
        let [gap, product, many, share] = &estimate.outputs[..] else { panic!("{:?}", estimate.outputs) };
        assert_close(&[gap.mean, gap.sd.powi(2), product.mean], &[52.0, 50.0, 5050.0], 1e-9);
        assert_close(&[product.sd, many.mean, many.upper], &[1_257_500.0_f64.sqrt(), 0.4801, 1.0], 5e-3);
        assert_close(&[share.mean, share.sd], &[0.5, 0.0508], 5e-4);
    }
}
