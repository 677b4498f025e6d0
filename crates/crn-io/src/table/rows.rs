//! The numbers of a table, once its text is no longer needed.

use crn_model::{Model, Result};

use super::cells::{Cells, too_many};
use super::convert::Converter;
use super::grid::Line;
use crate::file::out_of_memory;
use crate::limits;

pub(super) struct Rows {
    pub keys: Vec<Key>,
    /// For each row in the order of the file, the measured values and then the inputs.
    values: Vec<f64>,
    /// For each row, the period that its time lies in, if columns say so.
    pub periods: Vec<f64>,
    pub cells: Cells,
    width: usize,
    measured: usize,
    /// The values in a row of a record.
    record_width: usize,
    /// The rows of data so far, with those that are left out.
    count: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Key {
    pub time: f64,
    /// The cell's position among the names or, if it is fixed, its row from 1.
    pub cell: u32,
    pub line: u32,
    /// The position of the row's values.
    pub row: u32,
    pub slot: u32,
}

impl Rows {
    /// Makes room for the `expected` number of rows.
    pub(super) fn new(model: &Model, converter: &Converter, expected: usize) -> Result<Self> {
        let (keys, values, periods) = Default::default();
        let (cells, width, measured) =
            (Cells::new(&converter.layout), converter.width(), converter.layout.measured.len());
        let record_width = model.observations().len() + model.inputs().len();
        let mut rows = Self { keys, values, periods, cells, width, measured, record_width, count: 0 };
        rows.check_size(expected, converter)?;
        rows.reserve(expected)?;
        Ok(rows)
    }

    pub(super) fn take(&mut self, line: &Line, converter: &mut Converter) -> Result<()> {
        self.reserve(1)?;
        self.count += 1;
        let Some(place) = converter.row(line, &mut self.values)? else {
            return Ok(());
        };
        let layout = &converter.layout;
        if layout.fixed_cells && self.keys.len() == limits::CELLS {
            return Err(too_many("cells", limits::CELLS));
        }
        let cell =
            if layout.fixed_cells { self.count } else { self.cells.number(&converter.cell(line)?, line, layout)? };
        self.cells.note_conditions(cell, line, layout)?;
        let (line, row, slot) = (line.number as u32, self.keys.len() as u32, place.slot as u32);
        self.keys.push(Key { time: place.reading, cell, line, row, slot });
        self.periods.extend((!converter.periods.is_empty()).then_some(place.period));
        self.check_size(self.keys.len(), converter)
    }

    fn reserve(&mut self, rows: usize) -> Result<()> {
        self.keys
            .try_reserve(rows)
            .and_then(|()| self.values.try_reserve(rows * self.width))
            .map_err(|_| out_of_memory())
    }

    fn check_size(&self, rows: usize, converter: &Converter) -> Result<()> {
        let wide = converter.layout.wide;
        match rows.saturating_mul(if wide { self.measured } else { 1 }) {
            rows if rows > limits::ROWS => Err(too_many(if wide { "rows times cells" } else { "rows" }, limits::ROWS)),
            rows if rows.saturating_mul(self.record_width) > limits::VALUES => Err(too_many("values", limits::VALUES)),
            _ => Ok(()),
        }
    }

    /// The measured values and the inputs of a row.
    pub(super) fn values(&self, key: &Key) -> (&[f64], &[f64]) {
        self.values[key.row as usize * self.width..][..self.width].split_at(self.measured)
    }

    /// The rows of each cell, once they are in order.
    pub(super) fn by_cell(&self) -> impl Iterator<Item = &[Key]> {
        self.keys.chunk_by(|a, b| a.cell == b.cell)
    }

    /// Records cannot report a lack of memory as they grow, so the room that they need is tried first.
    pub(super) fn try_room_for_records(&self) -> Result<()> {
        let bytes = 12 * self.keys.len() + 8 * self.values.len();
        Vec::<u8>::new().try_reserve_exact(2 * bytes).map_err(|_| out_of_memory())
    }
}
