//! Past a limit, the refusal names it.

use crn_io::{limits, parse_model, read_model};
use crn_model::{ErrorKind, Result};

use crate::samples::{reaction, reader, refused, sbml};
use crate::sbml::function;

#[track_caller]
fn past<T: std::fmt::Debug>(outcome: Result<T>, limit: impl ToString) {
    assert_eq!(refused(outcome, &["limit", &limit.to_string()]).kind(), ErrorKind::Limit);
}

#[test]
fn an_oversized_file_is_refused_unread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(limits::TABLE_BYTES as u64 + 1).unwrap();
    past(reader().read_path(file.path()), "1 GiB");
    past(read_model(file.path()), "64 MiB");
    past(parse_model(format!("a = [{}]", "1,".repeat(limits::TOML_BYTES / 2)), "m"), "8 MiB");
}

#[test]
fn tables_have_limits() {
    past(reader().read_bytes(format!("time,y\n1,2\n{}", ",".repeat(limits::COLUMNS)), "d"), limits::COLUMNS);
    let cells: String = (0..1000).map(|cell| format!(",c{cell}")).collect();
    past(reader().read_bytes(format!("time{cells}\n{}", "1\n".repeat(limits::ROWS / 1000 + 1)), "d"), limits::ROWS);
    past(reader().read_bytes(format!("time,y\n1,2\n2,\"{}\"", "x".repeat(limits::LINE_BYTES)), "d"), "16 MiB");
    let endless = std::io::BufReader::new(std::io::repeat(b'x'));
    past(reader().follow(endless, "pipe").next().unwrap(), "16 MiB");
}

#[test]
fn nesting_is_read_up_to_its_limit_and_refused_beyond() {
    let nested = |depth| {
        sbml(&reaction("x", "A <-> B", &format!("{}(minus A B){}", "(times 2 ".repeat(depth), ")".repeat(depth))))
    };
    assert_eq!(parse_model(nested(limits::XML_DEPTH - 10), "m").unwrap().model.reactions().len(), 2);
    past(parse_model(nested(limits::XML_DEPTH), "m"), limits::XML_DEPTH);
    past(parse_model(nested(50_000), "m"), limits::XML_DEPTH);
    for (open, close) in [("(", ")"), ("-", ""), ("2^", ""), ("exp(", ")")] {
        past(parse_model(format!("species.X = \"{}1{}\"", open.repeat(50_000), close.repeat(50_000)), "m"), 200);
    }
    for (open, close) in [("[", "]"), ("{a=", "}")] {
        refused(parse_model(format!("species.X = {}1{}", open.repeat(50_000), close.repeat(50_000)), "m"), &["TOML"]);
    }
    refused(parse_model(format!("{}a = 1", "a.".repeat(50_000)), "m"), &["TOML"]);
}

#[test]
fn small_files_cannot_stand_for_huge_ones() {
    let twice = |i: usize| function(&format!("f{}", i + 1), &format!("(lambda (bvar x) (@f{i} (@f{i} x)))"));
    let functions = function("f0", "(lambda (bvar x) (plus x x))") + &(0..8).map(twice).collect::<String>();
    past(parse_model(sbml(&(functions + &reaction("x", "A ->", "(@f8 A)"))), "m"), limits::SBML_TERMS);
    refused(parse_model("<!DOCTYPE sbml [<!ENTITY a \"aa\">]><sbml>&a;</sbml>", "m"), &["DOCTYPE"]);
    let attributes: String = (0..=limits::XML_ATTRIBUTES).map(|i| format!(" a{i}=\"\"")).collect();
    past(parse_model(format!("<sbml{attributes}/>"), "m"), limits::XML_ATTRIBUTES);
}
