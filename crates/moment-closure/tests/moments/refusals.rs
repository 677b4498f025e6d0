//! What cannot be done is refused, with the reason.

use crn_model::{Error, ErrorKind, Filter, Model, Monitor, Observe, Request, Row, Solver};
use moment_closure::{Closure, Moments, Update};

use crate::models::*;

#[track_caller]
fn assert_refused(error: Error, kind: ErrorKind, words: &[&str]) {
    assert_eq!(error.kind(), kind, "{error}");
    assert!(words.iter().all(|word| error.render().contains(word)), "{}", error.render());
}

fn solve_error(model: &Model, method: Moments) -> Error {
    method.solve(&model.parameters(), &Request::new().until(100.0)).unwrap_err()
}

#[test]
fn options_out_of_range() {
    let model = gene(EXPRESSION).build().unwrap();
    for order in [0, 1, 9, usize::MAX] {
        assert_refused(solve_error(&model, moments(&model).order(order)), ErrorKind::Usage, &["order"]);
    }
    assert_refused(solve_error(&model, moments(&model).ode_tolerance(f64::NAN)), ErrorKind::Usage, &["tolerance"]);
    let lognormal = solve_error(&model, moments(&model).closure(Closure::Lognormal));
    assert_refused(lognormal, ErrorKind::Unsupported, &["lognormal", "one independent species", "modified-normal"]);
    assert_refused("lognormel".parse::<Closure>().unwrap_err(), ErrorKind::Usage, &["lognormal"]);
    assert!(Closure::ALL.iter().all(|closure| closure.to_string().parse() == Ok(*closure)));
    assert!(Update::ALL.iter().all(|update| update.to_string().parse() == Ok(*update)));

    let wide = (0..30).fold(Model::builder(), |model, k| {
        model.species(&format!("X{k}"), 0.0).reaction(&format!("make{k}"), &format!("-> X{k}"), 1.0)
    });
    let wide = wide.build().unwrap();
    assert_refused(solve_error(&wide, moments(&wide).order(8)), ErrorKind::Limit, &["30", "lower the order"]);
}

#[test]
fn other_kinds_of_data_stop_the_filter_but_not_the_solver() {
    let model = birth_death("0", 5.0, 0.1).observe("y", Observe::window("X", "normal(1)")).build().unwrap();
    assert_refused(Moments::new(&model).unwrap_err(), ErrorKind::Unsupported, &["window", "aggregated"]);
    assert_law(&solved(&model, &Moments::unobserved(&model).unwrap(), 500.0), 0, (50.0, 50.0), 1e-7);
}

#[test]
fn networks_without_finite_or_valid_moments() {
    let explosive = Model::builder().species("X", 10.0).reaction("grow", "2 X -> 3 X", 1.0).build().unwrap();
    assert_refused(solve_error(&explosive, moments(&explosive)), ErrorKind::Numerical, &["normal closure", "blow up"]);

    let drain = r#"species = { X = 3 }
        reactions.drain = { equation = "X ->", propensity = 5 }"#;
    let drain = Model::from_toml(drain).unwrap();
    let error = solve_error(&drain, moments(&drain));
    assert_near(error.time().unwrap(), 0.6, 1e-5);
    assert_refused(error, ErrorKind::Numerical, &["`X`", "lacking"]);

    let backwards = birth_death("5", 1.0, -1.0).build().unwrap();
    assert_refused(solve_error(&backwards, moments(&backwards)), ErrorKind::Model, &["`decay`", "negative"]);
    for law in ["1 / X", "X - 2"] {
        let text = format!("species = {{ X = 0 }}\nreactions.grow = {{ equation = '-> X', propensity = '{law}' }}");
        let model = Model::from_toml(&text).unwrap();
        assert_refused(solve_error(&model, moments(&model)), ErrorKind::Model, &["`grow`", "X = 0"]);
    }
}

#[test]
fn no_stationary_law() {
    for model in [birth_death("0", 5.0, 0.0), birth_death("5", 0.0, 1.0).reaction("divide", "X -> 2 X", 1.0)] {
        let model = model.build().unwrap();
        let error = moments(&model).stationary(&model.parameters(), &Request::new()).unwrap_err();
        assert!(error.message().contains("stationary"), "{error}");
    }
}

#[test]
fn slow_growth_under_a_hill_law_has_no_stationary_solution() {
    let model = Model::builder().species("A", 1e6).species("B", 0.0).reaction("ripen", "B -> A", 3.15);
    let model = model.reaction_with_propensity("seed", "A -> A + B", "9 * A^1.5 / (4 + A^1.5)").build().unwrap();
    let error = moments(&model).order(4).stationary(&model.parameters(), &Request::new()).unwrap_err();
    assert_refused(error, ErrorKind::Numerical, &["normal closure", "no stationary solution"]);
}

#[test]
fn an_impossible_row_leaves_the_online_filter_as_it_was() {
    let model = seen(birth_death("2", 0.0, 1.0), "X", "none");
    let mut online = moments(&model).online(&model.parameters(), "cell", &Request::new()).unwrap();
    assert!(online.observe(&Row::new(0.0, &[3.0])).unwrap_err().is_zero_likelihood());
    assert_law(&online.observe(&Row::new(0.0, &[2.0])).unwrap(), 0, (2.0, 0.0), 0.0);
}

#[test]
fn a_cancelled_run_stops() {
    let (model, monitor) = (seen(birth_death("2", 1.0, 1.0), "X", "normal(1)"), Monitor::new());
    monitor.cancel();
    let request = Request::new().until(1.0).monitor(monitor);
    assert_eq!(run(&moments(&model), &[(1.0, 2.0)], &request).unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(moments(&model).solve(&model.parameters(), &request).unwrap_err().kind(), ErrorKind::Cancelled);
}
