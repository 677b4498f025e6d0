//! Several expressions compiled together, for evaluation without allocation.

use super::{Binary, Expr, Graph, Node, Symbol, Unary};

/// States are evaluated this many at a time, so that intermediate values stay in the cache.
const CHUNK: usize = 128;

/// The count of one species across a batch of states.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub enum Column<'a> {
    /// The same in every state.
    Constant(f64),
    Values(&'a [f64]),
}

impl Column<'_> {
    #[inline]
    pub fn get(&self, state: usize) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Values(values) => values[state],
        }
    }
}

/// Expressions with their common parts shared, and the parts that do not depend on the state hoisted out.
///
/// Call [`Program::bind`] when parameters or inputs change, then evaluate at any number of states. The state may be
/// longer than the list of species, if the expressions were given further `Symbol::Species`.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Program {
    nodes: Vec<Node>,
    fixed: usize,
    outputs: Vec<u32>,
    values: Vec<f64>,
    chunks: Vec<[f64; CHUNK]>,
}

impl Program {
    pub fn new<'a>(expressions: impl IntoIterator<Item = &'a Expr>) -> Self {
        let mut graph = Graph::default();
        let roots: Vec<u32> = expressions.into_iter().map(|expr| graph.import(expr)).collect();
        let mut varies = Vec::with_capacity(graph.nodes.len());
        for node in &graph.nodes {
            let leaf = matches!(node, Node::Symbol(Symbol::Species(_) | Symbol::Signal));
            varies.push(leaf || node.operands().any(|operand| varies[operand]));
        }
        let mut order: Vec<usize> = (0..varies.len()).collect();
        order.sort_by_key(|&i| varies[i]);
        let mut position = vec![0; order.len()];
        for (new, &old) in order.iter().enumerate() {
            position[old] = new as u32;
        }
        Self {
            nodes: order.iter().map(|&old| graph.nodes[old].renumbered(&position)).collect(),
            fixed: varies.iter().filter(|&&varies| !varies).count(),
            outputs: roots.iter().map(|&root| position[root as usize]).collect(),
            values: vec![f64::NAN; order.len()],
            chunks: Vec::new(),
        }
    }

    /// Every node. The first `fixed_values().len()` do not depend on the state.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The node that holds each expression.
    pub fn outputs(&self) -> &[u32] {
        &self.outputs
    }

    /// The values of the nodes that do not depend on the state, as of the last [`Program::bind`].
    pub fn fixed_values(&self) -> &[f64] {
        &self.values[..self.fixed]
    }

    pub fn bind(&mut self, parameters: &[f64], inputs: &[f64]) {
        for i in 0..self.fixed {
            self.values[i] = self.nodes[i].value(&self.values, |symbol| match symbol {
                Symbol::Parameter(k) => parameters[k],
                Symbol::Input(k) => inputs[k],
                _ => f64::NAN,
            });
        }
    }

    /// Writes the value of each expression at `state` to `out`.
    #[inline]
    pub fn evaluate(&mut self, state: &[f64], out: &mut [f64]) {
        self.evaluate_at_signal(state, f64::NAN, out);
    }

    /// The same, for expressions that use `signal`.
    #[inline]
    pub fn evaluate_at_signal(&mut self, state: &[f64], signal: f64, out: &mut [f64]) {
        let (nodes, values) = (&self.nodes[..], &mut self.values[..self.nodes.len()]);
        for i in self.fixed..nodes.len() {
            // Most nodes are products, which a plain test reaches sooner than a table of jumps.
            values[i] = if let Node::Binary(Binary::Mul, a, b) = nodes[i] {
                values[a as usize] * values[b as usize]
            } else {
                nodes[i].value(values, |symbol| if let Symbol::Species(k) = symbol { state[k] } else { signal })
            };
        }
        for (out, &node) in out.iter_mut().zip(&self.outputs) {
            *out = values[node as usize];
        }
    }

    /// Evaluates at `len` states. Expression `k` goes to `out[k * len..][..len]`.
    pub fn evaluate_columns(&mut self, species: &[Column], len: usize, out: &mut [f64]) {
        self.chunks.resize(self.nodes.len(), [0.0; CHUNK]);
        for (chunk, &value) in self.chunks.iter_mut().zip(&self.values[..self.fixed]) {
            chunk[..len.min(CHUNK)].fill(value);
        }
        for first in (0..len).step_by(CHUNK) {
            let width = CHUNK.min(len - first);
            for i in self.fixed..self.nodes.len() {
                let (earlier, rest) = self.chunks.split_at_mut(i);
                let target = &mut rest[0][..width];
                match self.nodes[i] {
                    Node::Symbol(Symbol::Species(k)) => match species[k] {
                        Column::Constant(value) => target.fill(value),
                        Column::Values(values) => target.copy_from_slice(&values[first..first + width]),
                    },
                    Node::Number(_) | Node::Symbol(_) => target.fill(f64::NAN),
                    Node::Unary(operation, x) => map_unary(operation, &earlier[x as usize], target),
                    Node::Binary(operation, a, b) => {
                        map_binary(operation, &earlier[a as usize], &earlier[b as usize], target)
                    }
                }
            }
            for (k, &node) in self.outputs.iter().enumerate() {
                out[k * len + first..][..width].copy_from_slice(&self.chunks[node as usize][..width]);
            }
        }
    }
}

fn map_unary(operation: Unary, x: &[f64], target: &mut [f64]) {
    let pairs = target.iter_mut().zip(x);
    match operation {
        Unary::Sqrt => pairs.for_each(|(y, x)| *y = x.sqrt()),
        _ => pairs.for_each(|(y, &x)| *y = operation.apply(x)),
    }
}

/// Arithmetic gets a loop of its own for each operation, which the compiler vectorises.
fn map_binary(operation: Binary, a: &[f64], b: &[f64], target: &mut [f64]) {
    let triples = target.iter_mut().zip(a.iter().zip(b));
    match operation {
        Binary::Add => triples.for_each(|(y, (a, b))| *y = a + b),
        Binary::Sub => triples.for_each(|(y, (a, b))| *y = a - b),
        Binary::Mul => triples.for_each(|(y, (a, b))| *y = a * b),
        Binary::Div => triples.for_each(|(y, (a, b))| *y = a / b),
        _ => triples.for_each(|(y, (&a, &b))| *y = operation.apply(a, b)),
    }
}
