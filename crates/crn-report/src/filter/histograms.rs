//! Cells that were measured once: the histogram of each time and condition, under the model's distribution.

use std::collections::HashMap;

use crn_model::{Inference, Model, Record};

use crate::checks::condition;
use crate::engine::text::{counted, grouped, number};
use crate::engine::{Color, Figure, Mark, Panel};
use crate::page::Html;
use crate::view::{PAGE_WIDTH, View};

const MOST_PANELS: usize = 48;
const MOST_BINS: usize = 50;
/// The share of the cells that may lie to the right of a panel.
const TAIL: f64 = 0.002;

#[derive(Clone, Debug, Default)]
pub(super) struct Histograms {
    positions: HashMap<(usize, String, u64), usize>,
    groups: Vec<Group>,
}

/// The cells that share a time, their inputs and their conditions, and so one predicted distribution.
#[derive(Clone, Debug)]
struct Group {
    observation: usize,
    condition: String,
    time: f64,
    /// Each value, with the model's probability of a smaller one and of one no larger.
    values: Vec<[f64; 3]>,
}

impl Histograms {
    pub(super) fn add(&mut self, model: &Model, record: &Record, inference: &Inference) {
        let Some(&time) = record.times().first() else { return };
        let condition = condition(model, record);
        let predictions = inference.at(time).map_or(&[][..], |estimate| &estimate.predictions);
        for (observation, &value) in record.values(0).iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            let position =
                *self.positions.entry((observation, condition.clone(), time.to_bits())).or_insert(self.groups.len());
            if position == self.groups.len() {
                self.groups.push(Group { observation, condition: condition.clone(), time, values: Vec::new() });
            }
            let prediction = predictions.iter().find(|prediction| prediction.observation == observation);
            self.groups[position]
                .values
                .push(prediction.map_or([value, f64::NAN, f64::NAN], |p| [value, p.below, p.at_most]));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub(super) fn figure(&self, view: &View, width: f64) -> Figure {
        let [from, until] = view.selection.times();
        let mut shown: Vec<&Group> = self.groups.iter().filter(|group| (from..=until).contains(&group.time)).collect();
        shown.sort_by_key(|group| std::cmp::Reverse(group.values.len()));
        shown.truncate(MOST_PANELS);
        let rank = |group: &Group| {
            (group.observation, self.groups.iter().position(|first| first.condition == group.condition))
        };
        shown.sort_by(|a, b| rank(a).cmp(&rank(b)).then(a.time.total_cmp(&b.time)));
        let columns = if shown.len() == 4 { 2 } else { shown.len().clamp(1, 3) };
        let figure = Figure::new().width(width).columns(columns).panel_height(130.0).share_legend();
        figure.panels(shown.into_iter().map(|group| view.scaled(group.panel(&view.model))))
    }

    pub(super) fn html(&self, view: &View) -> Html {
        let mut caption =
            "The measured values at each time and condition, under the distribution that the model gives \
                           them, noise included."
                .to_owned();
        if self.groups.len() > MOST_PANELS {
            caption += &format!(" Only the {MOST_PANELS} largest of {} groups are drawn.", grouped(self.groups.len()));
        }
        let mut html = Html::default();
        html.figure(&self.figure(view, PAGE_WIDTH), &caption);
        html
    }
}

impl Group {
    /// The edges of the bins, each with the share of the cells and the model's probability to its left.
    ///
    /// The model's distribution function is known only at measured values, so that is where the edges lie.
    fn edges(&self) -> Vec<[f64; 3]> {
        let mut values = self.values.clone();
        values.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let (size, last) = (values.len() as f64, values[((values.len() - 1) as f64 * (1.0 - TAIL)).ceil() as usize][0]);
        let is_whole = values.iter().all(|value| value[0].fract() == 0.0);
        let half = if is_whole || last == values[0][0] { 0.5 } else { 0.0 };
        let width = (last - values[0][0]) / (2.0 * size.sqrt()).min(MOST_BINS as f64);
        let (mut edges, mut seen) = (vec![[values[0][0] - half, 0.0, values[0][1]]], 0.0);
        for equal in values.chunk_by(|a, b| a[0] == b[0]).take_while(|equal| equal[0][0] <= last) {
            let ([value, below, at_most], before) = (equal[0], seen);
            seen += equal.len() as f64 / size;
            for (edge, is_last) in
                [([value - half, before, below], false), ([value + half, seen, at_most], value == last)]
            {
                let gap = edge[0] - edges[edges.len() - 1][0];
                if gap > 0.0 && (gap >= width || is_last) && (half > 0.0 || edge[1] == seen) {
                    // A sliver at the end would be drawn as a spike.
                    edges.truncate(edges.len() - usize::from(gap < width && edges.len() > 1));
                    edges.push(edge);
                }
            }
        }
        edges
    }

    fn panel(&self, model: &Model) -> Panel {
        let edges = self.edges();
        let places: Vec<f64> = edges.iter().map(|edge| edge[0]).collect();
        let density = |k: usize| edges.windows(2).map(move |bin| (bin[1][k] - bin[0][k]) / (bin[1][0] - bin[0][0]));
        let measured = Mark::histogram(&places, &density(1).collect::<Vec<_>>()).color(Color::GREY).label("measured");
        let predicted: Vec<f64> = density(2).chain(density(2).next_back()).collect();
        let predicted = predicted.iter().all(|density| density.is_finite()).then(|| Mark::steps(&places, &predicted));
        let condition = if self.condition.is_empty() { String::new() } else { format!("{}, ", self.condition) };
        Panel::new()
            .title(format!("{condition}time {} ({})", number(self.time, 6), counted(self.values.len(), "cell")))
            .x_label(model.observations()[self.observation].name())
            .y_label("Density")
            .mark(measured)
            .marks(predicted.map(|mark| mark.color(Color::BLUE).label("model")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_in_the_proportions_of_the_model_give_equal_bars() {
        let cumulative = |count: f64| 1.0 - 0.5_f64.powf(count + 1.0);
        let copies = |count: u8| {
            vec![[count.into(), cumulative(f64::from(count) - 1.0), cumulative(count.into())]; 512 >> count]
        };
        let group =
            Group { observation: 0, condition: String::new(), time: 0.0, values: (0..10).flat_map(copies).collect() };
        let edges = group.edges();
        assert_eq!([edges[0][0], edges[1][0]], [-0.5, 0.5]);
        assert!(edges.len() > 8 && edges.iter().all(|[_, share, probability]| (share - probability).abs() < 1e-3));
    }
}
