//! The design of a record: when it was measured, what was left blank, and under which inputs.

use std::collections::HashMap;

use crn_model::{Model, Record, Result, Row};

/// The positions of the records that share a design and a `class`, in the order of their first appearance.
pub fn designs<'a, C: std::hash::Hash + Eq>(
    model: &Model,
    records: impl IntoIterator<Item = &'a Record>,
    class: impl Fn(&'a Record) -> C,
) -> Vec<Vec<usize>> {
    let (mut known, mut groups) = (HashMap::new(), Vec::<Vec<usize>>::new());
    for (position, record) in records.into_iter().enumerate() {
        let mut key = vec![record.len() as u64];
        for (row, time) in record.times().iter().enumerate() {
            // The counts of events set the start, and tell which rows belong to the design.
            let shape = |(observation, &value): (&crn_model::Observation, &f64)| match observation.species() {
                Some(_) => value.to_bits(),
                None => u64::from(value.is_nan()),
            };
            key.push(time.to_bits());
            key.extend(model.observations().iter().zip(record.values(row)).map(shape));
            key.extend(record.inputs(row).iter().map(|value| value.to_bits()));
        }
        for table in (0..model.inputs().len()).map(|input| record.input_table(input).unwrap_or_default()) {
            key.push(table.len() as u64);
            key.extend(table.iter().flat_map(|&(time, value)| [time, value].map(f64::to_bits)));
        }
        let group = *known.entry((key, class(record))).or_insert(groups.len());
        groups.resize_with(groups.len().max(group + 1), Vec::new);
        groups[group].push(position);
    }
    groups
}

/// The record without the rows that only tell of an event. Those are an outcome, and no part of the design.
pub fn planned_rows(model: &Model, record: &Record) -> Vec<Row> {
    let is_events = |k: usize| model.observations().get(k).is_some_and(|observation| observation.species().is_some());
    let mut held = Vec::new();
    let is_planned = |(index, row): &(usize, Row)| {
        let fields = || row.values().iter().chain(row.inputs()).copied().enumerate();
        held.resize(fields().count(), f64::NAN);
        let is_new = |(k, value): (usize, f64)| !value.is_nan() && value != held[k];
        let is_event = fields().any(|field| is_events(field.0) && is_new(field));
        let is_measured = fields().take(row.values().len()).any(|(k, value)| !is_events(k) && !value.is_nan());
        let sets_input = fields().skip(row.values().len()).any(is_new);
        fields().filter(|field| !field.1.is_nan()).for_each(|(k, value)| held[k] = value);
        !is_event || is_measured || sets_input || *index == 0 || index + 1 == record.len()
    };
    record.rows().enumerate().filter(is_planned).map(|(_, row)| row).collect()
}

/// The row with other values.
pub fn refilled(row: &Row, values: &[f64], after: &Record) -> Row {
    let new = Row::new(row.time(), values).with_inputs(row.inputs());
    let new = row.line().into_iter().fold(new, Row::on_line);
    if after.times().last() == Some(&row.time()) { new.replicate() } else { new }
}

/// These rows of `record`, with 0 for each value that will be measured, and with the first counts of events throughout.
pub(crate) fn template(model: &Model, record: &Record, rows: &[Row]) -> Result<Record> {
    let mut template = record.head(0);
    for row in rows {
        let placeholder = |(k, &value): (usize, &f64)| match model.observations().get(k).and_then(|o| o.species()) {
            Some(_) => rows[0].values()[k],
            None => 0.0 * value + 0.0,
        };
        let values: Vec<f64> = row.values().iter().enumerate().map(placeholder).collect();
        template.push(&refilled(row, &values, &template))?;
    }
    Ok(template)
}
