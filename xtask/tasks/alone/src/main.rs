//! Checks that each crate serves a user who depends on nothing else, and that the command installs.
//!
//! The program for a crate is the example at the top of its documentation.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use xtask::{Package, cargo, output, run};

/// The libraries that are used through `crnfilter`, and that crate itself. They are not meant to stand alone.
const FACADE: [&str; 4] = ["crn-infer", "crn-io", "crn-report", "crnfilter"];

/// The crates that a filter may build on, beside the internal ones. No filter uses another.
const FOUNDATIONS: [&str; 3] = ["crn-model", "ssa", "cme-fsp"];

/// What the command, the plots and the Python package are built on.
const HEAVY: [&str; 4] = ["clap", "pyo3", "calamine", "indicatif"];

#[derive(Clone, Copy, ValueEnum)]
enum Check {
    /// Depend on each crate through a git URL.
    Git,
    /// Depend on each crate as `cargo package` archives it.
    Archives,
    /// Install `crn` from a git URL, and run the examples.
    Install,
}

/// Builds a program on each crate alone, and installs the command. The git URL serves the last commit.
#[derive(Parser)]
#[command(name = "cargo xtask alone")]
struct Arguments {
    #[arg(default_values = ["git", "archives", "install"])]
    checks: Vec<Check>,
}

fn main() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let url = format!("file://{}", xtask::root().display());
    let crates = xtask::packages(xtask::root(), "crates")?;
    for check in Arguments::parse().checks {
        match check {
            Check::Git => programs(&crates, scratch.path(), "git", &format!("{{ git = {url:?} }}"), "")?,
            Check::Archives => {
                let patches = unpack_archives(&crates, scratch.path())?;
                programs(&crates, scratch.path(), "archives", "\"*\"", &patches)?;
            }
            Check::Install => install(scratch.path(), &url)?,
        }
    }
    Ok(())
}

/// The first example in a crate's documentation, as a program.
fn example(name: &str) -> Result<String> {
    let source = fs::read_to_string(xtask::root().join("crates").join(name).join("src/lib.rs"))?;
    let documentation = source.lines().filter_map(|line| line.strip_prefix("//!")).map(str::trim);
    let code = documentation.skip_while(|line| *line != "```").skip(1).take_while(|line| *line != "```");
    let code: Vec<&str> = code.filter(|line| !line.starts_with("# Ok")).collect();
    ensure!(
        code.iter().any(|line| line.contains("assert")),
        "the documentation of {name} opens with no checked example"
    );
    Ok(format!("fn main() -> Result<(), Box<dyn std::error::Error>> {{\n{}\nOk(())\n}}\n", code.join("\n")))
}

fn stands_alone(package: &Package) -> bool {
    package.has("lib") && !FACADE.contains(&&*package.folder)
}

fn programs(crates: &[Package], scratch: &Path, source: &str, dependency: &str, patches: &str) -> Result<()> {
    for Package { folder: name, .. } in crates.iter().filter(|package| stands_alone(package) && !package.is_internal())
    {
        let folder = scratch.join(source).join(name);
        fs::create_dir_all(folder.join("src"))?;
        fs::write(folder.join("src/main.rs"), example(name)?)?;
        let package = format!("[package]\nname = \"uses-{name}\"\nedition = \"2024\"\n[profile.dev]\ndebug = false\n");
        fs::write(
            folder.join("Cargo.toml"),
            format!("{package}[workspace]\n[dependencies]\n{name} = {dependency}\n{patches}"),
        )?;
        let tree =
            output(cargo().current_dir(&folder).args(["tree", "--quiet", "--prefix", "none", "--edges", "normal"]))?;
        for used in tree.lines().filter_map(|line| line.split(' ').next()) {
            let sibling = crates.iter().any(|package| package.folder == used && !package.is_internal());
            let allowed = used == name || FOUNDATIONS.contains(&used) || !(sibling || HEAVY.contains(&used));
            ensure!(allowed, "{name} pulls in {used}");
        }
        let target = xtask::target_dir().join("alone");
        run(cargo().current_dir(&folder).args(["run", "--quiet", "--target-dir"]).arg(target))?;
        println!("ok   {name} alone, from {source}");
    }
    Ok(())
}

/// Packages the workspace, and returns a `[patch]` section that stands in for the registry.
fn unpack_archives(crates: &[Package], scratch: &Path) -> Result<String> {
    let folder = scratch.join("packaged");
    let mut package = cargo();
    package.current_dir(xtask::root()).args(["package", "--workspace", "--quiet", "--no-verify", "--allow-dirty"]);
    run(package.arg("--target-dir").arg(&folder))?;
    let mut patches = "[patch.crates-io]\n".to_owned();
    for entry in fs::read_dir(folder.join("package"))? {
        let archive = entry?.path();
        let Some(stem) = archive.file_name().and_then(|name| name.to_str()?.strip_suffix(".crate")) else { continue };
        let (name, _version) = stem.rsplit_once('-').context("an archive has no version in its name")?;
        if crates.iter().any(|package| package.folder == name && stands_alone(package)) {
            run(Command::new("tar").current_dir(&folder).arg("xzf").arg(&archive))?;
            for file in ["README.md", "LICENSE"] {
                ensure!(folder.join(stem).join(file).exists(), "the archive of {name} has no {file}");
            }
            patches += &format!("{name} = {{ path = {:?} }}\n", folder.join(stem));
        }
    }
    Ok(patches)
}

fn install(scratch: &Path, url: &str) -> Result<()> {
    let mut install = cargo();
    install
        .current_dir(scratch)
        .args(["install", "--quiet", "--locked", "--git", url, "crn-cli", "--root"])
        .arg(scratch);
    // A release build of the workspace has compiled most of the dependencies already.
    run(install.arg("--target-dir").arg(xtask::target_dir()))?;
    let crn = |arguments: &[&str]| output(Command::new(scratch.join("bin/crn")).current_dir(scratch).args(arguments));
    for entry in fs::read_dir(xtask::root().join("crates/crnfilter/data"))? {
        let example = entry?.file_name().to_string_lossy().into_owned();
        let table = crn(&["filter", "--quiet", "--example", &example])?;
        ensure!(
            table.starts_with("cell,time,species,mean") && table.lines().count() > 1,
            "the example {example} gives no estimates"
        );
    }
    for command in ["filter", "solve", "simulate", "fit", "compare", "check", "example", "convert", "completions"] {
        let help = crn(&[command, "--help"])?;
        ensure!(
            help.lines().any(|line| line.trim_start().starts_with(&format!("crn {command}"))),
            "`crn {command} --help` shows no example"
        );
    }
    for shell in ["bash", "zsh", "fish"] {
        ensure!(crn(&["completions", shell])?.contains("smooth"), "the completions for {shell} lack the options");
    }
    println!("ok   crn, installed from git");
    Ok(())
}
