//! Turns each line into rows at once, by what the earlier lines have shown.

use std::collections::{BTreeMap, HashMap};

use crn_model::{Model, Result, Row};

use super::body::Body;
use super::cells::Cells;
use super::convert::{Converter, Place};
use super::grid::Line;
use super::header::Header;
use super::names;
use super::observables::Merger;
use super::options::Options;
use crate::message::{fault, shown};

/// A row, and the cell that it belongs to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CellRow {
    /// The name of the cell: `1` where the table has none.
    pub cell: String,
    /// The row, as an online filter takes it.
    pub row: Row,
    /// Each column by which a parameter differs, with the cell's level.
    pub conditions: Vec<(String, String)>,
}

impl CellRow {
    fn new(cell: &str, row: Row, conditions: &[(String, String)], replicates: bool) -> Self {
        Self {
            cell: cell.to_owned(),
            row: if replicates { row.replicate() } else { row },
            conditions: conditions.to_vec(),
        }
    }
}

type Conditions = Vec<(String, String)>;

pub(super) struct Arrivals {
    model: Model,
    replicates: bool,
    pub delimiter: u8,
    pub converter: Converter,
    body: Body,
    cells: Cells,
    /// The rows of data so far, with those that are left out.
    count: usize,
    /// Whether the warning about decimal marks has been given.
    warned: bool,
    /// The first period, and whether times are counted on from it.
    counting: Option<(f64, bool)>,
    /// The last row of each cell and slot, while that is not settled.
    last: HashMap<(String, usize), Place>,
    /// For each cell, a time that still lacks some of its observables.
    pending: BTreeMap<String, (f64, Merger, Conditions)>,
}

impl Arrivals {
    pub(super) fn new(model: &Model, options: &Options, header: &Header, delimiter: u8) -> Result<Self> {
        let converter = Converter::new(model, options, header, Some(delimiter))?;
        let (body, cells) = (Body::new(header, &converter.layout), Cells::new(&converter.layout));
        let (count, warned, counting, last, pending) = Default::default();
        Ok(Self {
            model: model.clone(),
            replicates: options.replicates,
            delimiter,
            converter,
            body,
            cells,
            count,
            warned,
            counting,
            last,
            pending,
        })
    }

