//! One pair of axes and what is drawn on it.

use super::mark::{Grid, Shape};
use super::scale::{Axis, Extent};
use super::{Color, Mark};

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

    /// Sets the title.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Sets the height, as a multiple of the figure's panel height.
    pub fn height(mut self, multiple: f64) -> Self {
        self.height = Some(multiple);
        self
    }

    /// Names the x axis.
    pub fn x_label(mut self, label: impl Into<String>) -> Self {
        self.axes[0].label = label.into();
        self
    }

    /// Names the y axis.
    pub fn y_label(mut self, label: impl Into<String>) -> Self {
        self.axes[1].label = label.into();
        self
    }

    /// Makes the x axis logarithmic.
    pub fn x_log(mut self) -> Self {
        self.axes[0].log = true;
        self
    }

    /// Makes the y axis logarithmic.
    pub fn y_log(mut self) -> Self {
        self.axes[1].log = true;
        self
    }

    /// Fixes the ends of the x axis. An end that is NaN still fits the data.
    pub fn x_range(mut self, low: f64, high: f64) -> Self {
        self.axes[0].range = Some([low, high]);
        self
    }

    /// Fixes the ends of the y axis. An end that is NaN still fits the data.
    pub fn y_range(mut self, low: f64, high: f64) -> Self {
        self.axes[1].range = Some([low, high]);
        self
    }

    /// Puts ticks on the x axis at whole numbers only.
    pub fn x_whole(mut self) -> Self {
        self.axes[0].whole = true;
        self
    }

    /// Puts ticks on the y axis at whole numbers only.
    pub fn y_whole(mut self) -> Self {
        self.axes[1].whole = true;
        self
    }

    /// Names the places 0, 1, 2, … of the x axis.
    pub fn x_categories<S: Into<String>>(mut self, names: impl IntoIterator<Item = S>) -> Self {
        self.axes[0].categories = names.into_iter().map(Into::into).collect();
        let count = self.axes[0].categories.len() as f64;
        self.x_range(-0.5, count - 0.5)
    }

    /// Leaves the numbers off the x axis.
    pub fn x_bare(mut self) -> Self {
        self.axes[0].bare = true;
        self
    }

    /// Leaves the numbers off the y axis.
    pub fn y_bare(mut self) -> Self {
        self.axes[1].bare = true;
        self
    }

    pub(super) fn extent(&self, axis: usize) -> Extent {
        let mut extent = Extent::EMPTY;
        for mark in &self.marks {
            mark.visit(axis, |value| extent.include(self.axes[axis].place(value)));
            extent.padded |= axis == 1 || matches!(mark.shape, Shape::Points(..) | Shape::Bars(_) | Shape::Vertical(_));
            extent.grounded |= axis == 1 && matches!(mark.shape, Shape::Bars(_));
        }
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
