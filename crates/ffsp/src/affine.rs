//! The test for expressions of the first degree.

use crn_model::engine::{Binary, Node, Unary};
use crn_model::{Expr, Symbol};

/// Whether an expression is affine in the entries of the state that vary.
pub(crate) fn is_affine(expr: &Expr, varies: &dyn Fn(usize) -> bool) -> bool {
    let mut degrees: Vec<u8> = Vec::with_capacity(expr.nodes().len());
    for node in expr.nodes() {
        let of = |operand: u32| degrees[operand as usize];
        let degree = match *node {
            Node::Symbol(Symbol::Species(i)) => u8::from(varies(i)),
            Node::Unary(Unary::Neg, a) => of(a),
            Node::Binary(Binary::Add | Binary::Sub, a, b) => of(a).max(of(b)),
            Node::Binary(Binary::Mul, a, b) => of(a) + of(b),
            Node::Binary(Binary::Div, a, b) if of(b) == 0 => of(a),
            _ => 2 * u8::from(node.operands().any(|operand| degrees[operand] > 0)),
        };
        degrees.push(degree.min(2));
    }
    degrees.last().is_none_or(|&degree| degree < 2)
}
