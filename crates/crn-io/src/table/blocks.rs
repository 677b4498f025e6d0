//! Tables as plate readers save them: a block for each channel, with the times down a column or across a row.

use crn_model::Result;

use super::grid::{BLANK, Field, Grid, Line};
use super::header::{self, Header, HeaderHints};
use super::names;
use crate::limits;
use crate::message::{fault, past_limit};

/// The times and values under one label.
#[derive(Default)]
pub(super) struct Block {
    pub label: Option<String>,
    /// The time's header, then the others.
    pub headers: Vec<String>,
    pub rows: Vec<Line<'static>>,
    /// Where the times run across: the headers before them, and each cell's fields under those.
    pub described_by: Vec<String>,
    descriptions: Vec<Line<'static>>,
}

impl Block {
    /// Where the times run across, a row for each cell and time: the time, `observation`, the value, the cell's name
    /// and its description.
    pub(super) fn long_rows(&self, observation: &str) -> Vec<Line<'static>> {
        let (text, mut rows) = (|text: &str| Field::Text(text.to_owned().into()), Vec::new());
        for (column, description) in (1..).zip(&self.descriptions) {
            for row in &self.rows {
                let mut line = description.to_owned();
                let own =
                    [row.get(0).to_owned(), text(observation), row.get(column).to_owned(), text(&self.headers[column])];
                line.fields.splice(..0, own);
                line.trim();
                rows.push(line);
            }
        }
        rows
    }
}

/// The name of a block: what follows `T°` in its header, or else the text just above it, or else its last `Label` line.
pub(super) fn label(above: &[Line], headers: &[String]) -> Option<String> {
    let texts = |line: &Line| -> Vec<String> {
        line.fields.iter().filter(|field| !field.is_blank()).map(|field| field.text().into_owned()).collect()
    };
    let is_counter = |texts: &Vec<String>| texts.len() > 2 && names::is_index_header(&texts[0]);
    let mut rows = above.iter().rev().filter(|line| !line.commented).map(texts).filter(|t| !is_counter(t)).peekable();
    // An unquoted `GFP:485,528` is split in two.
    let is_title =
        |texts: &Vec<String>| texts.len() == 1 || texts.len() == 2 && texts[0].trim_end_matches(':').contains(':');
    let title = rows.next_if(is_title).or_else(|| rows.find(|texts| names::fold(&texts[0]).starts_with("label")));
    let beside = headers.iter().find_map(|header| header.strip_prefix("T° ")).map(str::to_owned);
    beside.or(title.map(|texts| texts.join(",")))
}

fn repeats_header(line: &Line, header: &Header) -> bool {
    let time = header.time_columns[0];
    line.fields.len() > 1 && line.get(time).text().eq_ignore_ascii_case(&header.names[time])
}

/// Whether the header comes again with a label or with other columns. Files that were merely joined have neither.
pub(super) fn has_second_block(grid: &dyn Grid, header: &Header) -> Result<bool> {
    let (mut found, mut labelled) = (false, false);
    if header.line > 1 || header.names.iter().any(|name| names::is_temperature(name)) {
        grid.scan(header.body, &mut |line| {
            let differs = || header.names.iter().enumerate().any(|(column, name)| line.get(column).text() != *name);
            found = repeats_header(line, header) && (labelled || differs());
            labelled = !line.commented && (line.fields.len() == 1 || !line.get(header.time_columns[0]).is_time());
            Ok(!found)
        })?;
    }
    Ok(found)
}

pub(super) fn time_first(line: &Line, time: usize) -> Line<'static> {
    let mut line = line.to_owned();
    line.fields.resize(line.fields.len().max(time + 1), BLANK.clone());
    line.fields[..=time].rotate_right(1);
    line
}

pub(super) fn check_size(fields: usize) -> Result<()> {
    if fields <= limits::BLOCK_FIELDS {
        return Ok(());
    }
    let message = format!("the blocks have more than {} fields", limits::BLOCK_FIELDS);
    Err(past_limit(message, "save a long table, with `cell`, `time` and a column for each observation"))
}

/// Cuts a grid into blocks.
#[derive(Default)]
pub(super) struct BlockFinder {
    pub blocks: Vec<Block>,
    /// The lines since the last row of a block.
    above: Vec<Line<'static>>,
    /// How many rows of numbers belong to no block, and the line of the first.
    pub left_out: Option<(usize, usize)>,
    fields: usize,
}

