//! What the gradient costs beside the likelihood.

use bench_exact::{CASES, Case};
use bench_harness::{Bench, Context, Result, Row};
use crn_model::{Filter, Model, Observe, Request};
use ffsp::Ffsp;
use ssa::{Experiment, Simulator};

/// A birth rate that depends on the count through a sum of so many bumps, each with a height of its own.
fn many_rates(count: usize) -> Result<Case> {
    let mut builder = Model::builder().species("X", 10).reaction("decay", "X ->", 1);
    for k in 0..count {
        builder = builder.parameter(&format!("k{k}"), 4.0);
    }
    let bumps: Vec<String> = (0..count).map(|k| format!("k{k} / (1 + (X - {k})^2)")).collect();
    let builder = builder.reaction_with_propensity("make", "-> X", bumps.join(" + "));
    let model = builder.observe("y", Observe::snapshot("X", "normal(2)")).build()?;
    let cells = Simulator::new(&model)?.simulate(&model.parameters(), &Experiment::until(1000.0).every(0.5).seed(1))?;
    Ok(Case { records: cells.into_iter().map(|cell| cell.record).collect(), model })
}

pub(crate) fn cost(bench: &mut Bench) -> Result<()> {
    for name in CASES.into_iter().chain(["forty-rates"]) {
        let Case { model, records } = if CASES.contains(&name) { Case::own(name)? } else { many_rates(40)? };
        let (parameters, mut likelihood) =
            (model.parameters(), Ffsp::new(&model)?.likelihood(&records, &Request::new())?);
        // A rate of 0 leads to no states, so its derivative is taken by differences.
        let wrt = Vec::from_iter((0..parameters.len()).filter(|&k| parameters[k] != 0.0));
        let mut gradient = vec![0.0; wrt.len()];
        let value = bench.time(|| Ok(likelihood.evaluate(&parameters)?))?;
        let both =
            bench.time(|| likelihood.gradient(&parameters, &wrt, &mut gradient)?.context("no exact gradient"))?;
        bench.agree(both.value, value.value, 1e-6)?;
        let label = format!("Value and gradient of `{name}` by {} parameters", wrt.len());
        let note = format!("{} s and {} s", xtask::significant(both.seconds), xtask::significant(value.seconds));
        bench.report(Row::figure(label, both.seconds / value.seconds, "likelihoods").at_most(4.0).note(note));
    }
    Ok(())
}
