//! Runs the shell blocks of one page, in order, in an empty folder.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::page::Page;

/// Builds and runs `crn`, for which the binary under test stands in.
const CARGO_RUN: &str = "cargo run --release --";

/// Whether a line builds or installs something, and so is left to another step of CI.
pub(crate) fn builds(line: &str) -> bool {
    !line.starts_with(CARGO_RUN) && ["cargo ", "pip ", "git ", "maturin "].iter().any(|tool| line.starts_with(tool))
}

pub(crate) struct Shell {
    binary: PathBuf,
    folder: TempDir,
}

impl Shell {
    pub(crate) fn new(binary: &Path) -> Result<Self> {
        Ok(Self { binary: binary.into(), folder: tempfile::tempdir()? })
    }

    /// Returns the number of blocks.
    pub(crate) fn run(&self, page: &Page) -> Result<usize> {
        let blocks = Vec::from_iter(page.blocks.iter().filter(|block| block.language == "sh"));
        for block in &blocks {
            let script = Vec::from_iter(block.code.lines().filter(|line| !builds(line))).join("\n");
            // A function, so that no other `crn` is run if the binary has another name.
            let whole = format!("crn() {{ \"$CRN\" \"$@\"; }}\n{}", script.replace(CARGO_RUN, "crn"));
            let mut bash = Command::new("bash");
            bash.args(["-euo", "pipefail", "-c", &whole]).current_dir(&self.folder).env("CRN", &self.binary);
            let done = bash.stdin(Stdio::null()).output().context("cannot start bash")?;
            ensure!(done.status.success(), "\n{script}\n{}", String::from_utf8_lossy(&done.stderr));
        }
        Ok(blocks.len())
    }

    /// A command in the text is seldom whole, so this only checks that its task, or its subcommand and options, exist.
    pub(crate) fn check_mention(&self, span: &str) -> Result<()> {
        match &span.split_whitespace().collect::<Vec<_>>()[..] {
            ["cargo", "xtask", task, ..] if task.starts_with(char::is_lowercase) => {
                ensure!(xtask::root().join("xtask/tasks").join(task).exists(), "`{span}` names no task");
            }
            ["crn", command, rest @ ..] if command.starts_with(char::is_lowercase) => {
                let done = Command::new(&self.binary).args([command, "--help"]).output().context("cannot start crn")?;
                ensure!(done.status.success(), "`{span}` names no command");
                let help = String::from_utf8_lossy(&done.stdout);
                for option in rest.iter().filter(|word| word.starts_with("--")) {
                    ensure!(help.split_whitespace().any(|word| word == *option), "`{span}` has no option {option}");
                }
            }
            _ => {}
        }
        Ok(())
    }
}
