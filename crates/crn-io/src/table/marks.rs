//! Works out the decimal mark of each column.
//!
//! `1,234` alone is ambiguous. It is read under an assumption, which the rest of its column, or else the rest of the
//! table, then confirms or overturns.

use crn_model::Result;

use super::grid::Example;
use super::layout::Layout;
use super::number::{self, Decimal, Reading};
use crate::message::{fault, shown};

#[derive(Clone)]
struct Evidence {
    assumed: Decimal,
    /// A field that only one mark explains.
    proof: Option<(Decimal, Example)>,
    /// The first field whose value depends on the mark.
    ambiguous: Option<Example>,
}

pub(super) struct DecimalMarks {
    given: Option<Decimal>,
    /// Semicolons separate the fields, as they do where the comma is the decimal mark.
    semicolons: bool,
    columns: Vec<Evidence>,
    /// What the reader should be told about the marks that were settled on.
    pub warning: Option<String>,
}

impl DecimalMarks {
    pub(super) fn new(given: Option<Decimal>, delimiter: Option<u8>, columns: usize) -> Self {
        let evidence = Evidence { assumed: Decimal::Point, proof: None, ambiguous: None };
        Self { given, semicolons: delimiter == Some(b';'), columns: vec![evidence; columns], warning: None }
    }

    /// The value of a field, or nothing if it is not a number.
    pub(super) fn read(&mut self, text: &str, column: usize, line: usize) -> Result<Option<f64>> {
        let evidence = &mut self.columns[column];
        let known = self.given.or(evidence.proof.as_ref().map(|proof| proof.0));
        let value = known.and_then(|mark| number::parse(text, mark));
        if value.is_some() || self.given.is_some() {
            return Ok(value);
        }
        Ok(Some(match (number::read(text), &evidence.proof) {
            (Reading::NotANumber, _) => return Ok(None),
            (Reading::Plain(value), _) => value,
            (Reading::Only(mark, value), None) => {
                evidence.proof = Some((mark, (text.to_owned(), line)));
                value
            }
            (Reading::Only(..), Some((_, (other, other_line)))) => {
                let message =
                    format!("{} and {} on line {other_line} have different decimal marks", shown(text), shown(other));
                return Err(fault(message, "use one mark throughout the column").at_line(line));
            }
            (Reading::Either { point, comma }, _) => {
                evidence.ambiguous.get_or_insert_with(|| (text.to_owned(), line));
                if evidence.assumed == Decimal::Point { point } else { comma }
            }
        }))
    }

    /// Decides each doubtful column. Returns the earliest field that was read under a wrong assumption.
    pub(super) fn settle(&mut self, layout: &Layout) -> Result<Option<Example>> {
        let proofs = || self.columns.iter().filter_map(|evidence| evidence.proof.as_ref().map(|proof| proof.0));
        let shared = proofs().next().filter(|&first| proofs().all(|mark| mark == first));
        let mut overturned: Option<Example> = None;
        self.warning = None;
        for (column, evidence) in self.columns.iter_mut().enumerate() {
            let Some((text, line)) = &evidence.ambiguous else {
                continue;
            };
            let written = if text.contains(',') { Decimal::Comma } else { Decimal::Point };
            let own = evidence.proof.as_ref().map(|proof| proof.0);
            let place = || format!("{} in column {}", shown(text), shown(&layout.label(column)));
            // A mark that the separator does not lead one to expect is as likely to separate thousands.
            if own.or(shared).is_none() && (written == Decimal::Comma) != self.semicolons {
                let message =
                    format!("{} is ambiguous: the mark may start the decimals or separate thousands", place());
                return Err(fault(message, "say `--decimal comma` or `--decimal point`").at_line(*line));
            }
            let mark = own.or(shared).unwrap_or(written);
            if own.is_none() && (mark != written || shared.is_none() && self.semicolons) && self.warning.is_none() {
                let value = number::parse(text, mark).unwrap_or(f64::NAN);
                self.warning =
                    Some(format!("{} (line {line}) is read as {value}; `--decimal` sets the decimal mark", place()));
            }
            if std::mem::replace(&mut evidence.assumed, mark) != mark
                && overturned.as_ref().is_none_or(|first| *line < first.1)
            {
                overturned = Some((text.clone(), *line));
            }
        }
        Ok(overturned)
    }
}
