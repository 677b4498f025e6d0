//! Tables as instruments and other programs lay them out.

use crn_io::{TableReader, TimeUnit};
use crn_model::Observe;

use crate::samples::{builder, read, reader, refused, rows, workbook};

/// For the observations `y` and `RFP`.
fn two() -> TableReader {
    TableReader::new(&builder().observe("RFP", Observe::snapshot("X", "normal(1)")).build().unwrap())
}

#[track_caller]
fn same(reader: &TableReader, shaped: impl Into<Vec<u8>>, plain: &str) {
    let expected = two().read_bytes(plain, "plain").unwrap().records;
    assert_eq!(reader.read_bytes(shaped, "shaped").unwrap().records, expected);
}

const WELLS: &str = "cell,time,y,RFP\nA1,0,1,5\nA1,0.5,3,7\nA2,0,2,6\nA2,0.5,4,8\n";

#[test]
fn one_row_for_each_observable() {
    let plain = "time,y,RFP,light\n0,1,2,\n1,3,,7\n2,,4,\n";
    same(&two(), "time,observable,value\n0,y,1\n0,RFP,2\n1,y,3\n1,light,7\n1,OD,high\n2,rfp,4\n", plain);
    same(&two(), "what;time;light;Value (a.u.)\nRFP;2;;4\nRFP;0;;2\ny;1;7;3\ny;0;;1\n", plain);
    let mapped = two().observe("y", "green").input("light", "LED");
    same(&mapped, "time,channel,value\n0,green,1\n0,RFP,2\n1,green,3\n1,LED,7\n2,RFP,4\n", plain);
    same(&two(), "time,channel,A1,A2\n0,y,1,2\n0,RFP,5,6\n0.5,y,3,4\n0.5,RFP,7,8\n", WELLS);
    assert_eq!(read(&reader(), "time,a,note\n0,1,\n1,2,light\n"), "a,0,1 a,1,2");
    refused(two().read_bytes("time,observable,value\n0,y,1\n1,,2\n0,RFP,2\n", "d"), &["names no observable", "line 3"]);
    let slip = two().read_bytes("time,observable,value\n0,y,1\n0,RFP,2\n1,RFP*,2\n1,OD,2\n", "d").unwrap();
    assert!(slip.warnings[0].ends_with(": `RFP*`"));
    refused(two().read_bytes("cell,time,observable,value\na,0,y,1\nA,0,RFP,2\n", "d"), &["spelt in two ways"]);
    assert_eq!(read(&reader(), "cell,time,variable,counts\na,1,GFP,2\n"), "a,1,2");

    refused(two().read_bytes("time,observable,value\n0,y,1\n0,mCherry,2\n", "d"), &["`RFP`", "`mCherry`"]);
    refused(reader().read_bytes("time,variable,value\n0,A1,1\n0,A2,2\n", "d"), &["--cell-column 'variable'"]);
    refused(two().read_bytes("time,observable,value\n0,y,1\n0,RFP,2\n0,y,3\n", "d"), &["duplicate", "line 4"]);
    refused(two().read_bytes("time,observable,value,light\n0,y,1,0\n0,RFP,2,1\n", "d"), &["an input is 1", "line 3"]);
}

#[test]
fn petab_has_a_cell_for_each_condition_and_none_for_its_noise() {
    let text = "observableId\tpreequilibrationConditionId\tsimulationConditionId\tmeasurement\ttime\tnoiseParameters\n\
                obs_y\t\tlow\t1\t0\t30\nobs_y\t\thigh\t2\t0\tsd_y\nobs_y\t\tlow\t3\t1\t30\n";
    let table = reader().read_bytes(text, "d").unwrap();
    assert_eq!((rows(&table), table.warnings), ("low,0,1 low,1,3 high,0,2".into(), vec![]));
}

#[test]
fn what_describes_a_measurement_is_not_silently_a_cell() {
    let table = reader().read_bytes("time,value,dose\n0,1,5\n", "d").unwrap();
    assert!(rows(&table) == "value,0,1" && table.warnings[0].contains("`dose`"));
    for header in ["GFP_err", "noiseParameters", "sigma", "Area", "plate"] {
        let table = reader().read_bytes(format!("time,GFP,{header}\n0,1,5\n"), "d").unwrap();
        assert!(table.warnings[0].contains(&format!("`{header}` taken for a cell")));
    }
}

const BLOCKS: &str = "Plate,3\nRead 1,y\n\n\"OD:600\"\n\nTime,T° OD:600,A1,A2\n0:00:00,37,9,9\n\n\
    \"y:485,528\"\n\nTime,\"T° y:485,528\",A1,A2\n0:00:00,37,1,2\n0:30:00,36.8,3,4\n0:00:00\n\n\
    RFP:579,616\nTime,\"T° RFP:579,616\",A2,A1\n0:00:00,37,6,5\n0:30:00,37,8,7\n\nResults\nWell,Max V\nA1,3\n";

