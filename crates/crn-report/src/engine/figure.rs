//! Lays panels out in a grid, and writes the SVG.

use super::legend::{Legend, ROW_HEIGHT};
use super::scale::{Extent, Plot, Scale, Tick, UNITS};
use super::text::{self, Escaped};
use super::{Panel, heat, properties, put};

/// Panels in a grid, filled row by row.
#[derive(Clone, Debug)]
#[must_use]
pub struct Figure {
    title: String,
    panels: Vec<Panel>,
    columns: usize,
    width: f64,
    panel_height: f64,
    grain: f64,
    least_margin: f64,
    room_for_bar: bool,
    share_x: bool,
    share_legend: bool,
}

impl Default for Figure {
    fn default() -> Self {
        let (title, panels) = (String::new(), Vec::new());
        Self {
            title,
            panels,
            columns: 1,
            width: 820.0,
            panel_height: 170.0,
            grain: 1.0,
            least_margin: 0.0,
            room_for_bar: false,
            share_x: false,
            share_legend: false,
        }
    }
}

/// A panel with its y axis worked out.
struct Upright<'a> {
    panel: &'a Panel,
    scale: Scale,
    ticks: Vec<Tick>,
    /// Whether it shows the numbers and the label of its x axis.
    footed: bool,
}

impl Upright<'_> {
    fn left_margin(&self) -> f64 {
        let axis = &self.panel.axes[1];
        let numbers = if axis.bare { 0.0 } else { self.ticks.iter().map(Tick::width).fold(0.0, f64::max) };
        (numbers + if axis.label.is_empty() { 12.0 } else { 32.0 }).ceil()
    }

    fn bottom_margin(&self) -> f64 {
        let axis = &self.panel.axes[0];
        10.0 + if self.footed { 16.0 * f64::from(u8::from(!axis.bare) + u8::from(!axis.label.is_empty())) } else { 0.0 }
    }
}

impl Figure {
    /// An empty figure of one column, 820 pixels wide.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a panel.
    pub fn panel(self, panel: Panel) -> Self {
        self.panels([panel])
    }

    properties! { self;
        /// Adds several panels, or an optional one.
        panels(panels: impl IntoIterator<Item = Panel>) => self.panels.extend(panels);
        /// Sets the title.
        title(title: impl Into<String>) => self.title = title.into();
        /// Sets the number of panels in a row.
        columns(columns: usize) => self.columns = columns.max(1);
        /// Sets the width of the whole figure, in pixels.
        width(width: f64) => self.width = width;
        /// Sets the height of the area inside each panel's axes, in pixels.
        panel_height(height: f64) => self.panel_height = height;
        /// Sets the width in pixels of the finest detail that is kept. The default is 1, and more makes a smaller file.
        grain(pixels: f64) => self.grain = pixels.max(0.25);
        /// Leaves room for wide numbers on the left and, if asked, for a colour bar, so that figures line up under each other.
        aligned(color_bar: bool) => (self.least_margin, self.room_for_bar) = (66.0, color_bar);
        /// Gives all panels one x range, and numbers it only at the foot of each column.
        share_x() => self.share_x = true;
        /// Gathers the legends of all panels into one, at the top.
        share_legend() => self.share_legend = true;
    }

    /// Whether there is no panel.
    pub fn is_empty(&self) -> bool {
        self.panels.is_empty()
    }

