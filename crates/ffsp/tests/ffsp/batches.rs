use crn_model::{Filter, Model, Observe, Record, Request};
use ffsp::Ffsp;

use crate::assert_close;
use crate::brute_force::Dice;

fn plate(decay: f64) -> (Model, Vec<Record>) {
    let model =
        Model::builder().species("Off", 1).species("On", 0).species("M", 0).input("light", &[(0.0, 1.0), (20.0, 0.5)]);
    let model = model
        .reversible("switch", "Off <-> On", "0.3 * light", 0.2)
        .reaction("make", "On -> On + M", 20.0 * decay)
        .reaction("decay", "M ->", decay);
    let model = model.observe("y", Observe::snapshot("M", "normal(2 + 0.02 * signal)")).build().unwrap();
    let mut dice = Dice::new(1);
    let cell = |cell: usize| {
        let times: Vec<f64> = (0..30 + cell % 7).map(|k| k as f64).collect();
        // Every tenth cell has an outlier that the first shared set cannot hold.
        let mut value = |k: usize| match (cell % 10, k) {
            (_, 0) => 0.0,
            (3, 12) => 110.0,
            (_, 5) => f64::NAN,
            _ => 8.0 + 3.0 * dice.normal(),
        };
        let values: Vec<f64> = (0..times.len()).map(&mut value).collect();
        Record::from_columns(&model, format!("c{cell}"), &times, &[("y", &values)]).unwrap()
    };
    let records = (0..40).map(cell).collect();
    (model, records)
}

#[test]
fn cells_in_a_batch_equal_cells_alone() {
    let (model, records) = plate(1.0);
    let (filter, parameters) = (Ffsp::new(&model).unwrap(), model.parameters());
    for request in [Request::new().joint(true), Request::new().joint(true).smooth(true).paths(1)] {
        let together: Vec<_> =
            filter.run_block(&parameters, &records, &request).into_iter().map(Result::unwrap).collect();
        let work = filter.take_work();
        assert!(work.passes <= 4 && work.dense_steps > 1100, "{work:?}");
        for (record, got) in records.iter().zip(&together).take(8) {
            let want = filter.run(&parameters, record, &request).unwrap();
            assert_close(got.log_likelihood, want.log_likelihood, 1e-11);
            assert!(got.diagnostics.leak.unwrap() <= 1e-9 && got.paths.len() == request.paths);
            for (got, want) in got.estimates.iter().zip(&want.estimates) {
                assert!(got.joint.as_ref().unwrap().distance(want.joint.as_ref().unwrap()) < 1e-9);
            }
        }
        filter.take_work();
    }
}

#[test]
fn the_likelihood_of_a_block_is_the_sum_over_its_cells_whatever_came_before() {
    for (decay, tolerance) in [(0.2, 1e-9), (4.0, 1e-6)] {
        let (model, records) = plate(decay);
        let (filter, parameters) = (Ffsp::new(&model).unwrap(), model.parameters());
        let want: f64 = records
            .iter()
            .map(|record| filter.log_likelihood(&parameters, std::slice::from_ref(record)).unwrap())
            .sum();
        let mut likelihood = filter.tolerance(tolerance).likelihood(&records, &Request::new()).unwrap();
        let got = likelihood.evaluate(&parameters).unwrap();
        assert!((got - want).abs() < tolerance, "got {got}, expected {want}");
        assert_eq!(likelihood.evaluate(&parameters).unwrap(), got);
    }
}

#[test]
fn a_cell_that_fails_leaves_the_others_and_each_row_is_counted_once() {
    let (model, mut records) = plate(1.0);
    let rows = records.iter().skip(1).map(Record::len).sum::<usize>() as u64;
    records[0] = Record::from_columns(&model, "early", &[-1.0], &[("y", &[0.0])]).unwrap();
    let request = Request::new();
    let results = Ffsp::new(&model).unwrap().run_block(&model.parameters(), &records, &request);
    assert_eq!(results[0].as_ref().unwrap_err().cell(), Some("early"));
    assert!(results[1..].iter().all(Result::is_ok));
    assert_eq!(request.monitor.done(), rows);
}

