//! `Expr::bounds`, on which every certificate rests.

use crn_model::Interval;
use proptest::prelude::*;
use proptest::sample::select;

use crate::expressions::{INPUTS, PARAMETERS, expression, parts, scope};
use crate::{assert_close, seeded};

const INFINITY: f64 = f64::INFINITY;

fn range() -> impl Strategy<Value = Interval> {
    (select(&[0.0, 0.0, 0.0, 1.0, 3.0][..]), select(&[0.0, 1.0, 3.0, 8.0, INFINITY, INFINITY][..]))
        .prop_map(|(low, width)| Interval::new(low, low + width))
}

fn counts(range: Interval) -> impl Iterator<Item = f64> + Clone {
    (0..=11).map(f64::from).chain([30.0, 300.0]).filter(move |count| (range.low..=range.high).contains(count))
}

/// The first state at which a value is outside the bounds by more than rounding.
fn violation(text: &str, x: Interval, y: Interval) -> Option<String> {
    let expr = scope().parse(text).unwrap();
    let bounds = expr.bounds(&[x, y], &PARAMETERS, &INPUTS);
    counts(x).flat_map(|x| counts(y).map(move |y| [x, y])).find_map(|state| {
        let parts = parts(&expr, &state);
        let value = parts[parts.len() - 1];
        // A residue of cancellation, an overflow or an underflow is rounding, and can be amplified without limit.
        let rounded = parts.iter().any(|part| part.is_normal() && !(1e-12..1e12).contains(&part.abs()));
        let slack = 1e-9 * parts.iter().filter(|part| part.is_finite()).fold(1.0, |most, part| part.abs().max(most));
        let outside = value < bounds.low - slack || value > bounds.high + slack;
        (value.is_finite() && !rounded && outside).then(|| format!("{text} is {value} at {state:?}: {bounds:?}"))
    })
}

#[test]
fn the_usual_laws_get_their_exact_range() {
    let cases = [
        ("k * X / (3 + X)", 0.0, 1.5),
        ("k * X^n / (3^n + X^n)", 0.0, 1.5),
        ("1 + k * (X / 3)^k / (1 + (X / 3)^k)", 1.0, 2.5),
        ("k / (1 + Y^2.5)", 0.0, 1.5),
        ("k / (1 + 3 / X)", 0.0, 1.5),
        ("1000 * (X / 1000) / (0.04 + X / 1000 + Y)", 0.0, 1000.0),
        ("k * exp(-X)", 0.0, 1.5),
        ("k * (1 - exp(-X / 3))", 0.0, 1.5),
        ("min(k * X, 7)", 0.0, 7.0),
    ];
    for (text, low, high) in cases {
        let bounds = scope().parse(text).unwrap().bounds(&[Interval::new(0.0, INFINITY); 2], &PARAMETERS, &INPUTS);
        assert_close(bounds.low, low, 1e-12);
        assert_close(bounds.high, high, 1e-12);
    }
    let mass_action = scope().parse("k * X * Y").unwrap();
    let bounds = |y| mass_action.bounds(&[Interval::new(1.0, INFINITY), y], &PARAMETERS, &INPUTS);
    assert_eq!(bounds(Interval::point(2.0)), Interval::new(3.0, INFINITY));
    assert_eq!(bounds(Interval::point(0.0)), Interval::point(0.0));
}

#[test]
fn a_pole_at_the_end_of_a_range_counts() {
    for text in ["min(1 / (X - 3), 3)", "exp(-1 / (X - 3))", "exp(1 / -(X - 3))", "min(3, -1 / (-k * (X - 3)))"] {
        assert_eq!(violation(text, Interval::new(0.0, 3.0), Interval::point(0.0)), None);
    }
}

proptest! {
    #![proptest_config(seeded(20_000))]

    #[test]
    fn bounds_hold_at_every_state(text in expression(), x in range(), y in range()) {
        prop_assert_eq!(violation(&text, x, y), None);
    }
}
