//! A folder to run the binary in, and small models with closed-form answers.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

/// Two molecules that decay at rate `k`, counted exactly. Seeing both alive at time t has log-likelihood -2kt.
pub(crate) const DECAY: &str = r#"
[species]
X = 2
[parameters]
k = 1
[reactions]
decay = { equation = "X ->", rate = "k" }
[observations]
y = { kind = "snapshot", signal = "X", noise = "none" }
"#;

/// Births at rate 4 from nothing, of which half are reported: the unreported ones are Poisson with mean 2t.
pub(crate) const BIRTHS: &str = r#"
[species]
X = 0
[reactions]
onset = { equation = "-> X", rate = 4 }
[observations]
cases = { kind = "count", reactions = ["onset"], noise = "binomial(0.5)" }
"#;

/// Births and deaths, whose stationary distribution is Poisson with mean `birth`.
pub(crate) const FLOW: &str = r#"
[species]
X = 0
[parameters]
birth = 10
sd = 2
[reactions]
flow = { equation = "<-> X", rate = ["birth", 1] }
[observations]
y = { kind = "snapshot", signal = "X", noise = "normal(sd)" }
"#;

pub(crate) struct Sandbox(TempDir);

pub(crate) struct Finished {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Sandbox {
    pub(crate) fn with(files: &[(&str, &str)]) -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| fs::write(sandbox.path(name), text).unwrap());
        sandbox
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub(crate) fn listing(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The command with all three streams piped.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_crn"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, arguments: &str) -> Finished {
        self.command(arguments).output().unwrap().into()
    }

    #[track_caller]
    pub(crate) fn ok(&self, arguments: &str) -> Finished {
        let finished = self.run(arguments);
        assert_eq!(finished.status, Some(0), "crn {arguments}: {}", finished.err);
        finished
    }

    /// Runs a command that must exit with `status`, and say each of `phrases`.
    #[track_caller]
    pub(crate) fn fails(&self, arguments: &str, status: i32, phrases: &[&str]) -> Finished {
        let finished = self.run(arguments);
        assert_eq!(finished.status, Some(status), "crn {arguments}: {}", finished.err);
        for phrase in phrases {
            assert!(finished.err.contains(phrase), "crn {arguments} does not say {phrase:?}: {}", finished.err);
        }
        finished
    }
}

impl From<std::process::Output> for Finished {
    fn from(output: std::process::Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

/// A column of a table whose fields up to it hold no comma.
pub(crate) fn column<'a>(table: &'a str, name: &str) -> Vec<&'a str> {
    let position = table.lines().next().unwrap().split(',').position(|header| header == name).unwrap();
    table.lines().skip(1).map(|line| line.split(',').nth(position).unwrap()).collect()
}

pub(crate) fn numbers(table: &str, name: &str) -> Vec<f64> {
    column(table, name).iter().map(|field| field.parse().unwrap()).collect()
}

#[track_caller]
pub(crate) fn assert_near(got: &[f64], want: &[f64], tolerance: f64) {
    let agree = got.len() == want.len() && got.iter().zip(want).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(agree, "got {got:?}, expected {want:?}");
}
