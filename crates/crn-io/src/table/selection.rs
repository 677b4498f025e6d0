//! Keeps the rows that `--where` asks for.

use crn_model::Result;

use super::grid::Line;
use super::{names, number};
use crate::message::{counted, fault, listed, shown};

/// A row is kept if each of the columns holds one of its values.
#[derive(Clone, Debug, Default)]
pub(super) struct Selection {
    tests: Vec<Test>,
    dropped: usize,
}

#[derive(Clone, Debug, Default)]
struct Test {
    column: usize,
    /// Each value, and whether a row has held it.
    wanted: Vec<(String, bool)>,
    /// The first few other values.
    others: Vec<String>,
    /// Another value that differs from a wanted one only in case or spacing.
    near: Option<String>,
    /// The first line that is blank in the column, just after one that passed.
    blank: Option<usize>,
    passed: bool,
}

impl Selection {
    pub(super) fn add(&mut self, column: usize, value: &str) {
        let value = (names::level(value.trim()).into_owned(), false);
        match self.tests.iter_mut().find(|test| test.column == column) {
            Some(test) => test.wanted.push(value),
            None => self.tests.push(Test { column, wanted: vec![value], ..Test::default() }),
        }
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        self.tests.iter().map(|test| test.column)
    }

    pub(super) fn keeps(&mut self, line: &Line) -> bool {
        let failed = self.tests.iter_mut().map(|test| test.passes(line)).filter(|passes| !passes).count();
        self.dropped += usize::from(failed > 0);
        failed == 0
    }

    /// Refuses a value that no row held, and says how many rows were dropped.
    pub(super) fn report(&self, headers: &[String], notes: &mut Vec<String>, warnings: &mut Vec<String>) -> Result<()> {
        for test in &self.tests {
            let header = shown(&headers[test.column]);
            if let Some((value, _)) = test.wanted.iter().find(|(_, found)| !found) {
                let found = test.wanted.iter().filter(|(_, found)| *found).map(|(value, _)| value);
                let help = format!("give `--where` a value such as {}", listed(found.chain(&test.others).take(8)));
                return Err(fault(format!("no row has {} in column {header}", shown(value)), help));
            }
            warnings.extend(test.blank.map(|line| {
                format!(
                    "`--where` leaves out rows that are blank in column {header}, first on line {line}; \
                     if they belong to the row above, fill the value in (unmerge merged fields)"
                )
            }));
            warnings.extend(test.near.iter().map(|near| {
                format!("`--where` leaves out {} in column {header}; repeat the option to keep it too", shown(near))
            }));
        }
        notes.extend((!self.tests.is_empty()).then(|| format!("`--where` left out {}", counted(self.dropped, "row"))));
        Ok(())
    }
}

impl Test {
    fn passes(&mut self, line: &Line) -> bool {
        let text = line.get(self.column).text();
        let text = names::level(&text);
        let value = |text: &str| number::parse_plain(&text.replace(',', "."));
        let mut passes = false;
        for (wanted, found) in &mut self.wanted {
            if *wanted == text || value(wanted).is_some_and(|wanted| value(&text) == Some(wanted)) {
                (*found, passes) = (true, true);
            } else if self.near.is_none() && names::cell_likeness(wanted) == names::cell_likeness(&text) {
                self.near = Some(text.to_string());
            }
        }
        if std::mem::replace(&mut self.passed, passes) && !passes && text.is_empty() {
            self.blank.get_or_insert(line.number);
        }
        if passes {
            self.near.take_if(|near| *near == text);
        } else if self.others.len() < 8 && self.others.iter().all(|other| *other != text) {
            self.others.push(text.into_owned());
        }
        passes
    }
}
