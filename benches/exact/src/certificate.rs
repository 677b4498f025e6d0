//! What `--certify` costs on long records.

use bench_harness::{Bench, Result, Row, ensure};
use crn_model::{Filter, Model, ModelBuilder, Observe, Record, Request};
use ffsp::Ffsp;
use ssa::{Experiment, Simulator};

/// Each with an experiment that gives the number of rows, or a few more.
fn cases() -> [(&'static str, ModelBuilder, Experiment, usize); 4] {
    let gene = |made: f64, lost: f64| Model::builder().species("M", 5).reversible("turnover", "<-> M", made, lost);
    let reported = |law: &str| {
        gene(5.0, 1.0).species("P", 0).reaction_with_propensity("make", "-> P", law).observe("P", Observe::events())
    };
    let protein = gene(4.0, 1.0).species("P", 30).reaction("make", "M -> M + P", 2.25).reaction("lose", "P ->", 0.3);
    let snapshots = |rows: f64| Experiment::until(0.5 * rows).every(0.5);
    [
        ("events of a saturating propensity", reported("40 * M / (20 + M)"), Experiment::until(1600.0), 10_000),
        ("events of mass action", reported("2 * M"), Experiment::until(1200.0), 10_000),
        ("snapshots", gene(5.0, 0.5).observe("y", Observe::snapshot("M", "normal(3)")), snapshots(1e4), 10_000),
        ("snapshots of two species", protein.observe("y", Observe::snapshot("P", "normal(5)")), snapshots(2e3), 2000),
    ]
}

pub(crate) fn long_records(bench: &mut Bench) -> Result<()> {
    for (name, builder, experiment, rows) in cases() {
        let model = builder.build()?;
        let whole = Simulator::new(&model)?.simulate(&model.parameters(), &experiment.seed(1))?.remove(0).record;
        ensure!(whole.len() >= rows, "the simulated record of {name} is too short");
        let seconds = |rows: usize, certify: bool| -> Result<f64> {
            let mut record = Record::new(&model, "1");
            whole.rows().take(rows).try_for_each(|row| record.push(&row))?;
            let filter = Ffsp::new(&model)?.certify(certify);
            Ok(bench.time(|| Ok(filter.run(&model.parameters(), &record, &Request::new())?))?.seconds)
        };
        let (plain, proven, shorter) = (seconds(rows, false)?, seconds(rows, true)?, seconds(rows / 4, true)?);
        let note = format!("{} s and {} s", xtask::significant(proven), xtask::significant(plain));
        let label = format!("Time to certify {rows} {name}");
        bench.report(
            Row::figure(format!("{label}, over the default run"), proven / plain, "times").at_most(10.0).note(note),
        );
        bench.report(Row::figure(format!("{label}, over a quarter of them"), proven / shorter, "times").at_most(5.0));
    }
    Ok(())
}
