//! Pulses in time that a stepper could pass over.

use super::Step;
use crate::clock::{Clock, INSIDE, Values};
use crate::{Expr, Interval, Symbol};

impl Clock {
    /// The offsets into a smooth step, in order, of pulses that are too narrow for a few samples of it to show.
    ///
    /// A stepper that stops at each, and looks at both ends of its steps, cannot pass over them.
    pub fn peaks(&self, parameters: &[f64], step: &Step) -> Vec<f64> {
        let Some(k) = self.input().filter(|_| step.smooth) else { return Vec::new() };
        let (values, start, mut peaks) = (Values { parameters, inputs: step.held }, step.held[k], Vec::new());
        for part in &self.smooth_parts {
            let mut pending = vec![[start, step.time]];
            while let Some([from, to]) = pending.pop().filter(|_| peaks.len() < 100_000) {
                if let Some([before, peak, after]) = hidden_peak(part, values, Symbol::Input(k), from, to) {
                    peaks.extend([before, peak, after]);
                    pending.extend([[from, before], [before, peak], [peak, after], [after, to]]);
                }
            }
        }
        peaks.iter_mut().for_each(|time| *time -= start);
        peaks.retain(|&offset| offset > 0.0 && offset < step.duration);
        peaks.sort_by(f64::total_cmp);
        peaks.dedup();
        peaks
    }
}

/// A time at which a function is far outside the values that samples of the stretch show, between two times near it.
fn hidden_peak(function: &Expr, values: Values, clock: Symbol, from: f64, to: f64) -> Option<[f64; 3]> {
    let samples = [0.0, 0.2, INSIDE, 0.8, 1.0].map(|share| values.of(function, clock, from + share * (to - from)));
    let (low, high) = samples.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(a, b), &x| (a.min(x), b.max(x)));
    let margin = (high - low).max(0.5 * high.max(-low)).max(1e-30);
    let excess = |range: Interval| (range.high - high).max(low - range.low) - margin;
    let over = |[a, b]: [f64; 2]| excess(values.range(function, clock, Interval::new(a, b)));
    let mut pending = vec![[from, to]];
    for _ in 0..400 {
        let [a, b] = pending.pop()?;
        let middle = a + 0.5 * (b - a);
        if b - a > 1e-12 * (a.abs() + b.abs()) && over([a, b]) > 0.0 {
            if excess(Interval::point(values.of(function, clock, middle))) > 0.0 {
                return Some([a, middle, b]);
            }
            let (left, right) = ([a, middle], [middle, b]);
            pending.extend(if over(left) > over(right) { [right, left] } else { [left, right] });
        }
    }
    None
}
