//! SBML Levels 2 and 3.

mod annotation;
mod declarations;
mod kinetics;
mod math;
mod mathml;
mod mathml_text;
mod overlay;
mod piecewise;
mod quantities;
mod reactions;
mod read;
mod units;
mod write;
mod xml;

pub use annotation::annotated_parts;
pub(crate) use overlay::Overlay;
pub(crate) use read::read;
pub use write::to_sbml;
