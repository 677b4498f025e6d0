//! Heat maps and their colour bars, as embedded PNG images.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::mark::Grid;
use super::scale::{Axis, Extent, Plot, Scale, UNITS};
use super::text::{self, Escaped};
use super::{Color, put};

/// The number of shades. The index after the last is for missing values.
const SHADES: u8 = 40;

/// The room that a colour bar takes beside its panel.
pub(super) const BAR_ROOM: f64 = 72.0;

impl Grid {
    /// The values at the two ends of the colour bar.
    fn range(&self) -> [f64; 2] {
        let finite = || self.values.iter().copied().filter(|value| value.is_finite());
        let (low, high) = (finite().fold(f64::INFINITY, f64::min), finite().fold(f64::NEG_INFINITY, f64::max));
        match low {
            _ if high < low => [0.0, 1.0],
            0.0.. if high > 0.0 && (self.root || low <= 0.3 * high || low == high) => [0.0, high],
            _ => [low, if high > low { high } else { low + 1.0 }],
        }
    }

    fn share(&self, value: f64, [low, high]: [f64; 2]) -> f64 {
        let share = ((value - low) / (high - low)).clamp(0.0, 1.0);
        if self.root { share.sqrt() } else { share }
    }
}

/// Equal pixels of the image along one axis, each with the range of grid cells that it shows.
struct Raster {
    start: f64,
    end: f64,
    cells: Vec<std::ops::Range<usize>>,
}

impl Raster {
    fn new(edges: &[f64], scale: &Scale, grain: f64) -> Option<Self> {
        let edges: Vec<f64> = edges.iter().map(|&edge| scale.pixel(edge)).collect();
        let count = edges.len().checked_sub(1).filter(|&count| count > 0 && edges.is_sorted())?;
        let step = (edges[count] - edges[0]) / count as f64;
        let even =
            step >= grain && edges.iter().zip(0..).all(|(edge, k)| (edge - edges[0] - f64::from(k) * step).abs() < 0.5);
        let (start, end) =
            if even { (edges[0], edges[count]) } else { (edges[0].max(0.0), edges[count].min(scale.length)) };
        // Some viewers blur an image when they enlarge it, so a few cells get several pixels each.
        let pixels = if even { count * 48usize.div_ceil(count) } else { ((end - start) / grain).ceil() as usize };
        let centres: Vec<f64> = edges.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
        let at = |k: f64| start + (end - start) * k / pixels as f64;
        let cells = (0..pixels).map(|k| {
            let [first, last] = [k, k + 1].map(|k| centres.partition_point(|&centre| centre < at(k as f64)));
            let under = edges.partition_point(|&edge| edge <= at(k as f64 + 0.5)).clamp(1, count);
            if last > first + 1 { first..last } else { under - 1..under }
        });
        (pixels > 0).then(|| Self { start, end, cells: cells.collect() })
    }
}

pub(super) fn draw(out: &mut String, grid: &Grid, plot: &Plot) {
    let across = Raster::new(&grid.x, &plot.x, plot.grain);
    let (Some(across), Some(up)) = (across, Raster::new(&grid.y, &plot.y, plot.grain)) else { return };
    let (range, rows) = (grid.range(), grid.y.len() - 1);
    let mut shades = Vec::with_capacity(across.cells.len() * up.cells.len());
    for ys in up.cells.iter().rev() {
        for xs in &across.cells {
            let values = xs.clone().flat_map(|x| ys.clone().filter_map(move |y| grid.values.get(x * rows + y)));
            let (sum, count) = values.filter(|v| v.is_finite()).fold((0.0, 0.0), |(sum, n), v| (sum + v, n + 1.0));
            let shade = (grid.share(sum / count, range) * f64::from(SHADES - 1)).round();
            shades.push(if count > 0.0 { shade as u8 } else { SHADES });
        }
    }
    let place = [across.start, plot.y.length - up.end, across.end - across.start, up.end - up.start];
    image(out, place.map(|pixels| pixels * UNITS), across.cells.len(), &shades);
}

/// Draws the colour bar with its top left corner at `[x, y]`.
pub(super) fn bar(out: &mut String, grid: &Grid, label: &str, [x, y]: [f64; 2], height: f64) {
    image(out, [x, y, 9.0, height], 1, &(0..SHADES).rev().collect::<Vec<_>>());
    let range = grid.range();
    let axis = Axis::default();
    let scale = axis.scale(Extent { low: range[0], high: range[1], ..Extent::EMPTY }, height);
    let mut previous = f64::INFINITY;
    for tick in axis.ticks(&scale, 28.0) {
        let at = y + height * (1.0 - grid.share(tick.value, range));
        if previous - at >= 13.0 {
            put!(out, r#"<text x="{:.0}" y="{:.0}">{}</text>"#, x + 13.0, at + 4.0, tick.markup());
            previous = at;
        }
    }
    let (x, y, label) = (x + BAR_ROOM - 14.0, y + 0.5 * height, text::fit(label, 11.0, height + 16.0));
    put!(
        out,
        r#"<text transform="translate({x:.0} {y:.0})rotate(-90)" text-anchor="middle">{}</text>"#,
        Escaped(&label)
    );
}

fn image(out: &mut String, [x, y, width, height]: [f64; 4], columns: usize, shades: &[u8]) {
    let colors = (0..SHADES).map(|shade| Color::ramp(f64::from(shade) / f64::from(SHADES - 1)));
    let palette: Vec<u8> = colors.chain([Color(228, 228, 228)]).flat_map(|Color(r, g, b)| [r, g, b]).collect();
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, columns as u32, (shades.len() / columns) as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette);
    encoder.set_filter(png::Filter::Up);
    let written = encoder.write_header().and_then(|mut writer| writer.write_image_data(shades));
    written.expect("an image of whole rows can be written to memory");
    put!(out, r#"<image x="{x:.0}" y="{y:.0}" width="{width:.0}" height="{height:.0}" preserveAspectRatio="none" "#);
    put!(out, r#"image-rendering="optimizeSpeed" style="image-rendering:pixelated" "#);
    put!(out, r#"xlink:href="data:image/png;base64,{}"/>"#, BASE64_STANDARD.encode(bytes));
}
