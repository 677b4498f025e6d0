//! Groups of arguments that several commands share.

mod flags;
mod problem;
mod run;
mod values;

pub(crate) use flags::Flags;
pub(crate) use problem::{Loaded, ModelArgs, Problem, example};
pub(crate) use run::{DrawArgs, OUTPUT, PageArgs, RunArgs};
pub(crate) use values::{count, finite, mapping, positive};
