//! Conditions, random effects and fixed cells, on births whose likelihood is a product of Poisson terms.

use crnfilter::fit::{Estimator, Fit, FitRun, free_parameters};
use crnfilter::{ErrorKind, Experiment, Follower, Inference, Method, Model, Options, Record, Request, SolveMethod};

const TIMES: [f64; 4] = [1.0, 2.0, 3.0, 4.0];
const COUNTS: [f64; 4] = [9.0, 21.0, 30.0, 44.0];

fn births(k: &str, observation: &str) -> Model {
    let reactions = "species.X = 0\nreactions.birth = { equation = '-> X', rate = 'k' }";
    Model::from_toml(&format!("{reactions}\nparameters.k = {k}\n{observation}")).unwrap()
}

fn counted(k: &str) -> Model {
    births(k, "observations.y = { kind = 'snapshot', signal = 'X', noise = 'none' }")
}

fn cell(model: &Model, name: &str, strain: &str, times: &[f64], counts: &[f64]) -> Record {
    let mut record = Record::from_columns(model, name, times, &[("y", counts)]).unwrap();
    record.set_condition("strain", strain);
    record
}

fn log_poisson(count: f64, mean: f64) -> f64 {
    count * mean.ln() - mean - (1..=count as u32).map(|k| f64::from(k).ln()).sum::<f64>()
}

/// The log-likelihood of the first rows of `COUNTS`.
fn log_likelihood(rows: usize, k: f64) -> f64 {
    (0..rows).map(|row| log_poisson(COUNTS[row] - if row > 0 { COUNTS[row - 1] } else { 0.0 }, k)).sum()
}

/// By a fine sum over k = 6 exp(0.5 z): the log of the integral, and the mean, the sd and the 95% quantile of k.
fn reference(log_likelihood: impl Fn(f64) -> f64) -> [f64; 4] {
    let point = |z: f64| (6.0 * (0.5 * z).exp(), (log_likelihood(6.0 * (0.5 * z).exp()) - 0.5 * z * z).exp());
    let points: Vec<(f64, f64)> = (-7000..7000).map(|step| point(f64::from(step) * 1e-3)).collect();
    let [total, first, second] = [0, 1, 2].map(|power| points.iter().map(|(k, w)| w * k.powi(power)).sum::<f64>());
    let mut below = points.iter().scan(0.0, |sum, point| {
        *sum += point.1;
        Some((point.0, *sum))
    });
    let upper = below.find(|point| point.1 >= 0.95 * total).unwrap().0;
    let mean = first / total;
    [(total * 1e-3 / std::f64::consts::TAU.sqrt()).ln(), mean, (second / total - mean * mean).sqrt(), upper]
}

#[track_caller]
fn assert_near(got: f64, want: f64, within: f64) {
    assert!((got - want).abs() <= within, "got {got}, expected {want}");
}

fn run(model: &Model, records: &[Record], options: &Options, request: &Request) -> Vec<Inference> {
    let filtered = crnfilter::filter(model, &model.parameters(), records, options, request).unwrap();
    assert!(filtered.summary.failed.is_empty());
    filtered.cells
}

fn exact() -> Options {
    Options::new().method(Method::Ffsp)
}

const SPREAD: &str = "{ value = 6, spread = 0.5 }";

#[test]
fn each_row_weights_the_spread_by_the_rows_up_to_it() {
    let model = counted(SPREAD);
    let records = [cell(&model, "a", "", &TIMES, &COUNTS)];
    let request = Request::new().at(&[6.0]).predictions(true);
    let [filtered, smoothed] =
        [false, true].map(|smooth| run(&model, &records, &exact(), &request.clone().smooth(smooth)).remove(0));
    let mut follower = Follower::new(&model, &model.parameters(), &exact(), &Request::new()).unwrap();
    let whole = reference(|k| log_likelihood(4, k));
    for (index, row) in records[0].rows().enumerate() {
        let (before, [_, mean, sd, upper]) =
            (reference(|k| log_likelihood(index, k)), reference(|k| log_likelihood(index + 1, k)));
        for estimate in [&filtered.estimates[index], &follower.observe("a", &row).unwrap()] {
            assert_near(estimate.spreads[0].mean, mean, 1e-4);
            assert_near(estimate.spreads[0].sd, sd, 1e-4);
            assert_near(estimate.spreads[0].upper, upper, 0.02);
        }
        assert_near(smoothed.estimates[index].spreads[0].mean, whole[1], 1e-4);
        let last = if index > 0 { COUNTS[index - 1] } else { 0.0 };
        [&filtered, &smoothed]
            .into_iter()
            .for_each(|cell| assert_near(cell.estimates[index].predictions[0].mean, last + before[1], 1e-2));
    }
    let forecast = filtered.estimates[4].species[0];
    assert_near(forecast.mean, 44.0 + 2.0 * whole[1], 1e-3);
    assert_near(forecast.sd, (2.0 * whole[1] + 4.0 * whole[2].powi(2)).sqrt(), 1e-3);
    let alone = exact().build(&model).unwrap().log_likelihood(&model.parameters(), &records).unwrap();
    for got in
        [filtered.log_likelihood, smoothed.log_likelihood, follower.summary().unwrap().log_likelihood.unwrap(), alone]
    {
        assert_near(got, whole[0], 1e-5);
    }
    assert!(filtered.diagnostics.error_bound.is_none() && filtered.diagnostics.integration_error.unwrap() <= 0.01);
}

