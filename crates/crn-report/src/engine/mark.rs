//! The things that a panel can show.

use super::{Color, properties};

#[derive(Clone, Debug)]
pub(super) enum Shape {
    Line(Vec<[f64; 2]>),
    /// Each x with a lower and an upper end.
    Band(Vec<[f64; 3]>),
    /// The points, and their error bars as an x and two ends.
    Points(Vec<[f64; 2]>, Vec<[f64; 3]>),
    /// Each left edge, right edge and height.
    Bars(Vec<[f64; 3]>),
    Heat(Grid),
    Horizontal(f64),
    Vertical(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Grid {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub values: Vec<f64>,
    pub root: bool,
}

/// One series. A value that is not finite, or not positive on a log axis, leaves a gap. Slices of different lengths are
/// cut to the shortest.
#[derive(Clone, Debug)]
#[must_use]
pub struct Mark {
    pub(super) shape: Shape,
    pub(super) label: String,
    pub(super) color: Option<Color>,
    pub(super) width: f64,
    pub(super) opacity: f64,
    pub(super) dashed: bool,
}

fn pairs(x: &[f64], y: &[f64]) -> Vec<[f64; 2]> {
    x.iter().zip(y).map(|(&x, &y)| [x, y]).collect()
}

fn triples(x: &[f64], y: &[f64], z: &[f64]) -> Vec<[f64; 3]> {
    x.iter().zip(y).zip(z).map(|((&x, &y), &z)| [x, y, z]).collect()
}

/// Repeats each entry at the next entry's x.
fn held<const N: usize>(entries: &[[f64; N]]) -> Vec<[f64; N]> {
    let steps = entries.windows(2).flat_map(|pair| {
        let mut end = pair[0];
        end[0] = pair[1][0];
        [pair[0], end]
    });
    steps.chain(entries.last().copied()).collect()
}

/// The part of a curve between two values of x, in whose order its entries are.
fn cropped<const N: usize>(entries: &[[f64; N]], from: f64, until: f64) -> Vec<[f64; N]> {
    let (first, end) = (entries.partition_point(|e| e[0] < from), entries.partition_point(|e| e[0] <= until));
    let on_edge = |after: usize, x: f64| {
        let (a, b) = (entries.get(after.checked_sub(1)?)?, entries.get(after)?);
        Some(std::array::from_fn(|k| a[k] + (b[k] - a[k]) * (x - a[0]) / (b[0] - a[0])))
    };
    on_edge(first, from)
        .into_iter()
        .chain(entries[first..end.max(first)].iter().copied())
        .chain(on_edge(end, until))
        .collect()
}

impl Mark {
    fn new(shape: Shape, width: f64, opacity: f64) -> Self {
        Self { shape, label: String::new(), color: None, width, opacity, dashed: false }
    }

    /// Straight lines from point to point.
    pub fn line(x: &[f64], y: &[f64]) -> Self {
        Self::new(Shape::Line(pairs(x, y)), 1.5, 1.0)
    }

    /// A value that holds from each x to the next.
    pub fn steps(x: &[f64], y: &[f64]) -> Self {
        Self::new(Shape::Line(held(&pairs(x, y))), 1.25, 1.0)
    }

    /// The area between two curves. It takes the colour of the next series, unless given one.
    pub fn band(x: &[f64], lower: &[f64], upper: &[f64]) -> Self {
        Self::new(Shape::Band(triples(x, lower, upper)), 0.0, 0.22)
    }

    /// A band whose ends hold from each x to the next.
    pub fn step_band(x: &[f64], lower: &[f64], upper: &[f64]) -> Self {
        Self::new(Shape::Band(held(&triples(x, lower, upper))), 0.0, 0.22)
    }

    /// Dots, which are smaller when there are many.
    pub fn points(x: &[f64], y: &[f64]) -> Self {
        let diameter = match x.len() {
            0..=40 => 5.5,
            41..=160 => 4.0,
            161..=600 => 3.0,
            _ => 2.25,
        };
        Self::new(Shape::Points(pairs(x, y), Vec::new()), diameter, 1.0)
    }

    /// Gives points vertical error bars, by their two ends.
    pub fn errors(mut self, lower: &[f64], upper: &[f64]) -> Self {
        if let Shape::Points(points, errors) = &mut self.shape {
            *errors = triples(&points.iter().map(|point| point[0]).collect::<Vec<_>>(), lower, upper);
        }
        self
    }

    /// Bars from 0, centred on each x, and a little narrower than the smallest spacing.
    pub fn bars(x: &[f64], heights: &[f64]) -> Self {
        let spacing = x.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|&gap| gap > 0.0).reduce(f64::min);
        Self::bars_of_width(x, heights, spacing.unwrap_or(1.0) * if x.len() > 80 { 1.0 } else { 0.84 })
    }

    /// Bars of a given width on the x axis, as for groups of bars side by side.
    pub fn bars_of_width(x: &[f64], heights: &[f64], width: f64) -> Self {
        let bars = x.iter().zip(heights).map(|(x, &height)| [x - 0.5 * width, x + 0.5 * width, height]);
        Self::new(Shape::Bars(bars.collect()), 0.0, 0.75)
    }

    /// Touching bars, with one more edge than heights.
    pub fn histogram(edges: &[f64], heights: &[f64]) -> Self {
        Self::new(Shape::Bars(triples(edges, edges.get(1..).unwrap_or_default(), heights)), 0.0, 0.55)
    }

    /// A histogram of the finite samples, with equal bins and an area of 1.
    pub fn density_histogram(samples: &[f64], bins: usize) -> Self {
        let finite = || samples.iter().copied().filter(|sample| sample.is_finite());
        let (low, high) = (finite().fold(f64::INFINITY, f64::min), finite().fold(f64::NEG_INFINITY, f64::max));
        let (low, high, bins) = if high > low { (low, high, bins.max(1)) } else { (low - 0.5, low + 0.5, 1) };
        let step = (high - low) / bins as f64;
        let weight = 1.0 / (step * finite().count() as f64);
        let mut heights = vec![0.0; bins];
        finite().for_each(|sample| heights[(((sample - low) / step) as usize).min(bins - 1)] += weight);
        Self::histogram(&(0..=bins).map(|k| low + k as f64 * step).collect::<Vec<_>>(), &heights)
    }

    /// A heat map between increasing edges. `values` goes column by column: all of the first x, from the lowest y up.
    /// The label titles the colour bar.
    pub fn heat(x_edges: &[f64], y_edges: &[f64], values: &[f64]) -> Self {
        let grid = Grid { x: x_edges.to_vec(), y: y_edges.to_vec(), values: values.to_vec(), root: false };
        Self::new(Shape::Heat(grid), 0.0, 1.0)
    }

    /// Colours a heat map by the square root of its values, which brings out the small ones.
    pub fn root_scale(mut self) -> Self {
        if let Shape::Heat(grid) = &mut self.shape {
            grid.root = true;
        }
        self
    }

    /// A dashed rule across the panel at this height.
    pub fn horizontal(y: f64) -> Self {
        Self::new(Shape::Horizontal(y), 1.0, 1.0).color(Color::GREY).dashed()
    }

    /// A dashed rule up the panel at this x.
    pub fn vertical(x: f64) -> Self {
        Self::new(Shape::Vertical(x), 1.0, 1.0).color(Color::GREY).dashed()
    }

    properties! { self;
        /// Names it in the legend.
        label(label: impl Into<String>) => self.label = label.into();
        /// Sets the colour. Without one, the series of a panel take [`Color::nth`] in turn.
        color(color: Color) => self.color = Some(color);
        /// Sets the width of a line or the diameter of a dot, in pixels.
        width(width: f64) => self.width = width;
        /// Sets the opacity, from 0 to 1.
        opacity(opacity: f64) => self.opacity = opacity;
        /// Dashes a line.
        dashed() => self.dashed = true;
        /// Draws a rule without dashes.
        solid() => self.dashed = false;
    }

    /// Drops what lies outside a range of x. Lines and bands end exactly on its edges.
    pub(super) fn crop(&mut self, from: f64, until: f64) {
        let inside = |x: f64| (from..=until).contains(&x);
        match &mut self.shape {
            Shape::Line(points) => *points = cropped(points, from, until),
            Shape::Band(entries) => *entries = cropped(entries, from, until),
            Shape::Points(points, errors) => {
                points.retain(|point| inside(point[0]));
                errors.retain(|error| inside(error[0]));
            }
            Shape::Bars(bars) => bars.retain(|bar| bar[1] >= from && bar[0] <= until),
            Shape::Heat(_) | Shape::Horizontal(_) | Shape::Vertical(_) => {}
        }
    }

    /// Passes each coordinate that it takes up on the x axis (0) or the y axis (1).
    pub(super) fn visit(&self, axis: usize, mut see: impl FnMut(f64)) {
        let ends = |entries: &[[f64; 3]], see: &mut dyn FnMut(f64)| {
            entries.iter().flat_map(|entry| if axis == 0 { &entry[..1] } else { &entry[1..] }).for_each(|&v| see(v));
        };
        match &self.shape {
            Shape::Line(points) => points.iter().for_each(|point| see(point[axis])),
            Shape::Band(entries) => ends(entries, &mut see),
            Shape::Points(points, errors) => {
                points.iter().for_each(|point| see(point[axis]));
                ends(errors, &mut see);
            }
            Shape::Bars(bars) => {
                bars.iter().flat_map(|bar| if axis == 0 { [bar[0], bar[1]] } else { [0.0, bar[2]] }).for_each(see);
            }
            Shape::Heat(grid) => [&grid.x, &grid.y][axis].iter().copied().for_each(see),
            Shape::Horizontal(y) if axis == 1 => see(*y),
            Shape::Vertical(x) if axis == 0 => see(*x),
            Shape::Horizontal(_) | Shape::Vertical(_) => {}
        }
    }
}
