//! Synthetic records mean what the filters take them to mean.

use crn_model::engine::{Family, Reading};
use crn_model::{ErrorKind, Model, Monitor, Record};
use ssa::{Experiment, Simulator, SyntheticCell};

use crate::models::*;

fn simulate(model: &Model, experiment: Experiment) -> Vec<SyntheticCell> {
    Simulator::new(model).unwrap().simulate(&model.parameters(), &experiment).unwrap()
}

fn column(cell: &SyntheticCell, observation: usize) -> Vec<f64> {
    (0..cell.record.len()).map(|row| cell.record.values(row)[observation]).collect()
}

#[test]
fn each_noise_has_its_law() {
    let laws = [
        ("normal(2)", Family::Normal, [2.0, 0.0]),
        ("laplace(signal / 4)", Family::Laplace, [3.0, 0.0]),
        ("student(3, 2)", Family::Student, [3.0, 2.0]),
        ("lognormal(0.4)", Family::Lognormal, [0.4, 0.0]),
        ("poisson", Family::Poisson, [0.0, 0.0]),
        ("negbinomial(5)", Family::NegBinomial, [5.0, 0.0]),
        ("binomial(0.7)", Family::Binomial, [0.7, 0.0]),
    ];
    for (noise, family, arguments) in laws {
        let model = model(&format!(
            "species.X = 12\nobservations.y = {{ kind = \"snapshot\", signal = \"X\", noise = \"{noise}\" }}"
        ));
        let values = column(&simulate(&model, Experiment::until(20_000.0).every(1.0))[0], 0);
        let below = |edge: f64| Reading { family, signal: 12.0, arguments }.distribution(edge).1;
        let bin = |k: i32| {
            let (low, high) = (f64::from(k) - 0.5, f64::from(k) + 0.5);
            (
                values.iter().filter(|&&y| low < y && y <= high).count() as f64 / values.len() as f64,
                below(high) - below(low),
            )
        };
        assert_fits((0..30).map(bin), values.len());
    }
}

#[test]
fn noise_may_be_correlated() {
    let model = model(
        r#"
        species.X = 0
        observations.a = { kind = "snapshot", signal = "X", noise = "normal(1)" }
        observations.b = { kind = "snapshot", signal = "X", noise = "normal(2)", correlation = { a = 0.6 } }
        observations.c = { kind = "snapshot", signal = "X", noise = "normal(3)", correlation = { b = -0.5 } }
        "#,
    );
    let cell = &simulate(&model, Experiment::until(20_000.0).every(1.0))[0];
    for (i, j, covariance) in [(0, 1, 1.2), (1, 2, -3.0), (0, 2, 0.0), (2, 2, 9.0)] {
        assert_mean(column(cell, i).into_iter().zip(column(cell, j)).map(|(a, b)| a * b), covariance);
    }
}

#[test]
fn windows_and_counts_agree_with_the_events() {
    let model = model(&format!(
        r#"{SIR}
        inputs.gain = {{ times = [0, 1.9], values = [1, 3] }}
        observations.I.kind = "events"
        observations.burden = {{ kind = "window", signal = "I", width = 0.3, offset = "gain", noise = "none" }}
        observations.cases = {{ kind = "count", reactions = ["infect"], width = 1, noise = "none" }}
        observations.since = {{ kind = "window", signal = "I", noise = "none" }}
        "#
    ));
    for SyntheticCell { record, truth, .. } in simulate(&model, Experiment::until(4.2).every(0.5).cells(5)) {
        let (times, mut measured) = (record.times(), [0; 3]);
        assert_eq!((times, times[times.len() - 1]), (truth.times(), 4.2));
        for (row, &time) in times.iter().enumerate().skip(1) {
            let ([infected, values @ ..], state) = (record.values(row), truth.at(time).unwrap()) else {
                unreachable!()
            };
            assert!(*infected == state[1] as f64 && (infected - record.values(row - 1)[0]).abs() <= 1.0);
            let integral = |from: f64| -> f64 {
                (0..row).map(|k| (times[k + 1] - times[k].max(from)).max(0.0) * record.values(k)[0]).sum()
            };
            let infections = truth.at(time - 1.0).map_or(0, |earlier| earlier[0] - state[0]) as f64;
            let expected =
                [integral(time - 0.3) + if time < 1.9 { 1.0 } else { 3.0 }, infections, integral(times[row - 1])];
            for k in (0..3).filter(|&k| !values[k].is_nan()) {
                assert!((values[k] - expected[k]).abs() < 1e-9, "column {k} at {time}");
                measured[k] += 1;
            }
        }
        assert_eq!(measured, [8, 4, 9]);
    }
}

