//! Results as Markdown, CSV and SVG, and as the page of the manual.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use xtask::Table;

use crate::check::{CHANCE, Check, Verdict};
use crate::experiment::{Drawing, Experiment, Outcome, TextTable, slug};

/// The manual's page is written by hand down to this line, and generated below it.
const MARKER: &str = "<!-- `cargo xtask reproduce --docs` writes everything below this line. -->";

/// An experiment that has run.
pub(crate) struct Done {
    pub(crate) experiment: Experiment,
    pub(crate) outcome: Outcome,
}

fn markdown(text: &TextTable) -> Table {
    let mut table = Table::new(text.headers);
    text.rows.iter().for_each(|row| table.push(row));
    table
}

/// A table of checks, each with the name of its experiment, and the numbered notes that it refers to.
fn verdicts<'a>(checks: impl IntoIterator<Item = (&'a str, &'a Check)>) -> (TextTable, String) {
    let (mut rows, mut notes) = (Vec::new(), Vec::new());
    for (name, check) in checks {
        let mut verdict = ["reproduced", "NOT reproduced", "not judged"][check.verdict as usize].to_owned();
        if let Some(note) = check.note.as_deref().or((check.verdict == Verdict::NotReproduced).then_some(CHANCE)) {
            if !notes.contains(&note) {
                notes.push(note);
            }
            verdict += &format!(" ({})", notes.iter().take_while(|&&known| known != note).count() + 1);
        }
        rows.push(vec![
            format!("`{name}`"),
            check.quantity.clone(),
            check.published.clone(),
            check.ours.clone(),
            verdict,
        ]);
    }
    let headers = &["Experiment", "Quantity", "Published", "Ours", "Verdict"];
    let notes = notes.iter().zip(1..).map(|(note, number)| format!("{number}. {note}\n")).collect();
    (TextTable { name: "Verdicts".into(), headers, rows }, notes)
}

fn save(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}

impl Done {
    fn counts(&self) -> [usize; 3] {
        [Verdict::Reproduced, Verdict::NotReproduced, Verdict::NotJudged]
            .map(|verdict| self.outcome.checks.iter().filter(|check| check.verdict == verdict).count())
    }

    pub(crate) fn tally(&self) -> String {
        let [yes, no, open] = self.counts();
        format!("{yes} reproduced, {no} not reproduced, {open} not judged")
    }

    fn checks(&self) -> impl Iterator<Item = (&str, &Check)> {
        self.outcome.checks.iter().map(|check| (&*self.experiment.name, check))
    }

    /// Writes its page, tables and figures.
    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        let (Experiment { paper, name, covers, subject, .. }, (verdicts, notes)) =
            (&self.experiment, verdicts(self.checks()));
        let mut page = format!("# {}, {covers}: {subject}\n\n{}\n\n", paper.authors, self.outcome.notes.join(" "));
        for text in self.outcome.tables.iter().chain([&verdicts]) {
            page += &format!("{}:\n\n{}\n", text.name, markdown(text));
            let mut writer = csv::Writer::from_writer(Vec::new());
            writer.write_record(text.headers)?;
            text.rows.iter().try_for_each(|row| writer.write_record(row))?;
            save(&folder.join(format!("{name}.{}.csv", slug(&text.name))), writer.into_inner()?)?;
        }
        save(&folder.join(format!("{name}.md")), page + &notes + &self.save_figures(folder, "", |_| true)?)
    }

    /// Saves the figures that pass `shown`, and returns the Markdown that shows them from behind `prefix`.
    fn save_figures(&self, folder: &Path, prefix: &str, shown: fn(&Drawing) -> bool) -> Result<String> {
        let (paper, mut links) = (self.experiment.paper.key, String::new());
        for drawing in self.outcome.drawings.iter().filter(|drawing| shown(drawing)) {
            let file = format!("{paper}-{}.svg", slug(&drawing.name));
            save(&folder.join(&file), drawing.figure.svg())?;
            links += &format!("\n![{}: {}]({prefix}{file})\n", drawing.name, self.experiment.subject);
        }
        Ok(links)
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
    let mut page = format!("{head}{MARKER}\n\n## Summary\n\n{}", summary(results));
    for (heading, verdict) in [("What does not reproduce", Verdict::NotReproduced), ("Not judged", Verdict::NotJudged)]
    {
        let (table, notes) = verdicts(results.iter().flat_map(Done::checks).filter(|row| row.1.verdict == verdict));
        page += &format!("\n## {heading}\n\n{}\n{notes}", markdown(&table));
    }
    fs::create_dir_all(&images)?;
    for group in results.chunk_by(|a, b| a.experiment.paper.key == b.experiment.paper.key) {
        let featured = |done: &Done| done.save_figures(&images, "images/reproduce/", |drawing| drawing.featured);
        let links = group.iter().map(featured).collect::<Result<String>>()?;
        if !links.is_empty() {
            page += &format!("\n## Figures of {}\n{links}", group[0].experiment.paper.authors);
        }
    }
    save(&path, page)
}
