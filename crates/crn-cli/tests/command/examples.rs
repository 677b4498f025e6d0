use crnfilter::Example;

use crate::sandbox::{Sandbox, assert_near, column, numbers};

#[test]
fn an_example_that_is_written_out_gives_the_same_bytes_as_the_built_in_one() {
    let sandbox = Sandbox::with(&[]);
    let listing = sandbox.ok("example").out;
    for kind in ["events", "snapshot", "window", "count", "stream"] {
        assert!(listing.contains(kind), "no example has {kind}");
    }
    for (name, options) in [("gene-switch", ""), ("luciferase", "--input background=Background")] {
        sandbox.ok(&format!("example {name}"));
        let from_files = sandbox.ok(&format!("filter {name}/model.toml {name}/data.csv {options}"));
        assert!(from_files.out == sandbox.ok(&format!("filter --example {name}")).out, "{name}");
        assert!(column(&from_files.out, "mean").len() > 100);
    }
}

#[test]
fn an_edited_example_is_not_overwritten_by_accident() {
    let sandbox = Sandbox::with(&[("model.toml", "mine")]);
    sandbox.fails("example seir --out .", 1, &["--force"]);
    assert_eq!(sandbox.listing(), ["model.toml"]);
    sandbox.ok("example seir --out . --force");
    assert!(sandbox.read("model.toml").contains("SEIR"));
}

#[test]
fn every_example_keeps_its_solution_through_sbml() {
    for example in Example::all() {
        let sandbox = Sandbox::with(&[("a.toml", example.model_text())]);
        sandbox.ok("convert a.toml b.xml");
        sandbox.ok("convert b.xml c.toml");
        let input = example.input_column().map(|(name, _)| format!("--set {name}=0")).unwrap_or_default();
        let input = input + if example.has_fixed_cells() { "--condition genotype=wt" } else { "" };
        let solve = |file| {
            let table = sandbox.ok(&format!("solve {file} --until 40 --every 10 --method lna {input}")).out;
            numbers(&table, "sd")
        };
        assert_near(&solve("c.toml"), &solve("a.toml"), 1e-6);
    }
}
