//! The algebra that moment equations are derived in, and the form that they are compiled to.

mod basis;
mod monomial;
mod polynomial;
mod tape;

pub(crate) use basis::Basis;
pub(crate) use monomial::{Monomial, binomial};
pub(crate) use polynomial::Polynomial;
pub(crate) use tape::{Slot, Tape, Term};
