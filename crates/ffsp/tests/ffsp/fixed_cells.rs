use crn_model::engine::log_poisson;
use crn_model::{Filter, Model, Record, Request};
use ffsp::Ffsp;

use crate::{assert_close, run};

fn model(noise: &str, rest: &str) -> Model {
    let text = format!(
        "[species]\nX = 1\nOn = 0\nOff = 1\n[inputs]\ndose = {{}}\n[observations]\ny = {{ kind = 'snapshot', signal = 'X', noise = '{noise}' }}
        [reactions]\ndecay = {{ equation = 'X ->', rate = 1 }}\n{rest}"
    );
    Model::from_toml(&text).unwrap()
}

/// Each cell is its time, its value and its dose.
fn cells(model: &Model, cells: &[[f64; 3]]) -> Vec<Record> {
    let record = |(k, [time, y, dose]): (usize, &[f64; 3])| {
        Record::from_columns(model, k.to_string(), &[*time], &[("y", &[*y]), ("dose", &[*dose])])
    };
    cells.iter().enumerate().map(record).collect::<Result<_, _>>().unwrap()
}

#[test]
fn fixed_cells_get_what_each_would_get_alone() {
    let rest = "switch = { equation = 'Off <-> On', rate = ['dose * (1 + sin(t))', 1] }
        make = { equation = 'On -> On + n X', rate = 'if(t < 1.2, 4, 2)', draw = { n = 'geometric(1)' } }
        [interventions]\ndivide = { at = 1, set = { X = 'binomial(X, 0.5)' } }";
    let table = [
        [2.0, 3.0, 1.0],
        [0.0, 1.0, 1.0],
        [1.0, 2.0, 1.0],
        [2.0, 3.0, 1.0],
        [0.5, 0.0, 1.0],
        [2.0, 3.0, 5.0],
        [1.1, 60.0, 5.0],
        [1.0, f64::NAN, 1.0],
    ];
    for noise in ["none", "binomial(0.9)", "normal(0.7)"] {
        let model = model(noise, rest);
        let (filter, parameters, records) = (Ffsp::new(&model).unwrap(), model.parameters(), cells(&model, &table));
        let request = Request::new().predictions(true).smooth(true);
        let all: Vec<usize> = (0..records.len()).collect();
        let terms = filter.likelihood(&records, &request).unwrap().terms(&parameters, &all).unwrap();
        let mut total = 0.0;
        for ((record, term), shared) in records.iter().zip(terms).zip(filter.run_block(&parameters, &records, &request))
        {
            let (alone, shared) = (run(&model, record, &request), shared.unwrap());
            total += alone.log_likelihood;
            assert_close(term.unwrap(), alone.log_likelihood, 1e-9);
            assert_close(shared.log_likelihood, alone.log_likelihood, 1e-9);
            assert_close(shared.estimates[0].species[1].mean, alone.estimates[0].species[1].mean, 1e-9);
            let chances =
                |result: &crn_model::Inference| result.estimates[0].predictions.iter().map(|one| one.at_most).sum();
            assert_close(chances(&shared), chances(&alone), 1e-9);
            assert_eq!(shared.cell, record.cell());
        }
        assert_close(filter.log_likelihood(&parameters, &records).unwrap(), total, 1e-9);
    }
}

#[test]
fn a_value_far_in_the_tail_is_right_and_an_impossible_one_names_its_cell() {
    let model = Model::from_toml(&format!(
        "initial = 'stationary'\n{}",
        model("none", "make = { equation = '-> X', rate = 'dose' }").to_toml()
    ))
    .unwrap();
    let records = cells(&model, &[[1.0, 4.0, 3.0], [1.0, 90.0, 3.0], [2.0, 2.5, 3.0]]);
    let mut likelihood = Ffsp::new(&model).unwrap().likelihood(&records, &Request::new()).unwrap();
    let terms = likelihood.terms(&model.parameters(), &[0, 1, 2]).unwrap();
    assert_close(*terms[0].as_ref().unwrap(), log_poisson(4.0, 3.0), 1e-10);
    assert_close(*terms[1].as_ref().unwrap(), log_poisson(90.0, 3.0), 1e-10);
    let error = terms[2].as_ref().unwrap_err();
    assert!(error.is_zero_likelihood() && error.to_string().contains("cell 2"), "{error}");
}
