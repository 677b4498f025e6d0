//! Turns a mark into one SVG element.

use super::mark::Shape;
use super::scale::{Plot, UNITS};
use super::{Color, Mark, heat, put, thin};

/// Path data in relative coordinates.
#[derive(Default)]
struct Pen {
    data: String,
    at: [i64; 2],
    command: char,
}

impl Pen {
    fn step(&mut self, command: char, numbers: &[i64]) {
        let repeated = command == self.command && command != 'm';
        if !repeated {
            self.data.push(command);
        }
        for (k, number) in numbers.iter().enumerate() {
            put!(self.data, "{}{number}", if *number >= 0 && (repeated || k > 0) { " " } else { "" });
        }
        self.command = command;
    }

    fn trace(&mut self, points: &[[f64; 2]]) {
        let mut points: Vec<[i64; 2]> = points.iter().map(|point| point.map(|v| (v * UNITS).round() as i64)).collect();
        points.dedup();
        if let [only] = points[..] {
            // A stroke of no length is not drawn by every viewer.
            points.push([only[0] + 1, only[1]]);
        }
        for (k, &to) in points.iter().enumerate() {
            if k > 0
                && points.get(k + 1).is_some_and(|next| {
                    [self.at[1], next[1]] == [to[1]; 2] && (to[0] > self.at[0]) == (next[0] > to[0])
                })
            {
                continue;
            }
            match [to[0] - self.at[0], to[1] - self.at[1]] {
                shift if k == 0 => self.step('m', &shift),
                [dx, 0] => self.step('h', &[dx]),
                [0, dy] => self.step('v', &[dy]),
                shift => self.step('l', &shift),
            }
            self.at = to;
        }
    }
}

fn shown<const N: usize>(entry: &[f64; N]) -> bool {
    entry.iter().all(|pixel| !pixel.is_nan())
}

impl Plot {
    fn down(&self, y: f64) -> f64 {
        self.y.length - self.y.pixel(y)
    }

    /// As `down`, but an end that a log axis cannot show lies below the panel.
    fn end(&self, y: f64) -> f64 {
        if self.y.log && y <= 0.0 { self.y.length + 4.0 } else { self.down(y) }
    }

    fn points(&self, points: &[[f64; 2]]) -> Vec<[f64; 2]> {
        points.iter().map(|&[x, y]| [self.x.pixel(x), self.down(y)]).collect()
    }

    fn spans(&self, entries: &[[f64; 3]]) -> Vec<[f64; 3]> {
        entries.iter().map(|&[x, a, b]| [self.x.pixel(x), self.end(a), self.end(b)]).collect()
    }

    pub(super) fn draw(&self, out: &mut String, mark: &Mark) {
        let mut pen = Pen::default();
        let most = (3000.0 / self.grain) as usize;
        match &mark.shape {
            Shape::Heat(grid) => return heat::draw(out, grid, self),
            Shape::Line(points) => {
                self.points(points)
                    .split(|point| !shown(point))
                    .for_each(|run| pen.trace(&thin::line(run, self.grain)));
            }
            Shape::Band(entries) => {
                self.spans(entries).split(|span| !shown(span)).for_each(|run| pen.trace(&thin::band(run, self.grain)));
            }
            Shape::Points(points, errors) => {
                let mut whiskers = Pen::default();
                for [x, a, b] in thin::scattered(self.spans(errors).into_iter().filter(shown).collect(), most / 3) {
                    whiskers.trace(&[[x, a], [x, b]]);
                    if errors.len() <= 60 {
                        [a, b].into_iter().for_each(|y| whiskers.trace(&[[x - 3.0, y], [x + 3.0, y]]));
                    }
                }
                if !whiskers.data.is_empty() {
                    put!(out, r#"<path {} d="{}"/>"#, stroke(mark, 1.25, UNITS), whiskers.data);
                }
                let dots = thin::scattered(self.points(points).into_iter().filter(shown).collect(), most);
                dots.into_iter().for_each(|dot| pen.trace(&[dot]));
            }
            Shape::Bars(bars) => {
                let place =
                    |bar: &[f64; 3]| [self.x.pixel(bar[0]), self.x.pixel(bar[1]), self.end(bar[2]), self.end(0.0)];
                let upright = |[left, right, a, b]: [f64; 4]| [left, right, a.min(b), a.max(b)];
                let bars: Vec<_> = bars.iter().map(place).filter(shown).map(upright).collect();
                for [left, right, top, foot] in thin::bars(&bars, self.grain) {
                    let right = right.max(left + 0.5);
                    pen.trace(&[[left, foot], [left, top], [right, top], [right, foot]]);
                }
            }
            Shape::Horizontal(y) if !self.down(*y).is_nan() => {
                pen.trace(&[0.0, self.x.length].map(|x| [x, self.down(*y)]));
            }
            Shape::Vertical(x) if !self.x.pixel(*x).is_nan() => {
                pen.trace(&[0.0, self.y.length].map(|y| [self.x.pixel(*x), y]));
            }
            Shape::Horizontal(_) | Shape::Vertical(_) => {}
        }
        if !pen.data.is_empty() {
            put!(out, r#"<path {} d="{}"/>"#, paint(mark, UNITS), pen.data);
        }
    }
}

/// The attributes that give a mark its look, where a pixel is `units` long.
pub(super) fn paint(mark: &Mark, units: f64) -> String {
    match mark.shape {
        Shape::Band(_) | Shape::Bars(_) => {
            format!(r#"fill="{}" fill-opacity="{}""#, mark.color.unwrap_or(Color::BLUE), mark.opacity)
        }
        _ => stroke(mark, mark.width, units),
    }
}

fn stroke(mark: &Mark, width: f64, units: f64) -> String {
    let mut paint =
        format!(r#"fill="none" stroke="{}" stroke-width="{}""#, mark.color.unwrap_or(Color::BLUE), width * units);
    if mark.opacity < 1.0 {
        put!(paint, r#" stroke-opacity="{}""#, mark.opacity);
    }
    if mark.dashed {
        put!(paint, r#" stroke-dasharray="{}""#, 4.0 * units);
    }
    paint
}
