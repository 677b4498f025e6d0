//! The figure of accuracy against time.

use crn_report::engine::{Color, Figure, Mark, Panel};
use crnfilter::Method;

/// The methods that gave a result on one example.
pub(crate) struct Scores {
    pub(crate) example: &'static str,
    pub(crate) reference: Option<Method>,
    pub(crate) methods: Vec<Score>,
}

pub(crate) struct Score {
    pub(crate) method: Method,
    pub(crate) seconds: f64,
    pub(crate) distance: Option<f64>,
}

/// A logarithmic axis has no zero, so smaller distances are drawn here.
const FLOOR: f64 = 1e-3;

/// A panel for each example that has a reference, all on the same axes.
pub(crate) fn accuracy_against_time(examples: &[Scores]) -> Figure {
    let all = || examples.iter().flat_map(|example| &example.methods);
    let fastest = all().map(|score| score.seconds).fold(f64::INFINITY, f64::min);
    let slowest = all().map(|score| score.seconds).fold(0.0, f64::max);
    let farthest = all().filter_map(|score| score.distance).fold(1.0, f64::max);
    let panel = |example: &Scores| {
        let dots = Method::ALL.iter().enumerate().filter_map(|(k, &method)| {
            let score = example.methods.iter().find(|score| score.method == method)?;
            let dot = Mark::points(&[score.seconds], &[score.distance?.max(FLOOR)]);
            // Dots of falling size stay visible where methods agree.
            Some(dot.color(Color::nth(k)).width(14.0 - 1.5 * k as f64).label(method.name()))
        });
        let panel = Panel::new().title(format!("{} (from {})", example.example, example.reference?.name()));
        let panel = panel.x_label("Time (s)").x_log().x_range(fastest / 3.0, slowest * 3.0);
        Some(panel.y_label("Distance (sd)").y_log().y_range(FLOOR / 2.0, farthest * 2.0).marks(dots))
    };
    Figure::new().width(900.0).columns(3).panel_height(140.0).share_legend().panels(examples.iter().filter_map(panel))
}
