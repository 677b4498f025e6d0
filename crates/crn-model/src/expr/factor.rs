//! Takes an expression apart: into factors, and into the terms of a sum.

use std::collections::BTreeMap;

use super::Binary::{Add, Div, Mul, Sub, Unless, When};
use super::{Expr, Graph, Node, Symbol, Unary};

impl Expr {
    /// The expression as f × h, where f uses no species and h does not use `symbol`, if it is written as such a product.
    #[doc(hidden)]
    pub fn factor_out(&self, symbol: Symbol) -> Option<(Expr, Expr)> {
        let mut graph = Graph::default();
        let root = graph.import(self) as usize;
        let one = graph.number(1.0);
        let mut factors: Vec<Option<(u32, u32)>> = Vec::new();
        let mut uses: Vec<(bool, bool)> = Vec::new();
        for i in 0..=root {
            let node = graph.nodes[i];
            let own = (node == Node::Symbol(symbol), matches!(node, Node::Symbol(Symbol::Species(_))));
            uses.push(node.operands().fold(own, |(a, b), operand| (a || uses[operand].0, b || uses[operand].1)));
            let of = |operand: u32| factors[operand as usize];
            factors.push(match (uses[i], node) {
                ((false, _), _) => Some((one, i as u32)),
                ((true, false), _) => Some((i as u32, one)),
                (_, Node::Binary(operation @ (Mul | Div), a, b)) => of(a)
                    .zip(of(b))
                    .map(|(a, b)| (graph.binary(operation, a.0, b.0), graph.binary(operation, a.1, b.1))),
                (_, Node::Binary(operation @ (When | Unless), test, x)) if !uses[test as usize].0 => {
                    of(x).map(|(f, h)| (f, graph.binary(operation, test, h)))
                }
                (_, Node::Binary(operation @ (Add | Sub), a, b)) => {
                    of(a).zip(of(b)).filter(|(a, b)| a.0 == b.0).map(|(a, b)| (a.0, graph.binary(operation, a.1, b.1)))
                }
                _ => None,
            });
        }
        factors[root].map(|(f, h)| (graph.finish(f), graph.finish(h)))
    }

    /// The largest parts that use `symbol` and no species.
    pub(crate) fn parts_in(&self, symbol: Symbol) -> Vec<Expr> {
        let mut graph = Graph::default();
        let root = graph.import(self) as usize;
        let (mut uses, mut parts): (Vec<(bool, bool)>, _) = (Vec::new(), Vec::new());
        for &node in &graph.nodes[..=root] {
            let own = (node == Node::Symbol(symbol), matches!(node, Node::Symbol(Symbol::Species(_))));
            let all = node.operands().fold(own, |(a, b), operand| (a || uses[operand].0, b || uses[operand].1));
            parts.extend(node.operands().filter(|&operand| all.1 && uses[operand] == (true, false)));
            uses.push(all);
        }
        parts.extend((uses[root] == (true, false)).then_some(root));
        parts.into_iter().map(|part| graph.finish(part as u32)).collect()
    }

    /// Writes each expression as a sum of numbers times terms, and gives for each term its number in each expression.
    pub(crate) fn coefficients(expressions: &[Expr]) -> Vec<Vec<f64>> {
        let mut graph = Graph::default();
        let roots: Vec<u32> = expressions.iter().map(|expr| graph.import(expr)).collect();
        let one = graph.number(1.0);
        let mut terms = BTreeMap::<u32, Vec<f64>>::new();
        for (k, &root) in roots.iter().enumerate() {
            let mut pending = BTreeMap::from([(root, 1.0)]);
            while let Some((node, weight)) = pending.pop_last() {
                let mut pass = |operand: u32, factor: f64| *pending.entry(operand).or_default() += weight * factor;
                let (term, size) = match graph.nodes[node as usize] {
                    Node::Number(value) => (one, weight * value),
                    Node::Unary(Unary::Neg, x) => {
                        pass(x, -1.0);
                        continue;
                    }
                    Node::Binary(operation @ (Add | Sub), a, b) => {
                        pass(a, 1.0);
                        pass(b, if operation == Add { 1.0 } else { -1.0 });
                        continue;
                    }
                    Node::Binary(Mul, a, b)
                        if let Some((x, factor)) =
                            [(a, b), (b, a)].iter().find_map(|&(x, c)| Some((x, graph.constant(c)?))) =>
                    {
                        pass(x, factor);
                        continue;
                    }
                    _ => (node, weight),
                };
                terms.entry(term).or_insert_with(|| vec![0.0; roots.len()])[k] += size;
            }
        }
        terms.into_values().filter(|column| column.iter().any(|&size| size != 0.0)).collect()
    }
}
