//! What bursts and rates that vary in time cost.

use bench_harness::{Bench, Result, Row, ensure};
use crn_model::{Filter, Model, Record, Request};
use ffsp::Ffsp;

/// The time to filter a record, and the most states that this takes.
fn filter(bench: &Bench, text: &str, times: &[f64], values: &[f64]) -> Result<(f64, usize)> {
    let model = Model::from_toml(text)?;
    let record = Record::from_columns(&model, "1", times, &[("y", values)])?;
    let run = bench.time(|| Ok(Ffsp::new(&model)?.run(&model.parameters(), &record, &Request::new())?))?;
    ensure!(run.value.diagnostics.warnings.is_empty(), "{:?}", run.value.diagnostics.warnings);
    Ok((run.seconds, run.value.diagnostics.states.unwrap_or(0)))
}

const GENE: &str = "[species]
    X = 20
    [reactions]
    make = { equation = '-> X', rate = '20 * SEASON' }
    decay = { equation = 'X ->', rate = 1 }
    [observations]
    y = { kind = 'snapshot', signal = 'X', noise = 'normal(6)' }";

const EPIDEMIC: &str = "[species]
    S = 100
    I = 20
    [reactions]
    birth = { equation = '-> S', rate = 10 }
    import = { equation = '-> I', rate = 0.5 }
    infect = { equation = 'S + I -> 2 I', rate = '0.005 * SEASON' }
    recover = { equation = 'I ->', rate = 0.5 }
    [observations]
    y = { kind = 'snapshot', signal = 'I', noise = 'normal(6)' }";

pub(crate) fn seasonal_rate(bench: &mut Bench) -> Result<()> {
    let cases = [
        ("a gene, 4 rows a period", GENE, 4.0, 400),
        ("a gene, 24 rows a period", GENE, 24.0, 400),
        ("an epidemic, 52 rows a period", EPIDEMIC, 52.0, 52),
    ];
    for (name, text, period, rows) in cases {
        let times: Vec<f64> = (1..=rows).map(f64::from).collect();
        let values: Vec<f64> = times.iter().map(|time| 20.0 + 9.0 * (time * time).sin()).collect();
        let seasonal = text.replace("SEASON", &format!("(1 + 0.3 * cos(2 * pi * t / {period}))"));
        let (varying, states) = filter(bench, &seasonal, &times, &values)?;
        let (constant, _) = filter(bench, &text.replace("SEASON", "1"), &times, &values)?;
        let note = format!("{states} states; {} s and {} s", xtask::significant(varying), xtask::significant(constant));
        let label = format!("Time with a seasonal rate over that with a constant one: {name}");
        bench.report(Row::figure(label, varying / constant, "times").at_most(5.0).note(note));
    }
    Ok(())
}

/// Nothing decays, so the series has as many terms whatever the size of a burst.
pub(crate) fn geometric_bursts(bench: &mut Bench) -> Result<()> {
    let each = |size: f64| {
        let text = format!(
            "[species]\nX = 0\n[reactions]\nmake = {{ equation = '-> n X', rate = 5, draw = {{ n = 'geometric({size})' }} }}
            [observations]\ny = {{ kind = 'snapshot', signal = 'X', noise = 'normal({size})' }}"
        );
        filter(bench, &text, &[1.0, 2.0, 3.0, 4.0], &[4.0, 11.0, 15.0, 19.0].map(|bursts| bursts * size))
    };
    let (small, large) = (each(50.0)?, each(500.0)?);
    let exponent = (large.0 / small.0).ln() / (large.1 as f64 / small.1 as f64).ln();
    let note = format!(
        "{} states in {} s, {} in {} s",
        small.1,
        xtask::significant(small.0),
        large.1,
        xtask::significant(large.0)
    );
    bench.report(
        Row::figure("Power of the states by which geometric bursts take time", exponent, "").at_most(1.25).note(note),
    );
    Ok(())
}
