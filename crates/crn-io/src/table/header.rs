//! Finds the header among title rows, and with it the separator.
//!
//! The header is the first row that names a time column and has times beneath it.

use crn_model::{Error, Model};

use super::delimited::{DELIMITERS, Delimited, Splitter};
use super::grid::{Field, Grid, Line};
use super::options::Options;
use super::{calendar, names, number};
use crate::limits;
use crate::message::{fault, listed};

/// Rows of units or second headers that may stand between the header and the data.
const SUBHEADERS: usize = 3;
/// Rows above a header among which its label is looked for.
pub(super) const LABEL_ROWS: usize = 40;
/// Rows of data that are kept for a first look at the columns.
const SAMPLE: usize = 20;
/// The search stops after this many fields, once it has a few rows.
const SEARCHED_FIELDS: usize = 1_000_000;

/// What the header is recognised by.
pub(super) struct HeaderHints<'a> {
    /// The names of the model's observations and inputs.
    pub names: Vec<&'a str>,
    pub time_column: Option<&'a str>,
    pub line: Option<usize>,
    /// Whether the table may do without times: its cells are fixed, and the model is stationary.
    timeless: bool,
    /// Whether `time_column` may have been meant for another table.
    lenient: bool,
}

impl<'a> HeaderHints<'a> {
    pub(super) fn new(model: &'a Model, options: &'a Options) -> Self {
        let mapped = options.observed.iter().chain(&options.inputs).map(|(_, header)| header.as_str());
        let names = model.observations().iter().map(|observation| observation.name());
        let names = names.chain(model.inputs().iter().map(|input| input.name())).chain(mapped).collect();
        let timeless = options.fixed_cells && options.time_column.is_none() && model.starts_stationary();
        Self {
            names,
            time_column: options.time_column.as_deref(),
            line: options.header_line,
            timeless,
            lenient: options.is_for_inputs,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Score {
    pub has_data: bool,
    fits_data: bool,
    pub names_found: usize,
    time_rank: u8,
}

#[derive(Debug, Default)]
pub(super) struct Header {
    pub line: usize,
    pub names: Vec<String>,
    /// The columns with the best claim to hold the time.
    pub time_columns: Vec<usize>,
    pub score: Score,
    /// The line at which the data begin.
    pub body: usize,
    pub subheaders: Vec<Line<'static>>,
    pub sample: Vec<Line<'static>>,
    /// Whether the rows of data open with `#`, as in a column of cells `#1`, `#2`.
    pub hashed_rows: bool,
    /// A line above the header that looks like data.
    pub data_above: Option<usize>,
    /// The last rows above the header.
    pub above: Vec<Line<'static>>,
    /// Whether the line holds the times themselves, with a row for each cell below it.
    pub sideways: bool,
    /// Whether there are no times. The first observation's column then stands in for theirs.
    pub timeless: bool,
}

impl Header {
    /// The header of a table whose column names are known, and whose data begin on line 1.
    pub(super) fn given(names: Vec<String>, grid: &dyn Grid, hints: &HeaderHints) -> Result<Self, Error> {
        let (time_rank, time_columns) =
            time_columns(&names, hints).ok_or_else(|| no_time_column(&listed(&names), hints))?;
        let mut sample = Vec::new();
        grid.scan(1, &mut |line| {
            sample.push(line.to_owned());
            Ok(sample.len() < SAMPLE)
        })?;
        let score = Score { has_data: true, fits_data: true, names_found: 0, time_rank };
        Ok(Self { line: 0, names, time_columns, score, body: 1, sample, timeless: time_rank == 0, ..Self::default() })
    }

    /// Says what was passed over on the way to the data.
    pub(super) fn report(&self, notes: &mut Vec<String>, warnings: &mut Vec<String>) {
        if let Some(line) = self.data_above {
            warnings
                .push(format!("the header is on line {}, so line {line} and those above it are left out", self.line));
        } else if self.line > 1 {
            notes.push(format!("the header is on line {}", self.line));
        }
        for row in &self.subheaders {
            notes.push(format!("line {} holds no numbers, and is taken for part of the header", row.number));
        }
    }
}

/// The first rows of a table.
#[derive(Default)]
pub(super) struct Head {
    lines: Vec<Line<'static>>,
    fields: usize,
}

impl Head {
    /// Adds a row, and says whether there is room for more.
    fn push(&mut self, line: &Line) -> bool {
        self.fields += line.fields.len();
        self.lines.push(line.to_owned());
        self.lines.len() < limits::TITLE_ROWS + SAMPLE
            && (self.fields < SEARCHED_FIELDS || self.lines.len() <= SUBHEADERS + 2)
    }

    pub(super) fn of_grid(grid: &dyn Grid, hints: &HeaderHints) -> Result<Self, Error> {
        let mut head = Self::default();
        grid.scan(hints.line.unwrap_or(1), &mut |line| Ok(head.push(line)))?;
        Ok(head)
    }

    /// Lines that cannot be split are passed over: above the header they do not matter, and below it they are
    /// refused when the table is read.
    fn of_text(text: &str, delimiter: u8, hints: &HeaderHints) -> Self {
        let (mut head, mut line) = (Self::default(), Line::default());
        let mut splitter = Splitter::new(text, delimiter, 1);
        let mut faults = 0;
        while faults < SAMPLE {
            match splitter.next(&mut line) {
                Ok(true) if line.fields.is_empty() || Some(line.number) < hints.line => {}
                Ok(true) if head.push(&line) => {}
                Ok(_) => break,
                Err(_) => faults += 1,
            }
        }
        head
    }

    pub(super) fn find(&self, hints: &HeaderHints, delimiter: Option<u8>) -> Option<Header> {
        let mut best: Option<Header> = None;
        for (index, line) in self.lines.iter().enumerate() {
            let settled = best.as_ref().is_some_and(|best| best.score.has_data && line.number >= best.body);
            if settled || hints.line.is_some_and(|wanted| wanted != line.number) {
                break;
            }
            // Of two rows with equal claims just above the data, the upper names groups of columns.
            if let Some(header) = self.candidate(index, hints, delimiter)
                && best.as_ref().is_none_or(|best| {
                    header.score > best.score || (header.score == best.score && header.score.has_data)
                })
            {
                best = Some(header);
            }
        }
        if best.as_ref().is_some_and(|best| best.score.has_data) {
            return best;
        }
        (0..self.lines.len()).find_map(|index| self.sideways(index, hints)).or(best)
    }

    fn above(&self, index: usize) -> Vec<Line<'static>> {
        self.lines[index.saturating_sub(LABEL_ROWS)..index].to_vec()
    }

    /// A row of times, above a named row of values.
    fn sideways(&self, index: usize, hints: &HeaderHints) -> Option<Header> {
        let (line, below) = (&self.lines[index], self.lines.get(index + 1)?);
        let (first, _) = times_across(line, hints).filter(|_| hints.line.is_none_or(|wanted| wanted == line.number))?;
        below.fields.get(first..)?.iter().any(Field::is_number).then(|| Header {
            line: line.number,
            time_columns: vec![0],
            score: Score { has_data: true, ..Score::default() },
            above: self.above(index),
            sideways: true,
            ..Header::default()
        })
    }

    fn candidate(&self, index: usize, hints: &HeaderHints, delimiter: Option<u8>) -> Option<Header> {
        let (line, below) = (&self.lines[index], &self.lines[index + 1..]);
        let mut names = header_names(line, delimiter);
        let hashed_rows = below.iter().all(|row| row.commented) && below.iter().all(|row| row.fields.len() > 1);
        let mut rows = below.iter().filter(|row| hashed_rows || !row.commented).peekable();
        // R's `write.table` gives its quoted row names no header at all.
        if rows.peek().is_some_and(|row| line.opens_quoted && row.opens_quoted && row.fields.len() == names.len() + 1) {
            names.insert(0, String::new());
        }
        let (time_rank, time_columns) = time_columns(&names, hints)?;
        let time = time_columns[0];
        if line.get(time).is_time() && hints.line.is_none() {
            return None;
        }
        let is_subheader = |row: &&Line| {
            !row.get(time).text().bytes().any(|b| b.is_ascii_digit()) && !row.fields.iter().any(Field::is_number)
        };
        let subheaders: Vec<Line> =
            std::iter::from_fn(|| rows.next_if(is_subheader)).take(SUBHEADERS).cloned().collect();
        let sample: Vec<Line> = rows.take(SAMPLE).cloned().collect();
        // `Time,10:32` among the details of an export is not a header.
        let is_detail =
            names.iter().any(|name| calendar::is_moment(name)) && names.len() <= 2 || names[time].ends_with(':');
        let score = Score {
            has_data: !is_detail && sample.first().is_some_and(|row| row.get(time).is_time()),
            fits_data: names.len() > 1
                && sample.iter().all(|row| delimiter.is_none() || row.fields.len() <= names.len()),
            names_found: hints
                .names
                .iter()
                .filter(|name| names.iter().any(|header| (0..3).any(|level| names::is_named(header, name, level))))
                .count(),
            time_rank,
        };
        let looks_like_data = |row: &&Line| !row.commented && row.fields.len() > 1 && row.get(time).is_number();
        let last = subheaders.last().unwrap_or(line);
        Some(Header {
            line: line.number,
            body: last.number + last.breaks + 1,
            data_above: self.lines[..index].last().filter(looks_like_data).map(|row| row.number),
            hashed_rows: hashed_rows && !below.is_empty(),
            above: self.above(index),
            sideways: false,
            timeless: time_rank == 0,
            names,
            time_columns,
            score,
            subheaders,
            sample,
        })
    }

    /// Why no header was found.
    pub(super) fn refusal(&self, hints: &HeaderHints) -> Error {
        let widest = self
            .lines
            .iter()
            .take(if hints.line.is_some() { 1 } else { SAMPLE })
            .rev()
            .max_by_key(|line| line.fields.len());
        let Some(line) = widest else {
            return fault("the table is empty", "it needs a header such as `time,y`, and a row for each time");
        };
        let found = listed(line.fields.iter().map(Field::text));
        let times = line.fields.iter().filter(|field| field.is_time() || field.is_blank()).count();
        let error = if times == line.fields.len() || times > 1 && times + 1 == line.fields.len() {
            fault(
                "the table has no header that names a `time` column",
                "add a first row such as `time,y`; if the times run across the top, write `time` in front of them",
            )
        } else {
            no_time_column(&found, hints)
        };
        error.at_line(line.number)
    }
}

fn no_time_column(found: &str, hints: &HeaderHints) -> Error {
    match hints.time_column {
        Some(name) => fault(
            format!("no column is named `{name}`; the table has {found}"),
            "give `--time-column` one of these, or a position such as `@1`",
        ),
        None => fault(
            format!("no column is named `time`; the table has {found}"),
            "say which column holds the time with `--time-column HEADER`, or by position with `--time-column @1`",
        ),
    }
}

/// How many of the last lines hold numbers and at most one other field.
pub(super) fn rows_of_numbers(text: &str) -> usize {
    let is_numbers = |line: &&str| {
        let fields = line.split([',', ';', '\t', ' ']).filter(|field| !field.is_empty());
        let numbers = fields.clone().filter(|field| number::parse_plain(field).is_some()).count();
        numbers >= 2 && numbers + 1 >= fields.count()
    };
    text.lines().rev().take_while(is_numbers).count()
}

fn header_names(line: &Line, delimiter: Option<u8>) -> Vec<String> {
    let mut names: Vec<String> = (0..line.width).map(|column| line.get(column).text().into_owned()).collect();
    // NumPy writes its header as a comment.
    if line.commented && (names[0].len() > 1 || delimiter == Some(b' ')) {
        names[0] = names[0].trim_start_matches(['#', '%', '/', ' ']).to_owned();
    }
    if delimiter == Some(b' ') {
        names.retain(|name| !name.is_empty());
        names.dedup_by(|unit, name| {
            let is_unit = unit.starts_with(['(', '[']);
            if is_unit {
                *name = format!("{name} {unit}");
            }
            is_unit
        });
    }
    names
}

fn time_columns(headers: &[String], hints: &HeaderHints) -> Option<(u8, Vec<usize>)> {
    if let Some(choice) =
        hints.time_column.filter(|choice| !hints.lenient || !names::select(headers, choice).is_empty())
    {
        return Some((1, names::select(headers, choice))).filter(|(_, columns)| !columns.is_empty());
    }
    let rank = |header: &String| if hints.names.contains(&header.as_str()) { 0 } else { names::time_rank(header) };
    let ranks: Vec<u8> = headers.iter().map(rank).collect();
    let Some(best) = ranks.iter().copied().max().filter(|&best| best > 0) else {
        let column = hints.names.iter().filter(|_| hints.timeless).find_map(|name| names::select(headers, name).pop());
        return column.map(|column| (0, vec![column]));
    };
    Some((best, (0..ranks.len()).filter(|&column| ranks[column] == best).collect()))
}

/// If the row is a label and then times: the column of the first time, and the label, which is empty if it names the cells.
pub(super) fn times_across(line: &Line, hints: &HeaderHints) -> Option<(usize, String)> {
    let first = line.fields.iter().position(Field::is_time)?;
    let (labels, times) = line.fields.split_at(first);
    let labels = || labels.iter().map(|field| field.text().into_owned());
    if times.len() < 2 || line.commented || !times.iter().all(Field::is_time) {
        return None;
    }
    let is_time = |label: &String| match hints.time_column {
        Some(choice) => !names::select(std::slice::from_ref(label), choice).is_empty(),
        None => names::time_rank(label) > 0 && !hints.names.contains(&label.as_str()),
    };
    let names_cells = |label: String| names::is_cell_header(&label) || names::is_identifier_header(&label);
    labels().find(is_time).or_else(|| labels().any(names_cells).then(String::new)).map(|label| (first, label))
}

/// The separator that gives the most convincing header, and that header.
pub(super) fn sniff<'a>(text: &'a str, hints: &HeaderHints) -> Result<(Delimited<'a>, Header), Error> {
    let top = &text[..text.floor_char_boundary(4 * limits::LINE_BYTES)];
    let mut best: Option<(Delimited, Header)> = None;
    let mut likeliest = (0, Head::default());
    for delimiter in DELIMITERS {
        let head = Head::of_text(top, delimiter, hints);
        if let Some(header) = head.find(hints, Some(delimiter))
            && best.as_ref().is_none_or(|(_, best)| header.score > best.score)
            // Any title that has the word `time` in it would pass for a header separated by spaces.
            && (delimiter != b' ' || header.score.has_data && header.score.fits_data)
        {
            best = Some((Delimited { text, delimiter }, header));
        }
        let split_rows = head.lines.iter().filter(|line| line.fields.len() > 1).count() + 1;
        if split_rows > likeliest.0 && (delimiter != b' ' || likeliest.0 <= 1) {
            likeliest = (split_rows, head);
        }
    }
    best.ok_or_else(|| {
        let first = Splitter::new(top, b',', 1).next(&mut Line::default()).err();
        first.map_or_else(|| likeliest.1.refusal(hints), |fault| fault.to_error(1))
    })
}
