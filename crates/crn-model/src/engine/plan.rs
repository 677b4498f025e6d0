//! What is known to lie ahead of a cell: changes of its inputs, openings of windows, and output times.

use std::collections::VecDeque;

use crate::{Model, Row};

/// For each input, pairs of a time and the value that holds from then on.
pub(super) type Tracks = Vec<Vec<(f64, f64)>>;

pub(super) fn model_tracks(model: &Model) -> Tracks {
    model.inputs().iter().map(|input| input.changes().to_vec()).collect()
}

/// When each window of fixed width that a row closes has opened, and whose it is.
pub(super) fn openings_of<'a>(model: &'a Model, row: &'a Row) -> impl Iterator<Item = (f64, usize)> + 'a {
    let measured = model.observations().iter().enumerate().filter(|&(k, _)| !row.values()[k].is_nan());
    measured.filter_map(|(k, observation)| Some((row.time() - observation.width()?, k)))
}

/// What is known to lie ahead, apart from the rows.
pub(super) struct Plan<'a> {
    tracks: &'a Tracks,
    pub openings: VecDeque<(f64, usize)>,
    pub reports: VecDeque<f64>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(tracks: &'a Tracks, mut openings: Vec<(f64, usize)>, reports: Vec<f64>) -> Self {
        openings.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { tracks, openings: openings.into(), reports: reports.into() }
    }

    pub(super) fn inputs_at(&self, time: f64) -> impl Iterator<Item = f64> {
        self.tracks.iter().map(move |track| track[track.partition_point(|change| change.0 <= time).saturating_sub(1)].1)
    }

    pub(super) fn next_change(&self, after: f64) -> f64 {
        let next = |track: &Vec<(f64, f64)>| {
            track.get(track.partition_point(|change| change.0 <= after)).map(|change| change.0)
        };
        self.tracks.iter().filter_map(next).fold(f64::INFINITY, f64::min)
    }
}
