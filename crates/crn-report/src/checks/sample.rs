//! Measured and simulated values in the same bins.

use crate::engine::{Color, Mark, Panel};
use crate::view::quantile;

const MOST_BINS: f64 = 40.0;
/// The share of either sample that may lie beyond each end of the bins.
const TAIL: f64 = 0.005;

#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub data: Vec<f64>,
    /// Each value with its weight. The weights add up to the number of data.
    pub simulated: Vec<[f64; 2]>,
}

/// The shares of the data and of the simulations in equal bins.
#[derive(Clone, Debug)]
pub struct Binned {
    edges: Vec<f64>,
    shares: [Vec<f64>; 2],
}

impl Sample {
    /// Nothing if all values are the same.
    pub fn binned(self) -> Option<Binned> {
        let stride = self.simulated.len().div_ceil(20_000) | 1;
        let mut samples = [self.data.clone(), self.simulated.iter().step_by(stride).map(|entry| entry[0]).collect()];
        samples.iter_mut().for_each(|sample| sample.sort_unstable_by(f64::total_cmp));
        let low = quantile(&samples[0], TAIL).min(quantile(&samples[1], TAIL));
        let high = quantile(&samples[0], 1.0 - TAIL).max(quantile(&samples[1], 1.0 - TAIL));
        let width = (high - low) / (1.5 * (self.data.len() as f64).sqrt()).clamp(6.0, MOST_BINS).round();
        if !(width > 0.0 && width.is_finite()) {
            return None;
        }
        let is_whole = samples.iter().flatten().all(|value| value.fract() == 0.0);
        let (low, width) = if is_whole { (low.floor() - 0.5, width.ceil()) } else { (low, width * (1.0 + 1e-9)) };
        let bins = ((high - low) / width) as usize + 1;
        let shares = |entries: &mut dyn Iterator<Item = [f64; 2]>| {
            let mut shares = vec![0.0; bins];
            for [value, weight] in entries.filter(|entry| entry[0] >= low) {
                if let Some(share) = shares.get_mut(((value - low) / width) as usize) {
                    *share += 100.0 * weight / self.data.len() as f64;
                }
            }
            shares
        };
        let shares =
            [shares(&mut self.data.iter().map(|&value| [value, 1.0])), shares(&mut self.simulated.iter().copied())];
        Some(Binned { edges: (0..=bins).map(|k| low + k as f64 * width).collect(), shares })
    }
}

impl Binned {
    pub(super) fn panel(&self) -> Panel {
        let [data, simulated] = &self.shares;
        let steps: Vec<f64> = simulated.iter().chain(simulated.last()).copied().collect();
        Panel::new()
            .y_label("Share (%)")
            .mark(Mark::histogram(&self.edges, data).color(Color::GREY).label("data"))
            .mark(Mark::steps(&self.edges, &steps).color(Color::BLUE).width(1.5).label("simulated"))
    }
}
