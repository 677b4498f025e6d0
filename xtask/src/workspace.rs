//! Where things are in the workspace.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::process::{cargo, output, run};

/// The top folder of the workspace.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies inside the workspace")
}

/// The folder for everything that is built or generated.
pub fn target_dir() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
}

/// The full path of the given command, or else of a fresh release build of `crn`.
pub fn crn(given: Option<PathBuf>) -> Result<PathBuf> {
    if let Some(given) = given {
        return given.canonicalize().with_context(|| format!("cannot find {}", given.display()));
    }
    run(cargo().current_dir(root()).args(["build", "--quiet", "--release", "--package", "crn-cli"]))?;
    Ok(target_dir().join("release/crn").with_extension(std::env::consts::EXE_EXTENSION))
}

/// A package of a workspace.
#[derive(Clone, Debug, Deserialize)]
pub struct Package {
    /// The name of its folder, which for a crate under `crates/` is also its own.
    #[serde(skip)]
    pub folder: String,
    /// The description in its manifest.
    pub description: String,
    manifest_path: PathBuf,
    targets: Vec<Target>,
}

#[derive(Clone, Debug, Deserialize)]
struct Target {
    kind: Vec<String>,
}

impl Package {
    /// Whether it has a target of this kind, such as `lib` or `bin`.
    pub fn has(&self, kind: &str) -> bool {
        self.targets.iter().any(|target| target.kind == [kind])
    }

    /// Whether its description says that it serves only its siblings.
    pub fn is_internal(&self) -> bool {
        self.description.contains("Internal")
    }

    /// The command that builds it with optimisation and runs it. Further arguments go to the program.
    pub fn cargo_run(&self) -> Command {
        let mut command = cargo();
        command.args(["run", "--quiet", "--release", "--manifest-path"]).arg(&self.manifest_path).arg("--");
        command
    }
}

/// The packages that lie directly in a folder of a workspace, by name.
pub fn packages(workspace: &Path, under: &str) -> Result<Vec<Package>> {
    #[derive(Deserialize)]
    struct Metadata {
        workspace_root: PathBuf,
        packages: Vec<Package>,
    }
    let json = output(cargo().current_dir(workspace).args(["metadata", "--no-deps", "--format-version=1"]))?;
    let Metadata { workspace_root, mut packages } = serde_json::from_str(&json)?;
    packages.retain_mut(|package| {
        let folder = package.manifest_path.parent().unwrap_or(&workspace_root);
        package.folder = folder.file_name().unwrap_or_default().display().to_string();
        folder.parent() == Some(&workspace_root.join(under))
    });
    packages.sort_by(|a, b| a.folder.cmp(&b.folder));
    Ok(packages)
}
