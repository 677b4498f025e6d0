//! Derived quantities that are reported with their uncertainty.

use crate::{Expr, Symbol};

/// An entry under `[outputs]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub(crate) name: String,
    pub(crate) expression: Expr,
}

impl Output {
    /// Its name in results. A constant output has a copy for each level of a parameter, such as `size[wt]`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What it is.
    pub fn expression(&self) -> &Expr {
        &self.expression
    }

    /// Whether it uses parameters alone. A fit reports such outputs, and filters and solvers report the others.
    pub fn is_constant(&self) -> bool {
        self.expression.symbols().all(|symbol| matches!(symbol, Symbol::Parameter(_)))
    }
}
