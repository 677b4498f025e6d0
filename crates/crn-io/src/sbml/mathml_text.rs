//! Writes MathML, with tests and numbers kept apart as SBML before Level 3 Version 2 requires.

use super::math::{Math, TIME};
use super::operators::RELATIONS;

fn apply(operator: &str, operands: impl IntoIterator<Item = String>) -> String {
    format!("<apply><{operator}/>{}</apply>", operands.into_iter().collect::<String>())
}

/// A formula whose value is a number.
pub(super) fn write(math: &Math) -> String {
    let call = |function, argument| Math::Call(function, vec![argument]);
    let operator = match (math, math.parts()) {
        (Math::Number(_), _) => {
            let text = math.to_string();
            return match text.split_once('e') {
                Some((mantissa, exponent)) => format!("<cn type=\"e-notation\">{mantissa}<sep/>{exponent}</cn>"),
                None => format!("<cn>{text}</cn>"),
            };
        }
        (Math::Name(name), _) if name == TIME => {
            return r#"<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>"#
                .into();
        }
        (Math::Name(name), _) => return format!("<ci>{name}</ci>"),
        _ if math.is_test() => return piecewise([(math.clone(), Math::Number(1.0))], &Math::Number(0.0)),
        (Math::Call("if", _), [test, yes, no]) => return piecewise([(test.clone(), yes.clone())], no),
        (Math::Call("mod", _), [a, b]) => {
            let whole = apply("times", [write(b), apply("floor", [apply("divide", [write(a), write(b)])])]);
            return apply("minus", [write(a), whole]);
        }
        (Math::Call("round", _), [x]) => {
            let shifted = |half: f64| Math::sum([x.clone(), Math::Number(half)]);
            let negative = x.clone().compared("<", Math::Number(0.0));
            return piecewise([(negative, call("ceil", shifted(-0.5)))], &call("floor", shifted(0.5)));
        }
        (Math::Sum(_), [first, Math::Negative(second)]) => return apply("minus", [write(first), write(second)]),
        (Math::Sum(_), _) => "plus",
        (Math::Negative(_), _) => "minus",
        (Math::Product(_), _) => "times",
        (Math::Quotient(_), _) => "divide",
        (Math::Power(_), _) => "power",
        (Math::Call("log", _), _) => "ln",
        (Math::Call("sqrt", _), _) => "root",
        (Math::Call("ceil", _), _) => "ceiling",
        (Math::Call(function, _), _) => function,
    };
    apply(operator, math.parts().iter().map(write))
}

/// A formula whose value is true or false.
pub(super) fn write_test(math: &Math) -> String {
    match math {
        Math::Call("&&", parts) => apply("and", parts.iter().map(write_test)),
        Math::Call("||", parts) => apply("or", parts.iter().map(write_test)),
        _ => match RELATIONS.iter().find(|relation| matches!(math, Math::Call(symbol, _) if *symbol == relation.1)) {
            Some((relation, _)) => apply(relation, math.parts().iter().map(write)),
            None => write_test(&math.clone().nonzero()),
        },
    }
}

/// From pairs of a test and a value. Several pieces get a line each.
pub(super) fn piecewise(pieces: impl IntoIterator<Item = (Math, Math)>, otherwise: &Math) -> String {
    let piece = |(test, value): (Math, Math)| format!("<piece>{}{}</piece>", write(&value), write_test(&test));
    let pieces: Vec<String> = pieces.into_iter().map(piece).collect();
    format!("<piecewise>{}<otherwise>{}</otherwise></piecewise>", pieces.join("\n"), write(otherwise))
}
