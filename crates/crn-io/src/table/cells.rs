//! The names of cells, and the signs that one name covers several.

use std::collections::HashMap;

use crn_model::{Error, Result};

use super::grid::Line;
use super::layout::Layout;
use super::names;
use super::number::{self, Decimal, Reading};
use crate::limits;
use crate::message::{fault, past_limit, shown};

/// Numbers names in the order of their first appearance.
#[derive(Default)]
pub(super) struct Names {
    pub list: Vec<String>,
    by_name: HashMap<String, u32>,
    /// The last name as it was written, since the rows of a cell mostly stand together.
    last: (String, u32),
}

impl Names {
    pub(super) fn number(&mut self, written: &str) -> Result<u32> {
        if self.list.is_empty() || self.last.0 != written {
            let name = names::cell_name(written);
            let number = match self.by_name.get(name.as_ref()) {
                Some(&number) => number,
                None if self.list.len() == limits::CELLS => return Err(too_many("cells", limits::CELLS)),
                None => {
                    self.list.push(name.to_string());
                    *self.by_name.entry(name.into_owned()).or_insert(self.list.len() as u32 - 1)
                }
            };
            written.clone_into(&mut self.last.0);
            self.last.1 = number;
        }
        Ok(self.last.1)
    }
}

pub(super) fn too_many(what: &str, limit: usize) -> Error {
    let message = format!("the table has more than {limit} {what}");
    let help = "split it by cell into several tables, or feed one long record to `crn filter --follow`";
    past_limit(message, help)
}

/// A column that is expected to hold one value for each cell.
pub(super) struct CellProperty {
    pub column: usize,
    levels: Names,
    of_cell: Vec<Option<u32>>,
}

impl CellProperty {
    pub(super) fn new(column: usize) -> Self {
        Self { column, levels: Names::default(), of_cell: Vec::new() }
    }

    fn level(&self, cell: u32) -> Option<&str> {
        Some(&self.levels.list[(*self.of_cell.get(cell as usize)?)? as usize])
    }

    /// Notes the value of a row. If the cell had another, says how it changes.
    pub(super) fn change(&mut self, cell: u32, line: &Line) -> Result<Option<String>> {
        let text = line.get(self.column).text();
        if names::is_no_level(&text) {
            return Ok(None);
        }
        let level = match text.contains(',').then(|| number::read(&text)) {
            Some(Reading::Only(Decimal::Comma, value)) => self.levels.number(&value.to_string())?,
            _ => self.levels.number(&names::level(&text))?,
        };
        self.of_cell.resize(self.of_cell.len().max(cell as usize + 1), None);
        let first = *self.of_cell[cell as usize].get_or_insert(level);
        Ok((first != level).then(|| format!("from {} to {}", shown(&self.levels.list[first as usize]), shown(&text))))
    }
}

/// The cells of a long table.
pub(super) struct Cells {
    pub names: Names,
    conditions: Vec<CellProperty>,
    /// Columns that are left out, and that tell cells apart in many tables.
    groups: Vec<CellProperty>,
    /// Those of them that change within a cell.
    pub splitting: Vec<usize>,
    pub warnings: Vec<String>,
}

impl Cells {
    pub(super) fn new(layout: &Layout) -> Self {
        let may_split = |&column: &usize| {
            let header = &layout.headers[column];
            if layout.replicates && names::fold(header).contains("rep") {
                return false;
            }
            names::is_group_header(header)
                || layout.cells.is_empty()
                    && (names::is_identifier_header(header) || names::fold(header).starts_with("cell"))
        };
        let groups = layout.unused.iter().copied().filter(may_split).filter(|_| !layout.wide && !layout.fixed_cells);
        let (names, splitting, warnings) = Default::default();
        let conditions = layout.conditions.iter().map(|condition| CellProperty::new(condition.1)).collect();
        Self { names, conditions, groups: groups.map(CellProperty::new).collect(), splitting, warnings }
    }

