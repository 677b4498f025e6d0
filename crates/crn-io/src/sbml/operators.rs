//! MathML's operators, in the functions that a model has.

use super::math::{Math, TIME};

/// The relations of MathML and of a model.
pub(super) const RELATIONS: [(&str, &str); 6] =
    [("lt", "<"), ("leq", "<="), ("gt", ">"), ("geq", ">="), ("eq", "=="), ("neq", "!=")];

/// Functions that a model cannot hold, but that can be worked out when their argument is a number.
pub(super) const FOLDED: [&str; 4] = ["factorial", "arcsin", "arccos", "arctan"];

pub(super) fn is_known(name: &str) -> bool {
    const NAMES: &str = "ci plus minus times divide power root exp ln log abs min max floor ceiling rem quotient and or xor \
                         not implies sin cos tan sec csc cot sinh cosh tanh sech csch coth arcsinh arccosh arctanh";
    NAMES.split(' ').chain(FOLDED).chain(RELATIONS.map(|relation| relation.0)).any(|known| known == name)
}

fn call(function: &'static str, argument: Math) -> Math {
    Math::Call(function, vec![argument])
}

/// Applies an operator, if these arguments suit it. A degree or a base comes last among them.
pub(super) fn operate(name: &str, mut arguments: Vec<Math>) -> Option<Math> {
    if let Some(&(_, relation)) = RELATIONS.iter().find(|relation| relation.0 == name) {
        let pairs = arguments.array_windows().map(|[a, b]| a.clone().compared(relation, b.clone()));
        return (arguments.len() > 1).then(|| Math::all(pairs));
    }
    match name {
        "plus" => return Some(Math::sum(arguments)),
        "times" => return Some(Math::product(arguments)),
        "and" => return Some(Math::all(arguments)),
        "or" if arguments.len() > 1 => return Some(Math::Call("||", arguments)),
        "or" | "xor" if arguments.len() < 2 => return Some(arguments.pop().unwrap_or(Math::Number(0.0))),
        "xor" => return Some(Math::Call("mod", vec![Math::sum(arguments), Math::Number(2.0)]).nonzero()),
        "min" | "max" if arguments.len() > 1 => {
            return Some(Math::Call(if name == "min" { "min" } else { "max" }, arguments));
        }
        _ if arguments.len() > 2 => return None,
        _ => arguments.reverse(),
    }
    match (arguments.pop()?, arguments.pop()) {
        (x, Some(y)) => binary(name, x, y),
        (x, None) => unary(name, x),
    }
}

fn binary(name: &str, x: Math, y: Math) -> Option<Math> {
    Some(match name {
        "minus" => remainder(&x, &y).unwrap_or_else(|| x.minus(y)),
        "divide" => x.over(y),
        "power" => x.raised_to(y),
        "root" if y == Math::Number(2.0) => call("sqrt", x),
        "root" => x.raised_to(Math::Number(1.0).over(y)),
        "log" => call("log", x).over(call("log", y)),
        "implies" => Math::Call("||", vec![x.denied(), y]),
        "rem" if x == Math::name(TIME) => {
            Math::Call("mod", vec![x, y.constant().map_or(call("abs", y), |y| Math::Number(y.abs()))])
        }
        // The remaining ones repeat their arguments.
        _ if x.terms() + y.terms() > 1000 => return None,
        "quotient" => truncated(x.over(y)),
        "rem" => x.clone().minus(Math::product([y.clone(), truncated(x.over(y))])),
        _ => return None,
    })
}

fn truncated(x: Math) -> Math {
    Math::choice(x.clone().compared("<", Math::Number(0.0)), call("ceil", x.clone()), call("floor", x))
}

/// `a - b * floor(a / b)`, which is how SBML before Level 3 Version 2 spells `mod(a, b)`.
fn remainder(a: &Math, taken: &Math) -> Option<Math> {
    let Math::Product(factors) = taken else {
        return None;
    };
    factors.iter().enumerate().find_map(|(at, factor)| {
        let (Math::Call("floor", _), [Math::Quotient(pair)]) = (factor, factor.parts()) else {
            return None;
        };
        let others = Math::product(factors[..at].iter().chain(&factors[at + 1..]).cloned());
        (pair[0] == *a && pair[1] == others).then(|| Math::Call("mod", pair.to_vec()))
    })
}

fn unary(name: &str, x: Math) -> Option<Math> {
    let one = || Math::Number(1.0);
    let square = |x: &Math| x.clone().raised_to(Math::Number(2.0));
    Some(match name {
        "minus" => x.negated(),
        "not" => x.denied(),
        "min" | "max" => x,
        "root" => call("sqrt", x),
        "log" => binary("log", x, Math::Number(10.0))?,
        "ln" => call("log", x),
        "exp" => call("exp", x),
        "abs" => call("abs", x),
        "floor" => call("floor", x),
        "ceiling" => call("ceil", x),
        "sin" => call("sin", x),
        "cos" => call("cos", x),
        "tanh" => call("tanh", x),
        "sec" | "csc" | "coth" | "cot" | "sech" | "csch" => {
            let inverses =
                [("sec", "cos"), ("csc", "sin"), ("coth", "tanh"), ("cot", "tan"), ("sech", "cosh"), ("csch", "sinh")];
            one().over(unary(inverses.iter().find(|pair| pair.0 == name)?.1, x)?)
        }
        "arcsin" => Math::Number(x.constant()?.asin()),
        "arccos" => Math::Number(x.constant()?.acos()),
        "arctan" => Math::Number(x.constant()?.atan()),
        "factorial" => {
            let n = x.constant().filter(|n| n.fract() == 0.0 && (0.0..=170.0).contains(n))?;
            Math::Number((1..=n as u32).map(f64::from).product())
        }
        // The remaining ones repeat their argument.
        _ if x.terms() > 1000 => return None,
        "tan" => call("sin", x.clone()).over(call("cos", x)),
        "sinh" => call("exp", x.clone()).minus(call("exp", x.negated())).over(Math::Number(2.0)),
        "cosh" => Math::sum([call("exp", x.clone()), call("exp", x.negated())]).over(Math::Number(2.0)),
        "arcsinh" => call("log", Math::sum([call("sqrt", Math::sum([square(&x), one()])), x])),
        "arccosh" => call("log", Math::sum([call("sqrt", square(&x).minus(one())), x])),
        "arctanh" => call("log", Math::sum([one(), x.clone()]).over(one().minus(x))).over(Math::Number(2.0)),
        _ => return None,
    })
}
