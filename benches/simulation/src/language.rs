//! What seasons, bursts and stages cost for each event, beside the same network without them.

use bench_harness::{Bench, Result, Row};
use crn_model::{Model, Request};
use ssa::Simulator;

const EPIDEMIC: &str = r#"
    species = { S = 5000, E = 50, I = 50, R = 4900 }
    reactions.infect = { equation = "S + I -> E + I", rate = "4e-5" }
    reactions.fall_ill = { equation = "E -> I", rate = 0.3 }
    reactions.recover = { equation = "I -> R", rate = 0.2 }
    reactions.wane = { equation = "R -> S", rate = 0.005 }
"#;

const GENE: &str = r#"
    species.X = 0
    reactions.make = { equation = "-> 4 X", rate = 10 }
    reactions.lose = { equation = "X ->", rate = 1 }
"#;

/// A label, a plain model, and the replacement in its text that brings the feature in.
const FEATURES: [(&str, &str, &str, &str); 4] = [
    ("A seasonal epidemic", EPIDEMIC, "4e-5", "4e-5 * (1 + 0.3 * cos(2 * pi * t / 365))"),
    ("An incubation of three stages", EPIDEMIC, "rate = 0.3", "rate = 0.3, stages = 3"),
    ("Geometric bursts", GENE, "4 X\",", "n X\", draw = { n = \"geometric(4)\" },"),
    ("Poisson bursts", GENE, "4 X\",", "n X\", draw = { n = \"poisson(4)\" },"),
];

pub(crate) fn features(bench: &mut Bench) -> Result<()> {
    for (label, plain, from, to) in FEATURES {
        let each_event = |text: &str| -> Result<f64> {
            let (model, request) = (Model::from_toml(text)?, Request::new().until(365.0));
            let simulator = Simulator::new(&model)?.runs(512);
            let timed = bench.time(|| Ok(simulator.ensemble(&model.parameters(), &request)?.events()))?;
            Ok(1e9 * timed.seconds / timed.value as f64)
        };
        let (with, without) = (each_event(&plain.replace(from, to))?, each_event(plain)?);
        let row = Row::figure(format!("{label}, cost of an event"), with / without, "times");
        bench.report(row.at_most(2.0).note(format!("{with:.1} against {without:.1} ns")));
    }
    Ok(())
}
