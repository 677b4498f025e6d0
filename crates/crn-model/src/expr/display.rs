//! Expressions as text, in the syntax of the model file.

use super::{Binary, Expr, Node, Symbol, Unary};

/// Shared parts are written out at each use, which can double the text at each level. Longer text is elided.
const LONGEST: usize = 20_000;

const OR: u8 = 0;
const AND: u8 = 1;
const COMPARISON: u8 = 2;
const SUM: u8 = 3;
const PRODUCT: u8 = 4;
const SIGNED: u8 = 5;
const POWER: u8 = 6;
const ATOM: u8 = 7;

enum Piece {
    Text(&'static str),
    /// A node, and the least binding strength that it may have without brackets.
    Node(u32, u8),
}

impl Expr {
    pub(crate) fn to_text<'a>(&self, name: impl Fn(Symbol) -> &'a str) -> String {
        let mut text = String::new();
        let mut pending = vec![Piece::Node(self.nodes.len() as u32 - 1, OR)];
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
            let (strength, pieces) = layout(node, &self.nodes);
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

fn layout(node: Node, nodes: &[Node]) -> (u8, Vec<Piece>) {
    use Piece::{Node as Part, Text};
    if let Some([test, yes, no]) = node.choice(nodes) {
        return (
            ATOM,
            vec![Text("if("), Part(test, OR), Text(", "), Part(yes, OR), Text(", "), Part(no, OR), Text(")")],
        );
    }
    match node {
        Node::Number(value) if value.is_sign_negative() => (SIGNED, Vec::new()),
        Node::Number(_) | Node::Symbol(_) => (ATOM, Vec::new()),
        Node::Unary(Unary::Neg, x) => (SIGNED, vec![Text("-"), Part(x, POWER)]),
        Node::Unary(operation, x) => {
            (ATOM, vec![Text(operation.name().unwrap_or("step")), Text("("), Part(x, OR), Text(")")])
        }
        Node::Binary(operation, a, b) => {
            let chain = |sign, strength| (strength, vec![Part(a, strength), Text(sign), Part(b, strength + 1)]);
            let call = |name, between, close| {
                (ATOM, vec![Text(name), Text("("), Part(a, OR), Text(between), Part(b, OR), Text(close)])
            };
            let name = operation.name().unwrap_or_default();
            match operation {
                Binary::Add => chain(" + ", SUM),
                Binary::Sub => chain(" - ", SUM),
                Binary::Mul | Binary::Scale => chain(" * ", PRODUCT),
                Binary::Div => chain(" / ", PRODUCT),
                Binary::And => chain(" && ", AND),
                Binary::Or => chain(" || ", OR),
                Binary::Pow => (POWER, vec![Part(a, ATOM), Text("^"), Part(b, POWER)]),
                Binary::When => call("if", ", ", ", 0)"),
                Binary::Unless => call("if", ", 0, ", ")"),
                _ if operation.is_comparison() => {
                    (COMPARISON, vec![Part(a, SUM), Text(" "), Text(name), Text(" "), Part(b, SUM)])
                }
                _ => call(name, ", ", ")"),
            }
        }
    }
}

/// The shortest text that reads back as the number, in both TOML and expressions.
pub(crate) fn number_text(value: f64) -> String {
    if value == 0.0 || (1e-5..1e15).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}
