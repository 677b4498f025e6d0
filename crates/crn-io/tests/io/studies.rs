//! Which rows are kept, and which of them make a cell.

use crn_io::{Table, TableReader};

use crate::samples::{builder, read, reader, refused, rows};

const STUDY: &str = "rep,well,strain,time,y\n1,A1,wt,0,1\n1,A2,mut,0,2\n2.0,A1,wt,1,3\n2,A2,WT,1,4\n";

fn table(reader: &TableReader, text: &str) -> Table {
    reader.read_bytes(text, "d").unwrap()
}

#[test]
fn several_columns_name_a_cell() {
    let reader = reader().cell_columns(["rep", "well"]);
    assert_eq!(read(&reader, STUDY), "1|A1,0,1 1|A2,0,2 2|A1,1,3 2|A2,1,4");
    assert_eq!(table(&reader, "rep,well,time,y\na|b,c,0,1\na,b|c,1,2\n").records.len(), 2);
    let last = reader.follow(STUDY.as_bytes(), "pipe").last().unwrap();
    assert_eq!(last.unwrap().cell, "2|A2");
}

#[test]
fn where_keeps_rows() {
    let by_well = || reader().cell_column("well");
    assert_eq!(read(&by_well().keep_where("rep", "2"), STUDY), "A1,1,3 A2,1,4");
    let either = by_well().keep_where("rep", "1").keep_where("strain", "wt").keep_where("strain", "mut");
    assert_eq!(read(&either, STUDY), "A1,0,1 A2,0,2");
    assert_eq!(either.follow(STUDY.as_bytes(), "pipe").count(), 2);
    assert!(table(&by_well().keep_where("strain", "wt"), STUDY).warnings[0].contains("leaves out `WT`"));
    assert_eq!(read(&reader().keep_where("plate", "2"), "plate,time,a\n1,0,bad\n2,0,5\n"), "a,0,5");
    refused(by_well().keep_where("strain", "ko").read_bytes(STUDY, "d"), &["no row has `ko`", "`wt`, `mut`"]);
    refused(by_well().keep_where("strian", "wt").read_bytes(STUDY, "d"), &["did you mean `strain`"]);
}

#[test]
fn fixed_cells_are_named_by_their_row() {
    let (fixed, text) = (reader().fixed_cells(true), "cell,rep,time,y\n0,1,5,1\n\n0,2,5,2\n0,2,0,3\n");
    let all = table(&fixed, text);
    assert_eq!((rows(&all), all.warnings), ("1,5,1 2,5,2 3,0,3".into(), vec![]));
    assert_eq!(read(&fixed.clone().keep_where("rep", "2"), text), "2,5,2 3,0,3");
    assert_eq!(fixed.follow(text.as_bytes(), "pipe").map(|row| row.unwrap().cell).collect::<Vec<_>>(), ["1", "2", "3"]);
    refused(fixed.read_bytes("time,a,b\n0,1,2\n", "d"), &["a cell is a row"]);
    refused(
        reader().read_bytes(text, "d"),
        &["--cell-column 'rep' --cell-column 'cell'", "--fixed-cells", "--replicates"],
    );
}

#[test]
fn fixed_cells_of_a_stationary_model_need_no_times() {
    let stationary = builder().reaction("decay", "X ->", 1).stationary(true).build().unwrap();
    let text = "barcode,y\nAAC,4\nGGT,0\n";
    assert_eq!(read(&TableReader::new(&stationary).fixed_cells(true), text), "1,0,4 2,0,0");
    refused(reader().fixed_cells(true).read_bytes(text, "d"), &["`time`"]);
}

#[test]
fn a_column_that_changes_within_a_cell_draws_a_warning() {
    let warnings = |text| table(&reader(), text).warnings;
    assert!(
        warnings("cell,Rep_num,time,y\na,1,0,1\na,2,1,2\n")[0].contains("--cell-column 'Rep_num' --cell-column 'cell'")
    );
    assert!(warnings("well,time,y\nA,0,1\nB,1,2\n")[0].contains("--cell-column 'well'"));
    assert_eq!(warnings("cell,rep,cell area,phase,time,y\na,1,5,G1,0,1\na,1,6,S,1,2\nb,2,5,G1,0,1\n"), [""; 0]);
    assert_eq!(warnings("region,time,y\nX,0,1\nX,1,2\n"), [""; 0]);
}

#[test]
fn numbers_that_restart_draw_a_warning_and_a_film_does_not() {
    let warns = |has: &dyn Fn(usize, usize) -> bool| {
        let rows = (0..5).flat_map(|time| {
            (1..=40).filter(move |&cell| has(time, cell)).map(move |cell| format!("c{cell},{time},1\n"))
        });
        table(&reader(), &format!("cell,time,y\n{}", rows.collect::<String>()))
            .warnings
            .concat()
            .contains("--fixed-cells")
    };
    let totals = [31, 40, 22, 35, 28];
    assert!(warns(&|time, cell| cell <= totals[time]));
    assert!(warns(&|time, cell| cell <= totals[time] && (cell + time) % 9 != 0));
    assert!(!warns(&|_, _| true));
    assert!(!warns(&|time, cell| time <= cell % 7));
    assert!(!warns(&|time, cell| (cell + time) % 5 != 0));
}

