//! The rules for the start, inputs, events, windows, streams and output times.

use crn_model::engine::{Schedule, output_times};
use crn_model::{ErrorKind, Model, ModelBuilder, Observe, Record, Request, Result, Row, Start};

use crate::{BLANK, assert_mentions, record};

fn network() -> ModelBuilder {
    Model::builder().species("X", 0).species("Y", 0).reaction("make", "-> X", 1).reaction("turn", "X -> Y", 1)
}

fn snapshots() -> ModelBuilder {
    network().observe("y", Observe::snapshot("X", "none"))
}

fn windows(width: Option<f64>) -> ModelBuilder {
    let window = Observe::window("X", "none");
    network().observe("y", width.into_iter().fold(window, Observe::width))
}

fn plan<const N: usize>(builder: ModelBuilder, rows: &[[f64; N]], request: &Request) -> Result<Schedule> {
    let model = builder.build().unwrap();
    Schedule::observed(&model, &model.parameters(), &record(&model, rows), request)
}

fn steps<const N: usize>(builder: ModelBuilder, rows: &[[f64; N]]) -> Result<Schedule> {
    plan(builder, rows, &Request::default())
}

fn reported(schedule: &Schedule) -> Vec<f64> {
    schedule.steps().filter(|step| step.report).map(|step| step.time).collect()
}

/// The time, the value and the span of each measurement.
fn measured(schedule: &Schedule) -> Vec<[f64; 3]> {
    schedule.steps().flat_map(|step| step.measurements.iter().map(move |m| [step.time, m.value, m.span])).collect()
}

#[test]
fn the_start_is_zero_a_number_or_the_first_row() {
    let start = |builder| steps(builder, &[[3.0, 1.0]]).map(|schedule| schedule.origin.time);
    assert_eq!(start(snapshots()), Ok(0.0));
    assert_eq!(start(snapshots().start(Start::At(-2.0))), Ok(-2.0));
    assert_eq!(start(snapshots().start(Start::FirstRow)), Ok(3.0));
    assert_mentions(&start(snapshots().start(Start::At(4.0))).unwrap_err(), &["before the start", "cell c1, time 3"]);

    let events = || network().observe("X", Observe::events());
    assert_eq!((start(events()), start(events().start(Start::At(3.0)))), (Ok(3.0), Ok(3.0)));
    assert_mentions(&start(events().start(Start::At(0.0))).unwrap_err(), &["first row", "remove `start`"]);
}

#[test]
fn rows_must_be_in_order_and_finite() {
    let model = snapshots().build().unwrap();
    let mut record = Record::new(&model, "c1").in_file("d.csv");
    record.push(&Row::new(1.0, &[0.0])).unwrap();
    for row in [Row::new(1.0, &[0.0]), Row::new(0.5, &[0.0]), Row::new(2.0, &[f64::INFINITY]), Row::new(2.0, &[])] {
        assert_mentions(&record.push(&row.on_line(7)).unwrap_err(), &["cell c1", "d.csv line 7"]);
    }
    assert_eq!(record.len(), 1);
}

#[test]
fn a_column_replaces_an_input_and_reaches_back() {
    let lit = || snapshots().input("u", &[(0.0, 8.0), (1.5, 9.0)]);
    let inputs =
        |schedule: Schedule| -> Vec<_> { schedule.steps().map(|s| [s.time, s.held[0], s.inputs[0]]).collect() };
    let declared = steps(lit(), &[[2.0, 0.0]]).unwrap();
    assert_eq!(inputs(declared), [[0.0, 8.0, 8.0], [1.5, 8.0, 9.0], [2.0, 9.0, 9.0]]);
    let column = steps(lit(), &[[1.0, 0.0, BLANK], [2.0, 0.0, 4.0], [3.0, 0.0, 5.0], [4.0, 0.0, BLANK]]).unwrap();
    assert_eq!(inputs(column), [[0.0, 4.0, 4.0], [1.0, 4.0, 4.0], [2.0, 4.0, 4.0], [3.0, 4.0, 5.0], [4.0, 5.0, 5.0]]);
    assert_mentions(&steps(snapshots().input("u", &[]), &[[1.0, 0.0]]).unwrap_err(), &["`u`", "column"]);
    assert_mentions(
        &steps(snapshots().input("u", &[(1.0, 1.0)]), &[[2.0, 0.0]]).unwrap_err(),
        &["`u`", "before time 1"],
    );
}

