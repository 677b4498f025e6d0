//! What is known to lie ahead of a cell: changes of its inputs, openings of windows, and output times.

use std::collections::VecDeque;

use super::track::Track;
use crate::{Model, Row};

/// When each window of fixed width that a row and its replicates close has opened, and whose it is.
pub(super) fn openings_of<'a>(model: &'a Model, rows: &'a [Row]) -> impl Iterator<Item = (f64, usize)> + 'a {
    let windows =
        model.observations().iter().enumerate().filter_map(|(k, observation)| Some((k, observation.width()?)));
    windows
        .filter_map(|(k, width)| rows.iter().find(|row| !row.values()[k].is_nan()).map(|row| (row.time() - width, k)))
}

/// What is known to lie ahead, apart from the rows.
pub(super) struct Plan<'a> {
    pub tracks: &'a [Track],
    pub openings: VecDeque<(f64, usize)>,
    pub reports: VecDeque<f64>,
    /// If measurements are forecast: when each window of fixed width closes after the last row, and whose it is.
    pub forecasts: Option<VecDeque<(f64, usize)>>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(tracks: &'a [Track], openings: Vec<(f64, usize)>, reports: Vec<f64>) -> Self {
        let mut plan = Self { tracks, openings: VecDeque::new(), reports: reports.into(), forecasts: None };
        plan.add_openings(openings);
        plan
    }

    pub(super) fn add_openings(&mut self, openings: Vec<(f64, usize)>) {
        if !openings.is_empty() {
            self.openings.extend(openings);
            self.openings.make_contiguous().sort_by(|a, b| a.0.total_cmp(&b.0));
        }
    }
}
