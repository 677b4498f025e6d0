//! Runs `cargo-semver-checks` against a commit, and installs it under the target folder if it is missing.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use clap::Parser;
use xtask::{cargo, output, run};

const TOOL: &str = "cargo-semver-checks";

/// The crates with no Rust interface to keep.
const UNSTABLE: [&str; 3] = ["crn-numerics", "crn-cli", "crn-python"];

/// Checks that the public API still serves programs written against an earlier commit.
#[derive(Parser)]
#[command(name = "cargo xtask semver")]
struct Arguments {
    /// The commit of the release to stay compatible with.
    commit: String,
    /// The crates to check; all that have a stable interface by default.
    crates: Vec<String>,
}

fn main() -> Result<()> {
    let Arguments { commit, mut crates } = Arguments::parse();
    if crates.is_empty() {
        // A crate that is newer than the commit has promised nothing.
        let mut list = Command::new("git");
        list.current_dir(xtask::root()).args(["ls-tree", "--name-only", &format!("{commit}:crates")]);
        let names = output(&mut list).with_context(|| format!("cannot list the crates of `{commit}`"))?;
        crates = names.lines().filter(|name| !UNSTABLE.contains(name)).map(Into::into).collect();
    }
    let mut check = Command::new(tool()?);
    // A minor release may add but not break, whatever the version numbers say.
    check.current_dir(xtask::root()).args(["semver-checks", "--release-type", "minor", "--baseline-rev", &commit]);
    run(check.args(crates.iter().flat_map(|name| ["--package", name])))
}

fn tool() -> Result<PathBuf> {
    if Command::new(TOOL).arg("--version").output().is_ok() {
        return Ok(TOOL.into());
    }
    let folder = xtask::target_dir().join("tools");
    let tool = folder.join("bin").join(TOOL).with_extension(std::env::consts::EXE_EXTENSION);
    if !tool.exists() {
        run(cargo().args(["install", "--locked", TOOL, "--root"]).arg(&folder))?;
    }
    Ok(tool)
}
