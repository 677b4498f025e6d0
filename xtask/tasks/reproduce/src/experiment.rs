//! What an experiment is given, and what it hands back.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use crn_report::engine::{Figure, Panel};
use rayon::prelude::*;

use crate::check::Check;

/// The seed of all simulated data. Further data sets take the numbers after it.
pub(crate) const DATA_SEED: u64 = 1;
/// The seed of all filters and samplers, far from those of the data. Further runs take the numbers after it.
pub(crate) const METHOD_SEED: u64 = 1_000_000;

type Run = fn(&Context) -> Result<Outcome>;

pub(crate) struct Paper {
    /// What the names of its experiments and figures begin with.
    pub(crate) key: &'static str,
    pub(crate) authors: &'static str,
    /// For each experiment, the tables and figures that it computes, and its subject.
    pub(crate) experiments: &'static [(&'static str, &'static str, Run)],
}

pub(crate) struct Experiment {
    pub(crate) paper: &'static Paper,
    pub(crate) name: String,
    pub(crate) covers: &'static str,
    pub(crate) subject: &'static str,
    pub(crate) run: Run,
}

pub(crate) fn slug(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").to_lowercase()
}

impl Experiment {
    /// Those of a paper, each named after the first table or figure that it computes.
    pub(crate) fn all(paper: &'static Paper) -> impl Iterator<Item = Self> {
        let name = |covers: &str| format!("{}-{}", paper.key, slug(covers.split(',').next().unwrap_or_default()));
        paper.experiments.iter().map(move |&(covers, subject, run)| Self {
            paper,
            name: name(covers),
            covers,
            subject,
            run,
        })
    }

    /// Whether `wanted` is its name, or the start of it up to a hyphen.
    pub(crate) fn answers_to(&self, wanted: &str) -> bool {
        self.name.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    }
}

pub(crate) struct Context {
    pub(crate) quick: bool,
    pub(crate) data: Option<PathBuf>,
}

impl Context {
    /// The size for this run.
    pub(crate) fn size<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }

    /// The independent repeats of a computation from which its Monte Carlo error is taken, numbered from 0.
    pub(crate) fn repeat<T: Send>(&self, run: impl Fn(u64) -> Result<T> + Send + Sync) -> Result<Vec<T>> {
        (0..self.size(20, 5)).into_par_iter().map(run).collect()
    }

    /// A file of the authors' data, if this run has it.
    pub(crate) fn file(&self, name: &str) -> Option<PathBuf> {
        self.data.as_ref().map(|folder| folder.join(name)).filter(|path| path.is_file())
    }

    /// The rows of such a file, as text.
    pub(crate) fn rows<const N: usize>(&self, name: &str) -> Result<Option<Vec<[String; N]>>> {
        let Some(path) = self.file(name) else { return Ok(None) };
        let read = || -> Result<Vec<[String; N]>> {
            let mut rows = Vec::new();
            for row in csv::Reader::from_path(&path)?.records() {
                let fields: Vec<String> = row?.iter().map(String::from).collect();
                rows.push(fields.try_into().ok().with_context(|| format!("a row needs {N} fields"))?);
            }
            Ok(rows)
        };
        read().map(Some).with_context(|| format!("cannot read {}", path.display()))
    }
}

/// A table of text.
pub(crate) struct TextTable {
    pub(crate) name: String,
    pub(crate) headers: &'static [&'static str],
    pub(crate) rows: Vec<Vec<String>>,
}

pub(crate) struct Drawing {
    pub(crate) name: String,
    pub(crate) figure: Figure,
    /// Whether the manual shows it.
    pub(crate) featured: bool,
}

#[derive(Default)]
pub(crate) struct Outcome {
    pub(crate) notes: Vec<String>,
    pub(crate) checks: Vec<Check>,
    pub(crate) tables: Vec<TextTable>,
    pub(crate) drawings: Vec<Drawing>,
}

impl Outcome {
    /// An outcome that begins with the settings, and with what had to be assumed.
    pub(crate) fn new(settings: impl Into<String>) -> Self {
        Self { notes: vec![settings.into()], ..Self::default() }
    }

    pub(crate) fn check(&mut self, check: Check) {
        self.checks.push(check);
    }

    /// Says how many of something were used, beside the paper's number.
    pub(crate) fn count(&mut self, what: &str, ours: usize, published: usize) {
        self.notes.push(match ours < published {
            true => format!("{what}: {ours}, fewer than the paper's {published}."),
            false => format!("{what}: {ours}."),
        });
    }

    /// Adds a figure under the paper's name for it, such as `Fig 4`.
    pub(crate) fn draw(&mut self, name: &str, columns: usize, panels: impl IntoIterator<Item = Panel>) -> &mut Drawing {
        let figure = Figure::new().title(name).columns(columns).panels(panels).share_legend().grain(1.5);
        self.drawings.push(Drawing { name: name.into(), figure, featured: false });
        self.drawings.last_mut().expect("one was just added")
    }
}

impl Drawing {
    /// Shows it in the manual, which is only for figures of simulated data.
    pub(crate) fn feature(&mut self) {
        self.featured = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_matched_by_whole_words() {
        static PAPER: Paper =
            Paper { key: "huang", authors: "", experiments: &[("Fig 12, 13", "", |_| unreachable!())] };
        let experiment = Experiment::all(&PAPER).next().unwrap();
        assert!(experiment.answers_to("huang") && experiment.answers_to("huang-fig-12"));
        assert!(!experiment.answers_to("huang-fig-1") && !experiment.answers_to("fig"));
    }
}
