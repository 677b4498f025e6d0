//! Rate laws that are smooth in time.
//!
//! Their parts that depend on time alone are replaced, over short stretches, by polynomials that match them to about
//! ten digits. A polynomial has a bound to thin against, an exact integral, and is quick to evaluate in lanes.

mod parts;
mod polynomial;
mod stretches;

pub(crate) use parts::{Coupled, Part, Role, Timing, couple, intern};
pub(crate) use polynomial::horner;
pub(crate) use stretches::{Stretch, Stretches};
