//! Expressions as text, in the syntax of the model file.

use super::{Binary, Expr, Node, Symbol, Unary};

/// Shared parts are written out at each use, which can double the text at each level. Longer text is elided.
const LONGEST: usize = 20_000;

const SUM: u8 = 0;
const PRODUCT: u8 = 1;
const SIGNED: u8 = 2;
const POWER: u8 = 3;
const ATOM: u8 = 4;

enum Piece {
    Text(&'static str),
    /// A node, and the least binding strength that it may have without brackets.
    Node(u32, u8),
}

impl Expr {
    pub(crate) fn to_text<'a>(&self, name: impl Fn(Symbol) -> &'a str) -> String {
        let mut text = String::new();
        let mut pending = vec![Piece::Node(self.nodes.len() as u32 - 1, SUM)];
        while let Some(piece) = pending.pop() {
            if text.len() > LONGEST {
                return text + "…";
            }
            let (node, least) = match piece {
                Piece::Text(piece) => {
                    text.push_str(piece);
                    continue;
                }
                Piece::Node(node, least) => (self.nodes[node as usize], least),
            };
            let (strength, pieces) = layout(node);
            if strength < least {
                text.push('(');
                pending.push(Piece::Text(")"));
            }
            match node {
                Node::Number(value) => text.push_str(&number_text(value)),
                Node::Symbol(symbol) => text.push_str(name(symbol)),
                _ => pending.extend(pieces.into_iter().rev()),
            }
        }
        text
    }
}

fn layout(node: Node) -> (u8, Vec<Piece>) {
    use Piece::{Node as Part, Text};
    let call = |name, x| (ATOM, vec![Text(name), Part(x, SUM), Text(")")]);
    match node {
        Node::Number(value) if value.is_sign_negative() => (SIGNED, Vec::new()),
        Node::Number(_) | Node::Symbol(_) => (ATOM, Vec::new()),
        Node::Unary(Unary::Neg, x) => (SIGNED, vec![Text("-"), Part(x, POWER)]),
        Node::Unary(Unary::Exp, x) => call("exp(", x),
        Node::Unary(Unary::Log, x) => call("log(", x),
        Node::Unary(Unary::Sqrt, x) => call("sqrt(", x),
        Node::Unary(Unary::Abs, x) => call("abs(", x),
        Node::Unary(Unary::Step, x) => call("step(", x),
        Node::Binary(operation, a, b) => match operation {
            Binary::Add => (SUM, vec![Part(a, SUM), Text(" + "), Part(b, PRODUCT)]),
            Binary::Sub => (SUM, vec![Part(a, SUM), Text(" - "), Part(b, PRODUCT)]),
            Binary::Mul | Binary::Scale => (PRODUCT, vec![Part(a, PRODUCT), Text(" * "), Part(b, SIGNED)]),
            Binary::Div => (PRODUCT, vec![Part(a, PRODUCT), Text(" / "), Part(b, SIGNED)]),
            Binary::Pow => (POWER, vec![Part(a, ATOM), Text("^"), Part(b, POWER)]),
            Binary::Min => (ATOM, vec![Text("min("), Part(a, SUM), Text(", "), Part(b, SUM), Text(")")]),
            Binary::Max => (ATOM, vec![Text("max("), Part(a, SUM), Text(", "), Part(b, SUM), Text(")")]),
        },
    }
}

/// The shortest text that reads back as the number, in both TOML and expressions.
pub(crate) fn number_text(value: f64) -> String {
    if value == 0.0 || (1e-5..1e15).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}
