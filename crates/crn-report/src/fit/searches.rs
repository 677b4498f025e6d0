//! The traces of iterated filtering.

use super::fitted::FittedParameter;
use crate::engine::{Figure, Mark, Panel};
use crate::view::PAGE_WIDTH;

pub(super) const CAPTION: &str = "Iterated filtering, with one colour for each start. The best one goes on with smaller \
    steps. The log-likelihood should level out, and searches that reach the same height should agree on any parameter \
    that is identifiable.";

/// Passes that are further than this under the best are off the plot, so that the rest can be told apart.
const DEPTH: f64 = 40.0;

/// The log-likelihood of each pass, and the parameters after it.
#[derive(Clone, Debug)]
pub(super) struct Search {
    pub(super) log_likelihood: Vec<f64>,
    pub(super) values: Vec<Vec<f64>>,
}

pub(super) fn traces(searches: &[Search], parameters: &[FittedParameter]) -> Figure {
    let panel = |title: &str, series: &dyn Fn(&Search) -> Vec<f64>| {
        let line = |y: Vec<f64>| Mark::line(&(1..=y.len()).map(|pass| pass as f64).collect::<Vec<_>>(), &y);
        Panel::new().title(title).x_label("Pass").x_whole().marks(searches.iter().map(series).map(line))
    };
    let heights = || searches.iter().flat_map(|search| search.log_likelihood.iter().copied());
    let height = heights().reduce(f64::max).map(|best| {
        let floor = if heights().any(|height| height < best - DEPTH) { best - DEPTH } else { f64::NAN };
        panel("log-likelihood", &|search| search.log_likelihood.clone()).y_range(floor, f64::NAN)
    });
    let free = searches.iter().find_map(|search| search.values.first()).map_or(0, Vec::len);
    let panels = parameters.iter().take(free).enumerate().map(|(index, parameter)| {
        panel(&parameter.name, &|search| search.values.iter().filter_map(|pass| pass.get(index)).copied().collect())
    });
    Figure::new().width(PAGE_WIDTH).columns(2).panel_height(110.0).share_x().panels(height.into_iter().chain(panels))
}