    /// The text of an SVG file, which can also stand in an HTML page.
    pub fn svg(&self) -> String {
        let mut body = String::new();
        let top = self.heading(&mut body);
        let (width, height) = (self.width, self.grid(&mut body, top) + 2.0);
        let titles = self.panels.iter().map(|panel| panel.title.as_str()).filter(|title| !title.is_empty());
        let name = if self.title.is_empty() { titles.collect::<Vec<_>>().join(", ") } else { self.title.clone() };
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" \
             width=\"{width:.0}\" height=\"{height:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\" role=\"img\" \
             aria-label=\"{}\" font-family=\"Helvetica,Arial,sans-serif\" font-size=\"11\" fill=\"#3d444d\" \
             stroke-linecap=\"round\" stroke-linejoin=\"round\">\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>{body}</svg>\n",
            Escaped(&text::fit(&name, 1.0, 150.0))
        )
    }

    /// Draws the title and the shared legend, and returns the height that they take.
    fn heading(&self, out: &mut String) -> f64 {
        let mut top = 4.0;
        if !self.title.is_empty() {
            bold(out, &self.title, [10.0, 20.0], 14.0, self.width - 20.0);
            top += 26.0;
        }
        if self.share_legend {
            let legend = Legend::new(self.panels.iter().flat_map(|panel| &panel.marks), self.width - 30.0);
            top += legend.height();
            legend.draw(out, self.width - 16.0, top);
        }
        top
    }

    fn uprights(&self, columns: usize) -> Vec<Upright<'_>> {
        let upright = |(k, panel): (usize, _)| {
            let panel: &Panel = panel;
            let height = (self.panel_height * panel.height.unwrap_or(1.0)).round().max(10.0);
            let scale = panel.axes[1].scale(panel.extent(1), height);
            let footed = !self.share_x || self.panels.get(k + columns).is_none_or(|below| below.marks.is_empty());
            Upright { panel, scale, ticks: panel.axes[1].ticks(&scale, 24.0), footed }
        };
        self.panels.iter().enumerate().map(upright).collect()
    }

    /// Draws the panels from `top` down, and returns where they end.
    fn grid(&self, out: &mut String, mut top: f64) -> f64 {
        let columns = self.columns.min(self.panels.len()).max(1);
        let uprights = self.uprights(columns);
        let column = |c: usize| uprights.iter().skip(c).step_by(columns).filter(|one| !one.panel.marks.is_empty());
        let margins = |c: usize| {
            let color_bar = column(c).any(|one| one.panel.heat().is_some()) || self.room_for_bar && columns == 1;
            let right = if color_bar { heat::BAR_ROOM + 6.0 } else { 16.0 };
            [column(c).map(Upright::left_margin).fold(self.least_margin, f64::max), right]
        };
        let margins: Vec<[f64; 2]> = (0..columns).map(margins).collect();
        let width = ((self.width - margins.iter().flatten().sum::<f64>()) / columns as f64).floor().max(20.0);
        let shared =
            self.share_x.then(|| self.panels.iter().map(|panel| panel.extent(0)).fold(Extent::EMPTY, Extent::union));
        for row in uprights.chunks(columns) {
            let legend = |one: &Upright<'_>| if self.share_legend { 0 } else { one.panel.marks.len() };
            let legends: Vec<_> = row.iter().map(|one| Legend::new(&one.panel.marks[..legend(one)], width)).collect();
            let heads: Vec<f64> =
                row.iter().zip(&legends).map(|(one, legend)| head(one.panel, legend, width)).collect();
            let head = heads.iter().copied().fold(0.0, f64::max);
            let mut left = 0.0;
            for ((one, legend), margin) in row.iter().zip(&legends).zip(&margins) {
                left += margin[0];
                if !one.panel.marks.is_empty() {
                    let x = one.panel.axes[0].scale(shared.unwrap_or_else(|| one.panel.extent(0)), width);
                    put!(out, "\n<g transform=\"translate({left:.0} {:.0})\">", top + head + 6.0);
                    bold(out, &one.panel.title, [0.0, 6.0 - head.max(ROW_HEIGHT) + 2.0], 12.0, width);
                    legend.draw(out, width, -4.0);
                    draw_panel(out, one, &Plot { x, y: one.scale, grain: self.grain }, margin[0]);
                    out.push_str("</g>");
                }
                left += width + margin[1];
            }
            top += head + 6.0 + row.iter().map(|one| one.scale.length + one.bottom_margin()).fold(0.0, f64::max);
        }
        top
    }
}

/// The height of a panel's title and legend, which share a line if they fit.
fn head(panel: &Panel, legend: &Legend<'_>, width: f64) -> f64 {
    match text::width(&panel.title, 13.0) {
        0.0 => legend.height(),
        title if title + legend.width() + 12.0 <= width => legend.height().max(ROW_HEIGHT),
        _ => legend.height() + ROW_HEIGHT,
    }
}

