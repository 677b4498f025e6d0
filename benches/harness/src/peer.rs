//! Peers that are written in Python.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{Bench, Timed};

const THREAD_LIMITS: [&str; 5] =
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"];

/// These hold OpenBLAS to a slower kernel than it would choose, which would flatter us.
const BLAS_OVERRIDES: [&str; 2] = ["OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"];

#[derive(Deserialize)]
struct Reply<T> {
    result: T,
    peers: Vec<String>,
}

impl Bench {
    /// Times a function of the suite's `peer.py`, inside the interpreter and on one thread.
    ///
    /// The function takes the fields of `arguments` as keywords, prepares whatever should not be timed, and returns the
    /// work as a callable with no arguments. It may instead return a dictionary of such callables, and the fastest counts.
    pub fn python<T: DeserializeOwned>(&mut self, function: &str, arguments: &Value) -> Result<Timed<T>> {
        self.ask(function, arguments, true)
    }

    /// Calls a function of the suite's `peer.py` once, with no timing, and gives what it returns.
    pub fn python_value<T: DeserializeOwned>(&mut self, function: &str, arguments: &Value) -> Result<T> {
        self.ask(function, arguments, false)
    }

    /// The interpreter of an environment that holds the suite's `requirements.txt`.
    pub fn interpreter(&self) -> Result<PathBuf> {
        match &self.settings.python {
            Some(python) => Ok(python.clone()),
            None => xtask::python_environment(&format!("bench-{}", self.suite()), &self.requirements()?),
        }
    }

    fn suite(&self) -> String {
        self.folder.file_name().unwrap_or_default().display().to_string()
    }

    fn requirements(&self) -> Result<String> {
        let path = self.folder.join("requirements.txt");
        let listed = std::fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(listed + "\nthreadpoolctl\n")
    }

    fn ask<T: DeserializeOwned>(&mut self, function: &str, arguments: &Value, timed: bool) -> Result<T> {
        let request = json!({
            "folder": self.folder,
            "function": function,
            "arguments": arguments,
            "timed": timed,
            "cpu_time": self.settings.cpu_time,
            "seconds": self.settings.seconds,
        });
        let folder = xtask::target_dir().join("bench");
        std::fs::create_dir_all(&folder)?;
        let file = folder.join(format!("request-{}.json", std::process::id()));

        let mut command = Command::new(self.interpreter()?);
        command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/run_peer.py")).arg(&file);
        command.envs(THREAD_LIMITS.map(|name| (name, "1")));
        for name in BLAS_OVERRIDES {
            command.env_remove(name);
        }
        std::fs::write(&file, request.to_string())?;
        let printed = xtask::output(&mut command);
        std::fs::remove_file(file)?;

        let reply: Reply<T> = serde_json::from_str(printed?.lines().last().unwrap_or_default())
            .with_context(|| format!("cannot read what the peer's `{function}` returned"))?;
        reply.peers.into_iter().for_each(|peer| self.list_peer(peer));
        Ok(reply.result)
    }
}
