//! Axes: their ranges, the map to pixels, and ticks at round numbers.

use super::text::{self, Escaped};

/// Path coordinates are whole numbers of this fraction of a pixel, which is shorter to write than decimals.
pub(super) const UNITS: f64 = 4.0;

/// The area inside a pair of axes. Its origin is at the top left.
pub(super) struct Plot {
    pub x: Scale,
    pub y: Scale,
    pub grain: f64,
}

/// What the caller asked of an axis.
#[derive(Clone, Debug, Default)]
pub(super) struct Axis {
    pub label: String,
    pub log: bool,
    /// The most powers of ten that a log axis spans.
    pub decades: Option<f64>,
    pub whole: bool,
    pub bare: bool,
    pub range: Option<[f64; 2]>,
    pub categories: Vec<String>,
}

fn place(value: f64, log: bool) -> f64 {
    let place = if log { value.log10() } else { value };
    // The clamp keeps the difference of two places finite.
    if place.is_finite() { place.clamp(-1e300, 1e300) } else { f64::NAN }
}

impl Axis {
    /// A value, or its logarithm on a log axis. NaN where it cannot be shown.
    pub(super) fn place(&self, value: f64) -> f64 {
        place(value, self.log)
    }

    pub(super) fn scale(&self, extent: Extent, length: f64) -> Scale {
        let (mut low, mut high) = if extent.low <= extent.high { (extent.low, extent.high) } else { (0.0, 1.0) };
        let fixed = self.range.unwrap_or([f64::NAN; 2]).map(|end| self.place(end));
        low = if fixed[0].is_nan() { low } else { fixed[0] };
        high = if fixed[1].is_nan() { high } else { fixed[1] };
        if high - low <= 1e-12 * low.abs().max(1e-280) {
            let reach = if self.log || low.abs() < 1e-280 { 1.0 } else { 0.1 * low.abs() };
            let reach = if self.whole { reach.max(1.0) } else { reach };
            (low, high) = (if low == 0.0 && !self.log { -0.05 } else { low - reach }, low + reach);
        } else if extent.padded {
            let pad = 0.05 * (high - low);
            if fixed[0].is_nan() && !(extent.grounded && low == 0.0 && !self.log) {
                low -= if extent.grounded && self.log { pad.max(0.5) } else { pad };
            }
            high += if fixed[1].is_nan() { pad } else { 0.0 };
        }
        Scale { low, high, log: self.log, length }
    }

    /// Ticks about `spacing` pixels apart or more.
    pub(super) fn ticks(&self, scale: &Scale, spacing: f64) -> Vec<Tick> {
        if !self.categories.is_empty() {
            let room = scale.length / self.categories.len() as f64 - 4.0;
            let tick = |(k, name): (usize, &String)| Tick::plain(k as f64, text::fit(name, 11.0, room));
            return self.categories.iter().enumerate().map(tick).collect();
        }
        let most = (scale.length / spacing).clamp(2.0, 12.0);
        let mut ticks = match self.log {
            true if scale.high - scale.low > 0.8 => logarithmic(scale.low, scale.high, most),
            true => linear(10f64.powf(scale.low), 10f64.powf(scale.high), most, false),
            false => linear(scale.low, scale.high, most, self.whole),
        };
        ticks.retain(|tick| (-0.5..=scale.length + 0.5).contains(&scale.pixel(tick.value)));
        ticks
    }
}

/// The places that the data take up on an axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub low: f64,
    pub high: f64,
    /// Whether to leave some room beyond the data.
    pub padded: bool,
    /// Whether bars stand on the lower end.
    pub grounded: bool,
}

impl Extent {
    pub(super) const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, padded: false, grounded: false };

    pub(super) fn include(&mut self, place: f64) {
        (self.low, self.high) = (self.low.min(place), self.high.max(place));
    }

    pub(super) fn union(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high), padded: false, ..self }
    }
}

/// The map from values to pixels along an axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    low: f64,
    high: f64,
    pub log: bool,
    pub length: f64,
}

