//! Installs the package as a user would, into fresh environments outside the checkout.

use std::ffi::OsStr;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::{PACKAGE, module};

const EXAMPLE: &str = r#"
import sys, crnfilter
example = crnfilter.example("gene-switch")
result = crnfilter.filter(example.model, example.data)
print(crnfilter.__file__, result, sep="\n")
assert crnfilter.__file__.startswith(sys.prefix)
assert result.method == "ffsp" and result.log_likelihood is not None
assert len(result.estimates) == 4 * len(example.data)
"#;

/// Cargo goes by the times of files. Making a clone look old lets it reuse what it built from the same sources.
const BACKDATE: &str = "#!/bin/sh\ngit ls-files -z | xargs -0 touch -c -t 200001020000\n";

pub(crate) fn from_wheel(python: &Path, wheel: &Path) -> Result<()> {
    run_example(python, wheel.as_os_str(), None)
}

/// The repository is a snapshot of the working tree, so that this tests the same sources as the other steps.
pub(crate) fn from_git(python: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let (repository, template) = (scratch.path().join("crnfilter.git"), scratch.path().join("template"));
    xtask::run(git().args(["init", "--quiet", "--bare"]).arg(&repository))?;
    for arguments in
        [&["add", "--all"][..], &["commit", "--quiet", "--no-verify", "--no-gpg-sign", "--message=Snapshot"]]
    {
        let mut git = git();
        git.arg("--git-dir").arg(&repository).args([
            "--work-tree=.",
            "-c",
            "user.name=xtask",
            "-c",
            "user.email=xtask",
        ]);
        xtask::run(git.args(arguments).current_dir(xtask::root()))?;
    }

    let hook = template.join("hooks/post-checkout");
    fs::create_dir_all(template.join("hooks"))?;
    fs::write(&hook, BACKDATE)?;
    #[cfg(unix)]
    fs::set_permissions(&hook, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    let url = format!("git+file://{}#subdirectory={PACKAGE}", repository.display());
    run_example(python, url.as_ref(), Some(&template))
}

/// Git, deaf to the variables by which a hook would point it at the real repository.
fn git() -> Command {
    let mut git = Command::new("git");
    git.env_remove("GIT_DIR").env_remove("GIT_INDEX_FILE").env_remove("GIT_WORK_TREE");
    git
}

fn run_example(base: &Path, requirement: &OsStr, git_template: Option<&Path>) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let python = folder.path().join(if cfg!(windows) { "venv/Scripts/python.exe" } else { "venv/bin/python" });
    xtask::run(module(base, "venv").arg(folder.path().join("venv")))?;
    let mut pip = module(&python, "pip");
    pip.args(["install", "--quiet", "--no-compile"]).arg(requirement).current_dir(&folder);
    xtask::run(pip.envs(git_template.map(|template| ("GIT_TEMPLATE_DIR", template))))?;
    xtask::run(Command::new(&python).args(["-I", "-c", EXAMPLE]).current_dir(&folder))
}