/// A plate whose steps are long enough for thin factors, with readings cut off at zero, blanks, dropped frames and,
/// in one cell, an outlier.
fn repetitive_plate(noise: &str, outlier: f64) -> (Model, Vec<Record>) {
    let model = Model::builder().species("Off", 1).species("On", 0).species("M", 0);
    let model = model.parameter("on", 0.2).parameter("k", 100.0).parameter("sd", 3.0);
    let model = model.reversible("switch", "Off <-> On", "on", 0.3).reaction("make", "On -> On + M", "k");
    let model = model.reaction("decay", "M ->", 5.0).observe("y", Observe::snapshot("M + 0.5", noise)).build().unwrap();
    let mut dice = Dice::new(2);
    let cell = |cell: usize| {
        let times: Vec<f64> =
            (0..60 + cell % 5).filter(|&k| k != 20 || !cell.is_multiple_of(8)).map(|k| k as f64).collect();
        let value = |k: usize| match (cell, k % 9) {
            (_, _) if k == 0 => 0.0,
            (7, _) if k == 30 => outlier,
            (_, 4) => f64::NAN,
            _ => (6.0 + 9.0 * dice.normal()).round().clamp(0.0, 30.0),
        };
        let values: Vec<f64> = (0..times.len()).map(value).collect();
        Record::from_columns(&model, format!("c{cell}"), &times, &[("y", &values)]).unwrap()
    };
    let records = (0..40).map(cell).collect();
    (model, records)
}

#[test]
fn thin_factors_and_repeated_rows_give_the_likelihood_of_the_cells_alone() {
    for (noise, outlier) in [("normal(3)", 10.0), ("normal(3)", 75.0), ("normal(3)", 140.0), ("poisson", 130.0)] {
        let (model, records) = repetitive_plate(noise, outlier);
        let (filter, parameters) = (Ffsp::new(&model).unwrap(), model.parameters());
        let alone = |record| filter.log_likelihood(&parameters, std::slice::from_ref(record)).unwrap();
        let want: f64 = records.iter().map(alone).sum();
        filter.take_work();
        for tolerance in [1e-3, 1e-6, 1e-9] {
            let got = filter.clone().tolerance(tolerance).log_likelihood(&parameters, &records).unwrap();
            assert!((got - want).abs() < tolerance, "{noise}, {outlier}, {tolerance}: got {got}, expected {want}");
            // Five cells have a dropped frame, whose step is too rare to share.
            let work = filter.take_work();
            assert!(
                work.passes <= 5 + usize::from(outlier > 10.0) && work.thin_steps + work.mapped_steps > 2000,
                "{work:?}"
            );
            assert!(tolerance < 1e-6 || work.mapped_steps > 500, "{work:?}");
        }
    }
}

#[test]
fn the_gradient_of_a_block_takes_one_forward_pass_and_is_that_of_the_cells_alone() {
    let (model, records) = repetitive_plate("normal(sd)", 75.0);
    let (filter, parameters) = (Ffsp::new(&model).unwrap(), model.parameters());
    let gradient = |records: &[Record]| {
        let mut gradient = [0.0; 3];
        filter.likelihood(records, &Request::new()).unwrap().gradient(&parameters, &[0, 1, 2], &mut gradient).unwrap();
        gradient
    };
    filter.log_likelihood(&parameters, &records).unwrap();
    let (plain, together, work) = (filter.take_work(), gradient(&records), filter.take_work());
    assert_eq!((work.passes, work.thin_steps, work.mapped_steps), (plain.passes, plain.thin_steps, plain.mapped_steps));
    assert!(work.passes <= 6 && work.mapped_steps > 500, "{work:?}");
    let alone: Vec<[f64; 3]> = records.chunks(1).map(gradient).collect();
    (0..3).for_each(|k| assert_close(together[k], alone.iter().map(|cell| cell[k]).sum(), 1e-7));
}

#[test]
fn an_impossible_row_in_a_block_is_named() {
    let (model, records) = repetitive_plate("poisson", 2.5);
    let error = Ffsp::new(&model).unwrap().log_likelihood(&model.parameters(), &records).unwrap_err();
    assert_eq!((error.cell(), error.time()), (Some("c7"), Some(30.0)), "{error}");
}

#[test]
fn a_short_record_on_a_large_set_is_judged_by_the_certificate_for_less_work() {
    let model = Model::builder()
        .species("A", 0)
        .species("B", 0)
        .reversible("a", "<-> A", 60, 1)
        .reversible("b", "<-> B", 60, 1);
    let model = model.observe("y", Observe::snapshot("A + B", "normal(10)")).build().unwrap();
    let (filter, data) = (Ffsp::new(&model).unwrap(), crate::record(&model, &[1.0, 2.0], &[("y", &[80.0, 101.0])]));
    let want = filter.run(&model.parameters(), &data, &Request::new()).unwrap().log_likelihood;
    let by_fringe = filter.take_work();
    assert_close(filter.log_likelihood(&model.parameters(), &[data]).unwrap(), want, 1e-9);
    let by_proof = filter.take_work();
    assert!(
        (by_fringe.passes, by_proof.passes) == (1, 2) && by_proof.updates < by_fringe.updates,
        "{by_proof:?}, {by_fringe:?}"
    );
}
