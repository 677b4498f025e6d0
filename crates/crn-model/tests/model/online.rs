//! One row at a time gives what the whole record gives, and both give what the table says.

use std::sync::Arc;

use crn_model::engine::{Online, Origin, REPLAY_ROWS, Schedule, Step, Stepper};
use crn_model::{Diagnostics, Error, ErrorKind, Estimate, Marginal, Model, Observe, Record, Request, Result, Row};
use proptest::prelude::*;

use crate::{BLANK, assert_close, assert_mentions, seeded};

/// A stand-in for a filter, on the system dx/dt = u + t. It reports x, and scores each measurement by its value times
/// what it measures: the growth of x over a window, or the input of a snapshot.
#[derive(Clone, Default)]
struct Integrator {
    x: f64,
    sums: [f64; 4],
    score: f64,
    /// Its count of references is the number of copies of the filter.
    copies: Arc<()>,
}

impl Stepper for Integrator {
    fn start(&mut self, _: &Origin) -> Result<()> {
        Ok(())
    }

    fn step(&mut self, step: &Step) -> Result<Option<Estimate>> {
        let growth = step.duration * (step.held[0] + step.time - 0.5 * step.duration);
        self.x += if step.time > 0.0 { growth } else { 0.0 };
        step.open.iter().for_each(|&k| self.sums[k] += growth);
        for measurement in step.measurements {
            if measurement.value < 0.0 {
                return Err(Error::new(ErrorKind::Impossible, "a negative value"));
            }
            let k = measurement.observation;
            self.score += measurement.value * if k == 3 { step.inputs[0] } else { self.sums[k] };
        }
        step.resets.iter().for_each(|&k| self.sums[k] = 0.0);
        Ok(step.report.then(|| Estimate::new(step.time, vec![Marginal::exact(self.x)])))
    }

    fn log_likelihood(&self) -> f64 {
        self.score
    }

    fn diagnostics(&self) -> Diagnostics {
        Diagnostics::default()
    }
}

fn model(widths: [f64; 2], stationary: bool) -> Model {
    Model::builder()
        .stationary(stationary)
        .species("X", 0)
        .input("u", &[(0.0, 1.0)])
        .reaction("r", "-> X", "u")
        .observe("short", Observe::window("X", "none").width(widths[0]))
        .observe("long", Observe::count(&["r"], "none").width(widths[1]))
        .observe("each", Observe::window("X", "none"))
        .observe("now", Observe::snapshot("X", "none"))
        .build()
        .unwrap()
}

/// Rows on a grid of tenths, whose windows never overlap. Widths are in tenths too.
fn rows(draws: &[(u32, [bool; 4], Option<u32>)], widths: [u32; 2], stationary: bool) -> Vec<Row> {
    let (mut tenths, mut closed) = (0, [(!stationary).then_some(0); 2]);
    let row = |(i, &(gap, mut present, input)): (usize, &(u32, [bool; 4], Option<u32>))| {
        tenths += gap;
        for k in 0..2 {
            present[k] &= closed[k].is_none_or(|last| tenths >= last + widths[k]);
            closed[k] = if present[k] { Some(tenths) } else { closed[k] };
        }
        let values = [0, 1, 2, 3].map(|k| if present[k] { (i + k + 1) as f64 } else { BLANK });
        Row::new(f64::from(tenths) / 10.0, &values)
            .with_inputs(&[input.or((i == 0).then_some(2)).map_or(BLANK, f64::from)])
    };
    draws.iter().enumerate().map(row).collect()
}

/// What [`Integrator`] must score, from the table alone.
fn score(rows: &[Row], widths: [f64; 2]) -> f64 {
    let input = |time: f64| {
        let set = rows.iter().rfind(|row| row.time() <= time && !row.inputs()[0].is_nan());
        set.unwrap_or(&rows[0]).inputs()[0]
    };
    let growth = |from: f64, to: f64| -> f64 {
        let middles = (0..((to - from) * 10.0).round() as u32).map(|i| from + 0.1 * (f64::from(i) + 0.5));
        middles.map(|time| 0.1 * (input(time) + time)).sum()
    };
    let mut total = 0.0;
    for (i, row) in rows.iter().enumerate() {
        let (time, previous) = (row.time(), i.checked_sub(1).map_or(0.0, |before| rows[before].time()));
        let measured =
            [growth(time - widths[0], time), growth(time - widths[1], time), growth(previous, time), input(time)];
        total += row.values().iter().zip(measured).filter(|pair| !pair.0.is_nan()).map(|(a, b)| a * b).sum::<f64>();
    }
    total
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn online_equals_batch_with_windows_that_span_rows(
        draws in prop::collection::vec((1..4u32, any::<[bool; 4]>(), prop::option::weighted(0.3, 0..5u32)), 1..90),
        short in 1..6u32,
        long in 6..70u32,
        stationary: bool,
    ) {
        let widths = [short, long].map(|tenths| f64::from(tenths) / 10.0);
        let (model, rows) = (model(widths, stationary), rows(&draws, [short, long], stationary));
        let mut record = Record::new(&model, "c1");
        rows.iter().for_each(|row| record.push(row).unwrap());
        let later = rows[rows.len() - 1].time() + 2.0;
        let schedule = Schedule::observed(&model, &model.parameters(), &record, &Request::new().at(&[later])).unwrap();
        let mut batch = Integrator::default();
        let expected: Vec<Estimate> = schedule.steps().filter_map(|step| batch.step(&step).unwrap()).collect();
        assert_close(batch.score, score(&rows, widths), 1e-11);

        let mut online = Online::start(&model, &[], "c1", Integrator::default());
        let mut found = Vec::new();
        for row in &rows {
            // A row that fails, after any replay that its windows need, must leave no trace.
            let spoiled = Row::new(row.time(), &[row.values()[0], row.values()[1], BLANK, -1.0]).with_inputs(&[99.0]);
            prop_assert!(online.observe(&spoiled).unwrap_err().is_zero_likelihood());
            found.push(online.observe(row).unwrap());
        }
        found.push(online.forecast(later).unwrap());
        prop_assert_eq!(found.len(), expected.len());
        for (found, expected) in found.iter().zip(&expected) {
            prop_assert_eq!(found.time, expected.time);
            assert_close(found.species[0].mean, expected.species[0].mean, 1e-12);
        }
        assert_close(online.log_likelihood(), batch.score, 1e-11);
        prop_assert_eq!(online.diagnostics().warnings, schedule.warnings);
    }
}

