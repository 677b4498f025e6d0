//! Runs `cargo-semver-checks` against a commit.
//!
//! Left to itself, the tool builds the dependencies anew for each crate and each side. It is given rustdoc's JSON
//! instead, from one build of each side.

mod reexports;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use xtask::{cargo, output, run};

const TOOL: &str = "cargo-semver-checks";
const TOOL_VERSION: &str = "0.51.0";
const RUSTDOC_FLAGS: &str =
    "-Zunstable-options --output-format=json --document-private-items --document-hidden-items --cap-lints=allow";

/// Checks that the public API still serves programs written against an earlier commit.
#[derive(Parser)]
#[command(name = "cargo xtask semver")]
struct Arguments {
    /// The commit of the release to stay compatible with.
    commit: String,
    /// The crates to check; by default each library of that commit that is not internal.
    crates: Vec<String>,
}

fn main() -> Result<()> {
    let Arguments { commit, mut crates } = Arguments::parse();
    let (release, folder) = (check_out(&commit)?, xtask::target_dir().join("semver"));
    if crates.is_empty() {
        let stable = |package: &xtask::Package| package.has("lib") && !package.is_internal();
        crates =
            xtask::packages(&release, "crates")?.into_iter().filter(stable).map(|package| package.folder).collect();
    }
    let tool = install_tool()?;
    // Cargo would take one side's output for the other's if they shared a target folder.
    let before = document(&release, &release.join("target"), &crates)?;
    let after = document(xtask::root(), &folder, &crates)?;

    let mut broken = Vec::new();
    for ((name, before), after) in crates.iter().zip(&before).zip(&after) {
        eprintln!("{name}");
        let mut check = Command::new(&tool);
        // A minor release may add but not break, whatever the version numbers say.
        check.args(["semver-checks", "--release-type", "minor"]);
        let passed =
            check.arg("--baseline-rustdoc").arg(before).arg("--current-rustdoc").arg(after).status()?.success();
        let lost = reexports::lost(&std::fs::read(before)?, &std::fs::read(after)?)?;
        lost.iter().for_each(|path| eprintln!("error: `{path}` is gone"));
        if !passed || !lost.is_empty() {
            broken.push(name.as_str());
        }
    }
    ensure!(broken.is_empty(), "programs written against {commit} can break with: {}", broken.join(", "));
    println!("ok   {} crates keep the interface of {commit}", crates.len());
    Ok(())
}

/// A folder with the files of the commit.
fn check_out(commit: &str) -> Result<PathBuf> {
    let git = |arguments: &[&str]| output(Command::new("git").current_dir(xtask::root()).args(arguments));
    let hash = git(&["rev-parse", "--quiet", "--verify", &format!("{commit}^{{commit}}")]).with_context(|| {
        format!("this clone has no commit `{commit}`; if it is shallow, run `git fetch --unshallow`")
    })?;
    let folder = xtask::target_dir().join(format!("semver-{}", hash.trim()));
    let archive = folder.join("sources.tar").display().to_string();
    std::fs::create_dir_all(&folder)?;
    git(&["archive", "--output", &archive, hash.trim()])?;
    run(Command::new("tar").current_dir(&folder).args(["xf", "sources.tar"]))?;
    Ok(folder)
}

/// The file of rustdoc's JSON for each crate.
fn document(workspace: &Path, target: &Path, crates: &[String]) -> Result<Vec<PathBuf>> {
    let mut doc = cargo();
    doc.current_dir(workspace).env("RUSTC_BOOTSTRAP", "1").env("RUSTDOCFLAGS", RUSTDOC_FLAGS);
    doc.args(["doc", "--quiet", "--locked", "--no-deps", "--lib", "--target-dir"]).arg(target);
    run(doc.args(crates.iter().flat_map(|name| ["--package", name])))?;
    Ok(crates.iter().map(|name| target.join(format!("doc/{}.json", name.replace('-', "_")))).collect())
}

/// The tool is kept under `~/.cache/crnfilter`. It has little to compute, so it is built without optimisation.
fn install_tool() -> Result<PathBuf> {
    let folder = std::env::home_dir().context("there is no home folder")?.join(".cache/crnfilter");
    let mut install = cargo();
    install.args(["install", "--quiet", "--locked", "--debug", TOOL, "--version", TOOL_VERSION, "--root"]).arg(&folder);
    install.args(["--config", "profile.dev.debug=false", "--config", "profile.dev.package.'*'.opt-level=0"]);
    run(&mut install)?;
    Ok(folder.join("bin").join(TOOL))
}
