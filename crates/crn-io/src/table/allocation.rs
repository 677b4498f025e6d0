//! Hands out the columns of a table to their uses.

use crn_model::engine::{nearest_name, unknown_name};
use crn_model::{Error, ErrorKind, Result};

use super::names;
use crate::message::{fault, listed, shown};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Free,
    Ignored,
    Taken,
}

/// Hands out the columns, each at most once.
pub(super) struct Allocation<'a> {
    pub headers: &'a [String],
    pub roles: Vec<Role>,
}

impl Allocation<'_> {
    pub(super) fn with(&self, role: Role) -> Vec<usize> {
        (0..self.roles.len()).filter(|&column| self.roles[column] == role).collect()
    }

    pub(super) fn free(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        self.with(Role::Free).into_iter().filter(|&column| test(&self.headers[column])).collect()
    }

    pub(super) fn take(&mut self, columns: Vec<usize>) -> Vec<usize> {
        columns.iter().for_each(|&column| self.roles[column] = Role::Taken);
        columns
    }

    /// The columns that an option names. A pattern passes over those that are left out or in use.
    pub(super) fn chosen(&mut self, choice: &str, option: &str) -> Result<Vec<usize>> {
        let mut columns = names::select(self.headers, choice);
        if columns.len() > 1 {
            columns.retain(|&column| self.roles[column] == Role::Free);
        }
        if columns.is_empty() { Err(self.unknown(choice, option)) } else { Ok(self.take(columns)) }
    }

    pub(super) fn unknown(&self, choice: &str, option: &str) -> Error {
        let help = match nearest_name(choice, self.headers.iter().map(String::as_str)) {
            Some(nearest) => format!("did you mean {}?", shown(nearest)),
            None => format!("the table has {}", listed(self.headers)),
        };
        fault(format!("`{option}` names the column {}, which the table does not have", shown(choice)), help)
    }

    pub(super) fn single(&self, columns: &[usize], what: &str, help: &str) -> Result<Option<usize>> {
        if columns.len() <= 1 {
            return Ok(columns.first().copied());
        }
        let places = listed(columns.iter().map(|column| format!("@{}", column + 1)));
        let message = if columns.iter().all(|&column| self.headers[column] == self.headers[columns[0]]) {
            format!("the header {} repeats, in the columns {places}", shown(&self.headers[columns[0]]))
        } else {
            format!("{} could each hold {what}", listed(columns.iter().map(|&column| &self.headers[column])))
        };
        Err(fault(message, help))
    }
}

/// For each of `names`, the columns that options map to it.
pub(super) fn mapped(
    allocation: &mut Allocation,
    pairs: &[(String, String)],
    names: &[&str],
    what: &str,
    option: &str,
) -> Result<Vec<Vec<usize>>> {
    let mut columns = vec![Vec::new(); names.len()];
    for (name, choice) in pairs {
        let index = names.iter().position(|known| known == name);
        let index = index.ok_or_else(|| unknown_name(ErrorKind::Data, what, name, names.iter().copied()))?;
        columns[index].extend(allocation.chosen(choice, option)?);
        columns[index].sort_unstable();
        columns[index].dedup();
    }
    Ok(columns)
}

pub(super) fn absent(allocation: &Allocation, what: &str, name: &str, advice: String) -> Error {
    let free = allocation.with(Role::Free);
    let guess = nearest_name(name, free.iter().map(|&column| allocation.headers[column].as_str()));
    let guess = guess.map_or(String::new(), |near| format!("is it {}? ", shown(near)));
    fault(
        format!("no column holds the {what} `{name}`; the table has {}", listed(allocation.headers)),
        format!("{guess}Rename the column, or map it with {advice}"),
    )
}
