//! Long tables in the dialects that people save them in.

use crn_io::{Column, Decimal, TableReader};
use crn_model::{Model, Observe};

use crate::samples::{builder, read, reader, refused, rows, utf16};

const CLEAN: &str = "cell,time,y\né,0.5,1234.5\né,1.5,\nb,1,-3\n";
const ROWS: &str = "é,0.5,1234.5 é,1.5, b,1,-3";

#[test]
fn every_dialect_gives_the_same_rows() {
    for text in [
        CLEAN,
        &CLEAN.replace('\n', "\r"),
        &CLEAN.replace('\n', ",\r\n"),
        &CLEAN.replace(',', "\t"),
        &CLEAN.replace("time", "\"Time\n(h)\""),
        &CLEAN.replace(',', " , "),
        &format!("\u{feff}sep=;\n{};;\n;;\n", CLEAN.replace(',', ";").replace('.', ",")),
        &format!("% {}", CLEAN.replace("\nb", "\n// lamp off at 1, \"briefly\nb")),
        &format!("```csv\n{CLEAN}```\n"),
        &format!("\"Plate 3\nTime course, first try\nDate,2026-01-05\nTime,10:32\n\n# lab 2\nDetails,Values,\n{CLEAN}"),
        &format!("# {CLEAN}# done\n"),
        &format!("{CLEAN}Total,3,1231.5\nMean,1,615.75\nExported by the reader\n"),
        "site,cell,time,y\nx,é,0.5,1234.5\nx,é,1.5,\nx,b,1,-3\nTotal,,3,1231.5\n",
        "Cell ID;Time (h);Y [a.u.]\n;hours;-\né;1,5;#N/A\nb;1;\u{2212}3\né;0,5;1.234,5",
        "y,time,cell,note,note\n\"1,234.5\",5e-1,e\u{301},\"a\n\"\"b\"\"\"\n#N/A,1.5,é \n   \n-3,1,b",
        ",cell,time,y\n0,é,0.5,1234.5\n1,é,1.5,NaN\n,cell,time,y\n0,b,1.0,-3.0\n",
        "\"cell\" \"time\" \"y\"\n\"1\" \"é\" 0.5 1234.5\n\"2\" \"é\" 1.5 NA\n\"3\" \"b\" 1 -3\n",
        "cell   time (h)  y\né   0.5  1234.5\né   1.5  NA\nb   1    -3\n",
        "| cell | time | y |\n|---|---|---|\n| é | 0.5 | 1 234.5 |\n| é | 1.5 | |\n| b | 1 | -3 |\n",
    ] {
        assert_eq!(reader().read_bytes(text, "d.csv").map(|table| rows(&table)), Ok(ROWS.into()), "{text}");
    }
}

#[test]
fn every_encoding_gives_the_same_rows() {
    let latin: Vec<u8> = CLEAN.chars().map(|c| c as u8).collect();
    let marked = format!("\u{feff}{CLEAN}");
    for bytes in [latin, utf16(&marked, true), utf16(&marked, false), utf16(CLEAN, true), utf16(CLEAN, false)] {
        assert_eq!(read(&reader(), bytes), ROWS);
    }
    for name in ["µ", "37 °C", "Stärke", "crème brûlée", "año", "Ø 5", "5 €", "a–b", "þ", "x²"] {
        let text = format!("cell;time;y\r\n{name};0,5;1\u{a0}234\r\n{name};1;2\r\n");
        assert_eq!(read(&reader(), encoding_rs::WINDOWS_1252.encode(&text).0), read(&reader(), text.as_str()));
    }
    let stray = reader().read_bytes(*b"\xef\xbb\xbftime,y,note\n1,2,\xb5", "d").unwrap();
    assert!(rows(&stray) == "1,1,2" && stray.warnings[0].contains("--encoding"));
    assert_eq!(read(&reader().encoding("shift_jis"), *b"cell,time,y\n\x95\x5c,1,2"), "表,1,2");
}

