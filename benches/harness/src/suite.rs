//! The `main` function of a suite.

use std::path::Path;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, bail};
use xtask::bench::{Outcome, Settings};

use crate::Bench;

/// The name of a workload, and the function that runs it.
pub type Workload = (&'static str, fn(&mut Bench) -> Result<()>);

/// Defines the `main` function of a suite, from pairs of a name and a `fn(&mut Bench) -> Result<()>`.
#[macro_export]
macro_rules! suite {
    ($($name:literal => $workload:expr),+ $(,)?) => {
        fn main() -> $crate::Result<std::process::ExitCode> {
            $crate::run_suite(env!("CARGO_MANIFEST_DIR").as_ref(), &[$(($name, $workload)),+])
        }
    };
}

/// Runs the workloads that the command line asks for, and prints an [`Outcome`] for each.
pub fn run_suite(folder: &Path, workloads: &[Workload]) -> Result<ExitCode> {
    let argument = std::env::args().nth(1).unwrap_or_default();
    let settings: Settings = serde_json::from_str(&argument).context("run this suite with `cargo xtask bench`")?;
    let names: Vec<&str> = workloads.iter().map(|workload| workload.0).collect();
    if let Some(unknown) = settings.workloads.iter().find(|wanted| !names.contains(&wanted.as_str())) {
        bail!("there is no workload `{unknown}`; this suite has {}", names.join(", "));
    }

    for &(name, workload) in workloads {
        if !settings.workloads.is_empty() && !settings.workloads.iter().any(|wanted| wanted == name) {
            continue;
        }
        let outcome = if settings.list {
            Outcome::default()
        } else if settings.isolated {
            Bench::new(folder, settings.clone()).run(workload)
        } else {
            eprintln!("running {name}");
            isolate(name, &settings)
                .unwrap_or_else(|error| Outcome { error: Some(format!("{error:#}")), ..Outcome::default() })
        };
        println!("{}", serde_json::to_string(&Outcome { workload: name.into(), ..outcome })?);
    }
    Ok(ExitCode::SUCCESS)
}

/// A fresh process gives a workload its own peak of memory, and keeps a crash from the others.
fn isolate(name: &str, settings: &Settings) -> Result<Outcome> {
    let settings = Settings { workloads: vec![name.into()], isolated: true, ..settings.clone() };
    let mut command = Command::new(std::env::current_exe()?);
    let printed = xtask::output(command.arg(serde_json::to_string(&settings)?).env("RAYON_NUM_THREADS", "1"))?;
    Ok(serde_json::from_str(printed.lines().last().unwrap_or_default())?)
}
