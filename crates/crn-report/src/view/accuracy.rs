//! How far to trust a result: the error bound and the effective sample size.

use crn_model::{Diagnostics, Inference};

use super::column;
use crate::engine::text::{bound, grouped, number};
use crate::engine::{Color, Mark, Panel};
use crate::page::Facts;

/// Smaller bounds are drawn at the level of rounding, or a single one would squash the rest of the curve.
const SMALLEST_BOUND: f64 = 1e-16;

/// The panels, and a sentence on each for their caption.
pub(crate) fn accuracy_panels(inference: &Inference) -> (Vec<Panel>, String) {
    let estimates = &inference.estimates[..];
    let (mut panels, mut caption) = (Vec::new(), String::new());
    let times = column(estimates, |estimate| estimate.time);
    let bounds = column(estimates, |estimate| estimate.error_bound.map_or(f64::NAN, |bound| bound.min(2.0)));
    // A bound that is 2 from the first rows on says nothing that the head of the page does not.
    if bounds.iter().filter(|&&bound| bound > 0.0 && bound < 2.0).count() > (bounds.len() / 20).max(1) {
        let void = bounds.iter().any(|&bound| bound > 0.1).then(|| Mark::horizontal(2.0).label("2: nothing is proven"));
        let bounds: Vec<f64> = bounds.iter().map(|bound| bound.clamp(SMALLEST_BOUND, 2.0)).collect();
        let panel = Panel::new().title("Proven error bound").y_label("L1 distance").y_log();
        panels.push(panel.mark(Mark::line(&times, &bounds).color(Color::PURPLE)).marks(void));
        caption += " The error bound is a proof: rounding aside, the computed distribution is no further than this from \
                    the exact one under the model.";
        if bounds.iter().any(|&bound| bound > 0.1) {
            caption +=
                " A large bound does not show that the error is large, only that the proof does not reach so far.";
        }
    }
    let sizes = column(estimates, |estimate| estimate.ess.unwrap_or(f64::NAN));
    if sizes.iter().any(|size| size.is_finite()) {
        let (times, sizes): (Vec<f64>, Vec<f64>) = times.iter().zip(&sizes).filter(|entry| entry.1.is_finite()).unzip();
        let all = inference.diagnostics.particles.map(|count| Mark::horizontal(count as f64).label("all particles"));
        let panel = Panel::new().title("Effective sample size").y_label("Particles").y_range(0.0, f64::NAN);
        panels.push(panel.mark(Mark::line(&times, &sizes).color(Color::PURPLE)).marks(all));
        caption += " Where the effective sample size drops, the estimate rests on few particles.";
    }
    (panels, caption)
}

pub(crate) fn accuracy_facts(diagnostics: &Diagnostics) -> Facts {
    let proven = |value: f64| if value < 2.0 { bound(value) } else { "none".into() };
    let facts = [
        ("Proven error bound", diagnostics.error_bound.map(proven)),
        ("Estimated error", diagnostics.leak.map(|leak| number(leak, 2))),
        ("Estimated error of the integral", diagnostics.integration_error.map(|error| number(error, 2))),
        ("States", diagnostics.states.map(grouped)),
        (
            if diagnostics.min_ess.is_some() { "Particles" } else { "Simulated runs" },
            diagnostics.particles.map(grouped),
        ),
        ("Fewest effective", diagnostics.min_ess.map(|size| number(size, 2))),
    ];
    facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
}
