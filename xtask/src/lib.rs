//! What the development tasks share: the workspace's layout, child processes, Python environments, tables
//! and the results of benchmarks.

pub mod bench;
mod process;
mod python;
mod table;
mod workspace;

pub use process::{cargo, output, run};
pub use python::python_environment;
pub use table::{Table, significant};
pub use workspace::{Package, crn, packages, root, target_dir};
