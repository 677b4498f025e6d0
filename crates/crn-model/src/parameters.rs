//! The values of a model's parameters.

use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use crate::error::unknown_name;
use crate::{Error, ErrorKind, Result};

/// A value for each parameter of a model, from [`Model::parameters`](crate::Model::parameters).
///
/// It dereferences to the slice of values, so a sampler can write to it by position without allocating.
#[derive(Clone, Debug, PartialEq)]
pub struct Parameters {
    names: Arc<[String]>,
    values: Vec<f64>,
}

impl Parameters {
    pub(crate) fn new(names: Vec<String>, values: Vec<f64>) -> Self {
        Self { names: names.into(), values }
    }

    pub(crate) fn has_names_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.names, &other.names) || self.names == other.names
    }

    /// The names, in the order of the values.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The position of a parameter.
    pub fn index_of(&self, name: &str) -> Result<usize> {
        let unknown = || unknown_name(ErrorKind::Model, "parameter", name, self.names.iter().map(String::as_str));
        self.names.iter().position(|known| known == name).ok_or_else(unknown)
    }

    /// The value of a parameter.
    pub fn value(&self, name: &str) -> Result<f64> {
        Ok(self.values[self.index_of(name)?])
    }

    /// The position of a parameter, or those of all its levels.
    #[doc(hidden)]
    pub fn positions_of(&self, name: &str) -> Result<Range<usize>> {
        let is_level = |known: &String| known.strip_prefix(name).is_some_and(|rest| rest.starts_with('['));
        match self.names.iter().position(is_level) {
            Some(first) => Ok(first..first + self.names[first..].iter().take_while(|known| is_level(known)).count()),
            None => self.index_of(name).map(|index| index..index + 1),
        }
    }

    /// Changes the value of a parameter. For one that differs by condition, `k[wt]` is one level and `k` is all.
    pub fn set(&mut self, name: &str, value: f64) -> Result<()> {
        let positions = self.positions_of(name)?;
        if !value.is_finite() {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("parameter `{name}` must be a finite number, not {value}"),
            ));
        }
        self.values[positions].fill(value);
        Ok(())
    }

    /// The same values with one changed.
    pub fn with(mut self, name: &str, value: f64) -> Result<Self> {
        self.set(name, value)?;
        Ok(self)
    }
}

impl Deref for Parameters {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl DerefMut for Parameters {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }
}
