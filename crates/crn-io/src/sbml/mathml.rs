//! Reads MathML, writing out calls of function definitions as it goes.

use std::cell::Cell;
use std::collections::HashMap;

use crn_model::{Error, ErrorKind, Result};

use super::math::{Math, TIME};
use super::operators::{FOLDED, is_known, operate};
use super::xml::{self, Node, child, content, elements, invalid, tag, unsupported};
use crate::limits;
use crate::message::{refusal, shown};

pub(super) const AVOGADRO: f64 = 6.022_141_79e23;

/// Bounds the size of all formulas together, since a few functions that call each other can stand for billions of terms.
#[derive(Default)]
pub(super) struct Budget(Cell<usize>);

impl Budget {
    pub(super) fn spend(&self, terms: usize, depth: usize) -> Result<()> {
        self.0.set(self.0.get() + terms);
        let message = if depth > limits::XML_DEPTH {
            format!("a formula refers to itself, or nests deeper than the limit of {} levels", limits::XML_DEPTH)
        } else if self.0.get() > limits::SBML_TERMS {
            format!("written out, the formulas have more than {} terms, which is the limit", limits::SBML_TERMS)
        } else {
            return Ok(());
        };
        Err(refusal(
            ErrorKind::Limit,
            message,
            "check the functions, rules and initial assignments for a loop, or simplify them",
        ))
    }
}

pub(super) struct Reader<'a, 'r> {
    /// The definition of each function.
    pub functions: &'r HashMap<&'a str, Node<'a>>,
    pub budget: &'r Budget,
    /// The meaning of an identifier.
    pub resolve: &'r dyn Fn(&str, Node) -> Result<Math>,
    /// What the formula belongs to, for messages.
    pub owner: &'r str,
    /// Whether the formula holds only at time 0.
    pub at_start: bool,
}

type Bindings = [(String, Math)];

/// The expression in the `<math>` of an element.
pub(super) fn formula(node: Node) -> Option<Node> {
    child(node, "math").and_then(|math| elements(math).next()).map(bare)
}

/// An expression without the `<semantics>` around it.
fn bare(mut node: Node) -> Node {
    while let ("semantics", Some(inner)) = (tag(node), elements(node).next()) {
        node = inner;
    }
    node
}

/// The last word in the address of a `<csymbol>`, such as `time`.
pub(super) fn symbol<'a>(node: Node<'a>) -> Option<&'a str> {
    node.attribute("definitionURL").filter(|_| tag(node) == "csymbol")?.trim().rsplit('/').next()
}

/// The operator and the operands of an `<apply>`.
fn application<'a>(node: Node<'a>) -> Option<(Node<'a>, Vec<Node<'a>>)> {
    let mut parts = elements(node).map(bare);
    Some((parts.next().filter(|_| tag(node) == "apply")?, parts.collect()))
}

/// A value and its condition.
type Piece<'a> = (Node<'a>, Node<'a>);

/// The pieces, and the value otherwise.
pub(super) fn pieces<'a>(node: Node<'a>) -> Option<(Vec<Piece<'a>>, Option<Node<'a>>)> {
    if tag(node) != "piecewise" {
        return None;
    }
    let pair = |piece| {
        let mut parts = elements(piece).map(bare);
        Some((parts.next()?, parts.next()?))
    };
    let pieces = elements(node).filter(|&part| tag(part) == "piece").map(pair).collect::<Option<_>>()?;
    Some((pieces, child(node, "otherwise").and_then(|otherwise| elements(otherwise).next())))
}

impl Reader<'_, '_> {
    pub(super) fn read(&self, node: Node) -> Result<Math> {
        self.expression(node, &[], 0)
    }

    fn expression(&self, node: Node, bound: &Bindings, depth: usize) -> Result<Math> {
        self.budget.spend(1, depth).map_err(|error| xml::at(node, error))?;
        let node = bare(node);
        Ok(match symbol(node).unwrap_or(tag(node)) {
            "cn" => Math::Number(number(node)?),
            "ci" => {
                let id = content(node);
                let Some((_, argument)) = bound.iter().find(|(name, _)| *name == id) else {
                    return (self.resolve)(&id, node);
                };
                self.budget.spend(argument.terms(), depth + argument.depth()).map_err(|error| xml::at(node, error))?;
                argument.clone()
            }
            "pi" => Math::Number(std::f64::consts::PI),
            "exponentiale" => Math::Number(std::f64::consts::E),
            "avogadro" => Math::Number(AVOGADRO),
            "time" if self.at_start => Math::Number(0.0),
            "time" => Math::name(TIME),
            "true" => Math::Number(1.0),
            "false" => Math::Number(0.0),
            "piecewise" => return self.piecewise(node, bound, depth + 1),
            "apply" => return self.apply(node, bound, depth + 1),
            other => return Err(self.refuse(node, other)),
        })
    }

