//! Numbers and lists as they stand in sentences.

/// A count with its noun: `1 cell`, `1,200 cells`.
pub fn counted(count: usize, noun: &str) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    let ending = match noun.chars().last() {
        _ if count == 1 => "",
        Some('s') => "",
        _ => "s",
    };
    format!("{} {noun}{ending}", groups.join(","))
}

/// A number to two significant digits.
pub(crate) fn rough(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if (0.01..1e5).contains(&size) => {
            format!("{value:.*}", (1.0 - size.log10().floor()).max(0.0) as usize)
        }
        _ => format!("{value:.1e}"),
    }
}

/// A number to at most six significant digits.
pub(crate) fn significant(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// An upper bound to two significant digits, rounded up so that it stays a bound.
pub(crate) fn rough_bound(value: f64) -> String {
    let nearest = rough(value);
    if nearest.parse().is_ok_and(|nearest: f64| nearest >= value) {
        return nearest;
    }
    rough(value + 0.05 * 10f64.powf(value.log10().floor()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_grouped_and_agree_with_their_noun() {
        let texts = [counted(1, "cell"), counted(1_234_567, "row"), counted(3, "species")];
        assert_eq!(texts, ["1 cell", "1,234,567 rows", "3 species"]);
    }

    #[test]
    fn a_rounded_bound_is_never_smaller() {
        for k in 1..4000 {
            let value = 2.0 * 0.99f64.powi(k);
            let shown: f64 = rough_bound(value).parse().unwrap();
            assert!(shown >= value && shown <= 1.11 * value, "{value} shown as {shown}");
        }
    }
}
