//! Reading a row at a time.

use std::io::{self, BufRead, BufReader, Read};

use crn_io::{CellRow, TableReader, TimeUnit};

use crate::samples::{reader, refused, utf16};

fn brief(row: CellRow) -> String {
    format!("{},{},{}", row.cell, row.row.time(), row.row.values()[0])
}

fn follow(reader: &TableReader, source: impl BufRead) -> String {
    let rows = reader
        .follow(source, "pipe")
        .map(|row| row.map_or_else(|error| format!("line {}!", error.line().unwrap()), brief));
    rows.collect::<Vec<_>>().join(" ")
}

/// Stands for a pipe on which nothing more has arrived.
struct Silent;

impl Read for Silent {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        panic!("the reader waited for more than it needs")
    }
}

#[test]
fn a_row_is_returned_without_waiting_for_the_next() {
    for (text, count) in [("time,y\n1,2\n", 1), ("Run 4\rtime;y\r0,5;2\r1;3\r", 2), ("time,a,b\r\n1,2,3\r\n", 2)] {
        let mut rows = reader().follow(BufReader::new(text.as_bytes().chain(Silent)), "pipe");
        assert_eq!(rows.by_ref().take(count).filter(Result::is_ok).count(), count);
        assert!(rows.take_notes()[0].starts_with("columns used"));
        assert_eq!(rows.has_cells(), text.contains("a,b"));
    }
}

#[test]
fn a_header_that_cannot_work_is_refused_without_waiting() {
    for (text, word) in [("frame,y\n1,2\n2,3\n3,4\n", "--time-column"), ("cell,time,z\na,1,2\n", "observation `y`")] {
        let mut rows = reader().follow(BufReader::new(text.as_bytes().chain(Silent)), "pipe");
        refused(rows.next().unwrap(), &[word]);
        assert!(rows.next().is_none());
    }
}

#[test]
fn the_rows_do_not_depend_on_how_the_bytes_arrive() {
    let text = "\u{feff}Plate 3\r\nCell;Time (h);Y\r\né;0,5;1,250\r\n\r\n# paused\r\nb;0,5;NA\r\né;1;x\r\né;2;3";
    for bytes in [text.into(), utf16(text, true), utf16(text, false)] {
        for size in [1, 2, 7, 4096] {
            assert_eq!(
                follow(&reader(), BufReader::with_capacity(size, &bytes[..])),
                "é,0.5,1.25 b,0.5,NaN line 7! é,2,3"
            );
        }
    }
}

#[test]
fn dates_count_from_the_first_row() {
    let text = "time,y\n2024-03-01 10:00,1\n2024-03-01 11:30,2\n";
    assert_eq!(follow(&reader().time_unit(TimeUnit::Hours), text.as_bytes()), "1,0,1 1,1.5,2");
}

#[test]
fn a_late_contradiction_is_reported() {
    assert_eq!(follow(&reader(), &b"time\ty\n1\t1.234\n2\t2,5\n"[..]), "1,1,1.234 line 3!");
}
