//! Separates the jumps that time makes in an expression from those that the counts make.

use super::Binary::{self, Add, Greater, GreaterEqual, Less, LessEqual, Mul, Sub};
use super::{Expr, Node, Symbol, Unary};

/// What a part of an expression depends on.
#[derive(Clone, Copy, Default)]
struct Dependence {
    species: bool,
    /// Whether it changes with time between jumps.
    smooth: bool,
    whole: bool,
}

impl Node {
    /// Whether it is constant between jumps, whatever its operands do.
    pub(crate) fn is_discrete(self) -> bool {
        match self {
            Self::Unary(operation, _) => operation.is_rounding(),
            Self::Binary(operation, ..) => operation.is_test(),
            _ => false,
        }
    }
}

impl Expr {
    /// The same expression, in which every jump in time belongs to a part without species. `X < g(t)` becomes
    /// `X < ceil(g(t))`. It is `None` if the time of some jump depends on the counts in another way.
    pub(crate) fn with_timed_jumps(&self, is_smooth: impl Fn(Symbol) -> bool) -> Option<Expr> {
        if !self.symbols().any(&is_smooth) {
            return Some(self.clone());
        }
        let (mut known, mut located) = (Vec::<Dependence>::new(), true);
        let rewritten = self.rewrite(|graph, node| {
            for &made in &graph.nodes[known.len()..] {
                known.push(dependence(made, &known, &is_smooth));
            }
            let Node::Binary(operation, a, b) = node else {
                located &= !(node.is_discrete() && node.operands().any(|x| known[x].species && known[x].smooth));
                return graph.add(node);
            };
            let (left, right) = (known[a as usize], known[b as usize]);
            let mixes = (left.species || right.species) && (left.smooth || right.smooth);
            let rounding = |upward: bool| if upward { Unary::Ceil } else { Unary::Floor };
            let (a, b) = match operation {
                _ if !mixes => (a, b),
                Less | LessEqual | Greater | GreaterEqual if left.whole && !right.species => {
                    (a, graph.unary(rounding(matches!(operation, Less | GreaterEqual)), b))
                }
                Less | LessEqual | Greater | GreaterEqual if right.whole && !left.species => {
                    (graph.unary(rounding(matches!(operation, Greater | LessEqual)), a), b)
                }
                Binary::When | Binary::Unless => {
                    located &= !(left.species && left.smooth);
                    (a, b)
                }
                _ => {
                    located &= !(operation.is_test() || operation == Binary::Mod);
                    (a, b)
                }
            };
            graph.binary(operation, a, b)
        });
        located.then_some(rewritten)
    }

    /// Whether it tests for equality something that changes smoothly in time, which then holds for an instant only.
    pub(crate) fn tests_an_instant(&self, is_smooth: impl Fn(Symbol) -> bool) -> bool {
        let mut known = Vec::new();
        self.nodes().iter().any(|&node| {
            known.push(dependence(node, &known, &is_smooth));
            matches!(node, Node::Binary(Binary::Equal, ..)) && node.operands().any(|operand| known[operand].smooth)
        })
    }
}

fn dependence(node: Node, known: &[Dependence], is_smooth: impl Fn(Symbol) -> bool) -> Dependence {
    let any = |part: fn(&Dependence) -> bool| node.operands().any(|operand| part(&known[operand]));
    let is_species = matches!(node, Node::Symbol(Symbol::Species(_)));
    Dependence {
        species: is_species || any(|operand| operand.species),
        smooth: match node {
            Node::Symbol(symbol) => is_smooth(symbol),
            _ => !node.is_discrete() && any(|operand| operand.smooth),
        },
        whole: match node {
            Node::Number(value) => value.fract() == 0.0,
            Node::Binary(Add | Sub | Mul, ..) | Node::Unary(Unary::Neg, _) => !any(|operand| !operand.whole),
            _ => is_species || node.is_discrete(),
        },
    }
}
