//! Parameters that differ between conditions, or from cell to cell.

use crate::{Error, ErrorKind, Expr, Model, Parameters, Record, Result};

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

    fn level<'a>(&self, level_of: impl Fn(&str) -> Option<&'a str>) -> Result<Option<&'a str>> {
        let Some(column) = &self.by else { return Ok(None) };
        level_of(column).map(Some).ok_or_else(|| {
            Error::new(ErrorKind::Data, format!("parameter `{}` differs by `{column}`, which is not given", self.name))
                .with_help(format!("give the data a column `{column}`, or without data use --condition {column}=…"))
        })
    }
}

impl Model {
    /// The columns of the data by whose levels some parameter differs.
    pub fn conditions(&self) -> Vec<&str> {
        let mut columns = Vec::new();
        for column in self.variations().iter().filter_map(|variation| variation.by.as_deref()) {
            columns.extend((!columns.contains(&column)).then_some(column));
        }
        columns
    }

    /// The same model with a parameter, such as `k[wt]`, for each level that these cells have.
    ///
    /// A parameter that declares one value gives it to each level. For one that lists its levels, another is an error.
    pub fn with_levels(&self, records: &[Record]) -> Result<Self> {
        let mut builder = self.to_builder();
        for variation in self.variations() {
            let mut seen = std::collections::HashSet::new();
            for record in records {
                let in_cell = |error: Error| error.in_cell(record.cell());
                let level = variation.level(|column| record.condition(column)).map_err(in_cell)?;
                if let Some(level) = level.filter(|&level| seen.insert(level))
                    && !builder.admit_level(&variation.name, level)
                {
                    variation.position_of(level).map_err(in_cell)?;
                }
            }
        }
        if self.conditions().is_empty() { Ok(self.clone()) } else { builder.build() }
    }

    /// The same for one level of one column.
    #[doc(hidden)]
    pub fn with_level(&self, column: &str, level: &str) -> Result<Self> {
        let mut builder = self.to_builder();
        for variation in self.variations().iter().filter(|variation| variation.by.as_deref() == Some(column)) {
            if !builder.admit_level(&variation.name, level) {
                variation.position_of(level)?;
            }
        }
        builder.build()
    }

    #[doc(hidden)]
    pub fn variations(&self) -> &[Variation] {
        &self.0.variations
    }

    /// The model for cells that all have the values at the positions that expressions read.
    #[doc(hidden)]
    pub fn homogeneous(&self) -> Self {
        if self.variations().is_empty() { self.clone() } else { self.edited(|model| model.variations.clear()) }
    }

    /// The values for [`Model::homogeneous`] under the level that `level_of` gives for each column.
    #[doc(hidden)]
    pub fn parameters_for<'a>(
        &self,
        parameters: &Parameters,
        level_of: impl Fn(&str) -> Option<&'a str>,
    ) -> Result<Parameters> {
        let mut own = parameters.clone();
        for variation in self.variations() {
            if let Some(level) = variation.level(&level_of)? {
                own[variation.position] = parameters[variation.position_of(level)?];
            }
        }
        Ok(own)
    }
}
