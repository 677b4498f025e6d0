//! Rows that show the whole state. The likelihood then stops the states that have passed them, and the filter does not.

use crn_model::{Filter, Model, Observe, Record, Request};
use ffsp::Ffsp;

const TIMES: [f64; 6] = [0.5, 1.0, 1.5, 2.0, 2.5, 4.0];
const SUSCEPTIBLE: [f64; 6] = [74.0, 61.0, 47.0, 40.0, 36.0, 33.0];
const INFECTED: [f64; 6] = [6.0, 11.0, 12.0, 7.0, 4.0, 0.0];

fn outbreak(infected: &[f64]) -> (Model, Record) {
    let model =
        Model::builder().species("S", 80).species("I", 4).species("R", 0).parameter("b", 0.04).parameter("g", 2.0);
    let model = model.reaction("infect", "S + I -> 2 I", "b").reaction("recover", "I -> R", "g");
    let model = model
        .observe("s", Observe::snapshot("S", "none"))
        .observe("i", Observe::snapshot("I", "none"))
        .build()
        .unwrap();
    let record = Record::from_columns(&model, "c", &TIMES, &[("s", &SUSCEPTIBLE), ("i", infected)]).unwrap();
    (model, record)
}

#[test]
fn the_likelihood_and_its_gradient_are_those_of_the_filter_for_less_work() {
    for infected in [INFECTED, [6.0, f64::NAN, 12.0, 7.0, 4.0, 0.0]] {
        let (model, record) = outbreak(&infected);
        let filter = Ffsp::new(&model).unwrap();
        let mut likelihood = filter.likelihood(std::slice::from_ref(&record), &Request::new()).unwrap();
        // The last two put the data far in a tail.
        for values in [[0.04, 2.0], [0.004, 2.0], [0.04, 12.0]] {
            let at = |k: usize, factor: f64| {
                let mut parameters = model.parameters();
                parameters.copy_from_slice(&values);
                parameters[k] *= factor;
                parameters
            };
            let filtered = |k, factor| filter.run(&at(k, factor), &record, &Request::new()).unwrap().log_likelihood;
            filter.take_work();
            let (want, whole) = (filtered(0, 1.0), filter.take_work().updates);
            let (got, stopped) = (likelihood.evaluate(&at(0, 1.0)).unwrap(), filter.take_work().updates);
            assert!((got - want).abs() < 1e-9, "{values:?}: got {got}, expected {want}");
            assert!(
                infected[1].is_nan() || values != [0.04, 2.0] || 3.0 * stopped < whole,
                "{stopped} against {whole}"
            );
            let mut gradient = [0.0; 2];
            likelihood.gradient(&at(0, 1.0), &[0, 1], &mut gradient).unwrap().unwrap();
            for k in 0..2 {
                let difference = (filtered(k, 1.0 + 1e-4) - filtered(k, 1.0 - 1e-4)) / 2e-4;
                assert!((gradient[k] * values[k] - difference).abs() < 1e-4, "{values:?}: {gradient:?}, {difference}");
            }
        }
    }
}

#[test]
fn a_row_that_the_last_one_has_passed_is_impossible() {
    let (model, record) = outbreak(&[6.0, 11.0, 12.0, 25.0, 4.0, 0.0]);
    let error = Ffsp::new(&model).unwrap().log_likelihood(&model.parameters(), &[record]).unwrap_err();
    assert!(error.is_zero_likelihood() && error.time() == Some(2.0), "{error}");
}
