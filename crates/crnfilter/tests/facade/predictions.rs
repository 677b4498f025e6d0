//! Predictions and forecasts of every method, against closed forms.

use crnfilter::{Inference, Method, Model, Options, ParameterDraws, Record, Request};

pub(crate) fn births(k: &str, rest: &str) -> Model {
    let reactions = "species.X = 0\nreactions.birth = { equation = '-> X', rate = 'k' }";
    Model::from_toml(&format!("{reactions}\nparameters.k = {k}\n{rest}")).unwrap()
}

pub(crate) fn run(model: &Model, times: &[f64], values: &[f64], options: &Options, request: &Request) -> Inference {
    let mut record = Record::new(model, "1");
    for (&time, &value) in times.iter().zip(values) {
        record.push(&crnfilter::Row::named(model, time, &[("y", value)]).unwrap().replicate()).unwrap();
    }
    crnfilter::filter(model, &model.parameters(), &[record], options, request).unwrap().cells.remove(0)
}

pub(crate) fn by(method: Method) -> Options {
    if method == Method::Particle {
        Options::new().method(method).particles(20_000)
    } else {
        Options::new().method(method)
    }
}

#[track_caller]
pub(crate) fn assert_near(got: &[f64], want: &[f64], within: f64) {
    assert!(
        got.len() == want.len() && got.iter().zip(want).all(|(a, b)| (a - b).abs() <= within),
        "{got:?} for {want:?}"
    );
}

fn request() -> Request {
    Request::new().predictions(true).forecasts(true)
}

fn poisson(count: u32, mean: f64) -> f64 {
    (1..=count).fold((-mean).exp(), |p, k| p * mean / f64::from(k))
}

/// The mean, the sd, the three quantiles, the PIT and the log-likelihood of a count.
fn summary(probability: impl Fn(u32) -> f64, value: u32) -> [f64; 7] {
    let probabilities: Vec<f64> = (0..150).map(probability).collect();
    let [mean, square] =
        [1, 2].map(|n| probabilities.iter().zip(0..).map(|(p, k)| p * f64::from(k).powi(n)).sum::<f64>());
    let below = |count: u32| probabilities[..count as usize].iter().sum::<f64>();
    let [lower, median, upper] = [0.05, 0.5, 0.95].map(|p| f64::from((0..).find(|&k| below(k + 1) >= p).unwrap()));
    let own = probabilities[value as usize];
    [mean, (square - mean * mean).sqrt(), lower, median, upper, below(value) + 0.5 * own, own.ln()]
}

fn predicted(cell: &Inference, estimate: usize, k: usize) -> [f64; 7] {
    let p = cell.estimates[estimate].predictions[k];
    [p.mean, p.sd, p.lower, p.median, p.upper, p.pit(), p.log_likelihood]
}

fn forecast(cell: &Inference, time: f64) -> Vec<f64> {
    let forecasts = cell.at(time).unwrap().forecasts.iter().map(|forecast| forecast.marginal);
    forecasts.flat_map(|m| [m.mean, m.sd, m.lower, m.median, m.upper]).collect()
}

const THINNED: &str = "observations.y = { kind = 'count', reactions = ['birth'], noise = 'binomial(0.5)' }";

