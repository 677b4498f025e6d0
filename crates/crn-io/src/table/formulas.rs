//! Formulas whose saved values are placeholders.
//!
//! A program that writes a workbook cannot calculate it. It saves 0 for each formula, and asks the spreadsheet to
//! calculate on opening.

use std::collections::BTreeMap;

use crn_model::Result;

use crate::message::{fault, shown};

const HELP: &str =
    "open the workbook in a spreadsheet, recalculate it and save it, or write values in place of formulas";

/// What the formulas of each column are saved as.
#[derive(Default)]
pub(super) struct Formulas {
    /// Whether the workbook says that it has yet to be calculated.
    pub stale: bool,
    pub columns: BTreeMap<usize, Saved>,
}

#[derive(Default)]
pub(super) struct Saved {
    zeros: usize,
    first_zero: usize,
    has_others: bool,
}

impl Formulas {
    /// From the text of `workbook.xml`.
    pub(super) fn of_workbook(xml: &str) -> Self {
        let is_stale = |node: roxmltree::Node| {
            matches!(node.attribute("fullCalcOnLoad"), Some("1" | "true"))
                || matches!(node.attribute("calcOnSave"), Some("0" | "false"))
        };
        let stale = roxmltree::Document::parse(xml).is_ok_and(|document| document.descendants().any(is_stale));
        Self { stale, ..Self::default() }
    }

    pub(super) fn note(&mut self, column: usize, line: usize, is_zero: bool) {
        let saved = self.columns.entry(column).or_default();
        if is_zero && saved.zeros == 0 {
            saved.first_zero = line;
        }
        saved.zeros += usize::from(is_zero);
        saved.has_others |= !is_zero;
    }

    /// Refuses placeholders, and warns of what may be. `used` gives the header of a column that is read.
    pub(super) fn check(&self, used: impl Fn(usize) -> Option<String>, warnings: &mut Vec<String>) -> Result<()> {
        for (&column, saved) in self.columns.iter().filter(|(_, saved)| saved.zeros > 0) {
            let Some(header) = used(column).map(|header| shown(&header)) else {
                continue;
            };
            if self.stale && !saved.has_others {
                let message = format!("the formulas in column {header} were never calculated, and are saved as 0");
                return Err(fault(message, HELP).at_line(saved.first_zero));
            }
            if self.stale || !saved.has_others && saved.zeros > 1 {
                let line = saved.first_zero;
                warnings.push(format!(
                    "formulas in column {header} are saved as 0 (first on line {line}); if they were never calculated, {HELP}"
                ));
                break;
            }
        }
        Ok(())
    }
}
