//! Thins a series, given in pixels, to what those pixels can show. No extreme value is lost.

use std::collections::HashSet;

fn same_column(a: f64, b: f64, grain: f64) -> bool {
    (a / grain).floor() == (b / grain).floor()
}

/// Keeps the lowest and the highest of the points in a row that fall into one column, and the last if it is far from
/// the next column, where a long level stretch starts from it.
pub(super) fn line(points: &[[f64; 2]], grain: f64) -> Vec<[f64; 2]> {
    let mut kept = Vec::new();
    let mut start = 0;
    for run in points.chunk_by(|a, b| same_column(a[0], b[0], grain)) {
        let by_height = |&a: &usize, &b: &usize| run[a][1].total_cmp(&run[b][1]);
        let lowest = (0..run.len()).min_by(by_height).unwrap_or(0);
        let highest = (0..run.len()).max_by(by_height).unwrap_or(0);
        let end = start + run.len();
        let far = |other: Option<&[f64; 2]>| other.is_none_or(|other| (other[0] - run[0][0]).abs() > 2.0 * grain);
        let first = far(start.checked_sub(1).map(|before| &points[before])).then_some(0);
        let last = far(points.get(end)).then_some(run.len() - 1);
        let mut chosen: Vec<usize> =
            first.into_iter().chain([lowest.min(highest), lowest.max(highest)]).chain(last).collect();
        chosen.dedup();
        kept.extend(chosen.into_iter().map(|k| run[k]));
        start = end;
    }
    kept
}

/// The outline of a band: along one side and back along the other, around all that falls into each column.
pub(super) fn band(entries: &[[f64; 3]], grain: f64) -> Vec<[f64; 2]> {
    let (mut there, mut back) = (Vec::new(), Vec::new());
    let mut start = 0;
    for run in entries.chunk_by(|a, b| same_column(a[0], b[0], grain)) {
        let ends = || run.iter().flat_map(|entry| [entry[1], entry[2]]);
        let hull = [run[0][0], ends().fold(f64::INFINITY, f64::min), ends().fold(f64::NEG_INFINITY, f64::max)];
        let end = start + run.len();
        let far = |other: Option<&[f64; 3]>| other.is_none_or(|other| (other[0] - hull[0]).abs() > 2.0 * grain);
        let first = far(start.checked_sub(1).map(|before| &entries[before])).then_some(run[0]);
        let last = far(entries.get(end)).then_some(run[run.len() - 1]);
        for [x, a, b] in first.into_iter().chain([hull]).chain(last) {
            there.push([x, a.min(b)]);
            back.push([x, a.max(b)]);
        }
        start = end;
    }
    there.extend(back.into_iter().rev());
    there
}

/// At most `most` of the entries: one from each square of the finest grid that leaves so few.
pub(super) fn scattered<const N: usize>(mut entries: Vec<[f64; N]>, most: usize) -> Vec<[f64; N]> {
    let mut side = 1.0;
    while entries.len() > most.max(1 << N) {
        let mut taken = HashSet::new();
        entries.retain(|entry| taken.insert(entry.map(|pixel| (pixel / side).floor() as i32)));
        side *= 1.3;
    }
    entries
}

/// Merges bars that are narrower than a column into one that spans their heights. Each is its left and right edge and
/// its two ends.
pub(super) fn bars(bars: &[[f64; 4]], grain: f64) -> Vec<[f64; 4]> {
    let runs = bars.chunk_by(|a, b| same_column(a[0], b[0], grain) && b[1] - b[0] < grain);
    let merge = |a: [f64; 4], b: [f64; 4]| [a[0].min(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].max(b[3])];
    runs.filter_map(|run| run.iter().copied().reduce(merge)).collect()
}