#[test]
fn faults_are_refused_with_their_line() {
    for (text, words) in [
        ("time,y\n0.5,2\n1.5,two\n", &["`two`", "line 3"][..]),
        ("title\r\n\r\ntime,y\r\n1,2\r\n2,inf\r\n", &["finite", "line 5"]),
        ("time,y\n1,2\n2,3\n1.0,4\n", &["duplicate time 1", "line 2", "line 4"]),
        ("well,time,y\nA,1,2\nB,1,3\n", &["--cell-column 'well'"]),
        ("time,y\n1,2\n,3\n", &["no time", "line 3"]),
        ("time,y\nabout 1,2\n2,3\n", &["`about 1`", "line 2"]),
        ("time,y\nfirst,2\n2,3\n", &["`first`", "line 2"]),
        ("time,y\n1,2\nTotal,3\n2,3\n", &["`Total`", "line 3"]),
        ("time,y\n1,(3)\n", &["minus sign"]),
        ("time,y\n1,#DIV/0!\n", &["spreadsheet error"]),
        ("time,y\n0,5,2\n", &["3 fields", "decimal comma"]),
        ("time y light\n1 2 3\n2 3\n", &["NA", "line 3"]),
        ("time,y,note\n1,2,\"big\n2,3,\n3,4,\n", &["quotation mark", "line 2"]),
        ("time,y,note\n1,2,\"big\n2,3,\"small\"\n", &["quotation mark", "line 2"]),
        ("time,y\n1,\"1,234\"\n", &["ambiguous", "--decimal", "line 2"]),
        ("time;y\n1;1.234\n2;999\n", &["ambiguous", "--decimal", "line 2"]),
        ("cell,time,y\n#REF!,1,2\na,1,2\n", &["no cell", "line 2"]),
        ("time;y\n1;0.5\n2;0,5\n", &["different decimal marks", "line 3"]),
        ("time,y,y\n1,2,3\n", &["`y` repeats"]),
        ("Time (h),Time (min),y\n1,60,3\n", &["--time-column"]),
        ("cell,time,yy\na,1,2\n", &["observation `y`", "`yy`"]),
        ("cell,time,y\na,1,2\n,2,3\n", &["no cell", "line 3"]),
        ("cell,time,y\nWell A,1,2\nwell a,2,3\n", &["spelt in two ways"]),
        ("frame,y\n1,2\n", &["--time-column", "`frame`"]),
        ("1,2\n2,3\n", &["no header"]),
        ("time,y\n", &["no rows"]),
        ("\n \n", &["empty"]),
    ] {
        assert_eq!(refused(reader().read_bytes(text, "d.csv"), words).file(), Some("d.csv"));
    }
    refused(reader().read_bytes(*b"\x1f\x8b\x08", "d.gz"), &["gzip"]);
    refused(reader().read_bytes(*b"\xd0\xcf\x11\xe0", "d.xls"), &[".xlsx"]);
    refused(reader().read_path("no such table.csv"), &["cannot read no such table.csv"]);
}

#[test]
fn an_ambiguous_number_follows_its_column_and_then_the_table() {
    assert_eq!(read(&reader(), "time\ty\n1\t1,234\n2\t0,5\n"), "1,1,1.234 1,2,0.5");
    assert_eq!(read(&reader(), "time\ty\n1\t1,234\n2\t2,000.5\n"), "1,1,1234 1,2,2000.5");
    assert_eq!(read(&reader().decimal(Decimal::Point), "time\ty\n1\t1,234\n"), "1,1,1234");
    assert_eq!(read(&reader().decimal(Decimal::Comma), "time\ty\n1\t1.234\n"), "1,1,1234");
    for (text, expected) in [("time;y\n0,5;1.234\n", "1,0.5,1234"), ("time;y\n1;1,234\n", "1,1,1.234")] {
        let table = reader().read_bytes(text, "d.csv").unwrap();
        assert_eq!(rows(&table), expected);
        assert!(table.warnings[0].contains("--decimal"));
    }
}

#[test]
fn rows_that_only_look_like_asides_are_data() {
    assert_eq!(read(&reader(), "cell,time,y\n#1,1,2\n#2,1,3\n"), "\"#1\",1,2 \"#2\",1,3");
    assert_eq!(read(&reader(), "cell,time,y\na,1,2\nTotal,1,3\nTotal,2,4\n"), "a,1,2 Total,1,3 Total,2,4");
    assert_eq!(read(&reader(), "cell,time,y\na,1,2\nMax,1,3\nb,1,4\n"), "a,1,2 Max,1,3 b,1,4");
    assert_eq!(read(&reader(), "cell,time,y\na,1,2\nA,1,3\n"), "a,1,2 A,1,3");
    let table = reader().read_bytes("time,y\n1,2\n#2,3\n", "d.csv").unwrap();
    assert!(table.warnings[0].contains("line 3"), "{:?}", table.warnings);
}