#[test]
fn events_become_jumps_and_are_watched_until_the_last_row() {
    let both = || network().observe("Y", Observe::events()).observe("X", Observe::events());
    let rows = [[1.0, 0.0, 5.0], [2.0, BLANK, 6.0], [3.0, 1.0, 5.0], [4.0, 1.0, 5.0]];
    let schedule = plan(both(), &rows, &Request::new().at(&[9.0])).unwrap();
    assert_eq!(schedule.origin.counts, [(0, 5), (1, 0)]);
    assert_eq!(
        Vec::from_iter(schedule.steps().map(|step| step.jump)),
        [&[][..], &[(0, 1)], &[(0, -1), (1, 1)], &[], &[]]
    );
    assert_eq!(Vec::from_iter(schedule.steps().map(|step| step.watched)), [true, true, true, true, false]);
    assert_eq!(Vec::from_iter(schedule.step(2).explanations(&both().build().unwrap())), [1]);

    let leap = steps(both(), &[[0.0, 0.0, 0.0], [1.25, 0.0, 2.0]]).unwrap_err();
    assert!(leap.is_zero_likelihood());
    assert_mentions(&leap, &["`X` by +2", "time 1.25", "snapshot"]);
    assert_mentions(&steps(both(), &[[0.0, BLANK, 0.0]]).unwrap_err(), &["first row", "`Y`"]);
    assert_mentions(&steps(both(), &[[0.0, 0.0, 0.5]]).unwrap_err(), &["whole"]);
}

#[test]
fn every_row_closes_a_window_and_no_output_time_does() {
    let schedule = plan(windows(None), &[[1.0, BLANK], [2.0, 3.0]], &Request::new().every(0.25)).unwrap();
    assert_eq!(measured(&schedule), [[2.0, 3.0, 1.0]]);
    assert_eq!(Vec::from_iter(schedule.steps().filter(|s| !s.resets.is_empty()).map(|s| s.time)), [0.0, 1.0, 2.0]);
    assert!(schedule.warnings.is_empty());
}

#[test]
fn doubtful_windows_get_one_warning() {
    let uneven = steps(windows(None), &[[1.0, 1.0], [2.0, 1.0], [4.0, 1.0], [5.0, 1.0]]).unwrap();
    assert!(matches!(&uneven.warnings[..], [warning] if warning.contains("unevenly")));
    let at_start = steps(windows(None), &[[0.0, 7.0], [1.0, 8.0]]).unwrap();
    assert!(
        matches!(&at_start.warnings[..], [warning] if warning.contains("zero length") && warning.contains("`start`"))
    );
    assert_eq!(measured(&at_start), [[1.0, 8.0, 1.0]]);
}

#[test]
fn windows_of_fixed_width_may_touch_but_not_overlap() {
    let touching: Vec<_> = (1..200).map(|k| [f64::from(k) / 10.0, 1.0]).collect();
    assert_eq!(steps(windows(Some(0.1)), &touching).unwrap().len(), 200);
    assert_mentions(&steps(windows(Some(1.0)), &[[1.0, 1.0], [1.9, 1.0]]).unwrap_err(), &["overlaps", "time 1.9"]);
    assert_mentions(&steps(windows(Some(1.0)), &[[0.5, 1.0]]).unwrap_err(), &["before the start", "stationary"]);

    let stationary = plan(windows(Some(1.0)).stationary(true), &[[0.25, 1.0]], &Request::new().every(1.0)).unwrap();
    assert_eq!((stationary.origin.time, reported(&stationary)), (-0.75, vec![0.0, 0.25]));
}

