//! Lagged counts, against the joint Gaussian of the whole record.

use crn_linalg::{cholesky, dot, forward_substitute};
use crn_model::{Filter, Request};
use hybrid_filter::Hybrid;
use particle_filter::ParticleFilter;
use ssa::{Experiment, Simulator};

use crate::{model, record};

#[test]
fn a_lagged_poisson_count_is_a_moving_average() {
    let lags = [0.4, 1.0, 0.7];
    for (stationary, values) in
        [(false, [9.0, 31.0, 38.0, 45.0, 40.0, 36.0]), (true, [39.0, 44.0, 38.0, 45.0, 40.0, 36.0])]
    {
        let model = model(&format!(
            "{}[species]\nG = 1\n[reactions]\nload = {{ equation = 'G -> G', rate = 40 }}\n[observations]\n\
             y = {{ kind = 'count', reactions = ['load'], lags = {lags:?}, noise = 'normal(2)' }}",
            if stationary { "initial = 'stationary'\n" } else { "" }
        ));
        // The weight of each period, from two before the start, in a row. Each has the mean and the variance 20.
        let weights = |row: usize| -> Vec<f64> {
            let weight = |period: usize| {
                (row + 2).checked_sub(period).and_then(|back| lags.get(back)).filter(|_| stationary || period >= 2)
            };
            (0..8).map(|period| weight(period).copied().unwrap_or(0.0)).collect()
        };
        let entry =
            |at: usize| 20.0 * dot(&weights(at / 6), &weights(at % 6)) + if at / 6 == at % 6 { 4.0 } else { 0.0 };
        let mut factor: Vec<f64> = (0..36).map(entry).collect();
        let mut residuals: Vec<f64> = (0..6).map(|row| values[row] - 20.0 * weights(row).iter().sum::<f64>()).collect();
        cholesky(&mut factor, 6, 1e-12);
        forward_substitute(&factor, &mut residuals);
        let log_scale: f64 = factor.iter().step_by(7).map(|pivot| (pivot * std::f64::consts::TAU.sqrt()).ln()).sum();
        let found =
            Hybrid::new(&model).unwrap().log_likelihood(&model.parameters(), &[record(&model, 0.5, &values)]).unwrap();
        let particles = ParticleFilter::new(&model).unwrap().particles(40_000);
        let sampled = particles.log_likelihood(&model.parameters(), &[record(&model, 0.5, &values)]).unwrap();
        assert!((sampled - found).abs() < 0.3, "{sampled} is not {found}");
        assert!((found + log_scale + 0.5 * dot(&residuals, &residuals)).abs() < 1e-7, "stationary = {stationary}");
    }
}

#[test]
fn a_spot_tells_when_the_promoter_was_on_and_warns_when_it_is_dim() {
    let spot = |rate: f64| {
        model(&format!(
            "[species]\nOff = 1\nOn = 0\n[reactions]\nswitch = {{ equation = 'Off <-> On', rate = [0.1, 0.2] }}\n\
             load = {{ equation = 'On -> On', rate = {rate} }}\n[observations]\n\
             y = {{ kind = 'count', reactions = ['load'], lags = [0.1, 1, 1, 1], noise = 'normal(2)' }}"
        ))
    };
    // Ten polymerases load in each of the periods 4, 5 and 6.
    let (model, values) = (spot(10.0), [0.0, 0.0, 0.0, 1.0, 11.0, 21.0, 30.0, 20.0, 10.0, 0.0, 0.0, 0.0]);
    let request = Request::new().smooth(true).at(&[3.5]);
    let found = Hybrid::new(&model).unwrap().run(&model.parameters(), &record(&model, 1.0, &values), &request).unwrap();
    let on = |time| found.at(time).unwrap().species[1].mean;
    assert!(on(2.0) < 0.1 && on(3.5) > 0.8 && on(5.0) > 0.9 && on(8.0) < 0.1, "{:?}", [2.0, 3.5, 5.0, 8.0].map(on));
    assert_eq!(found.diagnostics.warnings, [""; 0]);

    let model = spot(0.2);
    let dim = Hybrid::new(&model)
        .unwrap()
        .run(&model.parameters(), &record(&model, 1.0, &[0.3; 6]), &Request::new())
        .unwrap();
    assert!(dim.diagnostics.warnings[0].contains("less than one firing"));
}

#[test]
fn simulated_spots_add_up_the_periods_behind_them() {
    let model = model(
        "[species]\nMade = 0\n[reactions]\nload = { equation = '-> Made', rate = 6 }\n[observations]\n\
         y = { kind = 'count', reactions = ['load'], lags = [0, 1, 1], noise = 'none' }",
    );
    let cells =
        Simulator::new(&model).unwrap().simulate(&model.parameters(), &Experiment::until(8.0).every(1.0)).unwrap();
    let made = |time: f64| cells[0].truth.at(time).map_or(0, |state| state[0]) as f64;
    assert!(made(8.0) > 0.0);
    for row in cells[0].record.rows() {
        assert_eq!(row.values(), [made(row.time() - 1.0) - made(row.time() - 3.0)]);
    }
}
