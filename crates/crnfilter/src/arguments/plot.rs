//! The options that say what the figures show.

use crn_report::Selection;

use super::spec::Kind::{Flag, Names, Number, Texts};
use super::spec::command::{FILTERING, SOLVE};
use super::spec::options;

options! {
    /// What the main figure and the report draw.
    pub struct PlotOptions {
        /// Draw only these species and outputs. By default those that are constant, or implied by another, are left out.
        plot_species: Vec<String> = Names, "A,B", FILTERING | SOLVE, [];
        /// Draw this cell in the main figure, and open the report on it. By default that is the first.
        plot_cell: Vec<String> = Texts, "CELL", FILTERING, [];
        /// Draw from this time on.
        plot_from: Option<f64> = Number, "T", FILTERING | SOLVE, [];
        /// Draw up to this time.
        plot_until: Option<f64> = Number, "T", FILTERING | SOLVE, [];
        /// Draw counts and measurements on a logarithmic axis.
        plot_log: bool = Flag, "", FILTERING | SOLVE, [];
    }
}

impl PlotOptions {
    /// The same, as a report takes it.
    pub fn selection(&self) -> Selection {
        let mut selection = Selection::default();
        selection.species = self.plot_species.iter().map(|name| name.trim().into()).collect();
        selection.cells.clone_from(&self.plot_cell);
        (selection.from, selection.until, selection.log) = (self.plot_from, self.plot_until, self.plot_log);
        selection
    }
}