fn row(time: f64, long: f64, now: f64) -> Row {
    Row::new(time, &[BLANK, long, BLANK, now])
}

#[test]
fn an_input_set_after_a_row_acts_from_then_on() {
    let mut filter = Online::start(&model([1.0, 2.0], false), &[], "c1", Integrator::default());
    filter.observe(&row(1.0, BLANK, 100.0)).unwrap();
    let untouched = filter.clone();
    filter.set_input("u", 1.0, 5.0).unwrap();
    assert_close(filter.forecast(2.0).unwrap().species[0].mean, 8.0, 1e-14);
    assert_close(untouched.forecast(2.0).unwrap().species[0].mean, 4.0, 1e-14);
    // The replay for this window must show the first row the input that it saw then.
    filter.observe(&row(2.0, 1.0, BLANK)).unwrap();
    assert_close(filter.log_likelihood(), 108.0, 1e-14);

    assert_mentions(&filter.set_input("u", 1.5, 0.0).unwrap_err(), &["no earlier"]);
    assert_mentions(&filter.set_input("U", 3.0, 0.0).unwrap_err(), &["`u`?"]);
    assert_mentions(&filter.observe(&row(3.0, 1.0, BLANK)).unwrap_err(), &["overlaps", "cell c1, time 3"]);
    assert!(filter.forecast(1.0).is_err());
}

#[test]
fn memory_does_not_grow_with_the_record() {
    let stepper = Integrator::default();
    let copies = Arc::clone(&stepper.copies);
    let mut filter = Online::start(&model([1.0, 40.0], false), &[], "c1", stepper);
    for time in 1..3000 {
        filter.observe(&row(time.into(), if time % 40 == 0 { 1.0 } else { BLANK }, 1.0)).unwrap();
        assert!(Arc::strong_count(&copies) < 10);
    }
}

#[test]
fn a_window_beyond_the_kept_rows_is_refused() {
    let width = 2.0 * REPLAY_ROWS as f64;
    let mut filter = Online::start(&model([1.0, width], false), &[], "c1", Integrator::default());
    (1..2 * REPLAY_ROWS).for_each(|time| drop(filter.observe(&row(time as f64, BLANK, BLANK)).unwrap()));
    assert_eq!(filter.observe(&row(width, 1.0, BLANK)).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn replicates_and_linear_inputs_give_the_same_row_by_row() {
    let window = |width: Option<f64>| width.into_iter().fold(Observe::window("X", "none"), Observe::width);
    let builder = Model::builder().species("X", 0).input("u", &[]).interpolate("u");
    let model = builder.observe("a", window(None)).observe("b", window(Some(1.5))).build().unwrap().lowered().unwrap();
    let rows = [
        [1.0, 2.0, BLANK, 1.0],
        [1.0, 3.0, BLANK, BLANK],
        [2.0, 1.0, BLANK, 4.0],
        [2.0, 5.0, 7.0, 4.0],
        [3.0, 1.0, BLANK, 2.0],
    ];
    let (mut online, mut record) = (Online::start(&model, &[], "c1", Integrator::default()), Record::new(&model, "c1"));
    for [time, a, b, u] in rows {
        let row = Row::new(time, &[a, b]).with_inputs(&[u]).replicate();
        record.push(&row).unwrap();
        online.observe(&row).unwrap();
        let mut whole = Integrator::default();
        Schedule::observed(&model, &[], &record, &Request::new())
            .unwrap()
            .steps()
            .for_each(|step| drop(whole.step(&step)));
        assert_close(online.log_likelihood(), whole.score, 1e-14);
    }
    online.observe(&Row::new(4.0, &[1.0, BLANK])).unwrap();
    let late = Row::new(5.0, &[1.0, BLANK]).with_inputs(&[9.0]);
    assert_mentions(&online.observe(&late).unwrap_err(), &["every row"]);
}
