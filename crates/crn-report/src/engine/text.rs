//! Text in markup: escaping, widths and numbers.

use std::fmt::{self, Write};

/// Displays any string as inert text, in an element or a quoted attribute of XML or HTML.
pub(crate) struct Escaped<'a>(pub &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            '\n' | '\t' | '\r' => f.write_char(c),
            // XML has no way to write most of these, and the overrides would reverse the text that follows.
            '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' | '\u{202d}' | '\u{202e}' => {
                f.write_char(char::REPLACEMENT_CHARACTER)
            }
            _ => f.write_char(c),
        })
    }
}

fn advance(c: char) -> f64 {
    match c {
        'i' | 'j' | 'l' | '\'' | '|' => 0.24,
        ' ' | '.' | ',' | ':' | ';' | 'f' | 't' | 'I' | '/' => 0.29,
        'r' | '(' | ')' | '-' => 0.34,
        'm' | 'w' | 'M' | 'W' | '%' | '@' => 0.88,
        'A'..='Z' => 0.71,
        '\u{2e80}'.. => 1.0,
        _ => 0.57,
    }
}

/// About how wide a text is in Helvetica of this size.
pub(super) fn width(text: &str, size: f64) -> f64 {
    size * text.chars().map(advance).sum::<f64>()
}

/// The text, cut short with an ellipsis if it is wider than `room`.
pub(super) fn fit(text: &str, size: f64, room: f64) -> String {
    if width(text, size) <= room {
        return text.to_owned();
    }
    let mut left = room / size - 1.0;
    let kept = text.chars().take_while(|&c| {
        left -= advance(c);
        left >= 0.0
    });
    kept.chain(['…']).collect()
}

/// A number for people to read, to so many significant digits. Digits before the point are never rounded away.
pub(crate) fn number(value: f64, digits: usize) -> String {
    let size = value.abs();
    let text = if value.is_nan() {
        "–".into()
    } else if value.is_infinite() {
        if value > 0.0 { "∞" } else { "-∞" }.into()
    } else if value == 0.0 {
        "0".into()
    } else if (1e-4..1e9).contains(&size) {
        let decimals = (digits as f64 - 1.0 - size.log10().floor()).max(0.0) as usize;
        trimmed(&format!("{value:.decimals$}")).to_owned()
    } else {
        let text = format!("{value:.*e}", digits.saturating_sub(1));
        text.split_once('e').map_or(text.clone(), |(mantissa, power)| format!("{}e{power}", trimmed(mantissa)))
    };
    text.replace('-', "−")
}

/// An upper bound to two digits, rounded up so that it stays one.
pub(crate) fn bound(value: f64) -> String {
    let nearest: f64 = format!("{value:.1e}").parse().unwrap_or(value);
    number(if nearest < value { nearest + 10f64.powf(value.log10().floor() - 1.0) } else { nearest }, 2)
}

/// A number with two decimals, as suits a log-likelihood, of which only differences matter.
pub(crate) fn hundredths(value: f64) -> String {
    if value.abs() < 1e12 { format!("{value:.2}").replace('-', "−") } else { number(value, 6) }
}

/// A share as a percentage.
pub(crate) fn percent(share: f64) -> String {
    format!("{}%", number(100.0 * share, if share > 0.999 { 6 } else { 3 }))
}

/// A count with its noun, such as `1 cell` or `1,200 cells`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// A count with commas between the thousands.
pub(crate) fn grouped(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

pub(super) fn trimmed(decimal: &str) -> &str {
    if decimal.contains('.') { decimal.trim_end_matches('0').trim_end_matches('.') } else { decimal }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_well() {
        let shown = [1234.56, -0.012345, 3.0e-12, 100.0, f64::NAN].map(|value| number(value, 3));
        assert_eq!(shown, ["1235", "−0.0123", "3e−12", "100", "–"]);
        assert_eq!(counted(1_002_030, "row"), "1,002,030 rows");
    }

    #[test]
    fn a_bound_is_never_rounded_down() {
        assert_eq!([1.21e-9, 9.91e-3, 2.0, 0.0, 3e-12].map(bound), ["1.3e−9", "0.01", "2", "0", "3e−12"]);
    }
}
