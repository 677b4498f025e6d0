//! When a record starts.

/// The time at which the initial distribution holds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Start {
    /// This time, for every cell.
    At(f64),
    /// The time of each cell's first row.
    FirstRow,
}
