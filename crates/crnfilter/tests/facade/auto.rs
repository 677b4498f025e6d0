use crnfilter::{Choice, ErrorKind, Method, Model, Monitor, Observe, Options, Purpose, Record, Request, choose};

/// Births and deaths around `size` molecules, which start at that number.
fn flow(size: f64) -> crnfilter::model::ModelBuilder {
    Model::builder().species("X", size).reaction("birth", "-> X", size).reaction("death", "X ->", 1.0)
}

fn snapshots(size: f64) -> Observe {
    Observe::snapshot("X", format!("normal({})", size.sqrt()).as_str())
}

fn record(model: &Model, value: f64) -> [Record; 1] {
    [Record::from_columns(model, "1", &[1.0, 2.0, 3.0], &[("y", &[value; 3])]).unwrap()]
}

fn choice(model: &Model, value: f64, options: &Options, purpose: Purpose) -> Choice {
    choose(model, &model.parameters(), &record(model, value), options, purpose, &Request::new()).unwrap()
}

#[test]
fn exactness_gives_way_as_the_cost_grows() {
    let options = Options::new().max_work(1e6);
    for (size, method) in [(5.0, Method::Ffsp), (500.0, Method::Particle), (1e7, Method::Lna)] {
        let model = flow(size).observe("y", snapshots(size)).build().unwrap();
        let choice = choice(&model, size, &options, Purpose::Filter);
        assert_eq!(choice.method, method, "{}", choice.reason);
    }
}

#[test]
fn the_gaussian_filter_suits_the_network_and_the_data() {
    let options = Options::new().max_work(1e6);
    let pairs = flow(1e7).reaction("pair", "2 X ->", 1e-9).observe("y", snapshots(1e10)).build().unwrap();
    assert_eq!(choice(&pairs, 1e7, &options, Purpose::Filter).method, Method::Moments);
    let windows = flow(1e7).observe("y", Observe::window("X", "normal(1000)")).build().unwrap();
    let picked = choice(&windows, 1e7, &options, Purpose::Filter);
    assert!(picked.method == Method::Aggregated && picked.reason.contains("no window data"), "{picked:?}");
    let fractional = flow(2.5).observe("y", snapshots(1.0)).build().unwrap();
    let picked = choice(&fractional, 2.0, &options, Purpose::Filter);
    assert!(picked.method == Method::Lna && picked.reason.contains("whole"), "{picked:?}");
}

#[test]
fn a_fit_avoids_a_noisy_likelihood() {
    let model = flow(5.0).observe("y", Observe::window("X", "normal(2)")).build().unwrap();
    assert_eq!(choice(&model, 5.0, &Options::new(), Purpose::Filter).method, Method::Particle);
    assert_eq!(choice(&model, 5.0, &Options::new(), Purpose::Fit).method, Method::Aggregated);
}

#[test]
fn impossible_data_are_refused_and_not_passed_to_an_approximation() {
    let model = Model::builder().species("X", 2).reaction("death", "X ->", 1.0);
    let model = model.observe("y", Observe::snapshot("X", "none")).build().unwrap();
    let result = crnfilter::filter(&model, &model.parameters(), &record(&model, 3.0), &Options::new(), &Request::new());
    assert!(result.unwrap_err().is_zero_likelihood());
}

#[test]
fn the_automatic_run_equals_the_run_of_the_method_that_it_picks() {
    let model = flow(5.0).observe("y", snapshots(5.0)).build().unwrap();
    let run = |options| {
        crnfilter::filter(&model, &model.parameters(), &record(&model, 7.0), &options, &Request::new().smooth(true))
    };
    assert_eq!(run(Options::new()).unwrap().cells, run(Options::new().method(Method::Ffsp)).unwrap().cells);
}

#[test]
fn a_cancelled_trial_is_not_taken_for_a_verdict() {
    let (model, monitor) = (flow(5.0).observe("y", snapshots(5.0)).build().unwrap(), Monitor::new());
    monitor.cancel();
    let request = Request::new().monitor(monitor);
    let result = choose(&model, &model.parameters(), &record(&model, 5.0), &Options::new(), Purpose::Filter, &request);
    assert_eq!(result.unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn solving_gives_way_in_the_same_order() {
    for (size, method) in [(5.0, "fsp"), (500.0, "ssa"), (1e7, "lna")] {
        let (model, options) = (flow(size).build().unwrap(), Options::new().max_work(1e5));
        let solution = crnfilter::solve(&model, &model.parameters(), &options, &Request::new().until(1.0)).unwrap();
        assert_eq!(solution.summary.method, method);
        assert!((solution.inference.estimates[1].species[0].mean / size - 1.0).abs() < 0.01);
    }
}

#[test]
fn a_window_with_no_noise_goes_to_the_kalman_filter() {
    let model = flow(5.0).observe("y", Observe::window("X", "none")).build().unwrap();
    assert_eq!(choice(&model, 4.3, &Options::new(), Purpose::Filter).method, Method::Aggregated);
}

#[test]
fn the_exact_filter_is_picked_for_several_cells_only_if_it_then_gets_through() {
    let model =
        flow(30.0).species("Y", 0).reaction("make", "X -> X + Y", 0.3).observe("y", snapshots(30.0)).build().unwrap();
    let cells = ["a", "b"].map(|cell| Record::from_columns(&model, cell, &[1.0, 2.0], &[("y", &[30.0; 2])]).unwrap());
    let mut methods = Vec::new();
    // The likelihood alone gets by with fewer states than the filter, and some of these limits lie between the two.
    for states in (3500..=7000).step_by(500) {
        let (options, request) = (Options::new().max_states(states).particles(100), Request::new());
        let filtered = crnfilter::filter(&model, &model.parameters(), &cells, &options, &request).unwrap();
        assert_eq!(filtered.cells.len(), 2, "{states} states: {:?}", filtered.summary.failed);
        methods.push(filtered.summary.method);
    }
    assert!(methods[0] != "ffsp" && methods[7] == "ffsp", "{methods:?}");
}

#[test]
fn a_quick_check_leaves_the_choice_open_where_the_trial_is_long() {
    let checked = |name: &str| {
        let example = crnfilter::Example::named(name).unwrap();
        let (model, records) = (example.model(), example.records());
        crnfilter::check_at_once(&model, &model.parameters(), &records, &Options::new(), &Request::new()).unwrap()
    };
    assert_eq!(checked("gene-switch").choice.unwrap().method, Method::Ffsp);
    let open = checked("two-state");
    assert!(open.choice.is_none() && open.to_string().contains("longer trial of `ffsp`"), "{open}");
}

#[test]
fn a_noisy_reaction_points_to_leaps() {
    let example = crnfilter::Example::named("town-outbreak").unwrap();
    let (model, records) = (example.model(), example.records());
    for purpose in [Purpose::Filter, Purpose::Fit] {
        let choice =
            crnfilter::choose(&model, &model.parameters(), &records, &Options::new(), purpose, &Request::new());
        assert!(choice.unwrap().reason.ends_with("`particle` needs --step for the noise on `infect`"));
    }
}
