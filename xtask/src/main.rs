//! `cargo xtask TASK [ARGUMENT…]` builds and runs the package in `xtask/tasks/TASK`.
//!
//! Each task is a package of its own, so running one compiles only what that one needs.

use std::process::ExitCode;

use anyhow::Result;

fn main() -> Result<ExitCode> {
    let tasks = xtask::packages(xtask::root(), "xtask/tasks")?;
    let mut arguments = std::env::args_os().skip(1);
    let wanted = arguments.next().unwrap_or_else(|| "--help".into());
    if let Some(task) = tasks.iter().find(|task| *task.folder == wanted) {
        let status = task.cargo_run().args(arguments).status()?;
        return Ok(status.code().and_then(|code| u8::try_from(code).ok()).map_or(ExitCode::FAILURE, ExitCode::from));
    }

    let list: String = tasks.iter().map(|task| format!("\n  {:<12}{}", task.folder, task.description)).collect();
    let usage = format!("Usage: cargo xtask TASK [--help]\n\nTasks:{list}");
    if ["--help", "-h", "help"].iter().any(|help| wanted == *help) {
        println!("{usage}");
        return Ok(ExitCode::SUCCESS);
    }
    eprintln!("error: there is no task `{}`\n\n{usage}", wanted.display());
    Ok(ExitCode::from(2))
}