impl Scale {
    /// The distance from the lower end of the axis, or NaN.
    pub(super) fn pixel(&self, value: f64) -> f64 {
        ((place(value, self.log) - self.low) / (self.high - self.low) * self.length).clamp(-1e6, 1e6)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Tick {
    pub value: f64,
    text: String,
    power: Option<i32>,
}

impl Tick {
    fn plain(value: f64, text: String) -> Self {
        Self { value, text, power: None }
    }

    fn scientific(value: f64, mantissa: &str, power: i32) -> Self {
        let text = if mantissa == "1" { "10".into() } else { format!("{}×10", mantissa.replace('-', "−")) };
        Self { value, text, power: Some(power) }
    }

    pub(super) fn width(&self) -> f64 {
        text::width(&self.text, 11.0) + self.power.map_or(0.0, |power| 4.8 * power.to_string().len() as f64)
    }

    pub(super) fn markup(&self) -> String {
        let raised =
            |power: i32| format!(r#"<tspan dy="-4" font-size="8.5">{}</tspan>"#, text::number(power.into(), 3));
        format!("{}{}", Escaped(&self.text), self.power.map(raised).unwrap_or_default())
    }
}

fn linear(low: f64, high: f64, most: f64, whole: bool) -> Vec<Tick> {
    let rough = ((high - low) / most).max(if whole { 1.0 } else { 0.0 });
    let unit = 10f64.powf(rough.log10().floor());
    let count = |step: f64| (high / step + 1e-9).floor() - (low / step - 1e-9).ceil() + 1.0;
    let steps = [1.0, 2.0, 5.0, 10.0].map(|multiple| multiple * unit);
    let mut choice = steps.iter().position(|&step| step >= 0.9 * rough).unwrap_or(3);
    while choice > 0 && count(steps[choice]) < 2.0 {
        choice -= 1;
    }
    let step = steps[choice];
    let finest = (step.log10() + 1e-9).floor();
    let power = low.abs().max(high.abs()).log10().floor();
    let scientific = !(-4.0..6.0).contains(&power) && (power - finest < 4.0 || power.abs() > 12.0);
    let tick = |k: usize| {
        let value = ((low / step - 1e-9).ceil() + k as f64) * step;
        if value == 0.0 {
            Tick::plain(0.0, "0".into())
        } else if scientific {
            let own = (value.abs().log10() + 1e-12).floor();
            let mantissa = format!("{:.*}", (own - finest).clamp(0.0, 14.0) as usize, value / 10f64.powf(own));
            Tick::scientific(value, text::trimmed(&mantissa), own as i32)
        } else {
            Tick::plain(value, format!("{value:.*}", (-finest).clamp(0.0, 30.0) as usize).replace('-', "−"))
        }
    };
    (0..count(step).clamp(0.0, 30.0) as usize).map(tick).collect()
}

fn logarithmic(low: f64, high: f64, most: f64) -> Vec<Tick> {
    let decades = high - low;
    let multiples: &[u8] = match most / decades {
        per_decade if per_decade >= 3.0 || decades < 1.1 => &[1, 2, 5],
        per_decade if per_decade >= 2.0 || decades < 2.0 => &[1, 3],
        _ => &[1],
    };
    let strides = [1, 2, 3, 5, 10, 20, 50, 100, 200];
    let stride = strides.into_iter().find(|&stride| decades / f64::from(stride) <= most).unwrap_or(200);
    let plain = low > -4.0 && high < 5.0;
    let powers = (low.floor() as i32..=high.ceil() as i32).filter(|power| power % stride == 0);
    let tick = |power: i32, multiple: u8| {
        let value = f64::from(multiple) * 10f64.powf(power.into());
        if plain {
            Tick::plain(value, text::number(value, 1))
        } else {
            Tick::scientific(value, &multiple.to_string(), power)
        }
    };
    powers.flat_map(|power| multiples.iter().map(move |&multiple| tick(power, multiple))).collect()
}