#[test]
fn a_stream_adds_up_the_signal_at_each_row() {
    let model = model(
        r#"
        species.X = 5
        reactions.r = { equation = "<-> X", rate = [50, 10] }
        observations.y = { kind = "stream", signal = "3 * X", noise = "normal(0.5)" }
        "#,
    );
    let cell = &simulate(&model, Experiment::until(2500.0).every(0.25))[0];
    let values = column(cell, 0);
    let steps = values.windows(2).zip(cell.truth.iter().skip(1));
    let residuals: Vec<f64> = steps.map(|(y, (_, x))| (y[1] - y[0] - 0.75 * x[0] as f64) / 0.25).collect();
    assert_eq!(values[0], 0.0);
    assert_mean(residuals.iter().copied(), 0.0);
    assert_mean(residuals.iter().map(|z| z * z), 1.0);
}

#[test]
fn rows_fall_where_they_carry_something() {
    let times = |observation: &str, experiment| {
        let model = model(&format!("start = 2\nspecies.X = 1\nobservations.X = {{ {observation} }}"));
        simulate(&model, experiment)[0].record.times().to_vec()
    };
    let measured = |kind: &str| format!("kind = \"{kind}\", signal = \"X\", noise = \"normal(1)\"");
    assert_eq!(times("kind = \"events\"", Experiment::until(4.5)), [2.0, 4.5]);
    assert_eq!(times(&measured("snapshot"), Experiment::until(4.5).every(1.0)), [2.0, 3.0, 4.0]);
    assert_eq!(times(&measured("window"), Experiment::until(4.0).every(1.0)), [3.0, 4.0]);
    assert_eq!(times(&(measured("window") + ", width = 0.5"), Experiment::until(3.0)), [2.5, 3.0]);
    assert_eq!(times(&measured("snapshot"), Experiment::until(3.0)).len(), 101);
}

#[test]
fn an_invalid_noise_names_the_cell_and_the_time() {
    let model = model("species.X = 1\nobservations.y = { kind = \"snapshot\", signal = \"-X\", noise = \"poisson\" }");
    let error = Simulator::new(&model).unwrap().simulate(&model.parameters(), &Experiment::until(1.0)).unwrap_err();
    assert_eq!((error.kind(), error.cell(), error.time()), (ErrorKind::Model, Some("1"), Some(0.0)));
}

const MIXED: &str = r#"
species = { X = "poisson(30)", Y = 0 }
reactions.leave = { equation = "X -> Y", rate = 1 }
observations.X = { kind = "events" }
observations.left = { kind = "count", reactions = ["leave"], width = 1, noise = "none" }
observations.flow = { kind = "stream", signal = 2, noise = "normal(1e-9)" }
"#;

#[test]
fn events_like_a_record_keep_its_start_its_end_and_its_other_rows() {
    let (model, blank) = (model(MIXED), f64::NAN);
    let columns: [(&str, &[f64]); 3] = [
        ("X", &[500.0, 499.0, 499.0, 498.0, 497.0]),
        ("left", &[blank, blank, 1.0, blank, blank]),
        ("flow", &[blank, blank, 7.0, blank, 9.0]),
    ];
    let record = Record::from_columns(&model, "c", &[2.0, 2.4, 3.0, 3.3, 4.0], &columns).unwrap();
    let like = simulate(&model, Experiment::like(&[record])).remove(0);
    let row = |time: f64| like.record.times().iter().position(|&own| own == time).map(|row| like.record.values(row));
    assert_eq!((like.record.cell(), row(2.4), row(3.3)), ("c", None, None));
    let [start, middle, end] = [2.0, 3.0, 4.0].map(|time| row(time).unwrap());
    assert!(start[0] == 500.0 && start[2].is_nan() && end[1].is_nan());
    assert!(middle[0] + middle[1] == 500.0 && (middle[0] - 500.0 / 1_f64.exp()).abs() < 45.0);
    assert!(middle[2] == 0.0 && (end[2] - 2.0).abs() < 1e-6);
}

#[test]
fn replicas_have_the_moments_of_their_measurements() {
    let model = model(
        r#"species.X = 0
        reactions.make = { equation = "-> X", rate = 6 }
        observations.y = { kind = "snapshot", signal = "X", noise = "normal(2)" }
        observations.made = { kind = "count", reactions = ["make"], lags = [1, 2], noise = "none" }"#,
    );
    let columns: [(&str, &[f64]); 2] = [("y", &[0.0, f64::NAN, 0.0]), ("made", &[f64::NAN, 0.0, 0.0])];
    let record = Record::from_columns(&model, "c", &[1.0, 2.0, 4.0], &columns).unwrap();
    let simulator = Simulator::new(&model).unwrap();
    let found = simulator.replicas(&model.parameters(), &record, (1, 20_000), &Monitor::new()).unwrap();
    assert_eq!([&found[0].rows, &found[1].rows], [&[0, 2], &[1, 2]]);
    let samples = found.iter().flat_map(|replicas| replicas.values.chunks(20_000));
    for (sample, (mean, variance)) in samples.zip([(6.0, 10.0), (24.0, 28.0), (18.0, 30.0), (24.0, 36.0)]) {
        let moment = |power: i32| sample.iter().map(|value| (value - mean).powi(power)).sum::<f64>() / 2e4;
        assert!(moment(1).abs() < 0.15 && (moment(2) / variance - 1.0).abs() < 0.04, "{mean}");
    }
}