#[test]
fn thinned_counts_are_poisson_before_and_after_the_last_row() {
    let model = births("10", THINNED);
    let leaps = by(Method::Particle).step(crnfilter::StepSize::Fixed(0.4));
    for (options, within) in [(by(Method::Ffsp), 1e-7), (by(Method::Particle), 0.04), (leaps, 0.04)] {
        for smooth in [false, true] {
            let cell = run(&model, &[1.0, 2.0], &[4.0, 8.0], &options, &request().at(&[1.5, 3.0, 5.0]).smooth(smooth));
            assert_near(&predicted(&cell, 2, 0), &summary(|k| poisson(k, 5.0), 8), within);
            assert_near(&forecast(&cell, 1.5), &[], 0.0);
            assert_near(&forecast(&cell, 3.0), &summary(|k| poisson(k, 5.0), 0)[..5], within);
            assert_near(&forecast(&cell, 5.0)[..2], &[10.0, 10_f64.sqrt()], within);
        }
    }
    for method in [Method::Aggregated, Method::Hybrid] {
        let cell = run(&model, &[1.0, 2.0], &[4.0, 5.0], &by(method), &request().at(&[2.1, 4.1]).smooth(true));
        let reach = 1.644_853_627 * 5_f64.sqrt();
        let density = -0.5 * (10.0 * std::f64::consts::PI).ln();
        assert_near(&predicted(&cell, 1, 0), &[5.0, 5_f64.sqrt(), 5.0 - reach, 5.0, 5.0 + reach, 0.5, density], 1e-5);
        assert_near(&forecast(&cell, 2.1)[..3], &[0.5, 0.5_f64.sqrt(), 0.0], 1e-5);
        assert_near(&forecast(&cell, 4.1)[..2], &[10.0, 10_f64.sqrt()], 1e-5);
    }
}

#[test]
fn the_log_likelihoods_add_up_and_the_estimates_stay_as_they_are() {
    let seen = "observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(2)', below = 5, dropout = 0.1 }";
    let (times, values) = ([0.5, 1.0, 1.0, 2.0, 3.0], [0.0, 12.5, 9.0, 0.0, 33.0]);
    for k in ["10", "{ value = 10, spread = 0.2 }"] {
        for &method in Method::ALL {
            let model = births(k, seen);
            let [plain, cell] =
                [Request::new(), request()].map(|ask| run(&model, &times, &values, &by(method), &ask.until(4.0)));
            let terms = cell.estimates.iter().flat_map(|estimate| &estimate.predictions).map(|p| p.log_likelihood);
            let within = if k == "10" { 1e-9 } else { 0.02 };
            assert_near(&[terms.clone().count() as f64, terms.sum()], &[5.0, cell.log_likelihood], within);
            let last = cell.estimates[4].species[0];
            assert_near(&[last.mean], &[plain.estimates[4].species[0].mean], within);
            let square = last.sd.powi(2) + last.mean.powi(2) + 4.0;
            assert_near(
                &forecast(&cell, 4.0)[..2],
                &[0.9 * last.mean, (0.9 * square - (0.9 * last.mean).powi(2)).sqrt()],
                1e-4,
            );
            assert_eq!((cell.estimates[0].predictions[0].lower, forecast(&cell, 4.0)[2]), (0.0, 0.0));
        }
    }
}

#[test]
fn a_forecast_covers_the_width_and_the_lags_of_its_window() {
    let weekly = births("10", &THINNED.replace("noise", "width = 2, noise"));
    for (method, within) in
        [(Method::Ffsp, 1e-7), (Method::Particle, 0.06), (Method::Aggregated, 1e-5), (Method::Hybrid, 1e-5)]
    {
        // The first window opens before the last row, the second would overlap it, and the third leaves a gap.
        let cell = run(&weekly, &[2.0, 3.0], &[9.0, f64::NAN], &by(method), &request().at(&[4.5, 5.0, 8.0]));
        [4.5, 8.0]
            .into_iter()
            .for_each(|time| assert_near(&forecast(&cell, time)[..2], &[10.0, 10_f64.sqrt()], within));
        assert!(
            forecast(&cell, 5.0).is_empty() && cell.diagnostics.warnings.iter().any(|text| text.contains("overlap"))
        );
    }
    let delayed =
        births("10", "observations.y = { kind = 'count', reactions = ['birth'], lags = [1, 2], noise = 'none' }");
    for (method, within) in [(Method::Particle, 0.2), (Method::Aggregated, 1e-5), (Method::Hybrid, 1e-5)] {
        let cell = run(&delayed, &[1.0], &[7.0], &by(method), &request().every(1.0).until(3.0));
        assert_near(&forecast(&cell, 2.0)[..2], &[24.0, 10_f64.sqrt()], within);
        assert_near(&forecast(&cell, 3.0)[..2], &[30.0, 50_f64.sqrt()], within);
    }
}

