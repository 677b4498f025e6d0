//! One pair of axes and what is drawn on it.

use super::mark::{Grid, Shape};
use super::scale::{Axis, Extent};
use super::{Color, Mark, properties};

/// One pair of axes. A panel with no marks leaves its place in the figure empty.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Panel {
    pub(super) title: String,
    pub(super) axes: [Axis; 2],
    pub(super) marks: Vec<Mark>,
    pub(super) height: Option<f64>,
    colors_taken: usize,
}

impl Panel {
    /// An empty panel with linear axes that fit the data.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a series, on top of the earlier ones.
    pub fn mark(mut self, mut mark: Mark) -> Self {
        if mark.color.is_none() {
            mark.color = Some(Color::nth(self.colors_taken));
            self.colors_taken += usize::from(!matches!(mark.shape, Shape::Band(_) | Shape::Heat(_)));
        }
        self.marks.push(mark);
        self
    }

    /// Adds several series, or an optional one.
    pub fn marks(self, marks: impl IntoIterator<Item = Mark>) -> Self {
        marks.into_iter().fold(self, Self::mark)
    }

    properties! { self;
        /// Sets the title.
        title(title: impl Into<String>) => self.title = title.into();
        /// Sets the height, as a multiple of the figure's panel height.
        height(multiple: f64) => self.height = Some(multiple);
        /// Names the x axis.
        x_label(label: impl Into<String>) => self.axes[0].label = label.into();
        /// Names the y axis.
        y_label(label: impl Into<String>) => self.axes[1].label = label.into();
        /// Makes the x axis logarithmic.
        x_log() => self.axes[0].log = true;
        /// Makes the y axis logarithmic.
        y_log() => self.axes[1].log = true;
        /// Fixes the ends of the x axis. An end that is NaN still fits the data.
        x_range(low: f64, high: f64) => self.axes[0].range = Some([low, high]);
        /// Fixes the ends of the y axis. An end that is NaN still fits the data.
        y_range(low: f64, high: f64) => self.axes[1].range = Some([low, high]);
        /// Puts ticks on the x axis at whole numbers only.
        x_whole() => self.axes[0].whole = true;
        /// Puts ticks on the y axis at whole numbers only.
        y_whole() => self.axes[1].whole = true;
        /// Leaves the numbers off the x axis.
        x_bare() => self.axes[0].bare = true;
        /// Leaves the numbers off the y axis.
        y_bare() => self.axes[1].bare = true;
    }

    /// Makes the y axis logarithmic, over at most so many powers of ten below the highest value.
    pub fn y_decades(mut self, decades: f64) -> Self {
        self.axes[1].decades = Some(decades);
        self.y_log()
    }

    /// Shows only the part between two values of x, which may be infinite. The y axis fits that part.
    pub fn x_window(mut self, from: f64, until: f64) -> Self {
        if from.is_finite() || until.is_finite() {
            self.marks.iter_mut().for_each(|mark| mark.crop(from, until));
            let [low, high] = self.axes[0].range.unwrap_or([f64::NAN; 2]);
            self =
                self.x_range(if from.is_finite() { from } else { low }, if until.is_finite() { until } else { high });
        }
        self
    }

    /// Says in the title whose panel it is.
    pub fn of(mut self, owner: &str) -> Self {
        self.title = format!("{owner}: {}", self.title);
        self
    }

    /// Names the places 0, 1, 2, … of the x axis.
    pub fn x_categories<S: Into<String>>(mut self, names: impl IntoIterator<Item = S>) -> Self {
        self.axes[0].categories = names.into_iter().map(Into::into).collect();
        let count = self.axes[0].categories.len() as f64;
        self.x_range(-0.5, count - 0.5)
    }

    pub(super) fn extent(&self, axis: usize) -> Extent {
        let mut extent = Extent::EMPTY;
        for mark in &self.marks {
            mark.visit(axis, |value| extent.include(self.axes[axis].place(value)));
            extent.padded |= axis == 1 || matches!(mark.shape, Shape::Points(..) | Shape::Bars(_) | Shape::Vertical(_));
            extent.grounded |= axis == 1 && matches!(mark.shape, Shape::Bars(_));
        }
        extent.low = self.axes[axis].decades.map_or(extent.low, |decades| extent.low.max(extent.high - decades));
        extent.padded &= self.heat().is_none();
        extent
    }

    /// The first heat map, with its label.
    pub(super) fn heat(&self) -> Option<(&Grid, &str)> {
        self.marks.iter().find_map(|mark| match &mark.shape {
            Shape::Heat(grid) => Some((grid, mark.label.as_str())),
            _ => None,
        })
    }
}
