//! The two uses of `<piecewise>` that a model says more simply than by `if`: an input, and a test for lacking reactants.

use super::kinetics::Side;
use super::mathml::{Reader, application, pieces, symbol};
use super::xml::{Node, content, tag};

/// The law inside `law if the reactants are there, else 0`, which is what a propensity means anyway.
pub(super) fn unguarded<'a>(node: Node<'a>, counted: &Side, reader: &Reader) -> Option<Node<'a>> {
    let constant = |node: Node| reader.read(node).ok()?.constant();
    let (pieces, otherwise) = pieces(node)?;
    let (&[(law, condition)], Some(0.0)) = (&pieces[..], constant(otherwise?)) else {
        return None;
    };
    let is_implied = |test: Node| {
        let (operator, operands) = application(test)?;
        let &[species, least] = &operands[..] else {
            return None;
        };
        let needed = f64::from(counted.iter().find(|(id, _)| tag(species) == "ci" && *id == content(species))?.1);
        match tag(operator) {
            "geq" => Some(constant(least)? <= needed),
            "gt" => Some(constant(least)? < needed),
            _ => None,
        }
    };
    let tests = application(condition)
        .filter(|&(operator, _)| tag(operator) == "and")
        .map_or(vec![condition], |(_, tests)| tests);
    tests.into_iter().all(|test| is_implied(test) == Some(true)).then_some(law)
}

/// A condition on time alone.
enum Condition {
    Before(f64),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

impl Condition {
    /// Reads a condition, and adds the times at which it may change to `times`.
    fn read(node: Node, reader: &Reader, times: &mut Vec<f64>) -> Option<Self> {
        let (operator, operands) = application(node)?;
        let mut each =
            || operands.iter().map(|&operand| Self::read(operand, reader, times)).collect::<Option<Vec<_>>>();
        let (time_is_less, limit) = match (tag(operator), &operands[..]) {
            ("and", _) => return each().map(Self::All),
            ("or", _) => return each().map(Self::Any),
            ("not", [_]) => return Some(Self::Not(Box::new(each()?.pop()?))),
            (order @ ("lt" | "leq" | "gt" | "geq"), &[a, b]) if symbol(a) == Some("time") => {
                (order.starts_with('l'), b)
            }
            (order @ ("lt" | "leq" | "gt" | "geq"), &[a, b]) if symbol(b) == Some("time") => {
                (order.starts_with('g'), a)
            }
            _ => return None,
        };
        let limit = reader.read(limit).ok()?.constant().filter(|limit| limit.is_finite())?;
        times.push(limit);
        Some(if time_is_less { Self::Before(limit) } else { Self::Not(Box::new(Self::Before(limit))) })
    }

    /// Whether it holds just after `time`.
    fn holds(&self, time: f64) -> bool {
        match self {
            Self::Before(limit) => time < *limit,
            Self::Not(condition) => !condition.holds(time),
            Self::All(conditions) => conditions.iter().all(|condition| condition.holds(time)),
            Self::Any(conditions) => conditions.iter().any(|condition| condition.holds(time)),
        }
    }
}

/// The changes of an input, from time 0 on, if the formula switches between numbers at fixed times.
pub(super) fn steps(node: Node, reader: &Reader) -> Option<Vec<(f64, f64)>> {
    let constant = |node: Node| reader.read(node).ok()?.constant();
    let (pieces, otherwise) = pieces(node)?;
    let mut times = vec![0.0];
    let piece = |&(value, condition): &(Node, Node)| {
        Some((reader.read(value).ok()?.constant()?, Condition::read(condition, reader, &mut times)?))
    };
    let pieces = pieces.iter().map(piece).collect::<Option<Vec<_>>>()?;
    let otherwise = otherwise.and_then(constant);
    times.retain(|&time| time >= 0.0);
    times.sort_by(f64::total_cmp);
    times.dedup();
    let mut first = 0;
    let value_at = |time: f64| {
        // A piece that ends at a fixed time never returns, which keeps a long schedule linear.
        while matches!(pieces.get(first), Some((_, Condition::Before(limit))) if *limit <= time) {
            first += 1;
        }
        Some((
            time,
            pieces[first..].iter().find(|(_, condition)| condition.holds(time)).map(|piece| piece.0).or(otherwise)?,
        ))
    };
    times.into_iter().map(value_at).collect()
}
