//! Which columns of a wide table are cells.

use std::collections::HashSet;

use crn_model::engine::nearest_name;
use crn_model::{Model, Result};

use super::allocation::{Allocation, absent};
use super::header::Header;
use super::names;
use super::periods::Period;
use crate::message::shown;

/// In a wide table, every column that is not plainly something else.
pub(super) fn cell_columns(
    allocation: &mut Allocation,
    model: &Model,
    header: &Header,
    time: usize,
) -> Result<Vec<usize>> {
    let (name, headers) = (model.observations()[0].name(), allocation.headers);
    let numbers_the_rows = |column: usize| {
        let counts_from =
            |first: usize| header.sample.iter().zip(first..).all(|(row, n)| row.get(column).text() == n.to_string());
        column < time && (header.sample.len() > 2 || headers[column] == "X") && (counts_from(0) || counts_from(1))
    };
    let mut columns = allocation.free(|header| {
        !header.is_empty() && !names::is_index_header(header) && (header.len() == 1 || names::time_rank(header) == 0)
    });
    columns.retain(|&column| {
        !numbers_the_rows(column) && Period::named(&headers[column]).is_none_or(|_| headers[column].len() <= 3)
    });
    if columns.iter().any(|&column| !names::is_temperature(&headers[column])) {
        columns.retain(|&column| !names::is_temperature(&headers[column]));
    }
    let names = || columns.iter().map(|&column| headers[column].as_str());
    // Several quantities of one cell must not pass for one quantity of several cells.
    let is_long = columns.len() > 1
        && (names().all(|header| model.species().iter().any(|species| species == header))
            || name.len() > 3 && names().filter(|&header| nearest_name(name, [header]).is_some()).count() == 1);
    if columns.is_empty() || is_long {
        let wide =
            if is_long { format!("; if each column is a cell, say `--observe '{name}=*'`") } else { String::new() };
        return Err(absent(allocation, "observation", name, format!("`--observe {name}=HEADER`{wide}")));
    }
    if let Some(&column) = columns.iter().find(|&&column| names::is_identifier_header(&headers[column])) {
        let advice = format!(
            "`--observe {name}=HEADER`; say what {} is with `--cell-column` or `--ignore`",
            shown(&headers[column])
        );
        return Err(absent(allocation, "observation", name, advice));
    }
    // Beside a column of values, the others describe the measurement.
    if let [value] = allocation.free(names::is_value_header)[..] {
        columns = vec![value];
    }
    Ok(allocation.take(columns))
}

pub(super) fn refuse_repeats(allocation: &Allocation, columns: &[usize]) -> Result<()> {
    let mut seen = HashSet::new();
    let name = |column: usize| names::cell_name(&allocation.headers[column]);
    let Some(&repeated) = columns.iter().find(|&&column| !seen.insert(name(column))) else {
        return Ok(());
    };
    let same: Vec<usize> = columns.iter().copied().filter(|&column| name(column) == name(repeated)).collect();
    let header = &allocation.headers[repeated];
    let help = format!(
        "leave those columns out with `--ignore '{header}'`, or average them into an input with `--input 'NAME={header}'`"
    );
    allocation.single(&same, "the same cell", &help).map(|_| ())
}
