//! The whole distribution of a species: over time as a heat map, and at one time as bars.

use crn_model::{Estimate, Pmf};

use super::View;
use super::species::is_switch;
use crate::TrueCounts;
use crate::engine::{Color, Mark, Panel};

pub(crate) const HEAT_MAP_CAPTION: &str = "The whole distribution at each time, which shows what a mean and an interval \
    hide, such as two likely states. Each time is shaded relative to its most probable count.";

const MOST_MAPS: usize = 6;
const MOST_TIMES: usize = 2000;
const MOST_BINS: f64 = 120.0;
/// The probability at each end of a distribution that may fall outside its panel.
const TAIL: f64 = 1e-3;

/// The edges of the cells around increasing points: half way between neighbours, and as far out at the ends.
pub(crate) fn edges(points: &[f64]) -> Vec<f64> {
    let (&[first, second, ..], &[.., before, last]) = (points, points) else {
        return points.iter().flat_map(|point| [point - 0.5, point + 0.5]).collect();
    };
    let inner = points.windows(2).map(|pair| 0.5 * (pair[0] + pair[1]));
    [first - 0.5 * (second - first)].into_iter().chain(inner).chain([last + 0.5 * (last - before)]).collect()
}

impl View {
    /// A heat map for each of these species whose distributions are known. A switch gets one only if there is nothing else.
    pub(crate) fn heat_maps(
        &self,
        species: &[usize],
        estimates: &[Estimate],
        truth: Option<&TrueCounts>,
        grain: f64,
    ) -> Vec<Panel> {
        let counts: Vec<usize> = species.iter().copied().filter(|&i| !is_switch(estimates, i)).collect();
        let panel = |&i: &usize| {
            let stride = estimates.len().div_ceil(MOST_TIMES).max(1);
            let pmfs =
                estimates.iter().step_by(stride).filter_map(|estimate| Some((estimate.time, estimate.pmfs.get(i)?)));
            let panel = heat_map(&pmfs.collect::<Vec<_>>(), MOST_BINS / grain)?;
            Some(panel.title(format!("Distribution of {}", self.model.species()[i])).marks(self.truth_mark(i, truth)))
        };
        if counts.is_empty() { species } else { &counts }.iter().filter_map(panel).take(MOST_MAPS).collect()
    }
}

fn heat_map(pmfs: &[(f64, &Pmf)], most_bins: f64) -> Option<Panel> {
    let [(start, _), .., (end, _)] = *pmfs else { return None };
    let low = pmfs.iter().map(|pmf| pmf.1.quantile(TAIL)).min()?;
    let high = pmfs.iter().map(|pmf| pmf.1.quantile(1.0 - TAIL)).max()?;
    let width = ((high - low + 1) as f64 / most_bins).ceil().max(1.0) as i64;
    let bins = ((high - low) / width + 1) as usize;
    let mut values = vec![0.0; pmfs.len() * bins];
    for ((_, pmf), shades) in pmfs.iter().zip(values.chunks_mut(bins)) {
        for (count, probability) in pmf.iter().filter(|entry| entry.0 >= low) {
            if let Some(shade) = shades.get_mut(((count - low) / width) as usize) {
                *shade += probability;
            }
        }
        let peak = shades.iter().copied().fold(0.0, f64::max);
        shades.iter_mut().for_each(|shade| *shade /= peak);
    }
    let times: Vec<f64> = pmfs.iter().map(|pmf| pmf.0).collect();
    let counts: Vec<f64> = (0..=bins).map(|k| low as f64 - 0.5 + k as f64 * width as f64).collect();
    let mark = Mark::heat(&edges(&times), &counts, &values).root_scale().label("Relative probability");
    Some(Panel::new().y_label("Count").y_whole().x_range(start, end).y_range(counts[0], counts[bins]).mark(mark))
}

/// The distribution at one time.
pub(crate) fn pmf_bars(pmf: &Pmf) -> Mark {
    let shown = pmf.quantile(0.1 * TAIL)..=pmf.quantile(1.0 - 0.1 * TAIL);
    let (counts, heights): (Vec<f64>, Vec<f64>) =
        pmf.iter().filter(|entry| shown.contains(&entry.0)).map(|(count, p)| (count as f64, p)).unzip();
    Mark::bars(&counts, &heights).color(Color::BLUE)
}
