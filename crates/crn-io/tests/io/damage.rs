//! Damaged input gives a sound result or a clear error, and never a panic.

use crn_io::{Table, TableReader, TimeUnit, parse_model, to_sbml};
use crn_model::{Model, Result};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::events::event;
use crate::samples::{FULL_MODEL, LANGUAGE, reaction, reader, sbml, utf16, workbook, workbook_parts, zip};
use crate::sbml::{function, initially, rule};

/// `PROPTEST_CASES` asks for a longer run.
pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    let cases = std::env::var("PROPTEST_CASES").ok().and_then(|cases| cases.parse().ok()).unwrap_or(cases);
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

const SPLINTERS: &str = "\" ' , ; \t \n \r # - . : / = ( ) [ ] { } < > ^ * @ \0 é 表 \u{feff} \u{a0} \u{2028} 0 -1 1e308 \
    1e999 4294967296 99999999999999999999 NaN time cell signal A B k X Total ``` <apply> </apply> <minus/> <ci>A</ci> \
    <cn>0</cn> &amp; <!--";

/// Applies a few slips to one of the samples: to bytes, or to whole words and lines, which keeps more files readable.
fn damaged(samples: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let slip = (0..9u8, any::<Index>(), any::<Index>(), select(SPLINTERS.split(' ').collect::<Vec<_>>()), any::<u8>());
    (select(samples), prop::collection::vec(slip, 1..4)).prop_map(|(mut bytes, slips)| {
        for (kind, here, there, splinter, byte) in slips {
            let (at, from) = (here.index(bytes.len() + 1), there.index(bytes.len() + 1));
            let span = |at: usize, inside: &dyn Fn(&u8) -> bool| {
                at - bytes[..at].iter().rev().take_while(|b| inside(b)).count()
                    ..at + bytes[at..].iter().take_while(|b| inside(b)).count()
            };
            let word = |at| span(at, &|b| b.is_ascii_alphanumeric() || b"._".contains(b));
            let line = |at| span(at, &|b| *b != b'\n');
            let (place, new): (_, Vec<u8>) = match kind {
                0 => (at..bytes.len(), Vec::new()),
                1 => (at..(at + usize::from(byte % 16)).min(bytes.len()), vec![byte]),
                2 => (at..at, splinter.into()),
                3 | 4 => (word(at), splinter.into()),
                5 | 6 => (word(at), bytes[word(from)].into()),
                7 => (line(at), bytes[line(from)].into()),
                _ => (line(at), Vec::new()),
            };
            bytes.splice(place, new);
        }
        bytes
    })
}

/// Checks that an error can be shown, and passes a result on.
fn survived<T>(outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| assert!(error.render().starts_with("error") && !error.message().is_empty())).ok()
}

fn check_table(outcome: Result<Table>) {
    for record in survived(outcome).iter().flat_map(|table| &table.records) {
        assert!(!record.is_empty() && record.times().is_sorted_by(|a, b| a < b));
        assert!(
            record
                .rows()
                .all(|row| row.time().is_finite() && !row.values().iter().chain(row.inputs()).any(|x| x.is_infinite()))
        );
    }
}

/// A model that was read can be written in both formats, and read again.
fn check_model(bytes: Vec<u8>) {
    let Some(model) = survived(parse_model(bytes, "m")).map(|loaded| loaded.model) else {
        return;
    };
    assert_eq!(Model::from_toml(&model.to_toml()).unwrap().species(), model.species());
    if let Some(text) = survived(to_sbml(&model)) {
        let again = parse_model(text, "again").unwrap().model;
        assert_eq!((again.species(), again.reactions().len()), (model.species(), model.reactions().len()));
    }
}