fn bold(out: &mut String, title: &str, [x, y]: [f64; 2], size: f64, room: f64) {
    if !title.is_empty() {
        let title = text::fit(title, 1.07 * size, room);
        put!(
            out,
            r##"<text x="{x}" y="{y}" font-size="{size}" font-weight="bold" fill="#1b2026">{}</text>"##,
            Escaped(&title)
        );
    }
}

/// Draws the axes and the marks, with the origin at the top left of the plot.
fn draw_panel(out: &mut String, upright: &Upright<'_>, plot: &Plot, margin: f64) {
    let (panel, width, height) = (upright.panel, plot.x.length, plot.y.length);
    let [x_axis, y_axis] = &panel.axes;
    let widest = x_axis.ticks(&plot.x, 60.0).iter().map(Tick::width).fold(0.0, f64::max);
    let x_ticks = x_axis.ticks(&plot.x, (widest + 26.0).max(if width > 300.0 { 66.0 } else { 42.0 }));
    let y_ticks = if y_axis.bare { &[][..] } else { &upright.ticks };

    let (mut rules, mut frame) = (String::new(), format!("M0 0V{height}H{width}"));
    for y in y_ticks.iter().map(|tick| height - plot.y.pixel(tick.value)) {
        put!(rules, "M0 {y:.1}H{width}");
        put!(frame, "M0 {y:.1}h-3");
    }
    x_ticks.iter().for_each(|tick| put!(frame, "M{:.1} {height}v3", plot.x.pixel(tick.value)));
    if !rules.is_empty() {
        put!(out, r##"<path stroke="#eceff2" d="{rules}"/>"##);
    }
    // An inner `svg` clips without an id, which could clash with that of another figure in a page.
    let (outer, inner) = ([width + 6.0, height + 2.0], [width + 6.0, height + 2.0].map(|side| side * UNITS));
    put!(out, r#"<svg x="-3" y="-1" width="{}" height="{}" "#, outer[0], outer[1]);
    put!(out, r#"viewBox="{} {} {} {}">"#, -3.0 * UNITS, -UNITS, inner[0], inner[1]);
    panel.marks.iter().for_each(|mark| plot.draw(out, mark));
    put!(out, r##"</svg><path fill="none" stroke="#6e7781" d="{frame}"/><g text-anchor="end">"##);
    for tick in y_ticks {
        put!(out, r#"<text x="-6" y="{:.0}">{}</text>"#, height - plot.y.pixel(tick.value) + 4.0, tick.markup());
    }
    out.push_str(r#"</g><g text-anchor="middle">"#);
    if upright.footed {
        let mut taken = f64::NEG_INFINITY;
        for tick in x_ticks.iter().filter(|_| !x_axis.bare) {
            let (x, reach) = (plot.x.pixel(tick.value), 0.5 * tick.width());
            if x - reach >= taken + 3.0 && x + reach <= width + 16.0 {
                put!(out, r#"<text x="{x:.0}" y="{}">{}</text>"#, height + 16.0, tick.markup());
                taken = x + reach;
            }
        }
        if !x_axis.label.is_empty() {
            let (y, label) = (height + upright.bottom_margin() - 9.0, text::fit(&x_axis.label, 12.0, width));
            put!(out, r#"<text x="{}" y="{y}" font-size="12">{}</text>"#, 0.5 * width, Escaped(&label));
        }
    }
    if !y_axis.label.is_empty() {
        let (x, y, label) = (16.0 - margin, 0.5 * height, text::fit(&y_axis.label, 12.0, height + 24.0));
        put!(out, r#"<text transform="translate({x} {y})rotate(-90)" font-size="12">{}</text>"#, Escaped(&label));
    }
    out.push_str("</g>");
    if let Some((grid, label)) = panel.heat() {
        heat::bar(out, grid, label, [width + 10.0, 0.0], height);
    }
}