#[test]
fn a_record_carries_the_levels_that_by_names() {
    let model = builder().parameter("k", 1).by("k", "strain").parameter("g", 1).by("g", "cell").build().unwrap();
    let reader = TableReader::new(&model);
    let text = "cell;Strain;time;y\na;wt;0;1\na;;1;2\nb;0,5;0;3\n";
    let records = table(&reader, text).records;
    assert_eq!(records.iter().map(|record| record.condition("strain").unwrap()).collect::<Vec<_>>(), ["wt", "0.5"]);
    assert_eq!(
        reader.follow(text.as_bytes(), "pipe").nth(1).unwrap().unwrap().conditions,
        [("strain".into(), "wt".into())]
    );
    let mut written = Vec::new();
    crn_io::write_records(&mut written, &model, &records).unwrap();
    assert_eq!(reader.read_bytes(written, "again").unwrap().records, records);

    refused(reader.read_bytes("cell,time,y\na,0,1\n", "d"), &["differs by `strain`"]);
    refused(reader.read_bytes(text.replace("a;;", "a;ko;"), "d"), &["from `wt` to `ko`", "line 3", "--cell-column"]);
    refused(reader.clone().fixed_cells(true).read_bytes(text, "d"), &["no value in column `Strain`", "line 3"]);
}

#[test]
fn replicates_share_a_time() {
    let reader = reader().replicates(true);
    for text in ["time,y\n1,2\n0,1\n1,3\n", "time,observable,value\n1,y,2\n0,y,1\n1,y,3\n"] {
        assert_eq!(read(&reader, text), "1,0,1 1,1,2 1,1,3");
    }
    assert_eq!(table(&reader, "replicate,time,y\n1,1,2\n2,1,3\n").warnings, [""; 0]);
    let mut record = crn_model::Record::new(&builder().build().unwrap(), "1");
    reader.follow(&b"time,y\n1,2\n1,3\n"[..], "pipe").for_each(|row| record.push(&row.unwrap().row).unwrap());
    assert_eq!(record.times(), [1.0, 1.0]);
}

#[test]
fn where_warns_of_blanks_below_a_value_that_it_keeps() {
    let warnings = table(&reader().keep_where("dose", "1"), "cell,dose,time,y\na,1,0,9\na,,1,8\nb,2,0,7\n").warnings;
    assert!(warnings.len() == 1 && warnings[0].contains("blank in column `dose`, first on line 3"), "{warnings:?}");
}

#[test]
fn wells_in_rows_carry_their_conditions() {
    let text = "well,strain,0,1\nA1,wt,9,8\nA2,mut,7,6\n";
    assert_eq!(read(&reader().keep_where("strain", "mut"), text), "A2 mut,0,7 A2 mut,1,6");
    let model = builder().parameter("k", 1).by("k", "strain").build().unwrap();
    let records = table(&TableReader::new(&model), text).records;
    assert_eq!(records.iter().map(|record| record.condition("strain").unwrap()).collect::<Vec<_>>(), ["wt", "mut"]);
}

#[test]
fn a_year_is_never_dropped_in_silence() {
    let skipping = table(&reader(), "YEAR,WEEK,y\n2021,10,9\n2021,11,8\n2022,30,7\n");
    assert!(rows(&skipping) == "1,10,9 1,11,8 1,82,7" && skipping.warnings[0].contains("within each `YEAR`"));
    assert_eq!(read(&reader(), "YEAR,WEEK,y\n2021,10,9\n2021,11,8\n2022,12,7\n"), "1,10,9 1,11,8 1,12,7");
    assert_eq!(read(&reader().fixed_cells(true), "year,week,y\n2022,52,9\n2023,1,8\n"), "1,52,9 2,53,8");
    assert_eq!(read(&reader(), "Report Year,Week,y\n2023,W01,8\n2022,W52,9\n"), "1,52,9 1,53,8");
    let newest_first = table(&reader(), "week,y\n2,9\n1,8\n52,7\n51,6\n").warnings;
    assert!(newest_first[0].contains("starts again"), "{newest_first:?}");
}

#[test]
fn a_block_with_a_longer_label_is_another_quantity() {
    let two =
        TableReader::new(&builder().observe("z", crn_model::Observe::snapshot("X", "normal(1)")).build().unwrap());
    let blocks =
        |first: &str| format!("{first}\nTime,A1\n0,9\n1,9\n\ny corrected\nTime,A1\n0.1,7\n\nz\nTime,A1\n0,1\n");
    assert_eq!(table(&two, &blocks("y")).records[0].times(), [0.0, 1.0]);
    assert!(table(&two, &blocks("y raw")).warnings[0].contains("are joined as `y`"));
}
