//! Sums and worst cases over all cells.

use crn_model::{Diagnostics, Error};

use super::cell::{Cell, coverage_fact, log_likelihood_fact};
use crate::engine::text::{counted, grouped};
use crate::page::Facts;
use crate::view::{View, accuracy_facts, cell_title};

/// The most distinct warnings or notes that are kept for the head of the page. Each cell shows all of its own.
const MOST_MESSAGES: usize = 5;

#[derive(Clone, Debug, Default)]
pub(super) struct Totals {
    cells: usize,
    pub failed: usize,
    rows: usize,
    log_likelihood: f64,
    worst: Diagnostics,
    coverage: [usize; 2],
    failures: Vec<String>,
    warnings: Messages,
    notes: Messages,
}

/// The first few distinct messages. Those of different cells that differ only in their numbers count as one.
#[derive(Clone, Debug, Default)]
struct Messages {
    kept: Vec<Message>,
    others: usize,
    cells: usize,
}

#[derive(Clone, Debug)]
struct Message {
    text: String,
    first_cell: String,
    last_cell: usize,
    count: usize,
    varies: bool,
}

fn words(message: &str) -> impl Iterator<Item = &str> {
    message.split_whitespace().filter(|word| word.contains('`') || !word.contains(|c: char| c.is_ascii_digit()))
}

impl Messages {
    fn add(&mut self, cell: &str, messages: &[String]) {
        self.cells += 1;
        for message in messages {
            let alike = |kept: &Message| kept.last_cell != self.cells && words(&kept.text).eq(words(message));
            match self.kept.iter().position(alike) {
                Some(k) => {
                    let kept = &mut self.kept[k];
                    (kept.count, kept.last_cell) = (kept.count + 1, self.cells);
                    kept.varies |= kept.text != *message;
                }
                None if self.kept.len() < MOST_MESSAGES.max(messages.len()) => {
                    let (text, first_cell) = (message.clone(), cell.into());
                    self.kept.push(Message { text, first_cell, last_cell: self.cells, count: 1, varies: false });
                }
                None => self.others += 1,
            }
        }
    }

    fn lines(&self) -> Vec<String> {
        let line = |Message { text, first_cell, count, varies, .. }: &Message| match *count {
            count if *varies => format!("In {}, such as {first_cell}: {text}", counted(count, "cell")),
            count if count == self.cells => text.clone(),
            1 => format!("{}: {text}", cell_title(first_cell)),
            count => format!("In {}: {text}", counted(count, "cell")),
        };
        self.kept.iter().map(line).collect()
    }
}

pub(super) fn reason(error: &Error) -> String {
    let time = error.time().map(|time| format!(" at time {time}")).unwrap_or_default();
    let line = error.line().map(|line| format!(" (line {line})")).unwrap_or_default();
    format!("Failed{time}{line}: {}", error.message())
}

impl Totals {
    /// The number of cells so far, with or without a result.
    pub(super) fn seen(&self) -> usize {
        self.cells + self.failed
    }

    pub(super) fn add(&mut self, cell: &Cell<'_>) {
        let (new, worst) = (&cell.inference.diagnostics, &mut self.worst);
        // A figure holds for all cells only if each of them has it.
        let first = self.cells == 0;
        let merge = |so_far: Option<f64>, new: Option<f64>, by: fn(f64, f64) -> f64| {
            if first { new } else { so_far.zip(new).map(|(a, b)| by(a, b)) }
        };
        worst.error_bound = merge(worst.error_bound, new.error_bound, f64::max);
        worst.leak = merge(worst.leak, new.leak, f64::max);
        worst.min_ess = merge(worst.min_ess, new.min_ess, f64::min);
        worst.log_likelihood_se = merge(worst.log_likelihood_se, new.log_likelihood_se, f64::hypot);
        worst.integration_error = merge(worst.integration_error, new.integration_error, f64::max);
        worst.states = worst.states.max(new.states);
        worst.particles = worst.particles.max(new.particles);
        self.cells += 1;
        self.rows += cell.record.len();
        self.log_likelihood += cell.inference.log_likelihood;
        let coverage = cell.coverage();
        self.coverage = [0, 1].map(|k| self.coverage[k] + coverage[k]);
        self.warnings.add(cell.record.cell(), &new.warnings);
        self.notes.add(cell.record.cell(), &new.notes);
    }

    pub(super) fn add_failure(&mut self, cell: &str, error: &Error) {
        self.failed += 1;
        if self.failures.len() < MOST_MESSAGES {
            self.failures.push(format!("{}. {}", cell_title(cell), reason(error)));
        }
    }

    pub(super) fn facts(&self, view: &View) -> Facts {
        let failed = if self.failed > 0 { format!(", and {} failed", grouped(self.failed)) } else { String::new() };
        let mut facts = vec![("Estimates", if view.smooth { "smoothed" } else { "filtered" }.to_owned())];
        facts.extend((self.seen() > 1).then(|| ("Cells", format!("{}{failed}", grouped(self.cells)))));
        if self.cells > 0 {
            facts.push(("Rows", grouped(self.rows)));
            facts.push(log_likelihood_fact(self.log_likelihood, self.worst.log_likelihood_se));
        }
        facts.extend(accuracy_facts(&self.worst).into_iter().chain(coverage_fact(self.coverage)));
        facts
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let mut lines = self.failures.clone();
        if self.failed > lines.len() {
            lines.push(format!("In all, {} failed.", counted(self.failed, "cell")));
        }
        lines.extend(self.warnings.lines());
        if self.warnings.others > 0 {
            lines.push(format!(
                "And {} more, shown with the cells that are marked in the list.",
                grouped(self.warnings.others)
            ));
        }
        lines
    }

    pub(super) fn notes(&self) -> Vec<String> {
        let mut lines = self.notes.lines();
        if self.cells > 1 && !accuracy_facts(&self.worst).is_empty() {
            lines.push("The log-likelihood at the top is the sum over the cells. Each figure of accuracy is that of the worst cell.".into());
        }
        lines
    }
}
