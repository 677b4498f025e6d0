//! The grammar, derivatives and compiled programs.

use crn_model::engine::{Column, Node, Program};
use crn_model::{Expr, Model, Symbol};
use proptest::prelude::*;
use proptest::sample::select;

use crate::{assert_close, model, seeded};

pub(crate) const PARAMETERS: [f64; 2] = [1.5, 2.0];
pub(crate) const INPUTS: [f64; 1] = [0.7];

pub(crate) fn scope() -> Model {
    model("[species]\nX = 0\nY = 0\n[parameters]\nk = 1.5\nn = 2\n[inputs]\nu = {}")
}

/// The text of a random expression over [`scope`].
pub(crate) fn expression() -> impl Strategy<Value = String> {
    let leaf = select(&["X", "X", "X", "Y", "Y", "k", "n", "u", "1", "3", "0.25"][..]).prop_map(String::from);
    leaf.prop_recursive(5, 20, 2, |part| {
        let operator = select(&["+", "+", "-", "*", "/", "/"][..]);
        let exponent = select(&["2", "3", "0.5", "-1", "-2", "n", "k", "Y"][..]);
        prop_oneof![
            8 => (part.clone(), operator, part.clone()).prop_map(|(a, sign, b)| format!("({a} {sign} {b})")),
            2 => (part.clone(), exponent).prop_map(|(a, b)| format!("({a})^{b}")),
            2 => (select(&["exp", "log", "sqrt", "abs", "-"][..]), part.clone()).prop_map(|(f, a)| format!("{f}({a})")),
            1 => (select(&["min", "max"][..]), part.clone(), part).prop_map(|(f, a, b)| format!("{f}({a}, {b})")),
        ]
    })
}

/// The value of every part of an expression at a state.
pub(crate) fn parts(expr: &Expr, state: &[f64]) -> Vec<f64> {
    let mut values = Vec::new();
    for node in expr.nodes() {
        values.push(Node::value(*node, &values, |symbol| Expr::from(symbol).evaluate(state, &PARAMETERS, &INPUTS)));
    }
    values
}

fn same(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan())
}

#[test]
fn operators_bind_as_in_mathematics() {
    let cases = [
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2^-1", 0.5),
        ("-X^2", -9.0),
        ("2^-X^0", 0.5),
        ("8 / 4 / 2", 1.0),
        ("8 - 4 - 2", 2.0),
        ("1 + 2 * X", 7.0),
        ("2 * -X", -6.0),
        ("1.5e2 + .5 + 2E-1 + 1.", 151.7),
        ("min(X, 5, 2) + max(X, Y)", 6.0),
        ("log(exp(2)) * sqrt(Y) + abs(-X)", 7.0),
    ];
    for (text, expected) in cases {
        assert_close(scope().parse(text).unwrap().evaluate(&[3.0, 4.0], &PARAMETERS, &INPUTS), expected, 1e-15);
    }
}

#[test]
fn hill_laws_have_finite_slopes_at_zero() {
    for (law, n, slope, curvature) in [
        ("X^n / (k^n + X^n)", 1.0, 1.0 / 1.5, -2.0 / 2.25),
        ("X^n / (k^n + X^n)", 2.0, 0.0, 2.0 / 2.25),
        ("1 / (1 + (X / k)^n)", 2.0, 0.0, -2.0 / 2.25),
    ] {
        let law = scope().parse(law).unwrap();
        let at_zero = |expr: &Expr| expr.evaluate(&[0.0, 0.0], &[1.5, n], &INPUTS);
        let first = law.derivative(Symbol::Species(0));
        assert_close(at_zero(&first), slope, 1e-14);
        assert_close(at_zero(&first.derivative(Symbol::Species(0))), curvature, 1e-14);
        assert_eq!(at_zero(&law.derivative(Symbol::Parameter(1))), 0.0);
    }
}

#[test]
fn a_kink_has_the_mean_of_its_two_slopes() {
    for (text, expected) in [("abs(X - 3)", 0.0), ("max(X, 3)", 0.5), ("min(2 * X, X + 3)", 1.5)] {
        let slope = scope().parse(text).unwrap().derivative(Symbol::Species(0));
        assert_eq!(slope.evaluate(&[3.0, 0.0], &PARAMETERS, &INPUTS), expected, "{text}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn derivatives_equal_finite_differences(text in expression(), x in 0.3..4.0, y in 0.3..4.0) {
        let expr = scope().parse(&text).unwrap();
        let symbols = [Symbol::Species(0), Symbol::Species(1), Symbol::Parameter(0), Symbol::Input(0)];
        // A second derivative is held to differences of the first.
        for expr in [expr.derivative(Symbol::Species(0)), expr] {
            // Differences mean nothing beside a pole, or at the edge of a domain.
            let tame = |value: &f64| value.abs() < 1e3 && (*value == 0.0 || value.abs() > 1e-3);
            if !parts(&expr, &[x, y]).iter().all(tame) {
                continue;
            }
            for by in symbols {
                let shifted = |h: f64| expr.evaluate_with(|symbol| {
                    Expr::from(symbol).evaluate(&[x, y], &PARAMETERS, &INPUTS) + if symbol == by { h } else { 0.0 }
                });
                let difference = (shifted(1e-7) - shifted(-1e-7)) / 2e-7;
                let slope = expr.derivative(by).evaluate(&[x, y], &PARAMETERS, &INPUTS);
                let smooth = ((shifted(1e-7) - shifted(0.0)) / 1e-7 - difference).abs() < 1e-2 * (1.0 + difference.abs());
                prop_assert!(!smooth || (slope - difference).abs() < 1e-4 * (1.0 + difference.abs()), "{by:?}: {slope} for {difference}");
            }
        }
    }

    #[test]
    fn printed_expressions_read_back(text in expression(), x in 0.3..4.0, y in 0.3..4.0) {
        let model = scope();
        let expr = model.parse(&text).unwrap();
        prop_assume!(parts(&expr, &[x, y]).iter().all(|value| value.is_finite()));
        let again = model.parse(&model.format(&expr)).unwrap();
        prop_assert_eq!(again.evaluate(&[x, y], &PARAMETERS, &INPUTS), expr.evaluate(&[x, y], &PARAMETERS, &INPUTS));
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn programs_equal_their_expressions(texts in prop::collection::vec(expression(), 1..4), len in 1..300usize) {
        let exprs: Vec<Expr> = texts.iter().map(|text| scope().parse(text).unwrap()).collect();
        let mut program = Program::new(&exprs);
        program.bind(&[9.0, 9.0], &[9.0]);
        program.bind(&PARAMETERS, &INPUTS);
        let counts: Vec<f64> = (0..len).map(|count| count as f64).collect();
        let (mut columns, mut single) = (vec![0.0; exprs.len() * len], vec![0.0; exprs.len()]);
        program.evaluate_columns(&[Column::Values(&counts), Column::Constant(2.0)], len, &mut columns);
        for (i, &x) in counts.iter().enumerate() {
            program.evaluate(&[x, 2.0], &mut single);
            for (k, expr) in exprs.iter().enumerate() {
                let expected = expr.evaluate(&[x, 2.0], &PARAMETERS, &INPUTS);
                prop_assert!(same(single[k], expected) && same(columns[k * len + i], expected));
            }
        }
    }
}