fn tables() -> Vec<Vec<u8>> {
    let texts = [
        "Plate 3\ncell,Time (h),y,light,note\n,h,-,-\na,0.5,\"1,234.5\",1,\"x\ny\"\n#b,1,2,,\nb,1.5,NA,0\nTotal,2,3\n",
        ";time;a;b;light\r\n0;0,5;1.234;2;1\r\n1;1;;3,5;\r\n",
        "Read\n\ny\nTime,T° y,A1,A2\n0:00,37,1,2\n1:00,37,3,4\n\nOD\nTime,T° OD,A1,A2\n0:00,37,1,2\n",
        "y\nCycle Nr.,1,2\nTime [s],0,60\nA1,1,2\nA2,3,4\n\nOD\nTime [s],0,60\nA1,1,2\n",
        "year,week,cell,observable,value\n2022,52,a,y,1\n2022,52,a,light,0\n2023,1,a,y,2\n",
        "date\ttime\ty\n01/02/2024\t10:00:01.5\t1\n13/02/2024\t1:30 PM\t2\n",
        "\"time\" \"y\"\n\"1\" 2024-03-01T10:00+01:00 2\n\"2\" 2024-03-02T10:00Z NA\n",
    ];
    texts.iter().map(|&text| text.into()).chain([utf16(&format!("\u{feff}{}", texts[1]), true)]).collect()
}

fn readers() -> impl Strategy<Value = TableReader> {
    (0..6).prop_map(|choice| match choice {
        0 => reader(),
        1 => reader().time_unit(TimeUnit::Hours),
        2 => reader().time_unit(TimeUnit::Hours).time_column("@2").observe("y", "*"),
        3 => reader().fixed_cells(true).keep_where("@1", "0"),
        4 => reader().cell_columns(["@1", "@3"]),
        _ => reader().header_line(2).ignore("@4"),
    })
}

fn sbml_models() -> Vec<Vec<u8>> {
    let parts = [
        function("f", "(lambda (bvar x) (bvar y) (divide x (plus y (root (degree 3) x))))"),
        r#"<listOfSpecies><species id="S" compartment="c" initialConcentration="0.5" constant="true"/></listOfSpecies>"#.into(),
        rule("r", "(@f B k)"),
        initially("A", "(times k B)"),
        event("e", "(and (geq time k) (lt time 9))", &[("A", "(plus A 1)"), ("c", "(times c 2)")]),
        event("g", "(gt A 20)", &[("B", "(piecewise (piece 1 (lt time 2)) (otherwise 0))")]),
        reaction("x", "A A S <-> B", "(times c (minus (times S A (minus A 1)) (times r B)))"),
    ];
    vec![
        sbml(&parts.join("\n")).into(),
        to_sbml(&Model::from_toml(FULL_MODEL).unwrap()).unwrap().into(),
        to_sbml(&Model::from_toml(LANGUAGE).unwrap()).unwrap().into(),
    ]
}

const SHEET: &str = "Plate\n|cell|time|y\n|a|@45352.5|1.5\n|a|@45353|#N/A\n|b|@45354|2,5";

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn expressions(bytes in damaged(vec!["-2^-X * exp(k) / (1.5e-3 + min(X, k, 2)) - sqrt(abs(log(X)))".into()])) {
        let model = Model::builder().species("X", 1).parameter("k", 2).build().unwrap();
        if let Some(expr) = survived(model.parse(&String::from_utf8_lossy(&bytes))) {
            let value = |expr: &crn_model::Expr| expr.evaluate(&[3.0], &[2.0], &[]);
            // What is printed means the same, unless a constant in it has overflowed.
            if let Ok(again) = model.parse(&model.format(&expr)) {
                prop_assert!(value(&again) == value(&expr) || value(&expr).is_nan());
            }
        }
    }

    #[test]
    fn toml_models(bytes in damaged(vec![FULL_MODEL.into()])) {
        check_model(bytes);
    }

    #[test]
    fn sbml_files(bytes in damaged(sbml_models())) {
        check_model(bytes);
    }

    #[test]
    fn text_tables(bytes in damaged(tables()), reader in readers()) {
        reader.follow(&bytes[..], "pipe").for_each(|row| drop(survived(row)));
        check_table(reader.read_bytes(bytes, "d"));
    }

    #[test]
    fn workbook_archives(bytes in damaged(vec![workbook(&[("S", SHEET)])]), reader in readers()) {
        check_table(reader.read_bytes(bytes, "d"));
    }

    #[test]
    fn workbook_contents(
        (part, bytes) in select(vec![0, 0, 0, 1, 2, 3, 4])
            .prop_flat_map(|part| (Just(part), damaged(vec![workbook_parts(&[("S", SHEET)]).remove(part).1.into()]))),
        reader in readers(),
    ) {
        let mut parts = workbook_parts(&[("S", SHEET)]);
        parts[part].1 = String::from_utf8_lossy(&bytes).into();
        check_table(reader.read_bytes(zip(&parts), "d"));
    }
}