#[test]
fn a_wait_between_events_tells_on_the_rate() {
    let model = births(SPREAD, "observations.X = { kind = 'events' }");
    let records = [Record::from_columns(&model, "a", &[0.0, 0.1, 1.0], &[("X", &[0.0, 1.0, 2.0])]).unwrap()];
    let filtered = run(&model, &records, &exact(), &Request::new().at(&[0.7])).remove(0);
    assert_near(filtered.at(0.7).unwrap().spreads[0].mean, reference(|k| k.ln() - 0.7 * k)[1], 1e-3);
}

#[test]
fn paths_and_particles_carry_the_spread() {
    let model = counted(SPREAD);
    let (records, whole) = ([cell(&model, "a", "", &TIMES[..2], &COUNTS[..2])], reference(|k| log_likelihood(2, k)));
    let paths = run(&model, &records, &exact(), &Request::new().paths(400).until(3.0)).remove(0).paths;
    assert!(paths.len() == 400 && paths.iter().all(|path| path.at(2.0) == Some(&[21])));
    let particles =
        run(&model, &records, &Options::new().method(Method::Particle).particles(3000), &Request::new()).remove(0);
    assert_near(particles.log_likelihood, whole[0], 0.2);
    assert_near(particles.estimates[1].spreads[0].mean, whole[1], 0.3);
}

#[test]
fn every_solver_and_the_simulator_give_the_population() {
    let (model, [_, mean, sd, _]) = (counted("{ value = 6, spread = 0.5 }"), reference(|_| 0.0));
    let sd = (mean + sd * sd).sqrt();
    for (method, within) in
        [(SolveMethod::Fsp, 1e-3), (SolveMethod::Lna, 1e-3), (SolveMethod::Moments, 1e-3), (SolveMethod::Ssa, 0.1)]
    {
        let (options, request) = (Options::new().solver(method), Request::new().until(1.0).pmf(true));
        let end =
            crnfilter::solve(&model, &model.parameters(), &options, &request).unwrap().inference.estimates.remove(1);
        assert_near(end.species[0].mean, mean, within);
        assert_near(end.species[0].sd, sd, within);
        if method == SolveMethod::Fsp {
            [3, 9, 20].into_iter().for_each(|count| {
                assert_near(end.pmfs[0].probability(count).ln(), reference(|k| log_poisson(count as f64, k))[0], 0.02)
            });
        }
    }
    let cells = crnfilter::simulate(
        &model,
        &model.parameters(),
        &Options::new(),
        &Experiment::until(1.0).every(1.0).cells(2000),
    )
    .unwrap();
    let squares = cells.iter().map(|cell| (cell.truth.at(1.0).unwrap()[0] as f64 - mean).powi(2));
    assert_near((squares.sum::<f64>() / 2000.0).sqrt(), sd, 0.4);
    assert_eq!(cells[6].record.cell(), "7");
}

