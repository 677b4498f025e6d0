//! Formulas on their way between MathML and the expressions of a model.

use std::convert::Infallible;
use std::fmt;

use crn_model::engine::{Binary, Unary};

/// The name of the time, which no identifier can have.
pub(super) const TIME: &str = "@time";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Math {
    Number(f64),
    Name(String),
    Negative(Box<Math>),
    Sum(Vec<Math>),
    Product(Vec<Math>),
    Quotient(Box<[Math; 2]>),
    Power(Box<[Math; 2]>),
    /// `if`, or a function or a test as a model file names it.
    Call(&'static str, Vec<Math>),
}

impl Math {
    pub(super) fn name(name: &str) -> Self {
        Self::Name(name.to_owned())
    }

    pub(super) fn negated(self) -> Self {
        match self {
            Self::Negative(inner) => *inner,
            other => Self::Negative(Box::new(other)),
        }
    }

    /// A sum with no sum directly inside it.
    pub(super) fn sum(terms: impl IntoIterator<Item = Math>) -> Self {
        let mut flat = Vec::new();
        for term in terms {
            match term {
                Self::Sum(inner) => flat.extend(inner),
                other => flat.push(other),
            }
        }
        if flat.len() > 1 { Self::Sum(flat) } else { flat.pop().unwrap_or(Self::Number(0.0)) }
    }

    /// A product with no product directly inside it, and no factor of 1.
    pub(super) fn product(factors: impl IntoIterator<Item = Math>) -> Self {
        let mut flat = Vec::new();
        for factor in factors {
            match factor {
                Self::Product(inner) => flat.extend(inner),
                Self::Number(1.0) => {}
                other => flat.push(other),
            }
        }
        if flat.len() > 1 { Self::Product(flat) } else { flat.pop().unwrap_or(Self::Number(1.0)) }
    }

    pub(super) fn minus(self, other: Math) -> Self {
        Self::sum([self, other.negated()])
    }

    pub(super) fn over(self, divisor: Math) -> Self {
        if divisor == Self::Number(1.0) { self } else { Self::Quotient(Box::new([self, divisor])) }
    }

    pub(super) fn raised_to(self, exponent: Math) -> Self {
        if exponent == Self::Number(1.0) { self } else { Self::Power(Box::new([self, exponent])) }
    }

    pub(super) fn compared(self, relation: &'static str, other: Math) -> Self {
        Self::Call(relation, vec![self, other])
    }

    pub(super) fn nonzero(self) -> Self {
        self.compared("!=", Self::Number(0.0))
    }

    pub(super) fn denied(self) -> Self {
        let opposites = [("<", ">="), (">=", "<"), (">", "<="), ("<=", ">"), ("==", "!="), ("!=", "==")];
        match (opposites.iter().find(|pair| matches!(self, Self::Call(relation, _) if relation == pair.0)), self) {
            (Some(pair), Self::Call(_, parts)) => Self::Call(pair.1, parts),
            (_, other) => other.compared("==", Self::Number(0.0)),
        }
    }

    /// A conjunction with none directly inside it.
    pub(super) fn all(tests: impl IntoIterator<Item = Math>) -> Self {
        let mut flat = Vec::new();
        for test in tests {
            match test {
                Self::Call("&&", inner) => flat.extend(inner),
                other => flat.push(other),
            }
        }
        if flat.len() > 1 { Self::Call("&&", flat) } else { flat.pop().unwrap_or(Self::Number(1.0)) }
    }

    pub(super) fn choice(test: Math, yes: Math, no: Math) -> Self {
        match (test.constant(), &yes, &no) {
            (Some(0.0), ..) => no,
            (Some(_), ..) => yes,
            (_, Self::Number(1.0), Self::Number(0.0)) if test.is_test() => test,
            _ => Self::Call("if", vec![test, yes, no]),
        }
    }

    /// Whether it is a comparison, or joins some.
    pub(super) fn is_test(&self) -> bool {
        matches!(self, Self::Call(name, _) if !name.starts_with(char::is_alphabetic))
    }

    /// A number, if the formula has no names.
    pub(super) fn folded(self) -> Self {
        self.constant().filter(|value| value.is_finite()).map_or(self, Self::Number)
    }

    pub(super) fn parts(&self) -> &[Math] {
        match self {
            Self::Number(_) | Self::Name(_) => &[],
            Self::Negative(inner) => std::slice::from_ref(inner),
            Self::Sum(parts) | Self::Product(parts) | Self::Call(_, parts) => parts,
            Self::Quotient(pair) | Self::Power(pair) => &pair[..],
        }
    }

    pub(super) fn terms(&self) -> usize {
        1 + self.parts().iter().map(Self::terms).sum::<usize>()
    }

    pub(super) fn depth(&self) -> usize {
        1 + self.parts().iter().map(Self::depth).max().unwrap_or(0)
    }

    pub(super) fn mentions(&self, wanted: &dyn Fn(&str) -> bool) -> bool {
        match self {
            Self::Name(name) => wanted(name),
            other => other.parts().iter().any(|part| part.mentions(wanted)),
        }
    }

    /// Whether the formula is evidently 0 when `name` is.
    pub(super) fn has_factor(&self, name: &str) -> bool {
        match self {
            Self::Name(own) => own == name,
            Self::Product(factors) => factors.iter().any(|factor| factor.has_factor(name)),
            _ => false,
        }
    }

    pub(super) fn visit_names<'a>(&'a self, visit: &mut dyn FnMut(&'a str)) {
        match self {
            Self::Name(name) => visit(name),
            other => other.parts().iter().for_each(|part| part.visit_names(visit)),
        }
    }

    /// The same operation on other parts.
    pub(super) fn map_parts<E>(&self, mut map: impl FnMut(&Math) -> Result<Math, E>) -> Result<Math, E> {
        let mut all = |parts: &[Math]| parts.iter().map(&mut map).collect::<Result<Vec<_>, E>>();
        Ok(match self {
            Self::Number(_) | Self::Name(_) => self.clone(),
            Self::Sum(terms) => Self::sum(all(terms)?),
            Self::Product(factors) => Self::product(all(factors)?),
            Self::Call(function, arguments) => Self::Call(function, all(arguments)?),
            Self::Negative(inner) => map(inner)?.negated(),
            Self::Quotient(pair) => map(&pair[0])?.over(map(&pair[1])?),
            Self::Power(pair) => map(&pair[0])?.raised_to(map(&pair[1])?),
        })
    }

    /// The formula with some of its names replaced.
    pub(super) fn substituted(&self, replacement: &dyn Fn(&str) -> Option<Math>) -> Math {
        if let Self::Name(name) = self {
            return replacement(name).unwrap_or_else(|| self.clone());
        }
        let Ok(math) = self.map_parts(|part| Ok::<_, Infallible>(part.substituted(replacement)));
        math
    }

    /// The value, if the formula has no names.
    pub(super) fn constant(&self) -> Option<f64> {
        let parts = self.parts().iter().map(Self::constant).collect::<Option<Vec<f64>>>()?;
        Some(match self {
            Self::Number(value) => *value,
            Self::Name(_) => return None,
            Self::Negative(_) => -parts[0],
            Self::Sum(_) => parts.iter().sum(),
            Self::Product(_) => parts.iter().product(),
            Self::Quotient(_) => parts[0] / parts[1],
            Self::Power(_) => parts[0].powf(parts[1]),
            Self::Call("if", _) => parts[if parts[0] == 0.0 { 2 } else { 1 }],
            Self::Call(name, _) => {
                match Binary::FUNCTIONS.iter().chain(&Binary::TESTS).find(|known| known.0 == *name) {
                    Some((_, operation)) => parts.into_iter().reduce(|a, b| operation.apply(a, b))?,
                    None => Unary::FUNCTIONS.iter().find(|known| known.0 == *name)?.1.apply(parts[0]),
                }
            }
        })
    }

    /// How tightly the formula holds together when it is written out.
    fn binding(&self) -> i8 {
        match self {
            Self::Call("&&" | "||", _) => -2,
            _ if self.is_test() => -1,
            Self::Sum(_) | Self::Negative(_) => 0,
            Self::Number(value) if value.is_sign_negative() => 0,
            Self::Product(_) | Self::Quotient(_) => 1,
            Self::Power(_) => 2,
            _ => 3,
        }
    }

    fn write(&self, f: &mut fmt::Formatter, before: &str, binding: i8) -> fmt::Result {
        if self.binding() < binding { write!(f, "{before}({self})") } else { write!(f, "{before}{self}") }
    }
}

/// Writes the formula as a model file does.
impl fmt::Display for Math {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(value) => f.write_str(crate::write::digits(*value, &mut ryu::Buffer::new())),
            Self::Name(name) => f.write_str(name),
            Self::Negative(inner) => inner.write(f, "-", 1),
            Self::Sum(terms) => terms.iter().enumerate().try_for_each(|(index, term)| match term {
                _ if index == 0 => term.write(f, "", 0),
                Self::Negative(inner) => inner.write(f, " - ", 1),
                _ => term.write(f, " + ", 1),
            }),
            Self::Product(factors) => factors.iter().enumerate().try_for_each(|(index, factor)| {
                if index == 0 { factor.write(f, "", 1) } else { factor.write(f, " * ", 2) }
            }),
            Self::Quotient(pair) => pair[0].write(f, "", 1).and_then(|()| pair[1].write(f, " / ", 2)),
            Self::Power(pair) => pair[0].write(f, "", 3).and_then(|()| pair[1].write(f, "^", 3)),
            Self::Call(operator, operands) if self.is_test() => {
                let (between, binding) = (format!(" {operator} "), self.binding() + 1);
                operands
                    .iter()
                    .enumerate()
                    .try_for_each(|(index, operand)| operand.write(f, if index == 0 { "" } else { &between }, binding))
            }
            Self::Call(function, arguments) => {
                write!(f, "{function}(")?;
                for (index, argument) in arguments.iter().enumerate() {
                    argument.write(f, if index == 0 { "" } else { ", " }, -2)?;
                }
                f.write_str(")")
            }
        }
    }
}
