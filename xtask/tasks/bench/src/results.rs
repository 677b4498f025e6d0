//! The tables that a run ends with.

use std::collections::BTreeSet;

use xtask::bench::{Measure, Outcome, Row, Target};
use xtask::{Table, significant};

/// What the workloads have reported so far.
#[derive(Default)]
pub(crate) struct Results {
    rows: Vec<(String, Row)>,
    failures: Vec<String>,
    peers: BTreeSet<(String, String)>,
    simd: BTreeSet<String>,
}

impl Results {
    pub(crate) fn add(&mut self, suite: &str, outcome: Outcome) {
        let name = format!("{suite}/{}", outcome.workload);
        if let Some(error) = outcome.error {
            return self.fail(&name, &error);
        }
        self.rows.extend(outcome.rows.into_iter().map(|row| (name.clone(), row)));
        self.peers.extend(outcome.peers.into_iter().map(|peer| (suite.into(), peer)));
        self.simd.insert(outcome.simd);
    }

    pub(crate) fn fail(&mut self, name: &str, error: &str) {
        self.failures.push(format!("`{name}` failed: {error}"));
    }

    pub(crate) fn failed(&self) -> bool {
        !self.failures.is_empty()
    }

    pub(crate) fn missed(&self) -> bool {
        self.rows.iter().any(|(_, row)| row.meets_target() == Some(false))
    }

    pub(crate) fn print(&self, cpu_time: bool) {
        let mut speedups = Table::new(&["Workload", "Work", "Ours", "Peer", "Its time", "Ratio", "Target", "Note"]);
        let mut figures = Table::new(&["Workload", "Figure", "Value", "Target", "Note"]);
        for (name, row) in &self.rows {
            let (name, value, target) = (format!("`{name}`"), significant(row.value()), target(row));
            match &row.measure {
                Measure::Speedup { ours, peer, theirs } => {
                    let (ours, theirs) = (duration(*ours), duration(*theirs));
                    speedups.push([&name, &row.label, &ours, peer, &theirs, &value, &target, &row.note]);
                }
                Measure::Figure { unit, .. } => {
                    figures.push([&name, &row.label, &format!("{value} {unit}"), &target, &row.note]);
                }
            }
        }
        for table in [speedups, figures].iter().filter(|table| !table.is_empty()) {
            println!("{table}");
        }
        if self.rows.is_empty() {
            return;
        }

        let clock = if cpu_time { "processor time" } else { "wall-clock time" };
        println!("- Timing: the fastest call by {clock}, on one thread unless stated");
        println!("- Hardware: {}", crate::hardware::describe());
        println!("- SIMD level: {}", Vec::from_iter(self.simd.iter().cloned()).join(", "));
        for suite in BTreeSet::from_iter(self.peers.iter().map(|peer| &peer.0)) {
            let peers: Vec<&str> = self.peers.iter().filter(|peer| peer.0 == *suite).map(|peer| &*peer.1).collect();
            println!("- Peers of `{suite}`: {}", peers.join(", "));
        }
    }

    pub(crate) fn print_failures(&self) {
        self.failures.iter().for_each(|failure| eprintln!("error: {failure}"));
    }
}

fn target(row: &Row) -> String {
    let verdict = if row.meets_target() == Some(true) { "met" } else { "**missed**" };
    match row.target {
        Some(Target::AtLeast(limit)) => format!("≥ {limit}, {verdict}"),
        Some(Target::AtMost(limit)) => format!("≤ {limit}, {verdict}"),
        None => String::new(),
    }
}

fn duration(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
    let (size, unit) = units.into_iter().find(|unit| seconds >= unit.0).unwrap_or((1e-9, "ns"));
    format!("{} {unit}", significant(seconds / size))
}
