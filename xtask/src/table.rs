//! Markdown tables.

use std::fmt;

/// A table that displays as Markdown, with its columns lined up.
#[derive(Clone, Debug)]
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these headers and no rows.
    pub fn new(headers: &[&str]) -> Self {
        Self { rows: vec![headers.iter().map(|&header| header.into()).collect()] }
    }

    /// Adds a row. Panics unless it has a cell for each header.
    pub fn push(&mut self, cells: impl IntoIterator<Item = impl ToString>) {
        let row: Vec<_> =
            cells.into_iter().map(|cell| cell.to_string().replace('|', "\\|").replace('\n', " ")).collect();
        assert_eq!(row.len(), self.rows[0].len(), "a row needs a cell for each header");
        self.rows.push(row);
    }

    /// Whether it has only its headers.
    pub fn is_empty(&self) -> bool {
        self.rows.len() == 1
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| self.rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        let rule: Vec<String> = widths.iter().map(|&width| "-".repeat(width)).collect();
        for row in [&self.rows[0], &rule].into_iter().chain(&self.rows[1..]) {
            for (cell, width) in row.iter().zip(&widths) {
                write!(f, "| {cell:<width$} ")?;
            }
            writeln!(f, "|")?;
        }
        Ok(())
    }
}

/// A number to three significant digits, with an exponent only if it is very small or very large.
pub fn significant(value: f64) -> String {
    if value == 0.0 || !value.is_finite() {
        return value.to_string();
    }
    match value.abs().log10().floor() as i32 {
        exponent @ -3..=6 => format!("{value:.*}", (2 - exponent).max(0) as usize),
        _ => format!("{value:.2e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_cannot_break_the_table() {
        let mut table = Table::new(&["a", "long"]);
        table.push(["x|y", "µ\ns"]);
        assert_eq!(table.to_string(), "| a    | long |\n| ---- | ---- |\n| x\\|y | µ s  |\n");
    }

    #[test]
    fn numbers_keep_three_digits() {
        assert_eq!(
            [0.0, 0.01234, -5.678, 4321.0, 1.234e-9].map(significant),
            ["0", "0.0123", "-5.68", "4321", "1.23e-9"]
        );
    }
}
