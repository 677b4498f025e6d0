//! Symbolic differentiation.

use super::Binary::{Add, Div, Max, Min, Mul, Pow, Scale, Sub, Unless, When};
use super::{Binary, Expr, Graph, Node, Symbol, Unary};

impl Expr {
    /// The exact partial derivative. At a kink of `abs`, `min` or `max` it is the mean of the two one-sided slopes.
    /// The jumps of tests and of rounding are left out.
    #[must_use]
    pub fn derivative(&self, by: Symbol) -> Expr {
        if !self.uses(by) {
            return Expr::from(0.0);
        }
        let mut graph = Graph::default();
        let root = graph.import(self);
        let mut slopes: Vec<u32> = Vec::new();
        for i in 0..=root {
            let slope = match graph.nodes[i as usize] {
                Node::Symbol(symbol) if symbol == by => graph.number(1.0),
                Node::Number(_) | Node::Symbol(_) => graph.number(0.0),
                Node::Unary(operation, x) => unary_rule(&mut graph, operation, i, x, slopes[x as usize]),
                Node::Binary(operation, a, b) => {
                    binary_rule(&mut graph, operation, i, (a, slopes[a as usize]), (b, slopes[b as usize]))
                }
            };
            slopes.push(slope);
        }
        graph.finish(slopes[root as usize])
    }
}

fn unary_rule(g: &mut Graph, operation: Unary, value: u32, x: u32, dx: u32) -> u32 {
    match operation {
        Unary::Neg => g.unary(Unary::Neg, dx),
        Unary::Exp => g.binary(Mul, value, dx),
        Unary::Log => g.binary(Div, dx, x),
        Unary::Sqrt => {
            let half = g.number(0.5);
            let outer = g.binary(Div, half, value);
            g.binary(Scale, outer, dx)
        }
        Unary::Abs => {
            let opposite = g.unary(Unary::Neg, dx);
            choose(g, x, dx, opposite)
        }
        Unary::Sin => {
            let outer = g.unary(Unary::Cos, x);
            g.binary(Mul, outer, dx)
        }
        Unary::Cos => {
            let (outer, opposite) = (g.unary(Unary::Sin, x), g.unary(Unary::Neg, dx));
            g.binary(Mul, outer, opposite)
        }
        Unary::Tanh => {
            let (one, square) = (g.number(1.0), g.binary(Mul, value, value));
            let outer = g.binary(Sub, one, square);
            g.binary(Mul, outer, dx)
        }
        Unary::Step | Unary::Floor | Unary::Ceil | Unary::Round => g.number(0.0),
    }
}

fn binary_rule(g: &mut Graph, operation: Binary, value: u32, (a, da): (u32, u32), (b, db): (u32, u32)) -> u32 {
    match operation {
        Add | Sub => g.binary(operation, da, db),
        Mul | Scale => {
            let (first, second) = (g.binary(operation, da, b), g.binary(operation, a, db));
            g.binary(Add, first, second)
        }
        Div => {
            let carried = g.binary(Mul, value, db);
            let top = g.binary(Sub, da, carried);
            g.binary(Div, top, b)
        }
        Pow => {
            let one = g.number(1.0);
            let lowered = g.binary(Sub, b, one);
            let power = g.binary(Pow, a, lowered);
            let by_base = g.binary(Scale, b, power);
            let log = g.unary(Unary::Log, a);
            let by_exponent = g.binary(Scale, value, log);
            let (first, second) = (g.binary(Scale, by_base, da), g.binary(Scale, by_exponent, db));
            g.binary(Add, first, second)
        }
        Min | Max => {
            let lead = if operation == Max { g.binary(Sub, a, b) } else { g.binary(Sub, b, a) };
            choose(g, lead, da, db)
        }
        Binary::Mod => {
            let ratio = g.binary(Div, a, b);
            let turns = g.unary(Unary::Floor, ratio);
            let carried = g.binary(Mul, turns, db);
            g.binary(Sub, da, carried)
        }
        When | Unless => g.binary(operation, a, db),
        _ => g.number(0.0),
    }
}

/// `above` where `test` is positive and `below` where it is negative.
fn choose(g: &mut Graph, test: u32, above: u32, below: u32) -> u32 {
    let (step, one) = (g.unary(Unary::Step, test), g.number(1.0));
    let rest = g.binary(Sub, one, step);
    let (first, second) = (g.binary(Scale, step, above), g.binary(Scale, rest, below));
    g.binary(Add, first, second)
}
