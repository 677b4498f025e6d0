//! Python virtual environments under the target folder.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

/// The interpreter of the environment `target/venvs/NAME`, which holds `requirements`, given as pip takes them.
///
/// The environment is made on first use, and again when the requirements change. The variable `PYTHON` names the
/// interpreter that it is made from.
pub fn python_environment(name: &str, requirements: &str) -> Result<PathBuf> {
    let folder = crate::target_dir().join("venvs").join(name);
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    let installed = folder.join("installed.txt");
    if python.exists() && std::fs::read_to_string(&installed).is_ok_and(|text| text == requirements) {
        return Ok(python);
    }

    eprintln!("setting up {}", folder.display());
    let base = std::env::var_os("PYTHON").unwrap_or_else(|| "python3".into());
    crate::run(Command::new(base).args(["-m", "venv", "--clear"]).arg(&folder))
        .context("this task needs Python 3 with its `venv` module; set PYTHON to choose an interpreter")?;
    let wanted = folder.join("requirements.txt");
    std::fs::write(&wanted, requirements)?;
    let mut install = Command::new(&python);
    install.args(["-m", "pip", "install", "--quiet", "--no-compile", "--requirement"]).arg(&wanted);
    crate::run(install.stdout(std::io::stderr()))?;
    std::fs::rename(wanted, installed)?;
    Ok(python)
}
