//! Derivatives and degrees of expressions in the variables.

use crn_model::engine::{Binary, Graph, Node, Unary};
use crn_model::{Expr, Symbol};

/// The degree of an expression in the species, if it is a polynomial in them whatever the parameters are.
pub fn degree(expression: &Expr) -> Option<usize> {
    let nodes = expression.nodes();
    let mut degrees: Vec<Option<usize>> = Vec::with_capacity(nodes.len());
    for node in nodes {
        let of = |operand: u32| degrees[operand as usize];
        let degree = match *node {
            Node::Symbol(Symbol::Species(_) | Symbol::Signal) => Some(1),
            _ if node.operands().all(|operand| degrees[operand] == Some(0)) => Some(0),
            Node::Unary(Unary::Neg, x) => of(x),
            Node::Binary(Binary::Add | Binary::Sub, a, b) => of(a).zip(of(b)).map(|(a, b)| a.max(b)),
            Node::Binary(Binary::Mul, a, b) => of(a).zip(of(b)).map(|(a, b)| a.saturating_add(b)),
            Node::Binary(Binary::When | Binary::Unless, test, value) if of(test) == Some(0) => of(value),
            Node::Binary(Binary::Div, a, b) if of(b) == Some(0) => of(a),
            Node::Binary(Binary::Pow, a, b) => match nodes[b as usize] {
                Node::Number(power) if power >= 0.0 && power.fract() == 0.0 => {
                    of(a).map(|base| base.saturating_mul(power as usize))
                }
                _ => None,
            },
            _ => None,
        };
        degrees.push(degree);
    }
    degrees.pop().flatten()
}

/// The derivatives of `expression` by the variables, without those that are always zero.
pub fn gradient(expression: &Expr) -> Vec<(usize, Expr)> {
    let slopes = expression.species().map(|i| (i, expression.derivative(Symbol::Species(i))));
    slopes.filter(|(_, slope)| slope.as_number() != Some(0.0)).collect()
}

/// `constant` + Σ weight · coefficient · (an entry of the state).
pub(super) fn linear_form<'a>(
    constant: Option<&Expr>,
    terms: impl IntoIterator<Item = (f64, &'a Expr, usize)>,
) -> Expr {
    let mut graph = Graph::default();
    let mut sum = match constant {
        Some(constant) => graph.import(constant),
        None => graph.number(0.0),
    };
    for (weight, coefficient, entry) in terms {
        let (weight, coefficient) = (graph.number(weight), graph.import(coefficient));
        let (factor, entry) = (graph.binary(Binary::Mul, weight, coefficient), graph.symbol(Symbol::Species(entry)));
        let term = graph.binary(Binary::Mul, factor, entry);
        sum = graph.binary(Binary::Add, sum, term);
    }
    graph.finish(sum)
}
