//! `.xlsx` files.

use crn_io::TimeUnit;

use crate::samples::{read, reader, refused, rows, workbook, workbook_parts, zip};

#[test]
fn the_table_is_found_on_any_sheet_and_at_any_offset() {
    let book = workbook(&[("Notes", "Read me"), ("Data", "Plate 3\n\n|cell|Time (h)|y\n|7|0.5|2,5\n|7|1|#N/A||aside")]);
    assert_eq!(read(&reader(), book), "7,0.5,2.5 7,1,");
}

#[test]
fn a_choice_between_sheets_is_announced_and_can_be_made() {
    let book = workbook(&[("One", "time|y\n1|2"), ("Two", "time|y\n1|3")]);
    let table = reader().read_bytes(&book[..], "d.xlsx").unwrap();
    assert_eq!(rows(&table), "1,1,2");
    assert!(table.warnings[0].contains("`Two`"));
    assert_eq!(read(&reader().sheet("two"), &book[..]), "1,1,3");
    refused(reader().sheet("Three").read_bytes(book, "d.xlsx"), &["`One`, `Two`"]);
}

#[test]
fn dates_are_not_read_as_their_serial_numbers() {
    let book = workbook(&[("S", "time|y\n@45352|1\n@45353.25|2")]);
    refused(reader().read_bytes(&book[..], "d.xlsx"), &["`2024-03-01`", "--time-unit"]);
    let hours = reader().time_unit(TimeUnit::Hours);
    assert_eq!(read(&hours, book), "1,0,1 1,30,2");
    assert_eq!(read(&hours, workbook(&[("S", "time|y\n@0.5|1\n@1.25|2")])), "1,12,1 1,30,2");
}

#[test]
fn fields_without_a_value_are_refused_with_their_row() {
    refused(reader().read_bytes(workbook(&[("S", "time|y\n\n1|=A3*2")]), "d"), &["never calculated", "line 3"]);
    refused(reader().read_bytes(workbook(&[("S", "time|y\n1|#DIV/0!")]), "d"), &["#DIV/0!", "line 2"]);
    refused(reader().read_bytes(workbook(&[("S", "time|y\n1|@45352")]), "d"), &["not a number"]);
}

#[test]
fn other_archives_and_damaged_workbooks_are_named() {
    refused(reader().read_bytes(zip(&[("d.csv".into(), "time,y".into())]), "d.zip"), &["not an .xlsx"]);
    refused(reader().read_bytes(&workbook(&[("S", "time|y\n1|2")])[..300], "d.xlsx"), &["damaged"]);
}

#[test]
fn placeholders_for_formulas_are_not_read_as_zeros() {
    let read = |values: [&str; 2], asks: &str| {
        let mut parts = workbook_parts(&[("S", "time|y|spare\n1|=a|=c\n2|=b|=c")]);
        for (formula, value) in [("a", values[0]), ("b", values[1]), ("c", "0")] {
            parts[0].1 = parts[0].1.replace(&format!("{formula}</f>"), &format!("{formula}</f><v>{value}</v>"));
        }
        parts[2].1 = parts[2].1.replace("</sheets>", &format!("</sheets><calcPr {asks}/>"));
        reader().read_bytes(zip(&parts), "d")
    };
    let stale = "fullCalcOnLoad=\"1\"";
    refused(read(["0", "0"], stale), &["never calculated", "`y`", "line 2"]);
    refused(read(["0", "0"], "calcMode=\"manual\" calcOnSave=\"0\""), &["never calculated"]);
    for (values, asks, warnings) in
        [(["5", "0"], stale, 1), (["0", "0"], "", 1), (["5", "0"], "", 0), (["5", "6"], stale, 0)]
    {
        assert_eq!(read(values, asks).unwrap().warnings.len(), warnings, "{values:?} {asks}");
    }
}
