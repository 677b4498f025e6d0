//! What the development tasks share: the workspace's layout, child processes, Python environments and tables.

mod process;
mod python;
mod table;
mod workspace;

pub use process::{cargo, output, run};
pub use python::python_environment;
pub use table::{Table, significant};
pub use workspace::{Package, packages, root, target_dir};