    /// Notes the conditions of a row, which must be those of its cell.
    pub(super) fn note_conditions(&mut self, cell: u32, line: &Line, layout: &Layout) -> Result<()> {
        for condition in &mut self.conditions {
            if let Some(change) = condition.change(cell, line)? {
                let header = shown(&layout.label(condition.column));
                let message = format!("{header} changes {change} within a cell, but a parameter differs by it");
                let help = format!(
                    "if it tells cells apart, say `{}`, or `--fixed-cells` if each row is a cell of its own; \
                     what changes with time is an input",
                    layout.cell_options(condition.column)
                );
                return Err(fault(message, help).at_line(line.number));
            }
        }
        Ok(())
    }

    /// Each condition with the level that a cell has.
    pub(super) fn levels<'a>(
        &'a self,
        cell: u32,
        layout: &'a Layout,
    ) -> impl Iterator<Item = Result<(&'a str, &'a str)>> {
        self.conditions.iter().zip(&layout.conditions).map(move |(condition, (name, column))| {
            condition.level(cell).map(|level| (name.as_str(), level)).ok_or_else(|| {
                let message = format!(
                    "the cell has no value in column {}, by which a parameter differs",
                    shown(&layout.label(*column))
                );
                fault(message, "fill it in, or leave the cell out with `--where`")
            })
        })
    }

    /// The number of the cell that a row names.
    pub(super) fn number(&mut self, name: &str, line: &Line, layout: &Layout) -> Result<u32> {
        let cell = self.names.number(name)?;
        for group in self.groups.iter_mut().filter(|_| self.splitting.is_empty()) {
            if let Some(change) = group.change(cell, line)? {
                self.warnings.push(format!(
                    "{} is left out, but changes {change} within the cell {} (line {}); if it tells cells apart, \
                     say `{}`, or `--fixed-cells` if each row is a cell of its own",
                    shown(&layout.label(group.column)),
                    shown(name),
                    line.number,
                    layout.cell_options(group.column),
                ));
                self.splitting.push(group.column);
                break;
            }
        }
        Ok(cell)
    }
}

/// Whether the cells look numbered afresh at each time, given the time and cell of each row.
///
/// Each time then has the numbers from 0 or 1 up to its own total, but for a few that were discarded. In a film, a lost
/// cell leaves a gap, and the highest number seldom changes.
pub(super) fn numbers_restart(names: &[String], rows: impl Iterator<Item = (f64, u32)>) -> bool {
    let number = |name: &String| name[name.trim_end_matches(|c: char| c.is_ascii_digit()).len()..].parse::<u32>().ok();
    let Some(numbers) = names.iter().map(number).collect::<Option<Vec<u32>>>().filter(|numbers| numbers.len() > 3)
    else {
        return false;
    };
    // Names such as `2|cell 7` are judged in the group that shares the first one's stem.
    let stem = |cell: usize| names[cell].trim_end_matches(|c: char| c.is_ascii_digit());
    let in_group: Vec<bool> = (0..names.len()).map(|cell| stem(cell) == stem(0)).collect();
    let mut by_time: HashMap<u64, (u32, u32, u32)> = HashMap::new();
    for (time, cell) in rows.filter(|row| in_group[row.1 as usize]) {
        let number = numbers[cell as usize];
        let (count, least, most) = by_time.entry(time.to_bits()).or_insert((0, number, number));
        (*count, *least, *most) = (*count + 1, number.min(*least), number.max(*most));
        // Fixed samples are taken at few times.
        if by_time.len() > 1000 {
            return false;
        }
    }
    let mut times: Vec<_> = by_time.into_iter().map(|(time, range)| (f64::from_bits(time), range)).collect();
    times.sort_by(|a, b| a.0.total_cmp(&b.0));
    let gapless = times.iter().all(|&(_, (count, least, most))| least <= 1 && count > most - least);
    let dense = times.iter().all(|&(_, (count, _, most))| f64::from(count) >= 0.7 * f64::from(most));
    let changes = times.array_windows().filter(|[a, b]| a.1.2.abs_diff(b.1.2) > if gapless { 0 } else { 2 }).count();
    dense && changes > 0 && 2 * changes >= times.len()
}
