//! Paths, grids and time integrals.

use crn_model::{Request, Solver};
use ssa::Simulator;

use crate::models::*;

#[test]
fn a_path_lists_every_event_once() {
    let model = model(SIR);
    let path = Simulator::new(&model).unwrap().path(&model.parameters(), &Request::new().until(50.0).seed(2)).unwrap();
    let states: Vec<(f64, &[i64])> = path.iter().collect();
    assert_eq!(states[0], (0.0, &[20, 2, 0][..]));
    assert!(states.len() > 10);
    assert_eq!(states[states.len() - 1], (50.0, states[states.len() - 2].1));
    for pair in states[..states.len() - 1].windows(2) {
        let change: Vec<i64> = pair[1].1.iter().zip(pair[0].1).map(|(after, before)| after - before).collect();
        assert!(pair[1].0 > pair[0].0 && (change == [-1, 1, 0] || change == [0, -1, 1]));
    }
}

#[test]
fn waiting_times_are_exponential() {
    let model = model("species.X = 0\nreactions.tick = { equation = \"-> X\", rate = 4 }");
    let path = Simulator::new(&model).unwrap().path(&model.parameters(), &Request::new().until(10_000.0)).unwrap();
    let waits: Vec<f64> = path.times().windows(2).map(|pair| pair[1] - pair[0]).collect();
    let mut shares = [0.0; 50];
    waits.iter().for_each(|wait| shares[(50.0 * (-4.0 * wait).exp()) as usize] += 1.0 / waits.len() as f64);
    assert_fits(shares.into_iter().map(|share| (share, 0.02)), waits.len());
}

#[test]
fn an_integral_is_that_of_the_path() {
    let model = model(DIMERS);
    let (simulator, request) = (Simulator::new(&model).unwrap().runs(1), Request::new().until(3.0).seed(4));
    let path = simulator.path(&model.parameters(), &request).unwrap();
    let integrands = ["M^3 - 2 * D", "light"].map(|text| model.parse(text).unwrap());
    let ensemble = simulator.ensemble_with_integrals(&model.parameters(), &request, &integrands).unwrap();
    let pieces = path.iter().zip(&path.times()[1..]);
    let integral: f64 = pieces.map(|((from, x), to)| (to - from) * (x[0].pow(3) - 2 * x[1]) as f64).sum();
    assert!((ensemble.integrals(0, 1)[0] - integral).abs() < 1e-9);
    assert!((ensemble.integrals(0, 1)[1] - (0.9 + 1.4 * 0.25)).abs() < 1e-12);
    assert_eq!(ensemble.path(0).at(3.0), path.at(3.0));
    assert_eq!(ensemble.events() as usize, path.times().len() - 2);
}

#[test]
fn integrals_in_lanes_have_the_moments_of_the_closed_form() {
    // Each molecule adds min(lifetime, 2) to the integral.
    let model = model("species.X = 5\nreactions.decay = { equation = \"X ->\", rate = 1 }");
    let simulator = Simulator::new(&model).unwrap().runs(50_000);
    let integrands = [model.parse("X").unwrap(), model.parse("-sqrt(X^2)").unwrap()];
    let ensemble =
        simulator.ensemble_with_integrals(&model.parameters(), &Request::new().until(2.0), &integrands).unwrap();
    let (mean, square) = (1.0 - (-2f64).exp(), 2.0 - 6.0 * (-2f64).exp());
    let integrals = || (0..50_000).map(|run| ensemble.integrals(run, 1));
    assert_mean(integrals().map(|integral| integral[0]), 5.0 * mean);
    assert_mean(integrals().map(|integral| (integral[0] - 5.0 * mean).powi(2)), 5.0 * (square - mean * mean));
    assert!(integrals().all(|integral| integral[0] == -integral[1]));
}

#[test]
fn the_summary_is_that_of_the_ensemble() {
    let model = model(GENERAL);
    let (simulator, request) = (Simulator::new(&model).unwrap().runs(3001), Request::new().until(2.0).every(0.5));
    let ensemble = simulator.ensemble(&model.parameters(), &request).unwrap();
    let inference = simulator.solve(&model.parameters(), &request).unwrap();
    assert_eq!(ensemble.times(), [0.0, 0.5, 1.0, 1.5, 2.0]);
    for (time, estimate) in inference.estimates.iter().enumerate() {
        let mut counts: Vec<i64> = (0..3001).map(|run| ensemble.state(run, time)[1]).collect();
        counts.sort_unstable();
        assert!((estimate.species[1].mean - counts.iter().sum::<i64>() as f64 / 3001.0).abs() < 1e-12);
        assert_eq!(estimate.species[1].median, counts[1500] as f64);
    }
}

#[test]
fn large_changes_to_many_species_are_exact() {
    // The changes fill several packed words.
    let names = || (0..30).map(|i| (format!("X{i}"), 1 + i * i * i * i));
    let side = names().map(|(name, size)| format!("{size} {name}")).collect::<Vec<_>>().join(" + ");
    let species: String = names().map(|(name, _)| format!("species.{name} = 0\n")).collect();
    let model = model(&format!("{species}reactions.r = {{ equation = \"<-> {side}\", propensity = [3, \"X0\"] }}"));
    let simulator = Simulator::new(&model).unwrap().runs(2000);
    let ensemble = simulator.ensemble(&model.parameters(), &Request::new().until(9.0)).unwrap();
    for state in (0..2000).map(|run| ensemble.state(run, 1)) {
        assert!(names().zip(state).all(|((_, size), &count)| count == size * state[0]));
    }
    assert_mean((0..2000).map(|run| ensemble.state(run, 1)[0] as f64), 3.0);
}

#[test]
fn a_stuck_network_stays_where_it_is() {
    for reactions in ["", "a = { equation = \"2 X ->\", rate = 1 }\nb = { equation = \"2 Y -> X\", rate = 1 }"] {
        let model = model(&format!("species = {{ X = 0, Y = 1 }}\n[reactions]\n{reactions}"));
        for runs in [1, 100] {
            let simulator = Simulator::new(&model).unwrap().runs(runs);
            let ensemble = simulator.ensemble(&model.parameters(), &Request::new().until(1e9)).unwrap();
            assert_eq!((ensemble.state(runs - 1, 1), ensemble.events()), (&[0, 1][..], 0));
        }
    }
}

#[test]
fn fast_events_are_resolved_on_a_late_clock() {
    let model = model("start = 1.7e9\nspecies.X = 0\nreactions.tick = { equation = \"-> X\", rate = 1e8 }");
    let span = 2f64.powi(-20);
    let request = Request::new().until(1.7e9 + 16.0 * span);
    let ensemble = Simulator::new(&model).unwrap().runs(500).ensemble(&model.parameters(), &request).unwrap();
    assert_mean((0..500).map(|run| ensemble.state(run, 1)[0] as f64), 16e8 * span);
}