impl BlockFinder {
    pub(super) fn new(header: &Header) -> Self {
        Self { above: header.above.clone(), ..Self::default() }
    }

    fn open(&mut self, headers: Vec<String>) {
        self.blocks.push(Block { label: label(&self.above, &headers), headers, ..Block::default() });
        self.above.clear();
    }

    fn pass_over(&mut self, line: &Line, is_data: bool) {
        if is_data {
            self.left_out.get_or_insert((0, line.number)).0 += 1;
        }
        self.above.drain(..self.above.len().saturating_sub(header::LABEL_ROWS));
        self.above.push(line.to_owned());
    }

    fn add(&mut self, fields: usize) -> Result<&mut Block> {
        self.above.clear();
        self.fields += fields;
        check_size(self.fields)?;
        Ok(self.blocks.last_mut().expect("the scan starts at a header"))
    }

    pub(super) fn upright(&mut self, grid: &dyn Grid, header: &Header) -> Result<()> {
        let time = header.time_columns[0];
        let mut headers = header.names.clone();
        headers[..=time].rotate_right(1);
        self.open(headers);
        let (mut is_open, mut next) = (true, header.body);
        grid.scan(header.body, &mut |line| {
            let row = time_first(line, time);
            let has_numbers = row.fields[1..].iter().any(Field::is_number);
            let has_time = row.get(0).is_time() && row.fields.len() > 1;
            let is_total = line.fields.iter().any(|field| names::is_summary(&field.text()));
            if line.commented {
                self.pass_over(
                    line,
                    line.get(0).text().trim_start_matches('#').starts_with(char::is_numeric) && has_numbers,
                );
            } else if repeats_header(line, header) && !row.get(1).is_time() {
                self.open(row.fields.iter().map(|field| field.text().into_owned()).collect());
                is_open = true;
            } else if is_open && !is_total && (has_time || has_numbers && line.number == next && line.fields.len() > 2)
            {
                self.add(row.fields.len())?.rows.push(row);
            } else {
                // A run that was stopped early is padded with times alone.
                is_open &= row.get(0).is_time() || self.blocks.last().is_some_and(|block| block.rows.is_empty());
                self.pass_over(line, has_numbers && row.get(0).is_time());
            }
            next = line.number + line.breaks + 1;
            Ok(true)
        })
    }

    pub(super) fn sideways(&mut self, grid: &dyn Grid, header: &Header, hints: &HeaderHints) -> Result<()> {
        // The column of the first time, and the line on which a row would continue the block.
        let (mut start, mut next) = (1, 0);
        grid.scan(header.line, &mut |line| {
            let name = || {
                let parts = line.fields.iter().take(start).filter(|field| !field.is_blank()).map(Field::text);
                parts.collect::<Vec<_>>().join(" ")
            };
            let values = line.fields.get(start..).unwrap_or_default();
            let times = self.blocks.last().map_or(0, |block| block.rows.len());
            if let Some((first, name)) = header::times_across(line, hints) {
                self.open(vec![name]);
                let row = |time: &Field| Line { number: line.number, fields: vec![time.to_owned()], ..Line::default() };
                let block = self.add(line.fields.len())?;
                block.rows.extend(line.fields[first..].iter().map(row));
                block.described_by = line.fields[..first].iter().map(|field| field.text().into_owned()).collect();
                start = first;
            } else if line.commented || values.is_empty() || name().ends_with(':') || names::is_index_header(&name()) {
                self.pass_over(line, false);
                if line.number != next {
                    return Ok(true);
                }
            } else if line.number == next || values.len() == times {
                if values.len() > times || name().is_empty() {
                    let message = "the row has no name, or more values than there are times";
                    return Err(fault(message, "name each row, and give each column a time").at_line(line.number));
                }
                let block = self.add(times)?;
                block.headers.push(name());
                let fields = line.fields[..start].iter().map(Field::to_owned).collect();
                block.descriptions.push(Line { number: line.number, fields, ..Line::default() });
                block.rows.iter_mut().zip(start..).for_each(|(row, at)| row.fields.push(line.get(at).to_owned()));
            } else {
                self.pass_over(line, values.iter().filter(|field| field.is_number()).count() > 1);
                return Ok(true);
            }
            next = line.number + line.breaks + 1;
            Ok(true)
        })
    }
}
