//! Excel workbooks (`.xlsx`), read a cell at a time.

use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{CellErrorType, DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use crn_model::Error;

use super::delimited::trim;
use super::formulas::Formulas;
use super::grid::{BLANK, Field, Grid, Line, Visit, opens_comment};
use super::header::{Head, Header, HeaderHints};
use crate::limits;
use crate::message::{amount, fault, listed, past_limit, shown};

pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

/// One sheet of an open workbook.
pub(super) struct Sheet<'a> {
    book: RefCell<Xlsx<Cursor<&'a [u8]>>>,
    pub name: String,
    /// Other sheets that could have been read as well.
    pub alternatives: Vec<String>,
    /// Those that the last scan met.
    pub formulas: RefCell<Formulas>,
}

/// Opens the sheet that is `wanted`, or else the first visible one whose header suits the model best.
pub(super) fn open<'a>(
    bytes: &'a [u8],
    wanted: Option<&str>,
    hints: &HeaderHints,
) -> Result<(Sheet<'a>, Header), Error> {
    let formulas = RefCell::new(check_archive(bytes)?);
    let book = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let all: Vec<_> =
        book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet).cloned().collect();
    let chosen = all.iter().filter(|sheet| match wanted {
        Some(wanted) => sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase(),
        None => sheet.visible == SheetVisible::Visible,
    });
    let mut sheet = Sheet { book: RefCell::new(book), name: String::new(), alternatives: Vec::new(), formulas };
    let mut found = Vec::new();
    let mut refusal = None;
    for candidate in chosen {
        sheet.name.clone_from(&candidate.name);
        let head = Head::of_grid(&sheet, hints)?;
        match head.find(hints, None) {
            Some(header) => found.push((candidate.name.clone(), header)),
            None => refusal = refusal.or_else(|| Some(head.refusal(hints))),
        }
    }
    let rank = |header: &Header| (header.score.has_data, header.score.names_found);
    let best = found.iter().map(|(_, header)| rank(header)).max();
    let mut found = found.into_iter().filter(|(_, header)| Some(rank(header)) == best);
    let Some((name, header)) = found.next() else {
        return Err(refusal.unwrap_or_else(|| {
            let missing = wanted.map_or("no visible sheet".into(), |name| format!("no sheet {}", shown(name)));
            fault(
                format!("the workbook has {missing}"),
                format!("give `--sheet` one of {}", listed(all.iter().map(|sheet| &sheet.name))),
            )
        }));
    };
    (sheet.name, sheet.alternatives) = (name, found.map(|(name, _)| name).collect());
    Ok((sheet, header))
}

/// Unpacks everything once and keeps nothing. That tests the checksums, and the true size where the stated one is wrong.
fn check_archive(bytes: &[u8]) -> Result<Formulas, Error> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let Some(main) = archive.file_names_raw().position(|name| name.to_ascii_lowercase().ends_with(b"workbook.xml"))
    else {
        return Err(fault(
            "the file is a zip archive, but not an .xlsx workbook",
            "unpack an archive first; save a spreadsheet of another kind (.ods, .xlsb, .numbers) as .xlsx or CSV",
        ));
    };
    let mut room = limits::WORKBOOK_BYTES as u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let size = if part.size() > room {
            part.size()
        } else {
            io::copy(&mut part.take(room + 1), &mut io::sink()).map_err(damaged)?
        };
        room = room.checked_sub(size).ok_or_else(|| {
            past_limit(
                format!("the workbook unpacks to more than {}", amount(limits::WORKBOOK_BYTES)),
                "save the sheet as CSV",
            )
        })?;
    }
    let part = archive.by_index(main).map_err(damaged)?;
    Ok(Formulas::of_workbook(&io::read_to_string(part.take(limits::SBML_BYTES as u64)).unwrap_or_default()))
}

fn damaged(error: impl Display) -> Error {
    fault(format!("the workbook is damaged: {error}"), "open it in a spreadsheet and save it again, as .xlsx or CSV")
}

impl Grid for Sheet<'_> {
    fn scan(&self, from: usize, visit: &mut Visit) -> Result<(), Error> {
        let mut book = self.book.borrow_mut();
        let mut cells = book.worksheet_cells_reader(&self.name).map_err(damaged)?;
        let mut line = Line::default();
        let mut area = 0;
        let mut formulas = self.formulas.borrow_mut();
        formulas.columns.clear();
        loop {
            let cell = cells.next_cell_with_formula_metadata().map_err(damaged)?;
            let number = cell.as_ref().map(|cell| cell.pos.0 as usize + 1);
            if number != Some(line.number) && !line.fields.is_empty() {
                line.trim();
                line.commented = matches!(&line.fields[0], Field::Text(text) if opens_comment(text));
                area += line.width;
                if line.number >= from && !visit(&line)? {
                    return Ok(());
                }
                line.fields.clear();
            }
            let (Some(cell), Some(number)) = (cell, number) else {
                return Ok(());
            };
            line.number = number;
            let (column, field) = (cell.pos.1 as usize, field(cell.value, cell.formula.is_some()));
            if cell.formula.is_some() && number >= from && (formulas.stale || !field.is_blank()) {
                formulas.note(column, number, field.is_blank() || field == Field::Number(0.0));
            }
            if field.is_blank() {
                continue;
            }
            if column >= limits::COLUMNS || area > limits::VALUES {
                return Err(past_limit(
                    format!("the sheet spans more than {} fields", limits::VALUES),
                    "clear whatever stands far to the right of the table",
                ));
            }
            if column >= line.fields.len() {
                line.fields.resize(column + 1, BLANK.clone());
            }
            line.fields[column] = field;
        }
    }
}

fn field(value: DataRef<'_>, has_formula: bool) -> Field<'_> {
    Field::Text(match value {
        DataRef::Int(value) => return Field::Number(value as f64),
        DataRef::Float(value) => return Field::Number(value),
        DataRef::Bool(value) => return Field::Number(value.into()),
        DataRef::SharedString(text) => trim(text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            trim(&text).to_owned().into()
        }
        DataRef::DateTime(moment) => moment_text(moment).into(),
        DataRef::Error(CellErrorType::NA) => Cow::Borrowed("#N/A"),
        DataRef::Error(error) => error.to_string().into(),
        // A program that writes formulas leaves their values for a spreadsheet to work out. They are not missing data.
        DataRef::Empty => Cow::Borrowed(if has_formula { "=(a formula that was never calculated)" } else { "" }),
    })
}

/// A date in ISO 8601, or a duration as `h:mm:ss`, to the millisecond that Excel keeps.
fn moment_text(moment: ExcelDateTime) -> String {
    let days = moment.as_f64();
    if !(0.0..2_958_466.0).contains(&days) {
        return format!("{days} days");
    }
    // A clock time that has run past midnight is stored as a date early in 1900.
    if moment.is_duration() || days < 61.0 {
        let ms = (days * 86_400_000.0).round() as u64;
        return format!("{}:{:02}:{:02}.{:03}", ms / 3_600_000, ms / 60_000 % 60, ms / 1000 % 60, ms % 1000);
    }
    let (year, month, day, hour, minute, second, ms) = moment.to_ymd_hms_milli();
    format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{ms:03}")
        .replace(" 00:00:00.000", "")
        .replace(".000", "")
}
