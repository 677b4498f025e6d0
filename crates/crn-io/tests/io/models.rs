//! Model files as they are saved, and models that name other files.

use std::fs;

use crn_io::{ModelFormat, parse_model, read_model};

use crate::samples::{reaction, refused, sbml, utf16};
use crate::sbml::rule;

#[test]
fn encodings_and_pasting_do_not_change_a_model() {
    let toml = "name = \"Café\"\n[species]\nX = 2\n".to_owned();
    for (text, format) in
        [(toml, ModelFormat::Toml), (sbml("").replace("id=\"m\"", "name=\"Café\""), ModelFormat::Sbml)]
    {
        let expected = parse_model(&*text, "m").unwrap().model.to_toml();
        for bytes in [
            text.chars().map(|c| c as u8).collect(),
            utf16(&format!("\u{feff}{text}"), true),
            format!("\u{feff}\r\n{}", text.replace('\n', "\r")).into_bytes(),
            format!("```text\n{}\n```\n", text.replace(' ', "\u{a0}")).into_bytes(),
        ] {
            let loaded = parse_model(bytes, "m").unwrap();
            assert_eq!((loaded.model.to_toml(), loaded.format), (expected.clone(), format));
        }
    }
    assert_eq!(refused(parse_model("\n```toml\n[species]\nX = \"k\"\n```", "m"), &["`k`"]).line(), Some(4));
    refused(parse_model(" \n", "m"), &["empty"]);
}

#[test]
fn toml_adds_to_a_network_and_replaces_its_entries() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("n.xml"),
        sbml(&(reaction("x", "A -> B", "(times k r A)") + &rule("r", "(delay k 1)"))),
    )
    .unwrap();
    let toml = r#"network = "n.xml"
        species.A = "poisson(3)"
        parameters.k = 9
        inputs.r = {}
        priors.k = "gamma(1, 1)"
        observations.y = { kind = "snapshot", signal = "B / c", noise = "none" }"#;
    let path = folder.path().join("m.toml");
    fs::write(&path, toml).unwrap();
    let model = read_model(&path).unwrap().model;
    assert_eq!(model.species(), ["A", "B"]);
    assert!(model.initial().is_random(0));
    assert_eq!(model.reactions()[0].propensity().evaluate(&[2.0, 0.0], &model.parameters(), &[0.5]), 9.0);
    assert_eq!(model.observations()[0].signal().unwrap().evaluate(&[0.0, 10.0], &model.parameters(), &[]), 2.0);
    assert!(!model.to_toml().contains("network"));

    for (text, words) in [
        (toml.replace("inputs.r = {}", ""), ["a delay", "n.xml"]),
        (toml.replace("n.xml", "absent.xml"), ["cannot read", "m.toml"]),
        (toml.replace("n.xml", "m.toml"), ["not SBML", "m.toml"]),
        (toml.replace("n.xml", "."), ["not a file", "m.toml"]),
    ] {
        fs::write(&path, text).unwrap();
        refused(read_model(&path), &words);
    }
    refused(parse_model(toml, "m"), &["read it from its path"]);
}
