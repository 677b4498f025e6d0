//! Parameters that differ between conditions, or from cell to cell.

use crate::{Error, ErrorKind, Expr, Result};

/// A parameter with `by` or `spread`.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct Variation {
    pub name: String,
    /// The position that expressions read. The levels have this one and the next.
    pub position: usize,
    /// The column whose levels each have a value.
    pub by: Option<String>,
    /// Empty until the model file or the data name them.
    pub levels: Vec<String>,
    /// The sd of the logarithm between cells, in parameters.
    pub spread: Option<Expr>,
}

/// Whether two levels are the same text, or the same number.
pub(crate) fn same_level(a: &str, b: &str) -> bool {
    a == b || a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a))
}

impl Variation {
    /// The position of a level's value.
    pub fn position_of(&self, level: &str) -> Result<usize> {
        let exact = self.levels.iter().position(|known| known == level);
        match exact.or_else(|| self.levels.iter().position(|known| same_level(known, level))) {
            Some(k) => Ok(self.position + k),
            None if self.levels.is_empty() => Ok(self.position),
            None => {
                let (name, column) = (&self.name, self.by.as_deref().unwrap_or_default());
                let more = if self.levels.len() > 20 { ", …" } else { "" };
                let known = self.levels[..self.levels.len().min(20)].join("`, `");
                let message =
                    format!("parameter `{name}` has no value for {column} = `{level}`; it has `{known}`{more}");
                Err(Error::new(ErrorKind::Data, message)
                    .with_help("add the level to its `value`, or leave those cells out"))
            }
        }
    }

    pub(crate) fn level<'a>(&self, level_of: impl Fn(&str) -> Option<&'a str>) -> Result<Option<&'a str>> {
        let Some(column) = &self.by else { return Ok(None) };
        level_of(column).map(Some).ok_or_else(|| {
            Error::new(ErrorKind::Data, format!("parameter `{}` differs by `{column}`, which is not given", self.name))
                .with_help(format!("give the data a column `{column}`, or without data use --condition {column}=…"))
        })
    }
}