    pub(super) fn rows(
        &mut self,
        line: &Line,
        notes: &mut Vec<String>,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<CellRow>> {
        if self.body.is_skipped(line) {
            return Ok(Vec::new());
        }
        self.count += 1;
        let mut values = Vec::new();
        let Some(place) = self.convert(line, &mut values, warnings)? else {
            return Ok(Vec::new());
        };
        self.converter.timeline.anchor(notes, warnings)?;
        let (name, conditions) = self.cell(line, warnings).map_err(|error| error.at_line(line.number))?;
        let offset = self.offset(&name, place, notes, warnings).map_err(|error| error.at_line(line.number))?;
        let (layout, time) = (&self.converter.layout, self.converter.timeline.time(place.reading + offset));
        let (measured, inputs) = values.split_at(layout.measured.len());
        let cells: Vec<(String, &[f64])> = if layout.wide {
            let columns =
                layout.measured.iter().flatten().enumerate().filter(|&(index, _)| self.converter.may_be_cell(index));
            columns
                .map(|(index, &column)| (names::cell_name(&layout.label(column)).into(), &measured[index..=index]))
                .collect()
        } else {
            vec![(name, measured)]
        };
        let mut rows = Vec::new();
        for (cell, measured) in cells {
            let of_cell = |row: Row| CellRow::new(&cell, row, &conditions, self.replicates);
            let Some(observables) = &layout.observables else {
                rows.push(of_cell(Row::new(time, measured).with_inputs(inputs).on_line(line.number)));
                continue;
            };
            let (earlier, mut merger, _) =
                self.pending.remove(&cell).unwrap_or_else(|| (time, Merger::new(&self.model), Vec::new()));
            if earlier != time {
                rows.extend(merger.take(earlier).map(of_cell));
            }
            merger.add(place.slot, measured[0], inputs, line.number)?;
            if layout.fixed_cells || merger.has(&observables.required) {
                rows.extend(merger.take(time).map(of_cell));
            } else {
                self.pending.insert(cell, (time, merger, conditions.clone()));
            }
        }
        Ok(rows)
    }

    /// The name and the conditions of a row's cell.
    fn cell(&mut self, line: &Line, warnings: &mut Vec<String>) -> Result<(String, Conditions)> {
        let layout = &self.converter.layout;
        let (cell, name) = if layout.fixed_cells {
            // Nothing of a fixed cell is needed again, and a stream may hold any number of them.
            self.cells = Cells::new(layout);
            (0, self.count.to_string())
        } else {
            let cell = self.cells.number(&self.converter.cell(line)?, line, layout)?;
            (cell, self.cells.names.list[cell as usize].clone())
        };
        warnings.append(&mut self.cells.warnings);
        self.cells.note_conditions(cell, line, layout)?;
        let levels =
            self.cells.levels(cell, layout).map(|level| level.map(|(column, level)| (column.into(), level.into())));
        Ok((name, levels.collect::<Result<_>>()?))
    }

    fn convert(&mut self, line: &Line, values: &mut Vec<f64>, warnings: &mut Vec<String>) -> Result<Option<Place>> {
        let others =
            |converter: &Converter| converter.layout.observables.as_ref().map_or(0, |names| names.others.len());
        let known = others(&self.converter);
        let mut place = self.converter.row(line, values)?;
        if let Some(other) = self.converter.layout.observables.as_ref().and_then(|names| names.others.get(known)) {
            warnings.push(format!("the rows of {} are left out; `--observe` maps them", shown(other)));
        }
        if let Some((text, earlier)) = self.converter.settle()? {
            if earlier < line.number {
                let message = format!("this row shows that {} on line {earlier} was misread", shown(&text));
                return Err(fault(message, "start again with `--decimal` or `--date-order`").at_line(line.number));
            }
            values.clear();
            place = self.converter.row(line, values)?;
        }
        if let Some(warning) = self.converter.marks.warning.take().filter(|_| !self.warned) {
            self.warned = true;
            warnings.push(warning);
        }
        Ok(place)
    }

    /// What to add to a time that starts again with each period.
    fn offset(&mut self, cell: &str, place: Place, notes: &mut Vec<String>, warnings: &mut Vec<String>) -> Result<f64> {
        let Converter { periods, layout, .. } = &self.converter;
        if place.period.is_nan() || layout.fixed_cells && !periods.packed {
            return Ok(0.0);
        }
        let (first, counts_on) = self.counting.get_or_insert((place.period, periods.packed));
        if !*counts_on
            && let Some(last) = self.last.insert((cell.to_owned(), place.slot), place)
            && place.period > last.period
            && place.reading <= last.reading
        {
            *counts_on = periods.holds(last.reading - place.reading);
            if *counts_on {
                periods.report(&layout.headers, [*first, place.period], notes, warnings);
            } else {
                periods.object(&layout.headers, layout.time, warnings)?;
            }
        }
        Ok(if *counts_on { periods.between(*first, place.period) } else { 0.0 })
    }

    /// The rows that were still waiting for an observable when the table ended.
    pub(super) fn remaining(&mut self) -> Vec<CellRow> {
        let mut rows = Vec::new();
        for (cell, (time, mut merger, conditions)) in std::mem::take(&mut self.pending) {
            rows.extend(merger.take(time).map(|row| CellRow::new(&cell, row, &conditions, self.replicates)));
        }
        rows
    }

    /// What only the whole table shows.
    pub(super) fn report(&self, notes: &mut Vec<String>, warnings: &mut Vec<String>) -> Result<()> {
        let layout = &self.converter.layout;
        self.body.report(warnings);
        layout.selection.report(&layout.headers, notes, warnings)?;
        layout
            .observables
            .iter()
            .try_for_each(|names| names.report(&self.model, &layout.label(names.column), notes, warnings))
    }
}
