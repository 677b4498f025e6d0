//! From sorted rows to one record for each cell.

use crn_model::{Model, ObservationKind, Record, Result, Row, Start};

use super::convert::Converter;
use super::layout::Layout;
use super::names;
use super::observables::Merger;
use super::options::Options;
use super::rows::{Key, Rows};
use crate::message::{fault, listed};

pub(super) struct Records<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows,
    pub file: &'a str,
    pub options: &'a Options,
}

impl Records<'_> {
    /// The record of a cell. In a wide table, `column` is its position, and `held` has the inputs before its first row.
    fn record(&self, layout: &Layout, name: &str, keys: &[Key], column: Option<usize>, held: &[f64]) -> Result<Record> {
        let mut record = Record::new(self.model, name).in_file(self.file);
        for level in self.rows.cells.levels(keys[0].cell, layout) {
            let (condition, level) = level.map_err(|error| error.in_cell(name).at_line(keys[0].line as usize))?;
            record.set_condition(condition, level);
        }
        self.options.design.iter().flatten().for_each(|(condition, level)| record.set_condition(condition, level));
        self.options.input_table.iter().try_for_each(|table| table.attach(self.model, &mut record))?;
        let mut push = |mut row: Row| {
            if record.is_empty() && !held.is_empty() {
                let inputs = row.inputs().iter().zip(held).map(|(&own, &held)| if own.is_nan() { held } else { own });
                let inputs: Vec<f64> = inputs.collect();
                row = row.with_inputs(&inputs);
            }
            record.push(&if self.options.replicates { row.replicate() } else { row })
        };
        let values = |key: &Key| {
            let (measured, inputs) = self.rows.values(key);
            (column.map_or(measured, |column| &measured[column..=column]), inputs)
        };
        if layout.observables.is_none() {
            let planned: Option<Vec<f64>> = (layout.planned.contains(&true))
                .then(|| layout.planned.iter().map(|&is_made| if is_made { 0.0 } else { f64::NAN }).collect());
            for key in keys {
                let (measured, inputs) = values(key);
                let measured = planned.as_deref().unwrap_or(measured);
                push(Row::new(key.time, measured).with_inputs(inputs).on_line(key.line as usize))?;
            }
            return Ok(record);
        }
        let mut merger = Merger::new(self.model);
        for keys in keys.chunk_by(|a, b| a.time == b.time) {
            for key in keys {
                let (measured, inputs) = values(key);
                merger.add(key.slot as usize, measured[0], inputs, key.line as usize)?;
            }
            merger.take(keys[0].time).try_for_each(&mut push)?;
        }
        Ok(record)
    }

    pub(super) fn long(&self, layout: &Layout, warnings: &mut Vec<String>) -> Result<Vec<Record>> {
        let mut records = Vec::with_capacity(self.rows.by_cell().count());
        for keys in self.rows.by_cell() {
            let cell = keys[0].cell;
            let name = if layout.fixed_cells { &cell.to_string() } else { &self.rows.cells.names.list[cell as usize] };
            records.push(self.record(layout, name, keys, None, &[])?);
        }
        for (index, observation) in self.model.observations().iter().enumerate() {
            let is_read = match &layout.observables {
                Some(observables) => observables.required.contains(&index),
                None => layout.measured[index].is_some(),
            };
            if is_read && records.iter().all(|record| (0..record.len()).all(|row| record.values(row)[index].is_nan())) {
                warnings.push(format!("the column of `{}` holds no values", observation.name()));
            }
        }
        Ok(records)
    }

    /// A cell ends at its last value. It begins at its first if that is where the model starts.
    pub(super) fn wide(&self, converter: &mut Converter, warnings: &mut Vec<String>) -> Result<Vec<Record>> {
        let own_start = self.model.start() == Some(Start::FirstRow) || self.model.observes(ObservationKind::Events);
        let (layout, keys) = (&converter.layout, &self.rows.keys);
        let (mut records, mut empty) = (Vec::new(), Vec::new());
        for (index, &column) in layout.measured.iter().flatten().enumerate() {
            let has_value = |key: &Key| !self.rows.values(key).0[index].is_nan();
            let (Some(first), Some(last)) = (keys.iter().position(has_value), keys.iter().rposition(has_value)) else {
                empty.push(column);
                continue;
            };
            let first = if own_start { first } else { 0 };
            let held = |input: usize| {
                let earlier = keys[..first].iter().rev().map(|key| self.rows.values(key).1[input]);
                earlier.into_iter().find(|value| !value.is_nan()).unwrap_or(f64::NAN)
            };
            let (held, label): (Vec<f64>, _) = ((0..layout.inputs.len()).map(held).collect(), layout.label(column));
            records.push(self.record(layout, &names::cell_name(&label), &keys[first..=last], Some(index), &held)?);
        }
        if records.is_empty() {
            let message =
                format!("no column holds values of the observation `{}`", self.model.observations()[0].name());
            return Err(converter.first_text().unwrap_or_else(|| fault(message, "check that the export is complete")));
        }
        let layout = &mut converter.layout;
        layout.measured.retain(|column| column.is_some_and(|column| empty.binary_search(&column).is_err()));
        if !empty.is_empty() {
            let labels = listed(empty.iter().map(|&column| layout.label(column)));
            warnings.push(format!("not taken for a cell, for want of numbers: {labels}"));
        }
        layout.unused.extend(empty);
        Ok(records)
    }
}
