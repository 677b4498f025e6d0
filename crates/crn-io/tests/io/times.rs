//! Dates, clock times and units.

use crn_io::{DateOrder, TableReader, TimeUnit};

use crate::samples::{reader, refused};

fn table(header: &str, times: &[&str]) -> String {
    format!("{header},y\n{}", times.iter().map(|time| format!("{time},1\n")).collect::<String>())
}

#[track_caller]
fn times(reader: TableReader, header: &str, times: &[&str]) -> Vec<f64> {
    reader.read_bytes(table(header, times), "d").unwrap().records[0].times().to_vec()
}

fn hours() -> TableReader {
    reader().time_unit(TimeUnit::Hours)
}

#[test]
fn dates_count_from_the_earliest_or_from_the_origin() {
    let dates = ["2024-03-01T06:00", "2024-02-28"];
    assert_eq!(times(hours(), "date", &dates), [0.0, 54.0]);
    assert_eq!(times(hours().time_origin("2024-02-27 23:30"), "date", &dates), [0.5, 54.5]);
    assert_eq!(times(hours(), "time", &["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"]), [0.0, 1.0]);
    assert_eq!(times(hours(), "Date,Time", &["2024-03-01,23:30", "2024-03-02,00:15"]), [0.0, 0.75]);
}

#[test]
fn one_date_settles_the_order_of_all() {
    let days = || reader().time_unit(TimeUnit::Days);
    assert_eq!(times(days(), "date", &["01/02/2024", "13/02/2024"]), [0.0, 12.0]);
    assert_eq!(times(days(), "date", &["01/02/2024", "02/13/2024"]), [0.0, 42.0]);
    assert_eq!(times(days().date_order(DateOrder::MonthFirst), "date", &["01/02/2024", "02/02/2024"]), [0.0, 31.0]);
}

#[test]
fn clock_times_and_stated_units_are_converted() {
    assert_eq!(times(hours(), "time", &["0:30:00", "25:15"]), [0.5, 25.25]);
    assert_eq!(times(hours().time_origin("10:00"), "time", &["10:30"]), [0.5]);
    for header in ["Time (min)", "time_min", "Time..min.", "Minutes"] {
        assert_eq!(times(hours(), header, &["90"]), [1.5]);
    }
    assert_eq!(times(reader(), "Time (min)", &["90"]), [90.0]);
    assert_eq!(times(hours().time_scale(2.0).time_shift(-1.0), "Time [s]", &["5400"]), [2.0]);
}

#[test]
fn what_cannot_be_converted_is_refused_with_advice() {
    refused(reader().read_bytes(table("time", &["2024-03-01"]), "d"), &["--time-unit", "line 2"]);
    for (times, words) in [
        (["01/02/2024", "03/04/2024"], ["--date-order", "line 2"]),
        (["13/02/2024", "02/14/2024"], ["other order", "line 3"]),
        (["23:30", "00:30"], ["midnight", "line 3"]),
        (["1.25", "2024-05-01"], ["plain number", "line 3"]),
        (["2024-05-01 10:00Z", "2024-05-01 11:00"], ["time zone", "line 3"]),
        (["45352.5", "45353"], ["serial dates", "line 2"]),
    ] {
        refused(hours().read_bytes(table("time", &times), "d"), &words);
    }
}

#[test]
fn weeks_of_iso_8601_are_dates() {
    let weeks = || reader().time_unit(TimeUnit::Weeks);
    assert_eq!(times(weeks(), "week", &["2020-W52", "2020-W53", "2021W01", "2021-W2"]), [0.0, 1.0, 2.0, 3.0]);
    refused(weeks().read_bytes(table("week", &["2021-W52", "2021-W53"]), "d"), &["`2021-W53`", "line 3"]);
    assert_eq!(times(reader().time_unit(TimeUnit::Days), "date", &["20240131", "20240201"]), [0.0, 1.0]);
}

#[test]
fn a_time_that_starts_again_is_counted_on() {
    for (header, rows, expected) in [
        ("YEAR,WEEK", &["2022,51", "2022,52", "2023,1"][..], &[51.0, 52.0, 53.0][..]),
        ("MMWR year,MMWR week", &["2014,52", ",53", "2015,1"], &[52.0, 53.0, 54.0]),
        ("year,week", &["2020,52", "2021,1", "2022,1"], &[52.0, 54.0, 106.0]),
        ("epiweek", &["202252", "202301"], &[52.0, 53.0]),
        ("week", &["2022-52", "2023-01"], &[52.0, 53.0]),
        ("year,month,day", &["2023,Dec,31", "2024,1,1", "2024,3,1"], &[31.0, 32.0, 92.0]),
        ("year,day", &["2024,366", "2025,1"], &[366.0, 367.0]),
        ("day,Time (h)", &["1,8", "1,20", "2,8"], &[8.0, 20.0, 32.0]),
        ("year,week", &["2022,52", "2023,53"], &[52.0, 53.0]),
        ("week,time", &["52,7", "1,8", "2,9"], &[7.0, 8.0, 9.0]),
    ] {
        assert_eq!(times(reader(), header, rows), expected, "{header}");
        let arrived = reader().follow(std::io::Cursor::new(table(header, rows)), "pipe");
        assert_eq!(arrived.map(|row| row.unwrap().row.time()).collect::<Vec<_>>(), expected, "{header}");
    }
    assert_eq!(times(reader(), "year,week", &["2023,1", "2022,52"]), [52.0, 53.0]);
    assert_eq!(times(reader().time_column("month"), "year,month", &["2022,12", "2023,1"]), [12.0, 13.0]);
    assert_eq!(times(hours(), "day,time", &["1,23:00", "2,1:00"]), [23.0, 25.0]);
    let wide = reader().read_bytes("Year,Week,Leeds,York\n2022,52,1,2\n2023,1,3,4\n", "d").unwrap();
    assert_eq!(crate::samples::rows(&wide), "Leeds,52,1 Leeds,53,3 York,52,2 York,53,4");
}

#[test]
fn a_time_that_may_start_again_is_not_sorted_in_silence() {
    let warnings = |header, rows| reader().read_bytes(table(header, rows), "d").unwrap().warnings.concat();
    assert!(warnings("week", &["51", "52", "1", "2"]).contains("new year"));
    assert!(warnings("month,day", &["1,30", "1,31", "2,1"]).contains("`month`"));
    assert!(warnings("year,week", &["2015,52", "2016,1"]).contains("52 weeks"));
    assert_eq!(warnings("year,week", &["2022,52", "2023,1"]), "");
    refused(reader().read_bytes(table("year,time", &["2022,52", "2023,1"]), "d"), &["starts again", "`year`"]);
}
