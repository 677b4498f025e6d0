//! The options that the command and the Python package offer, each defined and checked once.
//!
//! A line in an `options!` block is all that a new option needs. It gives the field, its builder call, its range, the
//! flag with its help, and the Python keyword. The blocks are those of [`Options`](crate::Options), `FitOptions`,
//! [`TableOptions`] and [`PlotOptions`], and the list for [`Request`](crate::Request). Python's type annotations are written from them by
//! the test `keywords`.

mod plot;
mod request;
mod spec;
mod table;

pub use plot::PlotOptions;
pub use spec::{Arguments, Kind, Spec, command};
pub(crate) use spec::{as_number, by_name, choice, options, unraw, value_type};
pub use table::TableOptions;
