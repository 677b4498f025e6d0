//! SBML Levels 2 and 3.

mod annotation;
mod declarations;
mod declare;
mod events;
mod identifiers;
mod kinetics;
mod math;
mod mathml;
mod mathml_text;
mod operators;
mod overlay;
mod piecewise;
mod quantities;
mod reactions;
mod read;
mod starts;
mod switches;
mod triggers;
mod units;
mod write;
mod write_schedules;
mod xml;

pub use annotation::annotated_parts;
pub(crate) use overlay::Overlay;
pub(crate) use read::read;
pub use write::to_sbml;
