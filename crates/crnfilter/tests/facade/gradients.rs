//! Gradients through random effects, conditions and repeated cells, against differences of the likelihood.

use crnfilter::fit::{BlockLikelihood, Blocks, Estimator, Evaluation, Fit, FitRun, Free};
use crnfilter::{Experiment, Method, Model, Monitor, Options, Purpose, Record, Request, choose};

fn model(parameters: &str, noise: &str) -> Model {
    Model::from_toml(&format!(
        "initial = 'stationary'\nspecies = {{ On = 0, Off = '1 - On', X = 0 }}\n[parameters]\n{parameters}\nwake = 0.7\ns = 0.25\n\
         [reactions]\nswitch = {{ equation = 'Off <-> On', rate = ['wake', 1] }}\n\
         make = {{ equation = 'On -> On + X', rate = 'k' }}\nloss = {{ equation = 'X ->', rate = 'g' }}\n\
         [observations]\ny = {{ kind = 'snapshot', signal = 'X', noise = '{noise}' }}"
    ))
    .unwrap()
}

fn simulated(noise: &str, experiment: &Experiment) -> (Model, Vec<Record>) {
    let plain = model("k = 20\ng = 1", noise);
    let cells = crnfilter::simulate(&plain, &plain.parameters(), &Options::new(), experiment).unwrap();
    (plain, cells.into_iter().map(|cell| cell.record).collect())
}

/// The derivatives by all parameters, and by each alone.
#[track_caller]
fn assert_exact(model: &Model, records: &[Record], method: Method) {
    let (values, options) = (model.parameters(), Options::new().method(method));
    let options = choose(model, &values, records, &options, Purpose::Fit, &Request::new()).unwrap().configure(&options);
    let blocks = Blocks::new(model, records, &options, &Monitor::new()).unwrap();
    let all = blocks.gradient(&values, &Vec::from_iter(0..values.len())).unwrap();
    let at = |k: usize, factor: f64| {
        let mut moved = Evaluation::new(&values);
        moved.values[k] *= factor;
        blocks.evaluate(&moved).unwrap().iter().sum::<f64>()
    };
    assert!(all.exact && (all.log_likelihood - at(0, 1.0)).abs() < 1e-6, "{method}: {all:?}");
    for (k, name) in values.names().iter().enumerate() {
        let (found, difference) = (all.derivatives[k] * values[k], (at(k, 1.0 + 1e-4) - at(k, 1.0 - 1e-4)) / 2e-4);
        assert!((found - difference).abs() < 1e-3, "{method}, {name}: {found} against {difference}");
        if name == "s" {
            let alone = blocks.gradient(&values, &[k]).unwrap();
            assert!(alone.exact && (alone.derivatives[0] * values[k] - found).abs() < 1e-6, "{method}: {alone:?}");
        }
    }
}

#[test]
fn every_method_differentiates_a_spread() {
    let records = simulated("normal(2 + s)", &Experiment::until(8.0).every(1.0).cells(5).seed(1)).1;
    let model = model("k = { value = 17, spread = 's' }\ng = 1.2", "normal(2 + s)");
    for method in [Method::Ffsp, Method::Lna, Method::Aggregated, Method::Moments, Method::Hybrid] {
        assert_exact(&model, &records, method);
    }
}

#[test]
fn two_spreads_and_a_condition_are_differentiated_together() {
    let mut records = simulated("normal(2)", &Experiment::until(4.0).every(1.0).cells(4).seed(2)).1;
    records.iter_mut().zip(["a", "b", "b", "a"]).for_each(|(record, strain)| record.set_condition("strain", strain));
    let parameters = "k = { value = 17, by = 'strain', spread = 's' }\ng = { value = 1.2, spread = 's^2 + 0.1' }";
    assert_exact(&model(parameters, "normal(2)").with_levels(&records).unwrap(), &records, Method::Lna);
}

#[test]
fn fixed_cells_that_repeat_count_as_often_as_they_occur() {
    let (plain, films) = simulated("poisson", &Experiment::until(1.0).every(1.0).cells(60).seed(3));
    let fix = |film: &Record| Record::from_columns(&plain, film.cell(), &[1.0], &[("y", film.values(film.len() - 1))]);
    let records: Vec<Record> = films.iter().map(|film| fix(film).unwrap()).collect();
    for parameters in ["k = 17\ng = 1.2", "k = { value = 17, spread = 's' }\ng = 1.2"] {
        for method in [Method::Ffsp, Method::Lna, Method::Hybrid] {
            assert_exact(&model(parameters, "poisson"), &records, method);
        }
    }
}

#[test]
fn the_spread_of_a_rounded_count_has_the_slopes_and_the_interval_of_the_whole_curve() {
    let model = Model::from_toml(
        "species.X = 'round(x0)'\nparameters = { x0 = { value = 60, spread = 's' }, s = 0.3 }\npriors.s = 'lognormal(-1, 2)'\n\
         reactions.loss = { equation = 'X ->', rate = 0.3 }\n\
         observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(5)' }",
    )
    .unwrap();
    let (mut values, options) = (model.parameters(), Options::new().method(Method::Lna));
    let cells =
        crnfilter::simulate(&model, &values, &Options::new(), &Experiment::until(3.0).every(1.0).cells(12).seed(4));
    let records: Vec<Record> = cells.unwrap().into_iter().map(|cell| cell.record).collect();
    let fit = Fit::new(Free::with_priors(&model, &values).unwrap()).estimator(Estimator::Mle);
    let fitted = FitRun::new(&model, &values, &records, &options, fit).unwrap().run().unwrap().fitted;
    // The sd of twelve values is known to about a fifth.
    let found = &fitted.parameters[0];
    assert!((0.1..0.5).contains(&(found.sd.unwrap() / found.estimate)), "{found:?}");

    values.copy_from_slice(&[45.0, 0.25]);
    let blocks = Blocks::new(&model, &records, &options, &Monitor::new()).unwrap();
    for (k, slope) in blocks.gradient(&values, &[0, 1]).unwrap().derivatives.into_iter().enumerate() {
        let at = |factor: f64| {
            let mut moved = Evaluation::new(&values);
            moved.values[k] *= factor;
            blocks.evaluate(&moved).unwrap().iter().sum::<f64>()
        };
        let secant = (at(1.08) - at(0.92)) / (0.16 * values[k]);
        assert!((slope / secant - 1.0).abs() < 0.15, "{slope} against {secant}");
    }
}
