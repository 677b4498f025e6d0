//! What a workload measures with.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use cpu_time::ProcessTime;
use crn_numerics::simd;
use serde::Deserialize;
use xtask::bench::{Outcome, Row, Settings};

/// The time of the fastest call of a function, and what the function returned.
#[derive(Clone, Debug, Deserialize)]
pub struct Timed<T> {
    /// The time of one call.
    pub seconds: f64,
    /// The result of the last call.
    pub value: T,
    /// For a Python peer that offers several ways to do the work, the name of the fastest.
    pub variant: Option<String>,
}

/// The clock, the peers and the results of one workload.
#[derive(Debug)]
pub struct Bench {
    pub(crate) folder: PathBuf,
    pub(crate) settings: Settings,
    outcome: Outcome,
}

impl Bench {
    pub(crate) fn new(folder: &Path, settings: Settings) -> Self {
        let outcome = Outcome { simd: simd::name(simd::level()).into(), ..Outcome::default() };
        Self { folder: folder.into(), settings, outcome }
    }

    pub(crate) fn run(mut self, workload: fn(&mut Self) -> Result<()>) -> Outcome {
        self.outcome.error = workload(&mut self).err().map(|error| format!("{error:#}"));
        self.outcome
    }

    /// Calls `work` until the time for a measurement is spent, at least once, and keeps the fastest call.
    ///
    /// Python peers are timed by the same rule. A call should take at least some tens of microseconds.
    pub fn time<T>(&self, work: impl FnMut() -> Result<T>) -> Result<Timed<T>> {
        self.repeat(self.settings.cpu_time, work)
    }

    /// Like [`Bench::time`], but by the clock even under `--cpu-time`: for work on several threads or processes.
    pub fn time_by_clock<T>(&self, work: impl FnMut() -> Result<T>) -> Result<Timed<T>> {
        self.repeat(false, work)
    }

    fn repeat<T>(&self, cpu_time: bool, mut work: impl FnMut() -> Result<T>) -> Result<Timed<T>> {
        let (clock, processor) = (Instant::now(), ProcessTime::try_now()?);
        let now = || if cpu_time { processor.elapsed() } else { clock.elapsed() }.as_secs_f64();
        let mut seconds = f64::INFINITY;
        loop {
            let start = now();
            let value = black_box(work()?);
            let end = now();
            seconds = seconds.min(end - start);
            if end >= self.settings.seconds {
                return Ok(Timed { seconds, value, variant: None });
            }
        }
    }

    /// Fails the workload unless our result and the peer's differ by at most `tolerance`.
    pub fn agree(&self, ours: f64, theirs: f64, tolerance: f64) -> Result<()> {
        ensure!((ours - theirs).abs() <= tolerance, "we get {ours} and the peer {theirs}: not within {tolerance:e}");
        Ok(())
    }

    /// The most memory that this workload's process has held so far, in MB. Python peers do not count.
    pub fn peak_megabytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string("/proc/self/status").context("peak memory is measured only on Linux")?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        Ok(peak.context("the kernel does not report peak memory")?.parse::<f64>()? * 1024.0 / 1e6)
    }

    /// A file under the folder of `--data`, or nothing if that option is absent. A missing file is an error.
    pub fn data(&self, relative: &str) -> Result<Option<PathBuf>> {
        let Some(folder) = &self.settings.data else { return Ok(None) };
        let path = folder.join(relative);
        ensure!(path.is_file(), "there is no {}; leave out --data to use simulated data", path.display());
        Ok(Some(path))
    }

    /// The name of the SIMD level that our kernels run at, for a target that depends on it.
    pub fn simd(&self) -> &str {
        &self.outcome.simd
    }

    /// Lists a Rust crate among the peers, with its locked version.
    pub fn rust_peer(&mut self, name: &str) -> Result<()> {
        let lock = std::fs::read_to_string(xtask::root().join("Cargo.lock"))?;
        let entry = lock.lines().skip_while(|line| *line != format!("name = \"{name}\"")).nth(1);
        let version = entry.and_then(|line| line.split('"').nth(1));
        self.list_peer(format!("{name} {}", version.with_context(|| format!("`{name}` is not in Cargo.lock"))?));
        Ok(())
    }

    pub(crate) fn list_peer(&mut self, peer: String) {
        self.outcome.peers.push(peer);
    }

    /// Adds a line to the results.
    pub fn report(&mut self, row: Row) {
        self.outcome.rows.push(row);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disagreement_fails_the_workload() {
        let bench = || Bench::new(Path::new("."), Settings::default());
        assert!(bench().run(|bench| bench.agree(1.0, 1.0 + 1e-7, 1e-6)).error.is_none());
        assert!(bench().run(|bench| bench.agree(1.0, 1.0 + 1e-5, 1e-6)).error.is_some());
        assert!(bench().run(|bench| bench.agree(f64::NAN, 1.0, 1e-6)).error.is_some());
    }
}
