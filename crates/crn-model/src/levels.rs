//! A model under the levels of its conditions.

use crate::variation::Variation;
use crate::{Error, Model, Parameters, Record, Result};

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
