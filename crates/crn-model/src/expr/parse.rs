//! The grammar of expressions, by recursive descent.

use std::ops::Range;

use super::{Binary, Expr, Graph, Unary};
use crate::error::unknown_name;
use crate::{Error, ErrorKind};

/// Brackets, signs and powers may nest this deep.
pub(crate) const MAX_NESTING: usize = 200;
/// The operations in one expression, once its definitions are written in.
pub(crate) const MAX_OPERATIONS: usize = 100_000;

const COMPARISONS: &[(&str, Binary)] = Binary::TESTS.split_at(6).0;

/// An error, and the bytes of the text that it is about.
pub(crate) type Fault = (Error, Range<usize>);

/// Gives the meaning of a name.
pub(crate) type Resolver<'a> = &'a dyn Fn(&str) -> Result<Expr, Error>;

pub(crate) fn is_identifier(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    starts_name(c) || c.is_ascii_digit() || ('₀'..='₉').contains(&c)
}

pub(crate) fn expression(text: &str, resolve: Resolver) -> Result<Expr, Fault> {
    let mut parser = Parser::new(text, resolve);
    let root = parser.either()?;
    parser.end()?;
    Ok(parser.graph.finish(root))
}

/// The name that the text starts with, and whether a bracket follows it.
pub(crate) fn head(text: &str) -> (&str, bool) {
    let text = text.trim_start();
    let (name, rest) = text.split_at(text.find(|c| !continues_name(c)).unwrap_or(text.len()));
    (name, rest.trim_start().starts_with('('))
}

