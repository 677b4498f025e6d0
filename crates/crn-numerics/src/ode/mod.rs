//! ODEs that are restarted at every data row.
//!
//! [`Solver`] starts each interval with Dormand-Prince, which is also the cheapest way through the fast transient that
//! follows an update, and hands the rest to a Rosenbrock method when stability alone is what keeps the steps short.
//! Both are one-step methods, so a restart costs nothing, and neither allocates after its first use.

mod dormand_prince;
mod rosenbrock;
mod solver;
mod system;
mod tableau;

pub use dormand_prince::{DormandPrince, Halt};
pub use rosenbrock::Rosenbrock;
pub use solver::Solver;
pub use system::{Cause, Failure, Field, Statistics, System, Tolerance};