#[test]
fn a_stream_starts_from_its_first_value() {
    let stream = network().observe("y", Observe::stream("X", "normal(1)"));
    let schedule = steps(stream, &[[1.0, BLANK], [2.0, 10.0], [3.0, BLANK], [5.0, 14.0], [6.0, 13.0]]).unwrap();
    assert_eq!(measured(&schedule), [[5.0, 4.0, 3.0], [6.0, -1.0, 1.0]]);
}

#[test]
fn output_times_are_the_ones_that_were_meant() {
    let times = |request: Request, start, end| output_times(&request, start, end);
    assert_eq!(times(Request::new().every(0.1).until(0.3), 0.0, 0.0).unwrap(), [0.0, 0.1, 0.2, 0.3]);
    assert_eq!(
        times(Request::new().every(2.0).until(5.0).at(&[7.0, 2.0]), 0.0, 0.0).unwrap(),
        [0.0, 2.0, 4.0, 5.0, 7.0]
    );
    let across_zero: Vec<f64> = (-103..=20).map(|k| f64::from(k) / 10.0).collect();
    assert_eq!(times(Request::new().every(0.1), -10.3, 2.0).unwrap(), across_zero);
    assert_mentions(&times(Request::new().at(&[-1.0]), 0.0, 1.0).unwrap_err(), &["before the start"]);
    assert_eq!(times(Request::new().every(1e-12), 0.0, 1.0).unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(times(Request::new().every(0.0), 0.0, 1.0).unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn an_output_time_that_falls_on_a_row_is_reported_once() {
    for (start, every) in
        [(0.0, 0.1), (0.0, 1.0 / 3.0), (0.0, 1.0 / 7.0), (-10.3, 0.1), (-2.0, 1.0 / 3.0), (1.7e9, 0.01)]
    {
        let rows: Vec<_> = (0..300).map(|k| [start + f64::from(k) * every, 0.0]).collect();
        let schedule = plan(snapshots().start(Start::FirstRow), &rows, &Request::new().every(every)).unwrap();
        assert_eq!(reported(&schedule).len(), rows.len(), "from {start} by {every}");
    }
}

#[test]
fn a_run_with_no_data_reports_from_the_start() {
    let model = network().start(Start::At(1.0)).input("u", &[(0.0, 0.0), (2.5, 1.0)]).build().unwrap();
    let schedule = Schedule::free(&model, &model.parameters(), &Request::new().until(3.0)).unwrap();
    assert_eq!(
        Vec::from_iter(schedule.steps().map(|step| (step.time, step.report))),
        [(1.0, true), (2.5, false), (3.0, true)]
    );
}

#[test]
fn lags_reach_back_before_a_stationary_start() {
    let lagged = |width: Option<f64>| {
        let count = Observe::count(&["make"], "none").lags([1, 1, 1]);
        network().observe("y", width.into_iter().fold(count, Observe::width))
    };
    let periods = |builder, rows: &[[f64; 2]]| {
        let schedule = steps(builder, rows)?;
        assert!(schedule.steps().all(|step| step.duration == 0.0 || step.open == [0]));
        Ok::<_, crn_model::Error>(
            schedule.steps().filter(|step| step.resets == [0]).map(|step| step.time).collect::<Vec<_>>(),
        )
    };
    let rows = [[2.0, 1.0], [4.0, 1.0]];
    for width in [None, Some(2.0)] {
        assert_eq!(periods(lagged(width), &rows).unwrap(), [0.0, 2.0, 4.0]);
        assert_eq!(periods(lagged(width).stationary(true), &rows).unwrap(), [-4.0, -2.0, 0.0, 2.0, 4.0]);
    }
    assert_mentions(&periods(lagged(Some(1.0)), &rows).unwrap_err(), &["gap", "blank row"]);
    assert_mentions(&periods(lagged(None).stationary(true), &[[0.0, 1.0]]).unwrap_err(), &["one period before"]);
}