#[test]
fn options_pick_and_map_columns() {
    let reader = reader().time_column("frame").cell_column("@1").observe("y", "GFP").input("light", "LED*");
    let text = "well,frame,y,GFP,LED 1,LED 2\nA,1,9,2,1,3\nA,2,9,-999.0,TRUE,OVER\n";
    let table = reader.missing("-999").missing("OVER").read_bytes(text, "d.csv").unwrap();
    assert_eq!(rows(&table), "A,1,2,2 A,2,,1");
    let used = "columns used: time from `frame`; cell from `well`; y from `GFP`; \
                input light from the mean of 2 columns: `LED 1`, `LED 2`";
    assert_eq!(table.notes, ["read d.csv: 1 cell, 2 rows", used, "columns left out: `y`"]);
}

#[test]
fn options_that_name_nothing_are_refused() {
    refused(reader().ignore("nots").read_bytes("time,y,notes\n1,2,3", "d"), &["did you mean `notes`"]);
    refused(reader().input("lihgt", "y").read_bytes("time,y\n1,2", "d"), &["did you mean `light`"]);
    refused(reader().time_scale(0.0).read_bytes("time,y\n1,2", "d"), &["positive"]);
}

#[test]
fn every_observation_and_required_input_needs_a_column() {
    let model = builder().observe("Y", Observe::snapshot("X", "none")).input("bg", &[]).build().unwrap();
    let reader = TableReader::new(&model);
    assert_eq!(reader.read_bytes("time,Y,y,BG\n1,2,3,4", "d").unwrap().records[0].values(0), [3.0, 2.0]);
    refused(reader.read_bytes("time,Y,y\n1,2,3", "d"), &["input `bg`"]);
    refused(reader.read_bytes("time,y,bg\n1,2,3", "d"), &["--ignore Y"]);
    let lenient = reader.clone().allow_absent_observations(true);
    assert_eq!(lenient.read_bytes("time,Y,bg\n1,2,3", "d").unwrap().records[0].values(0)[1], 2.0);
    refused(lenient.read_bytes("time,z,bg\n1,2,3", "d"), &["any of `y`, `Y`"]);
    let table = reader.ignore("Y").read_bytes("time,y,bg\n1,2,3", "d").unwrap();
    assert!(matches!(table.records[0].values(0), [2.0, other] if other.is_nan()));
}

#[test]
fn an_observation_may_be_named_like_time() {
    let model = Model::builder().species("T", 1).observe("T", Observe::snapshot("T", "none")).build().unwrap();
    let table = TableReader::new(&model).read_bytes("T,day\n5,1\n", "d").unwrap();
    assert_eq!((table.records[0].times(), table.records[0].values(0)), (&[1.0][..], &[5.0][..]));
}

#[test]
fn columns_in_memory_are_read_like_a_file() {
    let cells = ["é", "b", "é"].map(String::from);
    let time = Column::numbers("Time (h)", &[1.5, 1.0, 0.5]);
    let long = [Column::texts("cell", &cells), time.clone(), Column::numbers("y", vec![f64::NAN, -3.0, 1234.5])];
    assert_eq!(rows(&reader().read_columns(&long, "frame").unwrap()), ROWS);
    let wide = [time.clone(), Column::numbers("a", &[3.0, 2.0, 1.0]), Column::numbers("b", &[f64::NAN, f64::NAN, 7.0])];
    assert_eq!(rows(&reader().read_columns(&wide, "frame").unwrap()), "a,0.5,1 a,1,2 a,1.5,3 b,0.5,7");
    refused(reader().read_columns(&[time.clone(), Column::numbers("y", &[1.0, 2.0])], "frame"), &["2 values"]);
    refused(
        reader().read_columns(&[time, Column::numbers("y", &[1.0, f64::INFINITY, 1.0])], "frame"),
        &["finite", "line 2"],
    );
}