    /// The value of the first piece that applies, or else 0 if no other is given.
    fn piecewise(&self, node: Node, bound: &Bindings, depth: usize) -> Result<Math> {
        let (pieces, otherwise) =
            pieces(node).ok_or_else(|| invalid(node, "a <piece> needs a value and a condition"))?;
        let read = |node: Node, index: usize| self.expression(node, bound, depth + index);
        let mut math = otherwise.map_or(Ok(Math::Number(0.0)), |node| read(node, pieces.len()))?;
        for (index, &(value, test)) in pieces.iter().enumerate().rev() {
            math = Math::choice(read(test, index)?, read(value, index)?, math);
        }
        Ok(math)
    }

    fn apply(&self, node: Node, bound: &Bindings, depth: usize) -> Result<Math> {
        let (operator, mut operands) = application(node).ok_or_else(|| invalid(node, "<apply> is empty"))?;
        let name = symbol(operator).unwrap_or(tag(operator));
        if !is_known(name) {
            return Err(self.refuse(operator, name));
        }
        let qualifier = operands
            .iter()
            .position(|&operand| matches!(tag(operand), "degree" | "logbase"))
            .map(|at| operands.remove(at));
        let mut arguments = Vec::with_capacity(operands.len());
        for operand in operands.into_iter().chain(qualifier.and_then(|qualifier| elements(qualifier).next())) {
            arguments.push(self.expression(operand, bound, depth)?);
        }
        if name == "ci" {
            return self.call(operator, arguments, depth);
        }
        let count = arguments.len();
        match operate(name, arguments) {
            Some(math) => Ok(math),
            None if FOLDED.contains(&name) => Err(self.refuse(operator, name)),
            None => Err(invalid(operator, format!("{} gives <{name}> {count} arguments", self.owner))),
        }
    }

    fn call(&self, operator: Node, arguments: Vec<Math>, depth: usize) -> Result<Math> {
        let id = content(operator);
        let lambda = self
            .functions
            .get(id.as_str())
            .and_then(|&function| formula(function))
            .filter(|&lambda| tag(lambda) == "lambda");
        let (lambda, body) =
            lambda.and_then(|lambda| Some((lambda, elements(lambda).find(|&part| tag(part) != "bvar")?))).ok_or_else(
                || invalid(operator, format!("{} calls the function {}, which is not defined", self.owner, shown(&id))),
            )?;
        let names: Vec<String> = elements(lambda)
            .filter(|&part| tag(part) == "bvar")
            .filter_map(|part| child(part, "ci"))
            .map(content)
            .collect();
        if names.len() != arguments.len() {
            return Err(invalid(
                operator,
                format!("the function {} takes {} arguments, not {}", shown(&id), names.len(), arguments.len()),
            ));
        }
        self.expression(body, &names.into_iter().zip(arguments).collect::<Vec<_>>(), depth)
    }

    fn refuse(&self, node: Node, name: &str) -> Error {
        let (what, help) = match name {
            "delay" => ("a delay".into(), "replace the delay by a chain of intermediate species, or by `stages`"),
            _ => (
                shown(name),
                "a formula may use arithmetic, logarithms, trigonometric functions, rounding, tests and piecewise",
            ),
        };
        unsupported(node, format!("{} uses {what}, which is not supported", self.owner), help)
    }
}

fn number(node: Node) -> Result<f64> {
    let mut parts = vec![String::new()];
    for part in node.children() {
        match (parts.last_mut(), part.text()) {
            _ if part.is_element() => parts.push(String::new()),
            (Some(last), Some(text)) if part.is_text() => last.push_str(text.trim()),
            _ => {}
        }
    }
    let read = |text: &str| text.parse::<f64>().ok();
    let value = match (node.attribute("type").map(str::trim), &parts[..]) {
        _ if node.attribute("base").is_some_and(|base| base.trim() != "10") => None,
        (Some("e-notation"), [mantissa, exponent]) => read(&format!("{mantissa}e{exponent}")),
        (Some("rational"), [above, below]) => read(above).zip(read(below)).map(|(above, below)| above / below),
        (None | Some("real" | "integer" | "double"), [text]) => read(text),
        _ => None,
    };
    value
        .filter(|value| value.is_finite())
        .ok_or_else(|| invalid(node, format!("{} is not a finite number", shown(&parts.join(" ")))))
}
