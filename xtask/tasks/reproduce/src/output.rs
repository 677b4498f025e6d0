//! Results as Markdown, CSV and SVG, and as the page of the manual.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use xtask::Table;

use crate::check::Verdict;
use crate::experiment::{Drawing, Experiment, Outcome, Paper, Sheet};

/// The manual's page is written by hand down to this line, and generated below it.
const MARKER: &str = "<!-- `cargo xtask reproduce --docs` writes everything below this line. -->";
const UNEXPLAINED: &str = "The value misses its rule, and no cause other than the sample of this run is known.";

/// An experiment that has run.
pub(crate) struct Done<'a> {
    pub(crate) paper: &'a Paper,
    pub(crate) experiment: &'a Experiment,
    pub(crate) outcome: Outcome,
}

fn slug(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").to_lowercase()
}

fn markdown(sheet: &Sheet) -> Table {
    let mut table = Table::new(sheet.headers);
    sheet.rows.iter().for_each(|row| table.push(row));
    table
}

fn save(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}

impl Done<'_> {
    fn counts(&self) -> [usize; 3] {
        [Verdict::Reproduced, Verdict::NotReproduced, Verdict::NotJudged]
            .map(|verdict| self.outcome.checks.iter().filter(|check| check.verdict == verdict).count())
    }

    pub(crate) fn tally(&self) -> String {
        let [yes, no, open] = self.counts();
        format!("{yes} reproduced, {no} not reproduced, {open} not judged")
    }

    /// The table of verdicts, and the reasons that it refers to by number.
    fn verdicts(&self) -> (Sheet, Vec<&'static str>) {
        let (mut rows, mut reasons) = (Vec::new(), Vec::new());
        for check in &self.outcome.checks {
            let mut refer = |words: &str| {
                let reason = check.reason.unwrap_or(UNEXPLAINED);
                let place = reasons.iter().position(|&known| known == reason).unwrap_or_else(|| {
                    reasons.push(reason);
                    reasons.len() - 1
                });
                format!("{words} ({})", place + 1)
            };
            let verdict = match check.verdict {
                Verdict::Reproduced => "reproduced".into(),
                Verdict::NotReproduced => refer("NOT reproduced"),
                Verdict::NotJudged => refer("not judged"),
            };
            rows.push(
                [&check.quantity, &check.published, &check.ours, &check.rule, &verdict].map(String::clone).into(),
            );
        }
        let headers = &["Quantity", "Published", "Ours", "Rule", "Verdict"];
        (Sheet { name: "Verdicts".into(), headers, rows }, reasons)
    }

    fn figure_file(&self, drawing: &Drawing) -> String {
        format!("{}-{}.svg", self.experiment.name.split('-').next().unwrap_or_default(), slug(&drawing.name))
    }

    /// Its section of a page, with the figures that pass `shown`, which lie in `folder`.
    fn section(&self, heading: &str, folder: &str, shown: impl Fn(&Drawing) -> bool) -> String {
        let Experiment { name, covers, subject, .. } = self.experiment;
        let mut parts = vec![format!("{heading} {covers}: {subject}")];
        parts.push(format!("`{name}`. {}", self.outcome.notes.join(" ")));
        for sheet in &self.outcome.sheets {
            parts.push(format!("{}:\n\n{}", sheet.name, markdown(sheet)));
        }
        let (verdicts, reasons) = self.verdicts();
        parts.push(markdown(&verdicts).to_string());
        parts.push(reasons.iter().zip(1..).map(|(reason, number)| format!("{number}. {reason}\n")).collect());
        for drawing in self.outcome.drawings.iter().filter(|drawing| shown(drawing)) {
            parts.push(format!("![{}: {subject}]({folder}{})", drawing.name, self.figure_file(drawing)));
        }
        parts.iter().filter(|part| !part.is_empty()).map(|part| format!("{}\n\n", part.trim_end())).collect()
    }

    /// Writes its page, tables and figures.
    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        let name = self.experiment.name;
        save(&folder.join(format!("{name}.md")), self.section(&format!("# {},", self.paper.authors), "", |_| true))?;
        let verdicts = self.verdicts().0;
        for sheet in self.outcome.sheets.iter().chain([&verdicts]) {
            let mut writer = csv::Writer::from_writer(Vec::new());
            writer.write_record(sheet.headers)?;
            sheet.rows.iter().try_for_each(|row| writer.write_record(row))?;
            save(&folder.join(format!("{name}.{}.csv", slug(&sheet.name))), writer.into_inner()?)?;
        }
        self.save_figures(folder, |_| true)
    }

    fn save_figures(&self, folder: &Path, shown: impl Fn(&Drawing) -> bool) -> Result<()> {
        let mut drawings = self.outcome.drawings.iter().filter(|drawing| shown(drawing));
        drawings.try_for_each(|drawing| save(&folder.join(self.figure_file(drawing)), drawing.figure.svg()))
    }
}

pub(crate) fn summary(results: &[Done]) -> Table {
    let mut table = Table::new(&["Experiment", "Covers", "Reproduced", "Not reproduced", "Not judged"]);
    let mut totals = [0; 3];
    for done in results {
        let labels = [format!("`{}`", done.experiment.name), done.experiment.covers.into()];
        table.push(labels.into_iter().chain(done.counts().map(|count| count.to_string())));
        totals.iter_mut().zip(done.counts()).for_each(|(total, count)| *total += count);
    }
    table.push(["all".into(), String::new()].into_iter().chain(totals.map(|total| total.to_string())));
    table
}

/// Replaces the generated part of docs/reproductions.md, and its figures.
pub(crate) fn rewrite_manual(results: &[Done]) -> Result<()> {
    let (path, images) = (xtask::root().join("docs/reproductions.md"), xtask::root().join("docs/images/reproduce"));
    let old = fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let (head, _) = old.split_once(MARKER).with_context(|| format!("{} lacks the line {MARKER}", path.display()))?;
    let mut page = format!("{head}{MARKER}\n\n## Summary\n\n{}\n", summary(results));
    fs::create_dir_all(&images)?;
    for group in results.chunk_by(|a, b| a.paper.authors == b.paper.authors) {
        page += &format!("## {}\n\n", group[0].paper.authors);
        for done in group {
            page += &done.section("###", "images/reproduce/", |drawing| drawing.featured);
            done.save_figures(&images, |drawing| drawing.featured)?;
        }
    }
    save(&path, format!("{}\n", page.trim_end()))
}
