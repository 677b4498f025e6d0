//! Dense linear algebra on small matrices, stored by rows in plain slices.
//!
//! The filters call these routines at every row with a handful of species, where a general library spends longer
//! choosing a kernel and allocating than computing. Each factorisation keeps its storage for the next use.

mod cholesky;
mod exponential;
mod lu;
mod products;
mod schur;
mod sylvester;

pub use cholesky::Cholesky;
pub use exponential::Exponential;
pub use lu::Lu;
pub use products::{add_scaled, dot, identity, multiply, pack, packed, packed_len, symmetrise, transpose, unpack};
pub use schur::Schur;
pub use sylvester::Resolvent;
