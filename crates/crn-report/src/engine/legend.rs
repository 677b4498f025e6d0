//! Legends, in rows above the data so that they never hide any.

use super::mark::Shape;
use super::text::{self, Escaped};
use super::{Mark, draw, put};

pub(super) const ROW_HEIGHT: f64 = 16.0;
const KEY: f64 = 21.0;
const GAP: f64 = 14.0;

/// The labelled marks, each label once, wrapped into rows.
pub(super) struct Legend<'a> {
    rows: Vec<Vec<(&'a Mark, String)>>,
}

fn width(row: &[(&Mark, String)]) -> f64 {
    row.iter().map(|entry| KEY + text::width(&entry.1, 11.0) + GAP).sum::<f64>() - GAP
}

impl<'a> Legend<'a> {
    pub(super) fn new(marks: impl IntoIterator<Item = &'a Mark>, room: f64) -> Self {
        let mut rows: Vec<Vec<(&Mark, String)>> = Vec::new();
        for mark in marks {
            let known = rows.iter().flatten().any(|entry| entry.0.label == mark.label);
            if known || mark.label.is_empty() || matches!(mark.shape, Shape::Heat(_)) {
                continue;
            }
            let label = text::fit(&mark.label, 11.0, room - KEY);
            match rows.last_mut() {
                Some(row) if width(row) + GAP + KEY + text::width(&label, 11.0) <= room => row.push((mark, label)),
                _ => rows.push(vec![(mark, label)]),
            }
        }
        Self { rows }
    }

    pub(super) fn height(&self) -> f64 {
        self.rows.len() as f64 * ROW_HEIGHT
    }

    pub(super) fn width(&self) -> f64 {
        self.rows.iter().map(|row| width(row)).fold(0.0, f64::max)
    }

    /// Draws it with its bottom right corner at this point.
    pub(super) fn draw(&self, out: &mut String, right: f64, bottom: f64) {
        for (k, row) in self.rows.iter().enumerate() {
            let mut x = right - self.width();
            let y = bottom - self.height() + (k as f64 + 0.5) * ROW_HEIGHT;
            for (mark, label) in row {
                let key = match mark.shape {
                    Shape::Band(_) | Shape::Bars(_) => "m0-5h16v10h-16z",
                    Shape::Points(..) => "m10 0h.1",
                    _ => "h16",
                };
                put!(out, r#"<path {} d="M{x:.0} {y:.0}{key}"/>"#, draw::paint(mark, 1.0));
                put!(out, r#"<text x="{:.0}" y="{:.0}">{}</text>"#, x + KEY, y + 4.0, Escaped(label));
                x += KEY + text::width(label, 11.0) + GAP;
            }
        }
    }
}