#[test]
fn each_condition_has_its_own_value_and_its_own_estimate() {
    let model = counted("{ value = 5, by = 'strain' }");
    let rows = [
        ("wt", 1.0, 9.0),
        ("mutant", 1.0, 2.0),
        ("wt", 1.0, 9.0),
        ("wt", 2.0, 22.0),
        ("mutant", 2.0, 7.0),
        ("mutant", 1.0, 2.0),
    ];
    let records: Vec<Record> =
        rows.iter().enumerate().map(|(i, row)| cell(&model, &i.to_string(), row.0, &[row.1], &[row.2])).collect();
    let (levelled, parameters) = crnfilter::with_levels(&model, &model.parameters(), &records, &exact()).unwrap();
    let parameters = parameters.with("k[mutant]", 3.0).unwrap();
    let filtered = crnfilter::filter(&levelled, &parameters, &records, &exact(), &Request::new()).unwrap();
    for ((cell, record), row) in filtered.cells.iter().zip(&records).zip(rows) {
        assert_eq!(cell.cell, record.cell());
        assert_near(cell.log_likelihood, log_poisson(row.2, row.1 * if row.0 == "wt" { 5.0 } else { 3.0 }), 1e-7);
    }

    let fit = |model: &Model| {
        let fit = Fit::new(free_parameters(model, &model.parameters(), &["k"], &[])?).estimator(Estimator::Mle);
        FitRun::new(model, &model.parameters(), &records, &exact(), fit)?.run()
    };
    let fitted = fit(&levelled).unwrap().parameters(&levelled).unwrap();
    assert_near(fitted.value("k[wt]").unwrap(), 10.0, 0.01);
    assert_near(fitted.value("k[mutant]").unwrap(), 2.75, 0.01);
    assert_eq!(fit(&model).unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn fixed_cells_that_fail_alike_are_each_named() {
    let model = counted("5");
    let records = [("a", -1.0), ("b", 4.0), ("c", -1.0), ("d", 4.0)]
        .map(|(name, count)| cell(&model, name, "", &[1.0], &[count]));
    let summary = crnfilter::filter(&model, &model.parameters(), &records, &exact(), &Request::new()).unwrap().summary;
    assert_eq!(Vec::from_iter(summary.failed.iter().map(|error| error.cell().unwrap())), ["a", "c"]);
    assert_eq!(Vec::from_iter(summary.cells.iter().map(|cell| cell.cell.as_str())), ["b", "d"]);
}

#[test]
fn what_a_spread_cannot_do_is_refused() {
    let model = counted(SPREAD);
    assert_eq!(exact().certify(true).build(&model).err().unwrap().kind(), ErrorKind::Unsupported);
    let model = counted("{ value = 6, spread = 's' }\nparameters.s = 0.1");
    let (negative, records) = (model.parameters().with("s", -0.1).unwrap(), [cell(&model, "a", "", &TIMES, &COUNTS)]);
    assert!(
        crnfilter::filter(&model, &negative, &records, &exact(), &Request::new())
            .unwrap_err()
            .message()
            .contains("spread")
    );
}

#[test]
fn a_gain_that_shows_single_molecules_is_found_among_its_aliases() {
    let observed = "observations.y = { kind = 'snapshot', signal = 'gain * X', noise = 'normal(4)' }";
    let model = births("2", &format!("parameters.gain = {{ value = 40, spread = 0.3 }}\n{observed}"));
    let counts = [1.0, 2.0, 4.0, 5.0];
    let record = Record::from_columns(&model, "1", &TIMES, &[("y", &counts.map(|count| 81.0 * count))]).unwrap();
    // The chance of the data at a gain, by the forward algorithm over the counts.
    let given = |gain: f64| {
        let mut pmf = Vec::from_iter((0..60).map(|x| f64::from(x == 0)));
        for y in counts.map(|count| 81.0 * count) {
            let density =
                |x: usize| (-(y - gain * x as f64).powi(2) / 32.0).exp() / (4.0 * std::f64::consts::TAU.sqrt());
            let moved = |x: usize| {
                (0..=x)
                    .filter(|&from| pmf[from] > 0.0)
                    .map(|from| pmf[from] * log_poisson((x - from) as f64, 2.0).exp())
                    .sum::<f64>()
            };
            pmf = (0..60).map(|x| if density(x) > 0.0 { density(x) * moved(x) } else { 0.0 }).collect();
        }
        pmf.iter().sum::<f64>()
    };
    let term = |z: f64| given(40.0 * (0.3 * z).exp()) * (-0.5 * z * z).exp() * 0.005 / std::f64::consts::TAU.sqrt();
    let exact = (-1000..1000).map(|step| term(f64::from(step) * 0.005)).sum::<f64>().ln();
    let options = Options::new().method(Method::Ffsp);
    let filtered = crnfilter::filter(&model, &model.parameters(), &[record], &options, &Request::new()).unwrap();
    assert!(
        (filtered.cells[0].log_likelihood - exact).abs() < 2e-3,
        "{} for {exact}",
        filtered.cells[0].log_likelihood
    );
}

#[test]
fn an_approximate_stationary_distribution_warns_of_a_second_stable_state() {
    for (height, warns) in [(170, true), (20, false)] {
        let model = Model::from_toml(&format!(
            "initial = 'stationary'\nspecies.X = 10\nreactions.decay = {{ equation = 'X ->', rate = 1 }}
            reactions.make = {{ equation = '-> X', propensity = '10 + {height} * X^6 / (70^6 + X^6)' }}
            observations.y = {{ kind = 'snapshot', signal = 'X', noise = 'normal(50)' }}"
        ))
        .unwrap();
        let (parameters, request, records) =
            (model.parameters(), Request::new(), [cell(&model, "1", "wt", &TIMES, &COUNTS)]);
        let solved = crnfilter::stationary(&model, &parameters, &Options::new().solver(SolveMethod::Lna), &request);
        let filtered =
            crnfilter::filter(&model, &parameters, &records, &Options::new().method(Method::Moments), &request);
        for summary in [solved.unwrap().summary, filtered.unwrap().summary] {
            assert_eq!(summary.warnings.iter().any(|text| text.contains("several stable states")), warns);
        }
    }
}
