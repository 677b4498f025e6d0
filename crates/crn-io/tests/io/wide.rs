//! Tables with one column a cell.

use crn_io::TableReader;
use crn_model::{Model, Observe, Start};

use crate::samples::{builder, read, reader, refused, rows};

const PLATE: &str = "\u{feff}Time (h),Cell 1,Cell 2,Background,Background\n0,5,,1,3\n0.5,,7,2,\n1,6,,,\n1.5,,,,";

#[test]
fn a_cell_ends_at_its_last_value_and_shares_the_averaged_inputs() {
    let expected = "Cell 1,0,5,2 Cell 1,0.5,,2 Cell 1,1,6, Cell 2,0,,2 Cell 2,0.5,7,2";
    assert_eq!(read(&reader().input("light", "background"), PLATE), expected);
}

#[test]
fn a_header_that_the_averaged_columns_share_is_named_once() {
    let table = reader().input("light", "background").read_bytes(PLATE, "d").unwrap();
    assert!(table.notes[1].ends_with("from the mean of 2 columns: `Background`"), "{:?}", table.notes);
}

#[test]
fn a_repeated_header_must_be_left_out_or_mapped() {
    refused(reader().read_bytes(PLATE, "d"), &["`Background` repeats", "--ignore", "--input", "line 1"]);
    refused(reader().read_bytes(PLATE.replace("Background", "light"), "d"), &["`light` repeats"]);
    let expected = "Cell 1,0,5 Cell 1,0.5, Cell 1,1,6 Cell 2,0, Cell 2,0.5,7";
    assert_eq!(read(&reader().ignore("Background"), PLATE), expected);
    assert_eq!(read(&reader().observe("y", "cell *"), PLATE), expected);
}

#[test]
fn a_cell_with_its_own_start_begins_at_its_first_value() {
    let model = builder().start(Start::FirstRow).build().unwrap();
    assert_eq!(read(&TableReader::new(&model), "time,a,b,light\n0,1,,4\n1,2,3,\n"), "a,0,1,4 a,1,2, b,1,3,4");
}

#[test]
fn row_numbers_and_remarks_are_not_cells() {
    for header in ["", "Unnamed: 0", "X", "...1", "Frame"] {
        let table = reader().read_bytes(format!("{header},time,a,b,note\n1,0,5,6,fine\n2,1,7,8,\n"), "d").unwrap();
        assert_eq!(rows(&table), "a,0,5 a,1,7 b,0,6 b,1,8", "{header}");
        assert!(table.notes.iter().any(|note| note.starts_with("columns left out") && note.ends_with("`note`")));
    }
}

#[test]
fn text_among_a_cells_numbers_is_refused() {
    refused(reader().read_bytes("time,a,b\n0,1,low\n1,2,3\n", "d"), &["`low`", "`b`", "line 2"]);
    refused(reader().read_bytes("time,a,b\n0,1,5 RLU\n", "d"), &["`5 RLU`"]);
    refused(reader().read_bytes("time,a\n0,low\n", "d"), &["`low`"]);
}

#[test]
fn a_long_table_with_a_misnamed_column_is_not_taken_for_a_wide_one() {
    let model = Model::builder().species("A", 1).species("B", 1).observe("photons", Observe::snapshot("A", "none"));
    let reader = TableReader::new(&model.build().unwrap());
    for text in ["time,photon,area\n1,2,3", "time,A,B\n1,2,3", "id,time,value\n7,2,3"] {
        refused(reader.read_bytes(text, "d"), &["--observe photons="]);
    }
    assert_eq!(reader.observe("photons", "*").read_bytes("time,A,B\n1,2,3", "d").unwrap().records.len(), 2);
}

#[test]
fn a_column_of_means_draws_a_warning() {
    assert!(
        reader().read_bytes("time,a,b,Mean\n0,1,3,2\n", "d").unwrap().warnings[0].contains("`Mean` taken for a cell")
    );
}
