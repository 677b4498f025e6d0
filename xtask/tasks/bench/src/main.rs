//! `cargo xtask bench`: runs the suites under `benches/` and prints their results as Markdown.

mod hardware;
mod results;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};

use clap::Parser;
use xtask::Package;
use xtask::bench::{Outcome, Settings};

use crate::results::Results;

/// Times crnfilter beside its peers, checks that they agree, and prints the ratios.
///
/// The exit status is 1 if a workload fails or disagrees with its peer. Set CRN_SIMD to narrow the SIMD level.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Arguments {
    /// What to run, each as SUITE or SUITE/WORKLOAD [default: everything]
    names: Vec<String>,
    /// Name the workloads, and run none
    #[arg(long)]
    list: bool,
    /// Time by processor time, for a machine that is busy with other work
    #[arg(long)]
    cpu_time: bool,
    /// Repeat each measurement for this long, and keep the fastest call
    #[arg(long, default_value = "2", value_parser = seconds)]
    seconds: f64,
    /// Read published data from DIR/CASE/data.csv, in place of simulated data
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Use an interpreter that has the peers and threadpoolctl, and set up no environment
    #[arg(long, value_name = "FILE")]
    python: Option<PathBuf>,
    /// Also fail if a target is missed
    #[arg(long)]
    strict: bool,
}

fn seconds(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|seconds: &f64| seconds.is_finite() && *seconds >= 0.0);
    seconds.ok_or("expected a number of seconds, 0 or more")
}

fn main() -> Result<ExitCode> {
    let arguments = Arguments::parse();
    let mut results = Results::default();
    for (suite, workloads) in select(&arguments.names)? {
        let settings = Settings {
            workloads,
            list: arguments.list,
            cpu_time: arguments.cpu_time,
            seconds: arguments.seconds,
            data: arguments.data.clone(),
            python: arguments.python.clone(),
            isolated: false,
        };
        match run(&suite, &settings) {
            Ok(outcomes) if arguments.list => {
                outcomes.iter().for_each(|outcome| println!("{}/{}", suite.folder, outcome.workload));
            }
            Ok(outcomes) => outcomes.into_iter().for_each(|outcome| results.add(&suite.folder, outcome)),
            Err(error) => results.fail(&suite.folder, &format!("{error:#}")),
        }
    }
    if !arguments.list {
        results.print(arguments.cpu_time);
    }
    results.print_failures();
    Ok(if results.failed() || (arguments.strict && results.missed()) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// The suites that `names` ask for, each with its chosen workloads. No workload stands for all.
fn select(names: &[String]) -> Result<Vec<(Package, Vec<String>)>> {
    let mut suites = xtask::packages(xtask::root(), "benches")?;
    suites.retain(|suite| suite.has("bin"));
    let names: Vec<(&str, &str)> = names.iter().map(|name| name.split_once('/').unwrap_or((name, ""))).collect();
    let known: Vec<&str> = suites.iter().map(|suite| suite.folder.as_str()).collect();
    if let Some((unknown, _)) = names.iter().find(|name| !known.contains(&name.0)) {
        bail!("there is no suite `{unknown}`; give SUITE or SUITE/WORKLOAD, with a suite among: {}", known.join(", "));
    }
    let choose = |suite: Package| {
        let workloads: Vec<String> =
            names.iter().filter(|name| name.0 == suite.folder).map(|name| name.1.into()).collect();
        if names.is_empty() || workloads.iter().any(String::is_empty) {
            return Some((suite, Vec::new()));
        }
        (!workloads.is_empty()).then_some((suite, workloads))
    };
    Ok(suites.into_iter().filter_map(choose).collect())
}

fn run(suite: &Package, settings: &Settings) -> Result<Vec<Outcome>> {
    eprintln!("building the suite {}", suite.folder);
    let printed = xtask::output(suite.cargo_run().arg(serde_json::to_string(settings)?))?;
    printed.lines().map(|line| Ok(serde_json::from_str(line)?)).collect()
}