#[test]
fn a_stream_is_forecast_by_its_increments() {
    let model = births("10", "observations.y = { kind = 'stream', signal = 'X', noise = 'normal(3)' }");
    for method in [Method::Ffsp, Method::Particle, Method::Lna, Method::Hybrid] {
        let cell = run(&model, &[0.0, 0.5], &[0.0, 2.0], &by(method), &request().at(&[1.0, 3.0]));
        let x = cell.at(3.0).unwrap().species[0];
        assert_near(&forecast(&cell, 3.0)[..2], &[2.0 * x.mean, (4.0 * x.sd * x.sd + 18.0).sqrt()], 1e-6);
    }
}

#[test]
fn draws_and_spreads_mix_the_distributions_themselves() {
    let draws = ParameterDraws::new(vec!["k".into()], vec![vec![4.0], vec![30.0], vec![4.0]]);
    let cell = run(
        &births("1", THINNED),
        &[1.0, 2.0],
        &[3.0, 12.0],
        &by(Method::Ffsp).with_draws(draws),
        &request().until(3.0),
    );
    let want = summary(|k| (2.0 * poisson(k, 2.0) + poisson(k, 15.0)) / 3.0, 12);
    assert_near(&predicted(&cell, 1, 0), &want, 1e-7);
    assert_near(&forecast(&cell, 3.0), &want[..5], 1e-7);

    let model = births("{ value = 10, spread = 0.5 }", THINNED);
    let cell = run(&model, &[1.0, 2.0], &[9.0, 4.0], &by(Method::Ffsp).spread_tolerance(1e-4), &request().until(3.0));
    let given = |seen: &[u32], count: u32| {
        let weight =
            |z: f64| seen.iter().map(|&y| poisson(y, 5.0 * (0.5 * z).exp())).product::<f64>() * (-0.5 * z * z).exp();
        let nodes = || (-60..60).map(|step| 0.1 * f64::from(step));
        nodes().map(|z| weight(z) * poisson(count, 5.0 * (0.5 * z).exp())).sum::<f64>()
            / nodes().map(weight).sum::<f64>()
    };
    assert_near(&predicted(&cell, 1, 0), &summary(|k| given(&[9], k), 4), 2e-3);
    assert_near(&forecast(&cell, 3.0), &summary(|k| given(&[9, 4], k), 0)[..5], 2e-3);
}

#[test]
fn values_of_one_row_are_each_predicted_alone() {
    let seen = "observations.y = { kind = 'snapshot', signal = 'X', noise = 'binomial(0.5)' }
                observations.z = { kind = 'snapshot', signal = 'X', noise = 'binomial(0.2)' }";
    let model = births("10", seen);
    let cell = |name: &str| Record::from_columns(&model, name, &[1.0], &[("y", &[6.0]), ("z", &[1.0])]).unwrap();
    let hybrid = by(Method::Hybrid).exact(vec!["X".into()]);
    for (options, within) in [(by(Method::Ffsp), 1e-7), (by(Method::Particle), 0.04), (hybrid, 1e-5)] {
        let fixed =
            crnfilter::filter(&model, &model.parameters(), &[cell("a"), cell("b")], &options, &request()).unwrap();
        assert_near(&predicted(&fixed.cells[1], 0, 0), &summary(|k| poisson(k, 5.0), 6), within);
        assert_near(&predicted(&fixed.cells[1], 0, 1), &summary(|k| poisson(k, 2.0), 1), within);
    }
}

#[test]
fn particles_predict_with_their_own_parameters() {
    let seen = "parameters.p = 0.5\npriors.p = 'uniform(0, 1)'\nobservations.y = { kind = 'snapshot', signal = 'X', noise = 'binomial(p)' }";
    let cell = run(&births("10", seen), &[1.0], &[3.0], &by(Method::Particle).learn_parameters(true), &request());
    assert_near(&predicted(&cell, 0, 0)[..2], &[5.0, (5.0_f64 + 100.0 / 12.0).sqrt()], 0.07);
}
