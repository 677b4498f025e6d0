//! How memory grows with the states, and time with the rows.

use bench_exact::Case;
use bench_harness::{Bench, Context, Result, Row, ensure};
use crn_model::{Filter, Model, Observe, Record, Request};
use ffsp::Ffsp;
use ssa::Experiment;

const MILLION: usize = 1_000_000;

/// Independent species that each hover about `mean`, with a few noisy snapshots.
fn pools(names: &[&str], mean: f64) -> Result<(Model, Record)> {
    let mut builder = Model::builder();
    for &name in names {
        builder = builder.species(name, format!("poisson({mean})"));
        builder = builder.reversible(name, &format!("<-> {name}"), mean, 1);
        builder = builder.observe(name, Observe::snapshot(name, "normal(20)"));
    }
    let model = builder.build()?;
    let values = [5.0, -8.0, 11.0, 2.0].map(|miss| mean + miss);
    let columns: Vec<(&str, &[f64])> = names.iter().map(|&name| (name, &values[..])).collect();
    let record = Record::from_columns(&model, "1", &[0.1, 0.2, 0.3, 0.4], &columns)?;
    Ok((model, record))
}

/// The filter picks its own states, so the counts grow until it has picked a million.
pub(crate) fn million_states(bench: &mut Bench) -> Result<()> {
    let mut mean = 12.0;
    loop {
        let (model, record) = pools(&["A", "B", "C"], mean)?;
        let run = bench.time(|| Ok(Ffsp::new(&model)?.run(&model.parameters(), &record, &Request::new())?))?;
        let states = run.value.diagnostics.states.context("the filter did not count its states")?;
        if states < MILLION {
            mean = (1.03 * mean * (MILLION as f64 / states as f64).powf(2.0 / 3.0)).ceil();
            continue;
        }
        let (single, its_record) = pools(&["A"], mean)?;
        let each = Ffsp::new(&single)?.log_likelihood(&single.parameters(), &[its_record])?;
        bench.agree(run.value.log_likelihood, 3.0 * each, 1e-6)?;
        let note = format!("three species, {} rows, {} s", record.len(), xtask::significant(run.seconds));
        let peak = bench.peak_megabytes()?;
        bench.report(Row::figure(format!("Peak memory with {states} states"), peak, "MB").at_most(500.0).note(note));
        return Ok(());
    }
}

pub(crate) fn two_threads(bench: &mut Bench) -> Result<()> {
    let (model, _) = pools(&["A", "B"], 600.0)?;
    let record = Record::from_columns(&model, "1", &[1.0, 2.0], &[("A", &[590.0, 620.0]), ("B", &[610.0, 605.0])])?;
    let time = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        bench.time_by_clock(|| {
            pool.install(|| Ok(Ffsp::new(&model)?.run(&model.parameters(), &record, &Request::new())?))
        })
    };
    let (one, two) = (time(1)?, time(2)?);
    bench.agree(one.value.log_likelihood, two.value.log_likelihood, 0.0)?;
    let label = format!("One cell of {} states on two threads", one.value.diagnostics.states.unwrap_or(0));
    bench.report(Row::speedup(label, two.seconds, "one thread", one.seconds).at_least(1.6));
    Ok(())
}

pub(crate) fn ten_times_the_rows(bench: &mut Bench) -> Result<()> {
    const ROWS: usize = 2000;
    let experiments = [
        ("gene-switch", "events", Experiment::until(2000.0)),
        ("yeast", "snapshots", Experiment::until(20.0 * ROWS as f64).every(2.0)),
    ];
    for (name, kind, experiment) in experiments {
        let Case { model, records } = Case::simulate(name, &experiment.seed(1))?;
        ensure!(records[0].len() >= 10 * ROWS, "the simulated record of {name} is too short");
        // The fastest call counts, and a short one finds a quiet moment more easily, so both calls take in as many rows.
        let seconds = |rows: usize| -> Result<f64> {
            let mut record = Record::new(&model, "1");
            records[0].rows().take(rows).try_for_each(|row| record.push(&row))?;
            let runs = 10 * ROWS / rows;
            let run = || Ffsp::new(&model)?.run(&model.parameters(), &record, &Request::new());
            Ok(bench.time(|| Ok((0..runs).try_for_each(|_| run().map(drop))?))?.seconds / runs as f64)
        };
        let (short, long) = (seconds(ROWS)?, seconds(10 * ROWS)?);
        let label = format!("Time to filter {} {kind} of `{name}`, over that for {ROWS}", 10 * ROWS);
        let note = format!("{} s and {} s", xtask::significant(long), xtask::significant(short));
        bench.report(Row::figure(label, long / short, "times").at_most(11.0).note(note));
    }
    Ok(())
}
