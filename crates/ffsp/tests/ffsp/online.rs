use crn_model::{Filter, Model, Observe, Request, Row};
use ffsp::Ffsp;

use crate::brute_force::{Case, Dice};
use crate::{assert_close, record, run};

#[test]
fn row_by_row_equals_the_whole_record() {
    for seed in 0..20 {
        let case = Case::random(seed, false);
        let model = case.model();
        let (data, request) = (case.record(&model), Request::new().joint(true));
        let whole = run(&model, &data, &request.clone().at(&[2.5]));
        let mut online = Ffsp::new(&model).unwrap().online(&model.parameters(), "c1", &request).unwrap();
        let mut estimates: Vec<_> = data.rows().map(|row| online.observe(&row).unwrap()).collect();
        estimates.push(online.forecast(2.5).unwrap());
        for (got, want) in estimates.iter().zip(&whole.estimates) {
            assert!(got.joint.as_ref().unwrap().distance(want.joint.as_ref().unwrap()) < 1e-9, "seed {seed}");
        }
        assert_close(online.log_likelihood(), whole.log_likelihood, 1e-10);
    }
}

#[test]
fn an_outlier_after_the_kept_rows_have_moved_on_is_still_met() {
    let model = Model::builder()
        .species("X", 10)
        .reversible("flow", "<-> X", 10, 1)
        .observe("y", Observe::snapshot("X", "normal(2)"))
        .build()
        .unwrap();
    let (mut dice, times) = (Dice::new(3), (1..=900).map(|k| f64::from(k) / 2.0).collect::<Vec<_>>());
    let values: Vec<f64> = (0..900).map(|k| if k == 800 { 90.0 } else { 10.0 + 3.0 * dice.normal() }).collect();
    let data = record(&model, &times, &[("y", &values)]);
    let whole = run(&model, &data, &Request::new());
    let mut online = Ffsp::new(&model).unwrap().online(&model.parameters(), "c1", &Request::new()).unwrap();
    for (row, want) in data.rows().zip(&whole.estimates) {
        assert_close(online.observe(&row).unwrap().species[0].mean, want.species[0].mean, 1e-9);
    }
    assert!(online.diagnostics().warnings.is_empty());
}

#[test]
fn a_clone_tries_an_input_and_an_error_changes_nothing() {
    let model = Model::builder().species("X", 0).input("u", &[(0.0, 1.0)]).reaction("make", "-> X", "u");
    let model = model.observe("y", Observe::snapshot("X", "none")).build().unwrap();
    let mut online = Ffsp::new(&model).unwrap().online(&model.parameters(), "c1", &Request::new()).unwrap();
    online.observe(&Row::new(1.0, &[3.0])).unwrap();
    let mut trial = online.clone();
    trial.set_input("u", 1.5, 9.0).unwrap();
    assert_close(trial.forecast(2.0).unwrap().species[0].mean, 8.0, 1e-9);
    assert!(online.observe(&Row::new(2.0, &[1.0])).unwrap_err().is_zero_likelihood());
    assert_close(online.observe(&Row::new(2.0, &[f64::NAN])).unwrap().species[0].mean, 4.0, 1e-9);
}
