//! Files from each release open, whole, in this one. A release adds a folder to `tests/stored`, and edits none.

use std::fs;
use std::path::{Path, PathBuf};

use crnfilter::fit::FitSummary;
use crnfilter::io::{TableReader, read_model};
use crnfilter::{ErrorKind, Method, Model, Options, Record, Request, Summary, filter};
use serde_json::Value;

fn releases() -> Vec<PathBuf> {
    let folders = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored")).unwrap();
    let folders: Vec<PathBuf> = folders.map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    folders
}

fn problem(folder: &Path, name: &str) -> (Model, Vec<Record>) {
    let model = read_model(folder.join(name).with_extension("toml")).unwrap().model;
    let records = TableReader::new(&model).read_path(folder.join(name).with_extension("csv")).unwrap().records;
    (model, records)
}

/// Whether `written` has every field of `stored`, with its value.
fn keeps(written: &Value, stored: &Value) -> bool {
    match (written, stored) {
        (Value::Object(new), Value::Object(old)) => {
            old.iter().all(|(key, old)| new.get(key).is_some_and(|new| keeps(new, old)))
        }
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| keeps(new, old))
        }
        _ => written == stored,
    }
}

#[track_caller]
fn assert_whole(written: &str, stored: &str) {
    assert!(keeps(&serde_json::from_str(written).unwrap(), &serde_json::from_str(stored).unwrap()), "{written}");
}

#[test]
fn a_stored_model_and_table_give_the_stored_summary() {
    for folder in releases() {
        let text = fs::read_to_string(folder.join("filter.json")).unwrap();
        let (stored, (model, records)) = (Summary::from_json(&text).unwrap(), problem(&folder, "network"));
        assert_whole(&stored.to_json(), &text);
        let options = Options::new().method(Method::Ffsp).tolerance(1e-6);
        let now = filter(&model, &model.parameters(), &records, &options, &Request::new()).unwrap().summary;
        assert_eq!((now.cells.len(), now.failed.len()), (stored.cells.len(), stored.failed.len()));
        for (now, stored) in now.cells.iter().zip(&stored.cells) {
            assert!((now.log_likelihood - stored.log_likelihood).abs() < 2e-6, "{now:?}");
        }
        for (now, stored) in now.failed.iter().zip(&stored.failed) {
            assert_eq!((now.kind(), now.cell(), now.time()), (stored.kind(), stored.cell(), stored.time()));
        }
    }
}

#[test]
fn stored_fits_open_and_have_their_likelihood() {
    for (folder, file) in releases().iter().flat_map(|folder| [(folder, "posterior.json"), (folder, "mle.json")]) {
        let text = fs::read_to_string(folder.join(file)).unwrap();
        let (stored, (model, records)) = (FitSummary::from_json(&text).unwrap(), problem(folder, "plate"));
        assert_whole(&stored.to_json(), &text);
        let best = stored.parameters(&model).unwrap().with("birth", stored.fitted.best[0]).unwrap();
        let now = Options::new().method(stored.method).build(&model).unwrap().log_likelihood(&best, &records).unwrap();
        assert!((now - stored.fitted.log_likelihood).abs() < 1e-4, "{now}");
        assert_eq!(Summary::from_json(&text).unwrap_err().kind(), ErrorKind::Data);
    }
}

#[test]
fn a_stored_fit_in_leaps_opens_and_has_its_likelihood() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/0.2");
    let text = fs::read_to_string(folder.join("iterated.json")).unwrap();
    let (stored, (model, records)) = (FitSummary::from_json(&text).unwrap(), problem(&folder, "leaps"));
    assert_whole(&stored.to_json(), &text);
    let filter = Options::new()
        .method(stored.method)
        .step(crnfilter::StepSize::Fixed(stored.step.unwrap()))
        .build(&model)
        .unwrap();
    let now = filter.log_likelihood(&stored.parameters(&model).unwrap(), &records).unwrap();
    assert!((now - stored.fitted.log_likelihood).abs() < 0.3, "{now}");
}