/// The arguments of a distribution written as `name` or `name(a, b)`.
pub(crate) fn call_arguments(text: &str, resolve: Resolver) -> Result<Vec<Expr>, Fault> {
    let mut parser = Parser::new(text, resolve);
    parser.name();
    let arguments = if parser.peek() == Some('(') { parser.arguments()? } else { Vec::new() };
    parser.end()?;
    Ok(arguments.into_iter().map(|root| parser.graph.finish(root)).collect())
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    graph: Graph,
    resolve: Resolver<'a>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, resolve: Resolver<'a>) -> Self {
        Self { text, at: 0, depth: 0, graph: Graph::default(), resolve }
    }

    fn peek(&mut self) -> Option<char> {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest.chars().next()
    }

    fn take(&mut self, wanted: &str) -> bool {
        self.peek();
        let found = self.text[self.at..].starts_with(wanted);
        self.at += if found { wanted.len() } else { 0 };
        found
    }

    fn run(&mut self, keeps: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.at..];
        let run = &rest[..rest.find(|c| !keeps(c)).unwrap_or(rest.len())];
        self.at += run.len();
        run
    }

    fn name(&mut self) -> &'a str {
        self.peek();
        self.run(continues_name)
    }

    fn unexpected(&mut self, expected: &str) -> Fault {
        let found = self.peek();
        let message = match found {
            Some(c) => format!("expected {expected}, found `{c}`"),
            None => format!("expected {expected}, but the expression ends"),
        };
        let help = match found {
            Some('*') if self.text[..self.at].ends_with('*') => "write a power as `a^b`",
            Some('−' | '–' | '×' | '·') => "use the plain keyboard signs + - * / ^",
            Some('=' | '≤' | '≥' | '≠') => "the comparisons are < <= > >= == and !=",
            Some('&' | '|') => "join tests with `&&` or `||`",
            Some('a' | 'o') if ["and ", "or "].iter().any(|word| self.text[self.at..].starts_with(word)) => {
                "join tests with `&&` or `||`"
            }
            Some('!') => "write the opposite of a test as `(test) == 0`",
            Some('%') => "write a remainder as `mod(a, b)`",
            Some(',') => "write decimals with a point",
            Some(c) if continues_name(c) || c == '(' => "write a product with `*`, as in `2 * k`",
            _ => "an expression has numbers, names, + - * / ^, comparisons, brackets, and functions such as exp and if",
        };
        (Error::new(ErrorKind::Model, message).with_help(help), self.at..self.at + found.map_or(0, char::len_utf8))
    }

    fn end(&mut self) -> Result<(), Fault> {
        if self.peek().is_none() { Ok(()) } else { Err(self.unexpected("an operator")) }
    }

    fn either(&mut self) -> Result<u32, Fault> {
        self.chain(&[("||", Binary::Or)], |parser| parser.chain(&[("&&", Binary::And)], Self::comparison))
    }

    fn comparison(&mut self) -> Result<u32, Fault> {
        let left = self.sum()?;
        let Some(&(_, operation)) = COMPARISONS.iter().find(|(sign, _)| self.take(sign)) else { return Ok(left) };
        let right = self.sum()?;
        if let Some((sign, _)) = COMPARISONS.iter().find(|(sign, _)| self.take(sign)) {
            let error = Error::new(ErrorKind::Model, "comparisons cannot be chained");
            return Err((error.with_help("write `a < b && b < c`"), self.at - sign.len()..self.at));
        }
        Ok(self.graph.binary(operation, left, right))
    }

    fn sum(&mut self) -> Result<u32, Fault> {
        self.chain(&[("+", Binary::Add), ("-", Binary::Sub)], Self::product)
    }

    fn product(&mut self) -> Result<u32, Fault> {
        self.chain(&[("*", Binary::Mul), ("/", Binary::Div)], Self::signed)
    }

    fn chain(&mut self, signs: &[(&str, Binary)], operand: fn(&mut Self) -> Result<u32, Fault>) -> Result<u32, Fault> {
        let mut left = operand(self)?;
        while let Some(&(_, operation)) = signs.iter().find(|(sign, _)| self.take(sign)) {
            let right = operand(self)?;
            left = self.graph.binary(operation, left, right);
        }
        Ok(left)
    }

    fn signed(&mut self) -> Result<u32, Fault> {
        self.depth += 1;
        if self.depth > MAX_NESTING || self.graph.nodes.len() > MAX_OPERATIONS {
            let message =
                format!("the expression passes the limit of {MAX_NESTING} levels or {MAX_OPERATIONS} operations");
            return Err((Error::new(ErrorKind::Limit, message).with_help("simplify it"), self.at..self.at));
        }
        let value = if self.take("-") {
            let operand = self.signed()?;
            self.graph.unary(Unary::Neg, operand)
        } else if self.take("+") {
            self.signed()?
        } else {
            let base = self.atom()?;
            if self.take("^") {
                let exponent = self.signed()?;
                self.graph.binary(Binary::Pow, base, exponent)
            } else {
                base
            }
        };
        self.depth -= 1;
        Ok(value)
    }

    fn atom(&mut self) -> Result<u32, Fault> {
        match self.peek() {
            Some('(') => {
                self.at += 1;
                let inner = self.either()?;
                if self.take(")") { Ok(inner) } else { Err(self.unexpected("`)`")) }
            }
            Some(c) if c.is_ascii_digit() || c == '.' => self.number(),
            Some(c) if starts_name(c) => {
                let start = self.at;
                let name = self.name();
                let span = start..self.at;
                if self.peek() == Some('(') {
                    return self.call(name, span);
                }
                let meaning = (self.resolve)(name).map_err(|error| (error, span))?;
                Ok(self.graph.import(&meaning))
            }
            _ => Err(self.unexpected("a number, a name or `(`")),
        }
    }

    fn number(&mut self) -> Result<u32, Fault> {
        let start = self.at;
        self.run(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.text[self.at..].strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                self.at = self.text.len() - digits.len();
                self.run(|c| c.is_ascii_digit());
            }
        }
        let text = &self.text[start..self.at];
        match text.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(self.graph.number(value)),
            _ => Err((Error::new(ErrorKind::Model, format!("`{text}` is not a finite number")), start..self.at)),
        }
    }

    fn arguments(&mut self) -> Result<Vec<u32>, Fault> {
        self.take("(");
        let mut arguments = Vec::new();
        while !self.take(")") {
            if !arguments.is_empty() && !self.take(",") {
                return Err(self.unexpected("`,` or `)`"));
            }
            arguments.push(self.either()?);
        }
        Ok(arguments)
    }

    fn call(&mut self, name: &str, span: Range<usize>) -> Result<u32, Fault> {
        let functions = Unary::FUNCTIONS
            .map(|entry| entry.0)
            .into_iter()
            .chain(Binary::FUNCTIONS.map(|entry| entry.0))
            .chain(["if"]);
        if !functions.clone().any(|known| known == name) {
            let error = unknown_name(ErrorKind::Model, "function", name, functions);
            let error = match name {
                "ln" => error.with_help("`log` is the natural logarithm"),
                "pow" => error.with_help("write a power as `a^b`"),
                "ifelse" | "piecewise" => error.with_help("write `if(test, a, b)`"),
                "poisson" | "binomial" | "bernoulli" | "geometric" | "negbinomial" => error.with_help(
                    "a distribution must be a whole initial value, or a whole entry of `draw` or `set`; to compute with a drawn count, name it under `draw`",
                ),
                _ if (self.resolve)(name).is_ok() => error.with_help(format!("write a product as `{name} * (…)`")),
                _ => error,
            };
            return Err((error, span));
        }
        let arguments = self.arguments()?;
        Ok(match (name, &arguments[..]) {
            (_, &[x]) if let Some(entry) = Unary::FUNCTIONS.iter().find(|entry| entry.0 == name) => {
                self.graph.unary(entry.1, x)
            }
            ("mod", &[a, b]) => self.graph.binary(Binary::Mod, a, b),
            ("if", &[test, yes, no]) => self.graph.choice(test, yes, no),
            ("min" | "max", &[first, _, ..]) => {
                let operation = if name == "min" { Binary::Min } else { Binary::Max };
                arguments[1..].iter().fold(first, |a, &b| self.graph.binary(operation, a, b))
            }
            _ => {
                let wanted = match name {
                    "min" | "max" => "two or more arguments",
                    "mod" => "two arguments",
                    "if" => "a test and two values",
                    _ => "one argument",
                };
                let message = format!("`{name}` takes {wanted}, not {}", arguments.len());
                return Err((Error::new(ErrorKind::Model, message), span));
            }
        })
    }
}
