//! The operations of an expression, and a builder that folds constants and shares repeated parts.

use std::collections::HashMap;

use super::{Expr, Symbol};

/// An operation on one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(hidden)]
pub enum Unary {
    Neg,
    Exp,
    Log,
    Sqrt,
    Abs,
    /// 1 above zero, 0 below and ½ at zero. Only derivatives contain it.
    Step,
}

/// An operation on two values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(hidden)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    /// A product that is 0 whenever a factor is, even if the other is infinite. Only derivatives contain it.
    Scale,
}

/// One entry of an expression. Operands are positions of earlier entries.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub enum Node {
    Number(f64),
    Symbol(Symbol),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Step if x == 0.0 => 0.5,
            Self::Step => 0.5 + 0.5 * x.signum(),
        }
    }
}

impl Binary {
    /// A NaN operand of `min` or `max` gives NaN, so that it is reported rather than hidden.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Div => a / b,
            Self::Pow if b == 2.0 => a * a,
            Self::Pow => a.powf(b),
            Self::Min if a < b || a.is_nan() => a,
            Self::Max if a > b || a.is_nan() => a,
            Self::Min | Self::Max => b,
            Self::Scale if a == 0.0 || b == 0.0 => 0.0,
            Self::Mul | Self::Scale => a * b,
        }
    }
}

impl Node {
    /// The node's value, given those of the nodes before it.
    #[inline(always)]
    pub fn value(self, earlier: &[f64], value_of: impl Fn(Symbol) -> f64) -> f64 {
        match self {
            Self::Number(value) => value,
            Self::Symbol(symbol) => value_of(symbol),
            Self::Unary(operation, x) => operation.apply(earlier[x as usize]),
            Self::Binary(operation, a, b) => operation.apply(earlier[a as usize], earlier[b as usize]),
        }
    }

    pub fn operands(self) -> impl Iterator<Item = usize> {
        let operands = match self {
            Self::Number(_) | Self::Symbol(_) => [None, None],
            Self::Unary(_, x) => [Some(x), None],
            Self::Binary(_, a, b) => [Some(a), Some(b)],
        };
        operands.into_iter().flatten().map(|operand| operand as usize)
    }

    pub(super) fn renumbered(self, position: &[u32]) -> Self {
        match self {
            Self::Unary(operation, x) => Self::Unary(operation, position[x as usize]),
            Self::Binary(operation, a, b) => Self::Binary(operation, position[a as usize], position[b as usize]),
            leaf => leaf,
        }
    }
}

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
        use Binary::{Add, Div, Mul, Pow, Scale, Sub};
        match (operation, self.constant(a), self.constant(b)) {
            (_, Some(a), Some(b)) => self.number(operation.apply(a, b)),
            (Add | Sub, _, Some(0.0)) | (Mul | Scale | Div | Pow, _, Some(1.0)) => a,
            (Add, Some(0.0), _) | (Mul | Scale, Some(1.0), _) => b,
            (Mul | Scale | Div, Some(0.0), _) | (Mul | Scale, _, Some(0.0)) => self.number(0.0),
            (Sub, Some(0.0), _) | (Mul | Scale, Some(-1.0), _) => self.unary(Unary::Neg, b),
            (Pow, _, Some(0.0)) => self.number(1.0),
            (Scale, Some(_), _) | (Scale, _, Some(_)) => self.binary(Mul, a, b),
            _ => self.intern(Key::Binary(operation, a, b), Node::Binary(operation, a, b)),
        }
    }

    pub fn import(&mut self, expr: &Expr) -> u32 {
        self.import_with(expr, |_, _| None)
    }

    pub(super) fn import_with(&mut self, expr: &Expr, replace: impl Fn(&mut Self, Symbol) -> Option<u32>) -> u32 {
        let mut position = Vec::with_capacity(expr.nodes.len());
        for node in expr.nodes.iter() {
            let made = match node.renumbered(&position) {
                Node::Number(value) => self.number(value),
                Node::Symbol(symbol) => replace(self, symbol).unwrap_or_else(|| self.symbol(symbol)),
                Node::Unary(operation, x) => self.unary(operation, x),
                Node::Binary(operation, a, b) => self.binary(operation, a, b),
            };
            position.push(made);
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