#[test]
fn a_block_for_each_channel() {
    let hours = two().time_unit(TimeUnit::Hours);
    same(&hours, BLOCKS, WELLS);
    same(&hours.clone().observe("y", "485"), BLOCKS.replace("y:", "GFP:"), WELLS);
    let sheet = "y\n|time|A1|A2\n|0|1|2\n|0.5|3|4\nRFP\n|time|A1\n|0|5\n|0.5|7\nRFP\n|time|A2\n|0|6\n|0.5|8";
    same(&two(), workbook(&[("S", sheet)]), WELLS);
    assert_eq!(read(&reader().time_unit(TimeUnit::Hours), BLOCKS), "A1,0,1 A1,0.5,3 A2,0,2 A2,0.5,4");

    refused(hours.read_bytes(BLOCKS.replace("RFP", "Red"), "d"), &["no block", "`Red:579,616`", "--observe"]);
    refused(hours.read_bytes(BLOCKS.replace("0:30:00,36.8", "soon,36.8"), "d"), &["`soon`", "line 13"]);
    refused(hours.read_bytes(BLOCKS.replace("OD:", "y:"), "d"), &["duplicate time"]);
}

#[test]
fn wells_in_rows() {
    let text = "Gain;60\n\nLabel: y\nMode;Top\nCycle Nr.;1;2\nTime [s];0;1800\nTemp. [°C];37;36,9\nA1;1;3\nA3\nA2;2;4\n\n\
                RFP\nCycle Nr.;1;2\nTime [s];0;1800\nA1;5;7\nA2;6;8\n\nEnd Time:;10:32\n";
    same(&two().time_unit(TimeUnit::Hours), text, WELLS);
    same(&two(), "time,0,1\nRFP,2,4\ny,1,\n", "time,y,RFP\n0,1,2\n1,,4\n");
    assert_eq!(read(&reader(), workbook(&[("S", "Run 2\n\n|time|0|1\n|a|1|2")])), "a,0,1 a,1,2");
    let table = reader().read_bytes("well,0,0.5\nA1,1,3\n", "d").unwrap();
    assert!(rows(&table) == "A1,0,1 A1,0.5,3" && table.warnings[0].contains("times run across line 1"));
    refused(reader().read_bytes("time,0,1\na,1,2\nb,1,2,3\n", "d"), &["more values", "line 3"]);
    refused(reader().follow(&b"time,0,1\na,1,2\n"[..], "pipe").next().unwrap(), &["--follow"]);
}

#[test]
fn observables_are_joined_as_they_arrive() {
    let text = "time,observable,value\n0,y,1\n0,RFP,2\n1,y,3\n2,RFP,4\n";
    let arrived = two().follow(text.as_bytes(), "pipe").map(|row| row.unwrap().row);
    let arrived: Vec<String> = arrived.map(|row| format!("{} {:?}", row.time(), row.values())).collect();
    assert_eq!(arrived, ["0 [1.0, 2.0]", "1 [3.0, NaN]", "2 [NaN, 4.0]"]);
}

#[test]
fn encodings_go_by_the_names_that_python_gives_them() {
    use encoding_rs::*;
    for (labels, encoding, name) in [
        ("latin-1 latin_1 iso8859_1 cp1252", WINDOWS_1252, "é"),
        ("cp932 ms932 shift-jis", SHIFT_JIS, "表"),
        ("euc_jp eucjp", EUC_JP, "表"),
        ("cp936", GBK, "表"),
        ("cp949 euc_kr", EUC_KR, "표"),
        ("mac_roman macroman", MACINTOSH, "é"),
        ("latin-2 iso8859_2", ISO_8859_2, "ł"),
        ("utf-8-sig utf_8_sig utf_8", UTF_8, "é"),
    ] {
        for label in labels.split(' ') {
            let bytes = encoding.encode(&format!("cell,time,y\n{name},1,2")).0.into_owned();
            assert_eq!(read(&reader().encoding(label), bytes), format!("{name},1,2"), "{label}");
        }
    }
    assert_eq!(read(&reader().encoding("utf_16_be"), crate::samples::utf16("cell,time,y\n表,1,2", false)), "表,1,2");
}

#[test]
fn a_unit_in_latin_1_and_utf_16_with_no_mark_keep_their_letters() {
    assert_eq!(read(&reader(), *b"cell,time,y\n5\xb5M,1,3\n5\xb5M,2,5\n"), "5µM,1,3 5µM,2,5");
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        let bytes: Vec<u8> = "cell,time,y\nKč,1,−3\n".encode_utf16().flat_map(order).collect();
        assert_eq!(read(&reader(), bytes), "Kč,1,-3");
    }
}

#[test]
fn a_file_that_mixes_encodings_is_named_as_such() {
    let split = reader().read_bytes(*b"cell,time,y\n\xc3\xa9,1,2\n\xe9,2,3\n", "d").unwrap();
    assert!(split.warnings.iter().any(|text| text.contains("one encoding")), "{:?}", split.warnings);
    let error = reader().read_bytes(*b"time,y,note\n1,\xe2\x88\x922,\n2,3,5 \xb5M\n", "d").unwrap_err();
    assert!(error.help().unwrap().contains("one encoding"), "{error}");
}
