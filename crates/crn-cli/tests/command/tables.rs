//! The options that say which rows make a cell, and where inputs come from.

use crate::sandbox::{DECAY, Sandbox};

/// No birth has the log-likelihood of minus the integral of the light.
const LAMP: &str = r#"
species.X = 0
inputs.light = {}
reactions.make = { equation = "-> X", rate = "light" }
observations.y = { kind = "snapshot", signal = "X", noise = "none" }
"#;

#[track_caller]
fn assert_log_likelihood(sandbox: &Sandbox, options: &str, expected: f64) {
    for follow in ["", " --follow"] {
        sandbox.ok(&format!("filter m.toml d.csv --method ffsp --summary s.json {options}{follow}"));
        let found = sandbox.json("s.json")["log_likelihood"].as_f64().unwrap();
        assert!((found - expected).abs() < 1e-8, "{options}{follow}: {found}");
    }
}

#[test]
fn rows_make_cells_as_the_options_say() {
    let data = "rep,cell,time,y\n1,a,1,2\n1,a,2,2\n2,a,2,2\n2,a,4,2\n";
    let sandbox = Sandbox::with(&[("m.toml", DECAY), ("d.csv", data)]);
    assert_log_likelihood(&sandbox, "--cell-column rep --cell-column cell", -12.0);
    assert_log_likelihood(&sandbox, "--where rep=1", -4.0);
    assert_log_likelihood(&sandbox, "--fixed-cells", -18.0);
    assert_log_likelihood(&sandbox, "--replicates", -8.0);
}

#[test]
fn inputs_come_from_a_second_table() {
    let sandbox = Sandbox::with(&[
        ("m.toml", LAMP),
        ("d.csv", "cell,time,y\na,2,0\nb,2,0\n"),
        ("all.csv", "time,light\n0,2\n1,5\n"),
        ("each.csv", "cell,time,light\na,0,2\na,1,5\nb,0,1\n"),
    ]);
    assert_log_likelihood(&sandbox, "--input-table all.csv", -14.0);
    assert_log_likelihood(&sandbox, "--input-table each.csv", -9.0);
    let solve = |options: &str| sandbox.ok(&format!("solve m.toml --until 2 --every 2 --input-table {options}")).out;
    assert_eq!(solve("all.csv"), solve("each.csv --where cell=a"));
}
