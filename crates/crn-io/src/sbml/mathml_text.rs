//! Writes MathML.

use super::math::Math;

pub(super) fn apply(operator: &str, operands: &[String]) -> String {
    format!("<apply><{operator}/>{}</apply>", operands.concat())
}

pub(super) fn number_element(value: f64) -> String {
    let text = Math::Number(value).to_string();
    match text.split_once('e') {
        Some((mantissa, exponent)) => format!("<cn type=\"e-notation\">{mantissa}<sep/>{exponent}</cn>"),
        None => format!("<cn>{text}</cn>"),
    }
}

pub(super) fn write(math: &Math) -> String {
    let operator = match (math, math.parts()) {
        (Math::Number(value), _) => return number_element(*value),
        (Math::Name(name), _) => return format!("<ci>{name}</ci>"),
        (Math::Sum(_), [first, Math::Negative(second)]) => return apply("minus", &[write(first), write(second)]),
        (Math::Sum(_), _) => "plus",
        (Math::Negative(_), _) => "minus",
        (Math::Product(_), _) => "times",
        (Math::Quotient(_), _) => "divide",
        (Math::Power(_), _) => "power",
        (Math::Call("log", _), _) => "ln",
        (Math::Call("sqrt", _), _) => "root",
        (Math::Call(function, _), _) => function,
    };
    apply(operator, &math.parts().iter().map(write).collect::<Vec<_>>())
}
