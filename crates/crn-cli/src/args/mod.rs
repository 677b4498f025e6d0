//! Groups of arguments that several commands share.

mod method;
mod problem;
mod run;
mod table;
mod values;

pub(crate) use method::{ClosureArgs, EXACT, ExactArgs, MONTE_CARLO, MethodArgs, TuningArgs};
pub(crate) use problem::{Loaded, ModelArgs, Problem, example};
pub(crate) use run::{OUTPUT, PageArgs, RunArgs};
pub(crate) use values::{Named, count, finite, fraction, mapping, names, positive};
