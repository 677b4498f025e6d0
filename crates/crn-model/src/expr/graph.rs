//! A builder of expressions, which folds constants and shares repeated parts.

use std::collections::HashMap;

use super::{Binary, Expr, Node, Symbol, Unary};

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Number(u64),
    Symbol(Symbol),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
}

/// Expressions under construction. Each method returns the position of the node that it made or found.
#[derive(Default)]
#[doc(hidden)]
pub struct Graph {
    pub(super) nodes: Vec<Node>,
    known: HashMap<Key, u32>,
}

impl Graph {
    fn intern(&mut self, key: Key, node: Node) -> u32 {
        *self.known.entry(key).or_insert_with(|| {
            self.nodes.push(node);
            (self.nodes.len() - 1) as u32
        })
    }

    pub(super) fn constant(&self, node: u32) -> Option<f64> {
        if let Node::Number(value) = self.nodes[node as usize] { Some(value) } else { None }
    }

    /// The node at a position, if there are that many.
    pub fn node(&self, position: usize) -> Option<Node> {
        self.nodes.get(position).copied()
    }

    pub fn number(&mut self, value: f64) -> u32 {
        self.intern(Key::Number(value.to_bits()), Node::Number(value))
    }

    pub fn symbol(&mut self, symbol: Symbol) -> u32 {
        self.intern(Key::Symbol(symbol), Node::Symbol(symbol))
    }

    pub fn unary(&mut self, operation: Unary, x: u32) -> u32 {
        match (operation, self.nodes[x as usize]) {
            (_, Node::Number(value)) => self.number(operation.apply(value) + 0.0),
            (Unary::Neg, Node::Unary(Unary::Neg, inner)) => inner,
            _ => self.intern(Key::Unary(operation, x), Node::Unary(operation, x)),
        }
    }

    pub fn binary(&mut self, operation: Binary, a: u32, b: u32) -> u32 {
        use Binary::{Add, Div, Mul, Pow, Scale, Sub, Unless, When};
        match (operation, self.constant(a), self.constant(b)) {
            (_, Some(a), Some(b)) => self.number(operation.apply(a, b)),
            (Add | Sub, _, Some(0.0)) | (Mul | Scale | Div | Pow, _, Some(1.0)) => a,
            (Add, Some(0.0), _) | (Mul | Scale, Some(1.0), _) => b,
            (Mul | Scale | Div, Some(0.0), _) | (Mul | Scale, _, Some(0.0)) => self.number(0.0),
            (Sub, Some(0.0), _) | (Mul | Scale, Some(-1.0), _) => self.unary(Unary::Neg, b),
            (Pow, _, Some(0.0)) => self.number(1.0),
            (When | Unless, _, Some(0.0)) => b,
            (When | Unless, Some(test), _) if !test.is_nan() => {
                if (test != 0.0) == (operation == When) {
                    b
                } else {
                    self.number(0.0)
                }
            }
            (Scale, Some(_), _) | (Scale, _, Some(_)) => self.binary(Mul, a, b),
            _ => self.intern(Key::Binary(operation, a, b), Node::Binary(operation, a, b)),
        }
    }

    /// `if(test, yes, no)`.
    pub fn choice(&mut self, test: u32, yes: u32, no: u32) -> u32 {
        let (yes, no) = (self.binary(Binary::When, test, yes), self.binary(Binary::Unless, test, no));
        self.binary(Binary::Add, yes, no)
    }

    /// A node whose operands are positions in this graph.
    pub fn add(&mut self, node: Node) -> u32 {
        match node {
            Node::Number(value) => self.number(value),
            Node::Symbol(symbol) => self.symbol(symbol),
            Node::Unary(operation, x) => self.unary(operation, x),
            Node::Binary(operation, a, b) => self.binary(operation, a, b),
        }
    }

    pub fn import(&mut self, expr: &Expr) -> u32 {
        let mut position = Vec::with_capacity(expr.nodes.len());
        for node in expr.nodes.iter() {
            position.push(self.add(node.renumbered(&position)));
        }
        position[position.len() - 1]
    }

    /// The expression whose root is `root`, without the nodes that it does not need.
    pub fn finish(&self, root: u32) -> Expr {
        let nodes = &self.nodes[..=root as usize];
        let mut needed = vec![false; nodes.len()];
        needed[root as usize] = true;
        for (i, node) in nodes.iter().enumerate().rev() {
            if needed[i] {
                node.operands().for_each(|operand| needed[operand] = true);
            }
        }
        let (mut kept, mut position) = (Vec::new(), vec![0; nodes.len()]);
        for (i, node) in nodes.iter().enumerate().filter(|&(i, _)| needed[i]) {
            position[i] = kept.len() as u32;
            kept.push(node.renumbered(&position));
        }
        Expr { nodes: kept.into() }
    }
}
