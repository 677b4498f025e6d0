//! Linear algebra on plain slices of `f64`. Matrices are stored by rows unless a function says otherwise.
//!
//! No function passes a type parameter on to faer, so its generic code is compiled here, once. The dense routines
//! allocate nothing for small matrices after their first use. The crate is internal and may change in any release.

mod cholesky;
mod exponential;
mod lu;
mod pivoted;
mod products;
mod schur;
mod scratch;
mod sparse;
mod sylvester;

pub use cholesky::{Definiteness, cholesky, forward_substitute, solve_definite};
pub use exponential::Exponential;
pub use lu::Lu;
pub use pivoted::Cholesky;
pub use products::{add_scaled, dot, identity, long_dot, multiply, product, symmetrise, transpose};
pub use products::{pack, packed, packed_len, unpack};
pub use schur::Schur;
pub use sparse::SparseLu;
pub use sylvester::Resolvent;
