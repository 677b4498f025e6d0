//! The list of cells, and their figures packed into it.
//!
//! Each cell's part of the page is drawn here, deflated and kept in an attribute. The browser unpacks only the one that
//! is picked, so a page of a thousand cells opens about as fast as a page of one, and no drawing code is written twice.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::{Compression, write::ZlibEncoder};

use super::Html;
use crate::engine::put;
use crate::engine::text::{Escaped, number};

/// The bytes that the packed cells may take in all.
const BUDGET: usize = 16_000_000;
/// The least that a cell counts for, which limits the length of the list.
const LEAST_COST: usize = 4_000;
/// The coarsest detail, in pixels, that is used before cells are left out.
const COARSEST: f64 = 4.0;

/// A line in the list of cells.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub name: String,
    /// The log-likelihood for each row, or nothing for a cell that failed.
    pub score: Option<f64>,
    pub warned: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Picker {
    expected: usize,
    spent: usize,
    grain: f64,
    entries: Vec<(Entry, String)>,
    /// The cell that is open when the page loads, by its place in the list.
    open: Option<(usize, Html)>,
}

impl Picker {
    pub(crate) fn new(expected: usize) -> Self {
        Self { expected: expected.max(1), spent: 0, grain: 1.0, entries: Vec::new(), open: None }
    }

    /// Whether the cell at this position in the data can be drawn. The budget is released evenly, so that the cells
    /// that are drawn are spread over all of them.
    pub(crate) fn has_room(&self, position: usize) -> bool {
        self.spent as f64 <= BUDGET as f64 * (0.02 + 0.98 * (position as f64 / self.expected as f64).min(1.0))
    }

    /// The finest detail, in pixels, that the next cell can afford.
    pub(crate) fn grain(&self) -> f64 {
        self.grain
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Adds a cell. The page opens on the last that is added with `open`, or else on the first.
    pub(crate) fn add(&mut self, entry: Entry, content: Html, open: bool) {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
        let packed = encoder.write_all(content.0.as_bytes()).and_then(|()| encoder.finish());
        let packed = BASE64_STANDARD.encode(packed.expect("writing to memory cannot fail"));
        let share = BUDGET / self.expected;
        if entry.score.is_some() && packed.len() > share {
            self.grain = (self.grain + 1.0).min(COARSEST);
        } else if entry.score.is_some() && 2 * packed.len() < share {
            self.grain = (self.grain - 1.0).max(1.0);
        }
        self.spent += (packed.len() + entry.name.len()).max(LEAST_COST);
        if open || self.open.is_none() {
            self.open = Some((self.entries.len(), content));
        }
        self.entries.push((entry, packed));
    }
}

impl Html {
    pub(crate) fn picker(&mut self, picker: &Picker) {
        let Some((open, content)) = &picker.open else { return };
        if picker.entries.len() == 1 {
            return self.0.push_str(&content.0);
        }
        self.0.push_str(
            "<div class=\"cells\"><aside>\
             <input id=\"search\" type=\"search\" placeholder=\"Find a cell\" aria-label=\"Find a cell\">\
             <select id=\"order\" aria-label=\"Order of the cells\"><option value=\"data\">In data order</option>\
             <option value=\"worst\">Least likely first</option><option value=\"best\">Most likely first</option></select>\
             <div class=\"steps\"><button id=\"previous\" aria-label=\"Previous cell\">‹</button>\
             <span id=\"place\" aria-live=\"polite\"></span><button id=\"next\" aria-label=\"Next cell\">›</button></div>\
             <div class=\"key\"><span>cell</span><span>log-lik. / row</span></div>\
             <noscript>Picking another cell needs JavaScript.</noscript>\
             <ul id=\"list\" role=\"listbox\" tabindex=\"0\" aria-label=\"Cells\">\n",
        );
        for (k, (entry, packed)) in picker.entries.iter().enumerate() {
            let class = if entry.warned { " class=\"doubt\"" } else { "" };
            let score = entry.score.filter(|score| score.is_finite()).unwrap_or(f64::MIN);
            put!(self.0, "<li role=\"option\"{class} aria-selected=\"{}\" ", k == *open);
            put!(self.0, "data-score=\"{score:.6e}\" data-packed=\"{packed}\"><span>{}</span>", Escaped(&entry.name));
            let decimals = |score: f64| {
                if score.abs() < 1e3 { format!("{score:.2}").replace('-', "−") } else { number(score, 3) }
            };
            put!(self.0, "<span>{}</span></li>\n", entry.score.map_or("failed".into(), decimals));
        }
        put!(self.0, "</ul></aside><div id=\"cell\">{}</div></div>\n", content.0);
    }
}
