//! Where things are in the workspace.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

/// The top folder of the workspace.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies inside the workspace")
}

/// The folder for everything that is built or generated.
pub fn target_dir() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
}

/// A package of the workspace that has a program to run.
#[derive(Clone, Debug)]
pub struct Package {
    /// The name of its folder.
    pub folder: String,
    /// The description in its manifest.
    pub description: String,
    manifest: PathBuf,
}

impl Package {
    /// The command that builds it with optimisation and runs it. Further arguments go to the program.
    pub fn cargo_run(&self) -> Command {
        let mut command = crate::cargo();
        command.args(["run", "--quiet", "--release", "--manifest-path"]).arg(&self.manifest).arg("--");
        command
    }
}

/// The packages with a `src/main.rs` that lie directly under a folder of the workspace, by name.
pub fn packages(under: &str) -> Result<Vec<Package>> {
    let mut found = Vec::new();
    for entry in root().join(under).read_dir().with_context(|| format!("cannot list {under}"))? {
        let entry = entry?;
        if !entry.path().join("src/main.rs").is_file() {
            continue;
        }
        let manifest = entry.path().join("Cargo.toml");
        let text = std::fs::read_to_string(&manifest).with_context(|| format!("cannot read {}", manifest.display()))?;
        let description = text.lines().find_map(|line| line.strip_prefix("description = ")).unwrap_or_default();
        let folder = entry.file_name().to_string_lossy().into_owned();
        found.push(Package { folder, description: description.trim_matches('"').into(), manifest });
    }
    found.sort_by(|a, b| a.folder.cmp(&b.folder));
    Ok(found)
}
