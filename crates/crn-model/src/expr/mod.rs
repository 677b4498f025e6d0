//! Expressions in species, parameters, inputs and time.

mod bounds;
mod derivative;
mod display;
mod factor;
mod graph;
mod interval;
mod jumps;
mod node;
pub(crate) mod parse;
mod program;
mod ratio;

use std::sync::Arc;

pub(crate) use display::number_text;
pub use graph::Graph;
pub use interval::Interval;
pub use node::{Binary, Node, Unary};
pub use program::{Column, Program};

/// A quantity that an [`Expr`] refers to, by its position in the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Symbol {
    /// The count of a species.
    Species(usize),
    /// A parameter.
    Parameter(usize),
    /// An input.
    Input(usize),
    /// The noiseless measurement, inside a noise distribution.
    Signal,
    /// The time, on the data's clock.
    Time,
    /// How often the counted reactions fired, inside the signal of a count.
    Firings,
    /// One of the counts that an intervention draws.
    Drawn(usize),
}

/// A compiled expression. Cloning is cheap.
///
/// It is a flat list in which each distinct subexpression stands once, so no operation on it recurses.
#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    /// Operands come before their operation, and the root is last.
    nodes: Arc<[Node]>,
}

impl Expr {
    /// The value at the given counts, parameter values and input values, each in the model's order.
    ///
    /// A symbol beyond the end of its slice is NaN, and so is the time: [`Expr::evaluate_with`] takes that.
    pub fn evaluate(&self, species: &[f64], parameters: &[f64], inputs: &[f64]) -> f64 {
        self.evaluate_with(|symbol| {
            let value = match symbol {
                Symbol::Species(i) => species.get(i),
                Symbol::Parameter(i) => parameters.get(i),
                Symbol::Input(i) => inputs.get(i),
                _ => None,
            };
            value.copied().unwrap_or(f64::NAN)
        })
    }

    /// The value when `value_of` gives that of each symbol.
    pub fn evaluate_with(&self, value_of: impl Fn(Symbol) -> f64) -> f64 {
        let (mut stack, mut heap) = ([0.0; 48], Vec::new());
        let values = stack.get_mut(..self.nodes.len()).unwrap_or_else(|| {
            heap.resize(self.nodes.len(), 0.0);
            &mut heap
        });
        for (i, node) in self.nodes.iter().enumerate() {
            values[i] = node.value(values, &value_of);
        }
        values[self.nodes.len() - 1]
    }

    /// The symbols that it uses, each once.
    pub fn symbols(&self) -> impl Iterator<Item = Symbol> + '_ {
        self.nodes.iter().filter_map(|node| if let Node::Symbol(symbol) = node { Some(*symbol) } else { None })
    }

    /// Its value, if it uses no symbol.
    pub fn as_number(&self) -> Option<f64> {
        if let [Node::Number(value)] = *self.nodes { Some(value) } else { None }
    }

    #[doc(hidden)]
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    #[doc(hidden)]
    pub fn uses(&self, symbol: Symbol) -> bool {
        self.symbols().any(|used| used == symbol)
    }

    /// The parameters that it uses.
    #[doc(hidden)]
    pub fn parameters(&self) -> impl Iterator<Item = usize> + '_ {
        self.symbols().filter_map(|symbol| if let Symbol::Parameter(i) = symbol { Some(i) } else { None })
    }

    /// The expression with its nodes made again, each from operands that are made already.
    pub(crate) fn rewrite(&self, mut make: impl FnMut(&mut Graph, Node) -> u32) -> Expr {
        let (mut graph, mut position) = (Graph::default(), Vec::with_capacity(self.nodes.len()));
        for node in self.nodes.iter() {
            let made = make(&mut graph, node.renumbered(&position));
            position.push(made);
        }
        graph.finish(position[position.len() - 1])
    }

    /// The species that it uses.
    #[doc(hidden)]
    pub fn species(&self) -> impl Iterator<Item = usize> + '_ {
        self.symbols().filter_map(|symbol| if let Symbol::Species(i) = symbol { Some(i) } else { None })
    }

    /// The expression with some symbols replaced.
    #[doc(hidden)]
    pub fn substitute(&self, replacement: impl Fn(Symbol) -> Option<Expr>) -> Expr {
        self.rewrite(|graph, node| match node {
            Node::Symbol(symbol) if let Some(expr) = replacement(symbol) => graph.import(&expr),
            _ => graph.add(node),
        })
    }

    #[doc(hidden)]
    pub fn unary(&self, operation: Unary) -> Expr {
        let mut graph = Graph::default();
        let operand = graph.import(self);
        let root = graph.unary(operation, operand);
        graph.finish(root)
    }

    #[doc(hidden)]
    pub fn binary(&self, operation: Binary, other: &Expr) -> Expr {
        let mut graph = Graph::default();
        let (left, right) = (graph.import(self), graph.import(other));
        let root = graph.binary(operation, left, right);
        graph.finish(root)
    }

    /// Σ weight · term.
    #[doc(hidden)]
    pub fn weighted_sum<'a>(terms: impl IntoIterator<Item = (f64, &'a Expr)>) -> Expr {
        let mut graph = Graph::default();
        let mut sum = graph.number(0.0);
        for (weight, term) in terms {
            let (size, term) = (graph.number(weight.abs()), graph.import(term));
            let product = graph.binary(Binary::Mul, size, term);
            sum = graph.binary(if weight < 0.0 { Binary::Sub } else { Binary::Add }, sum, product);
        }
        graph.finish(sum)
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        Self { nodes: Arc::new([Node::Number(value)]) }
    }
}

impl From<Symbol> for Expr {
    fn from(symbol: Symbol) -> Self {
        Self { nodes: Arc::new([Node::Symbol(symbol)]) }
    }
}
