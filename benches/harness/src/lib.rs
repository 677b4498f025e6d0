//! The harness behind `cargo xtask bench`.
//!
//! A suite is a program in a folder of `benches/` that hands its workloads to [`suite!`]. Each workload runs in a
//! process of its own, where the global thread pool has one thread.
//!
//! ```no_run
//! use bench_harness::{Bench, Result, Row, json};
//!
//! fn sum(bench: &mut Bench) -> Result<()> {
//!     let numbers: Vec<f64> = (0..1000).map(f64::from).collect();
//!     let ours = bench.time(|| Ok(numbers.iter().sum::<f64>()))?;
//!     let peer = bench.python::<f64>("total", &json!({ "numbers": numbers }))?;
//!     bench.agree(ours.value, peer.value, 1e-9)?;
//!     bench.report(Row::speedup("A sum of 1,000 numbers", ours.seconds, "NumPy", peer.seconds).at_least(2.0));
//!     Ok(())
//! }
//!
//! bench_harness::suite!["sum" => sum];
//! ```

mod bench;
mod peer;
mod suite;

pub use anyhow::{Context, Result, bail, ensure};
pub use bench::{Bench, Timed};
pub use serde_json::{Value, json};
pub use suite::{Workload, run_suite};
pub use xtask::bench::Row;
