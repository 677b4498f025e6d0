//! Runs the shell blocks of the README and the manual, and follows their links to other files.
//!
//! The blocks of one page run in order, in an empty folder. Those that build or install something are left to the
//! other tasks.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::Parser;

const SET_UP: [&str; 4] = ["cargo", "pip", "git", "maturin"];

/// Runs the commands that the README and the manual show.
#[derive(Parser)]
#[command(name = "cargo xtask docs")]
struct Arguments {
    /// The pages to check; all by default.
    pages: Vec<PathBuf>,
    /// The `crn` to run, in place of a fresh release build.
    #[arg(long)]
    binary: Option<PathBuf>,
}

fn main() -> Result<()> {
    let Arguments { mut pages, binary } = Arguments::parse();
    if pages.is_empty() {
        pages = fs::read_dir(xtask::root().join("docs"))?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
        pages.sort();
        pages.insert(0, xtask::root().join("README.md"));
    }
    let binary = xtask::crn(binary)?;
    let mut failures = 0;
    for page in &pages {
        let name = page.file_name().unwrap_or_default().display();
        match check(page, &binary) {
            Ok(blocks) => println!("ok   {name}: {blocks} blocks"),
            Err(error) => {
                println!("FAIL {name}: {error:#}");
                failures += 1;
            }
        }
    }
    ensure!(failures == 0, "{failures} of {} pages failed", pages.len());
    Ok(())
}

/// Returns the number of blocks that were run.
fn check(page: &Path, binary: &Path) -> Result<usize> {
    let text = fs::read_to_string(page)?;
    let links = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
    for link in links.filter(|link| !link.is_empty() && !link.contains("://")) {
        ensure!(page.with_file_name(link).exists(), "the link to {link} leads nowhere");
    }
    let inherited = std::env::var_os("PATH").unwrap_or_default();
    let path =
        std::env::join_paths(binary.parent().map(PathBuf::from).into_iter().chain(std::env::split_paths(&inherited)))?;
    let blocks = text.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
    let blocks: Vec<&str> =
        blocks.filter(|block| !block.split_whitespace().any(|word| SET_UP.contains(&word))).collect();
    let folder = tempfile::tempdir()?;
    for block in &blocks {
        let mut shell = Command::new("bash");
        shell.args(["-euo", "pipefail", "-c", block]).current_dir(&folder).env("PATH", &path).stdin(Stdio::null());
        let done = shell.output().context("cannot start bash")?;
        ensure!(done.status.success(), "\n{block}{}", String::from_utf8_lossy(&done.stderr));
    }
    Ok(blocks.len())
}
