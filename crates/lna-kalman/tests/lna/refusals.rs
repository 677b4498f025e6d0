use crn_model::{Error, ErrorKind, Filter, Model, ModelBuilder, Monitor, Observe, Request, Solver};
use lna_kalman::Lna;

use crate::{birth_death, record};

fn lone(start: f64) -> ModelBuilder {
    Model::builder().species("X", start)
}

/// The error for the value 2 at time 5, which the filter and the likelihood must both give.
fn refusal(builder: ModelBuilder, signal: &str, noise: &str) -> Error {
    let model = builder.observe("y", Observe::snapshot(signal, noise)).build().unwrap();
    let (filter, data) = (Lna::new(&model).unwrap(), record(&model, &[5.0], &[2.0]));
    let error = filter.run(&model.parameters(), &data, &Request::new()).unwrap_err();
    for cells in [1, 5] {
        let other = filter.log_likelihood(&model.parameters(), &vec![data.clone(); cells]).unwrap_err();
        assert_eq!((other.kind(), other.time(), other.cell()), (error.kind(), error.time(), Some("cell")));
    }
    error
}

#[test]
fn faults_of_the_network_are_named() {
    let message = |builder| refusal(builder, "X", "normal(1)").message().to_owned();
    assert!(message(lone(10.0).reaction("burst", "2 X -> 3 X", 1.0)).contains("explodes near time 0.21"));
    assert!(message(lone(1.0).reaction_with_propensity("odd", "-> X", "1 / (X - 1)")).contains("`odd` is not finite"));
    assert!(message(lone(1.0).reaction("split", "X -> 2 X", 8.0)).contains("lost in rounding"));
    let dimmed = lone(0.0).input("u", &[(0.0, 1.0), (2.0, -1.0)]).reaction("make", "-> X", "u");
    assert!(message(dimmed).contains("`make` is negative"));
}

#[test]
fn faults_of_the_observation_are_named() {
    assert!(refusal(birth_death(5.0), "X", "student(2, 1)").message().contains("no variance"));
    assert!(refusal(birth_death(5.0), "X", "normal(1 - k)").message().contains("negative"));
    assert!(refusal(birth_death(5.0), "X", "binomial(k)").message().contains("outside"));
    assert!(refusal(birth_death(0.0), "log(X)", "normal(1)").message().contains("not finite"));
    assert!(refusal(birth_death(0.0), "X", "none").is_zero_likelihood());
}

#[test]
fn networks_without_a_stationary_law_are_refused() {
    let cycle =
        lone(10.0).species("Y", 100.0).reaction("breed", "X -> 2 X", 0.5).reaction("eat", "X + Y -> 2 Y", 0.0025);
    let growths = [lone(0.0).reaction("make", "-> X", 1.0), lone(1.0).reaction("split", "X -> 2 X", 1.0)];
    for builder in growths.into_iter().chain([cycle.reaction("die", "Y ->", 0.3)]) {
        assert!(refusal(builder.stationary(true), "X", "normal(1)").message().contains("no stationary distribution"));
    }
}

#[test]
fn a_law_that_the_solution_drives_negative_is_refused() {
    let model =
        lone(0.0).reaction("make", "-> X", 10.0).reaction_with_propensity("grow", "-> X", "2.5 - X").build().unwrap();
    let error = Lna::new(&model).unwrap().solve(&model.parameters(), &Request::new().until(3.0)).unwrap_err();
    assert!(error.message().contains("`grow` is negative"));
}

#[test]
fn windows_are_left_to_other_methods_but_their_network_is_solved() {
    let model = birth_death(5.0).observe("y", Observe::window("X", "none")).build().unwrap();
    assert!(Lna::new(&model).unwrap_err().render().contains("aggregated"));
    let inference = Lna::unobserved(&model).unwrap().solve(&model.parameters(), &Request::new()).unwrap();
    assert_eq!(inference.estimates[0].species[0].mean, 5.0);
}

#[test]
fn bad_options_and_cancellation_stop_a_run() {
    let model = birth_death(5.0).observe("y", Observe::snapshot("X", "poisson")).build().unwrap();
    let (filter, data, monitor) = (Lna::new(&model).unwrap(), record(&model, &[1.0], &[2.0]), Monitor::new());
    let kind = |filter: Lna, request| filter.run(&model.parameters(), &data, &request).unwrap_err().kind();
    assert_eq!(kind(filter.clone().ode_tolerance(f64::NAN), Request::new()), ErrorKind::Usage);
    monitor.cancel();
    assert_eq!(kind(filter, Request::new().monitor(monitor)), ErrorKind::Cancelled);
}

#[test]
fn too_large_a_network_or_smoother_is_refused_with_the_limit() {
    let network = |n: usize| (0..n).fold(Model::builder(), |builder, i| builder.species(&format!("X{i}"), 1.0));
    let refused = |error: Error, limit: &str| {
        assert!(error.kind() == ErrorKind::Limit && error.message().ends_with(limit), "{error}");
    };
    refused(Lna::new(&network(10_000).build().unwrap()).unwrap_err(), " 1000");

    let names: Vec<String> = (0..200).map(|i| format!("X{i}")).collect();
    let crowded =
        network(200).reaction_with_propensity("all", &format!("-> {}", names.join(" + ")), names.join(" + ").as_str());
    refused(Lna::new(&crowded.build().unwrap()).unwrap_err(), " 5000000");

    let model = network(100).observe("y", Observe::snapshot("X0", "normal(1)")).build().unwrap();
    let (data, request) = (record(&model, &[20_000.0], &[1.0]), Request::new().smooth(true).every(1.0));
    refused(Lna::new(&model).unwrap().run(&model.parameters(), &data, &request).unwrap_err(), " 500000000");
}

#[test]
fn a_cancelled_search_for_a_stationary_start_is_not_blamed_on_the_network() {
    let pairs = birth_death(5.0).reaction("pair", "2 X ->", 0.1).stationary(true);
    let (model, monitor) = (pairs.observe("y", Observe::snapshot("X", "poisson")).build().unwrap(), Monitor::new());
    let (filter, request) = (Lna::new(&model).unwrap(), Request::new().monitor(monitor.clone()));
    monitor.cancel();
    assert_eq!(filter.stationary(&model.parameters(), &request).unwrap_err().kind(), ErrorKind::Cancelled);
    let mut online = filter.online(&model.parameters(), "cell", &request).unwrap();
    assert_eq!(online.observe(&crn_model::Row::new(1.0, &[2.0])).unwrap_err().kind(), ErrorKind::Cancelled);
}
