//! Takes the parts that depend on time alone out of a rate law.

use crn_model::engine::{Binary, Graph, Node, Unary};
use crn_model::{Expr, Symbol};

use crate::formula::Formula;

/// A law with more parts than this is bounded by interval arithmetic, and not from the corners of their ranges.
const MOST_PARTS_BY_CORNERS: usize = 3;

/// An expression in time, parameters and inputs.
#[derive(Debug, PartialEq)]
pub(crate) struct Part {
    pub(crate) expression: Expr,
    pub(crate) role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    /// A factor of a propensity.
    Rate,
    /// A factor of an integrand, which may change sign.
    Integrand,
    /// It stands inside a [`Coupled`] law.
    Inner,
}

/// How a law depends on time within a step.
#[derive(Debug)]
pub(crate) enum Timing {
    Steady,
    /// It is this part times a function of the state.
    Factor(usize),
    Coupled(Box<Coupled>),
}

/// A law in which time and the state cannot be parted.
#[derive(Debug)]
pub(crate) struct Coupled {
    /// The law, with a further column for each of `parts`.
    pub(crate) expression: Expr,
    pub(crate) formula: Formula,
    pub(crate) parts: Vec<usize>,
    pub(crate) reactants: Vec<(usize, u32)>,
    /// Whether it is linear in each part, so that it is largest at a corner of their ranges.
    pub(crate) by_corners: bool,
}

/// The position of a part, which is added if it is new.
pub(crate) fn intern(parts: &mut Vec<Part>, expression: Expr, role: Role) -> usize {
    let part = Part { expression, role };
    parts.iter().position(|known| *known == part).unwrap_or_else(|| {
        parts.push(part);
        parts.len() - 1
    })
}

/// The law with a column, from `columns` on, in place of each largest part that uses the `clock` and no column. Beside
/// it, the positions of those parts.
pub(crate) fn couple(law: &Expr, clock: Symbol, columns: usize, parts: &mut Vec<Part>) -> (Expr, Vec<usize>) {
    // For each node: its place in the graph, whether it uses the clock, and whether it uses a column.
    let (mut graph, mut made, mut own) = (Graph::default(), Vec::<(u32, bool, bool)>::new(), Vec::new());
    for &node in law.nodes() {
        let leaf = (node == Node::Symbol(clock), matches!(node, Node::Symbol(Symbol::Species(_))));
        let (timed, varies) =
            node.operands().fold(leaf, |(a, b), operand| (a || made[operand].1, b || made[operand].2));
        let mut operand = |operand: u32| match made[operand as usize] {
            (place, true, false) if varies => {
                let part = intern(parts, graph.finish(place), Role::Inner);
                own.extend((!own.contains(&part)).then_some(part));
                graph.symbol(Symbol::Species(columns + own.iter().take_while(|&&known| known != part).count()))
            }
            (place, ..) => place,
        };
        let node = match node {
            Node::Unary(operation, x) => Node::Unary(operation, operand(x)),
            Node::Binary(operation, a, b) => Node::Binary(operation, operand(a), operand(b)),
            leaf => leaf,
        };
        made.push((graph.add(node), timed, varies));
    }
    (graph.finish(made[made.len() - 1].0), own)
}

impl Coupled {
    pub(crate) fn new(
        expression: Expr,
        parts: Vec<usize>,
        formula: Formula,
        reactants: &[(usize, u32)],
        columns: usize,
    ) -> Self {
        let by_corners = parts.len() <= MOST_PARTS_BY_CORNERS
            && (0..parts.len()).all(|k| is_linear(&expression, Symbol::Species(columns + k)));
        Self { expression, formula, parts, reactants: reactants.to_vec(), by_corners }
    }
}

fn is_linear(expression: &Expr, symbol: Symbol) -> bool {
    // 2 stands for anything but a constant or a linear function.
    let mut degrees: Vec<u8> = Vec::new();
    for &node in expression.nodes() {
        let of = |operand: u32| degrees[operand as usize];
        degrees.push(match node {
            Node::Number(_) | Node::Symbol(_) => u8::from(node == Node::Symbol(symbol)),
            Node::Unary(Unary::Neg, x) => of(x),
            Node::Binary(Binary::Add | Binary::Sub, a, b) => of(a).max(of(b)),
            Node::Binary(Binary::Mul, a, b) => (of(a) + of(b)).min(2),
            Node::Binary(Binary::Div, x, fixed) | Node::Binary(Binary::When | Binary::Unless, fixed, x)
                if of(fixed) == 0 =>
            {
                of(x)
            }
            _ => 2 * u8::from(node.operands().any(|operand| degrees[operand] > 0)),
        });
    }
    degrees.last().is_some_and(|&degree| degree < 2)
}
