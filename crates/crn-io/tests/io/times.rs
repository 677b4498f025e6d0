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
