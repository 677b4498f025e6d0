//! The gradient, against differences of the likelihood.

use crn_model::{Filter, Model, Record, Request};
use hybrid_filter::Hybrid;
use ssa::{Experiment, Simulator};

use crate::{model, record};

const PROMOTER: &str = "[species]\nOn = 'bernoulli(p)'\nOff = '1 - On'\nP = 'poisson(100 * p)'\n[reactions]\n\
    switch = { equation = 'Off <-> On', rate = ['on * light', 'off'] }\ndecay = { equation = 'P ->', rate = 'g' }\n\
    make = { equation = 'On -> On + n P', rate = 'k', draw = { n = 'geometric(b)' } }\n";
const TRANSCRIPTS: &str = "[species]\nOn = 'poisson(p)'\nP = 0\n[reactions]\n\
    read = { equation = '<-> On', rate = ['on * light', 'off'] }\ndecay = { equation = 'P ->', rate = 'g' }\n\
    make = { equation = 'On -> On + P', rate = 'k * b' }\n";
const OBSERVATIONS: [&str; 5] = [
    "y = { kind = 'window', signal = 'gain * P', noise = 'normal(sd + 0.05 * signal)' }",
    "y = { kind = 'count', reactions = ['make'], lags = ['p', 1, 'p^2'], signal = 'gain * firings', noise = 'normal(sd)', below = 2 }",
    "y = { kind = 'snapshot', signal = 'On + 0.1', noise = 'negbinomial(sd)' }",
    "y = { kind = 'stream', signal = 'gain * P + 9 * On', noise = 'normal(sd)' }",
    "y = { kind = 'snapshot', signal = 'gain * P', noise = 'normal(sd)', resolution = 2, dropout = 'p / 4' }\n\
     z = { kind = 'window', signal = 'On + P / 50', lags = [1, 'gain'], noise = 'normal(p)' }",
];

fn assert_gradient(model: &Model, records: &[Record]) {
    let filter = Hybrid::new(model).unwrap().exact(&["On"]).unwrap();
    let (parameters, mut likelihood) = (model.parameters(), filter.likelihood(records, &Request::new()).unwrap());
    let (wrt, mut gradient) = (Vec::from_iter(0..parameters.len()), vec![f64::NAN; parameters.len()]);
    let value = likelihood.gradient(&parameters, &wrt, &mut gradient).unwrap();
    let expected = likelihood.evaluate(&parameters).unwrap();
    assert!(value.is_some_and(|value| (value - expected).abs() < 1e-6), "{value:?} for {}", model.to_toml());
    for (k, found) in gradient.into_iter().enumerate() {
        let mut at = |step: f64| {
            let mut moved = parameters.clone();
            moved[k] *= 1.0 + step;
            likelihood.evaluate(&moved).unwrap()
        };
        let (found, expected) = (found * parameters[k], (at(1e-5) - at(-1e-5)) / 2e-5);
        assert!(
            (found - expected).abs() < 1e-4 * (1.0 + expected.abs()),
            "{k}: {found}, not {expected}\n{}",
            model.to_toml()
        );
    }
}

#[test]
fn it_agrees_with_differences_on_simulated_records() {
    for (seed, (network, observation)) in
        (0..).zip([PROMOTER, TRANSCRIPTS].into_iter().flat_map(|network| OBSERVATIONS.map(|each| (network, each))))
    {
        let model = model(&format!(
            "{}{network}[inputs]\nlight = {{ times = [0, 1.2], values = [1, 0.5] }}\n[observations]\n{observation}\n\
             [parameters]\np = 0.4\non = {}\noff = 0.9\ng = 0.7\nk = 20\nb = 3\ngain = 0.8\nsd = 4",
            if [1, 2, 5, 8].contains(&seed) { "initial = 'stationary'\n" } else { "" },
            0.5 + 0.03 * seed as f64,
        ));
        let experiment = Experiment::until(4.0).every(0.5).cells(2).seed(seed);
        let cells = Simulator::new(&model).unwrap().simulate(&model.parameters(), &experiment).unwrap();
        assert_gradient(&model, &cells.into_iter().map(|cell| cell.record).collect::<Vec<_>>());
    }
}

#[test]
fn it_follows_a_mean_that_is_set_to_zero_and_is_not_claimed_where_it_does_not_hold() {
    let text = format!(
        "{PROMOTER}[observations]\ny = {{ kind = 'snapshot', signal = 'P', noise = 'normal(sd)' }}\n\
         [parameters]\np = 0.1\non = 0.3\nlight = 1\noff = 0.9\ng = 0.7\nk = 20\nb = 3\nsd = 4\n"
    );
    let values = [-9.0, f64::NAN, -4.0, 30.0];
    assert_gradient(&model(&text), &[record(&model(&text), 0.5, &values)]);
    for changed in [text.replace("on = 0.3", "on = 0"), text.replace("'P ->'", "'2 P ->'")] {
        let model = model(&changed);
        let filter = Hybrid::new(&model).unwrap().exact(&["On"]).unwrap();
        let mut likelihood = filter.likelihood(&[record(&model, 0.5, &values)], &Request::new()).unwrap();
        assert_eq!(likelihood.gradient(&model.parameters(), &[1], &mut [0.0]).unwrap(), None);
    }
}
