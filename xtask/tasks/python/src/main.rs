//! Builds the Python wheel, and holds it to the linters and the tests.

mod install;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use clap::Parser;

const PACKAGE: &str = "crates/crn-python";

/// Builds the Python wheel under the target folder, runs ruff and mypy, and tests the installed package.
#[derive(Parser)]
#[command(name = "cargo xtask python")]
struct Arguments {
    /// Also run an example in two fresh environments: one with the wheel, and one installed from a git URL.
    #[arg(long)]
    install: bool,
    /// Only build the wheel, and print its path.
    #[arg(long, conflicts_with_all = ["install", "pytest"])]
    wheel: bool,
    /// The `crn` that the tests compare with, in place of a fresh release build.
    #[arg(long)]
    binary: Option<PathBuf>,
    /// Arguments for pytest.
    #[arg(last = true)]
    pytest: Vec<String>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let (root, target) = (xtask::root(), xtask::target_dir());
    let package = root.join(PACKAGE);
    let python = xtask::python_environment("python", &fs::read_to_string(package.join("requirements-dev.txt"))?)?;

    step("maturin");
    let wheel = build_wheel(&python, &package)?;
    if arguments.wheel {
        println!("{}", wheel.display());
        return Ok(());
    }
    xtask::run(module(&python, "pip").args(["install", "--quiet", "--force-reinstall", "--no-deps"]).arg(&wheel))?;

    step("ruff");
    xtask::run(module(&python, "ruff").args(["check", "--no-cache", "."]).current_dir(root))?;
    xtask::run(module(&python, "ruff").args(["format", "--no-cache", "--check", "."]).current_dir(root))?;
    step("mypy");
    xtask::run(module(&python, "mypy").arg("--cache-dir").arg(target.join("mypy")).current_dir(&package))?;

    step("pytest");
    let command = xtask::crn(arguments.binary)?;
    xtask::run(module(&python, "pytest").args(&arguments.pytest).env("CRN", command).current_dir(&package))?;

    if arguments.install {
        step("the wheel, in a fresh environment");
        install::from_wheel(&python, &wheel)?;
        step("a git URL, in a fresh environment");
        install::from_git(&python)?;
    }
    println!("\nThe wheel is {}\nIt is installed for {}", wheel.display(), python.display());
    Ok(())
}

fn step(title: &str) {
    eprintln!("\n== {title}");
}

/// A command that runs a Python module.
fn module(python: &Path, name: &str) -> Command {
    let mut command = Command::new(python);
    command.args(["-m", name]).env("CARGO_TARGET_DIR", xtask::target_dir()).env("PIP_DISABLE_PIP_VERSION_CHECK", "1");
    command.env_remove("PYTHONPATH");
    command
}

fn build_wheel(python: &Path, package: &Path) -> Result<PathBuf> {
    let folder = xtask::target_dir().join("wheels");
    let wheels = || {
        let files = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        files.filter(|file| file.extension().is_some_and(|extension| extension == "whl"))
    };
    wheels().try_for_each(fs::remove_file)?;
    let mut maturin = module(python, "maturin");
    maturin.args(["build", "--release", "--out"]).arg(&folder).current_dir(package);
    xtask::run(maturin.stdout(std::io::stderr()))?;
    wheels().next().context("maturin made no wheel")
}
