//! The two uses of `<piecewise>` that a model says more simply than by `if`: an input, and a test for lacking reactants.

use super::kinetics::Side;
use super::math::{Math, TIME};
use super::mathml::{Reader, pieces};
use super::xml::Node;

/// The law inside `law if the reactants are there, else 0`, which is what a propensity means anyway.
pub(super) fn unguarded(law: &Math, reactants: &Side) -> Option<Math> {
    let (condition, inner) = match (law, law.parts()) {
        (Math::Call("if", _), [condition, inner, Math::Number(0.0)]) => (condition, inner.clone()),
        _ => (law, Math::Number(1.0)),
    };
    let is_implied = |test: &Math| {
        let (Math::Call(relation @ (">=" | ">"), _), [Math::Name(species), least]) = (test, test.parts()) else {
            return None;
        };
        let needed = reactants.iter().find(|reactant| reactant.0 == *species)?.1;
        Math::Number(needed.into()).compared(relation, least.clone()).constant()
    };
    let tests = if let Math::Call("&&", tests) = condition { tests } else { std::slice::from_ref(condition) };
    tests.iter().all(|test| is_implied(test) == Some(1.0)).then_some(inner)
}

/// Adds the times at which a test may change, if it compares nothing but the time with numbers.
fn add_limits(test: &Math, times: &mut Vec<f64>) -> Option<()> {
    match (test, test.parts()) {
        (Math::Call("<" | "<=" | ">" | ">=", _), [Math::Name(name), limit] | [limit, Math::Name(name)])
            if name == TIME =>
        {
            times.push(limit.constant().filter(|limit| limit.is_finite())?)
        }
        (_, parts) if test.is_test() => parts.iter().try_for_each(|part| add_limits(part, times))?,
        _ => return test.constant().map(|_| ()),
    }
    Some(())
}

/// The changes of an input, from time 0 on, if the formula switches between numbers at fixed times.
pub(super) fn steps(node: Node, reader: &Reader) -> Option<Vec<(f64, f64)>> {
    let constant = |node: Node| reader.read(node).ok()?.constant();
    let (pieces, otherwise) = pieces(node)?;
    let piece = |&(value, test): &(Node, Node)| Some((constant(value)?, reader.read(test).ok()?));
    let pieces = pieces.iter().map(piece).collect::<Option<Vec<_>>>()?;
    let otherwise = otherwise.and_then(constant);
    let mut times = vec![0.0];
    pieces.iter().try_for_each(|(_, test)| add_limits(test, &mut times))?;
    times.retain(|&time| time >= 0.0);
    times.sort_by(f64::total_cmp);
    times.dedup();
    let mut first = 0;
    let value_at = |time: f64| {
        let holds = |test: &Math| test.substituted(&|_| Some(Math::Number(time.next_up()))).constant() != Some(0.0);
        // A piece that ends at a fixed time never returns, which keeps a long schedule linear.
        while matches!(pieces.get(first), Some((_, test @ Math::Call("<" | "<=", parts))) if parts[0] == Math::name(TIME) && !holds(test))
        {
            first += 1;
        }
        Some((time, pieces[first..].iter().find(|(_, test)| holds(test)).map(|piece| piece.0).or(otherwise)?))
    };
    times.into_iter().map(value_at).collect()
}
