//! The operations of an expression, and their meaning.

use super::Symbol;

/// An operation on one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(hidden)]
pub enum Unary {
    Neg,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Tanh,
    Floor,
    Ceil,
    /// Halves go away from zero.
    Round,
    /// 1 above zero, 0 below and ½ at zero. Only derivatives contain it.
    Step,
}

/// An operation on two values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(hidden)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    /// The remainder, with the sign of the divisor.
    Mod,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Equal,
    NotEqual,
    And,
    Or,
    /// The second value if the first is not zero, and otherwise 0. `if(c, a, b)` is `When(c, a) + Unless(c, b)`.
    When,
    /// The second value if the first is zero, and otherwise 0.
    Unless,
    /// A product that is 0 whenever a factor is, even if the other is infinite. Only derivatives contain it.
    Scale,
}

/// One entry of an expression. Operands are positions of earlier entries.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(hidden)]
pub enum Node {
    Number(f64),
    Symbol(Symbol),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
}

impl Unary {
    /// Those that are written as functions, by name.
    pub const FUNCTIONS: [(&str, Self); 10] = [
        ("exp", Self::Exp),
        ("log", Self::Log),
        ("sqrt", Self::Sqrt),
        ("abs", Self::Abs),
        ("sin", Self::Sin),
        ("cos", Self::Cos),
        ("tanh", Self::Tanh),
        ("floor", Self::Floor),
        ("ceil", Self::Ceil),
        ("round", Self::Round),
    ];

    /// The name of a function.
    pub fn name(self) -> Option<&'static str> {
        Self::FUNCTIONS.iter().find(|known| known.1 == self).map(|known| known.0)
    }

    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Step if x == 0.0 => 0.5,
            Self::Step => 0.5 + 0.5 * x.signum(),
            _ => self.apply_rare(x),
        }
    }

    /// Kept out of line, so that the loops over common operations stay small.
    #[inline(never)]
    fn apply_rare(self, x: f64) -> f64 {
        match self {
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tanh => x.tanh(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil() + 0.0,
            _ => x.round() + 0.0,
        }
    }

    /// Whether its value is a whole number that changes only in jumps.
    pub fn is_rounding(self) -> bool {
        matches!(self, Self::Floor | Self::Ceil | Self::Round)
    }
}

impl Binary {
    /// Those that are written as functions, by name.
    pub const FUNCTIONS: [(&str, Self); 3] = [("min", Self::Min), ("max", Self::Max), ("mod", Self::Mod)];

    /// The tests, by sign: the six comparisons, and the two that join them. A sign stands before any that it begins with.
    pub const TESTS: [(&str, Self); 8] = [
        ("<=", Self::LessEqual),
        (">=", Self::GreaterEqual),
        ("==", Self::Equal),
        ("!=", Self::NotEqual),
        ("<", Self::Less),
        (">", Self::Greater),
        ("&&", Self::And),
        ("||", Self::Or),
    ];

    /// The name of a function, or the sign of a test.
    pub fn name(self) -> Option<&'static str> {
        Self::FUNCTIONS.iter().chain(&Self::TESTS).find(|known| known.1 == self).map(|known| known.0)
    }

    /// A NaN operand of `min`, `max` or a test gives NaN, so that it is reported rather than hidden.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Div => a / b,
            Self::Pow if b == 2.0 => a * a,
            Self::Pow => a.powf(b),
            Self::Min if a < b || a.is_nan() => a,
            Self::Max if a > b || a.is_nan() => a,
            Self::Min | Self::Max => b,
            Self::Scale if a == 0.0 || b == 0.0 => 0.0,
            Self::Mul | Self::Scale => a * b,
            _ => self.apply_rare(a, b),
        }
    }

    #[inline(never)]
    fn apply_rare(self, a: f64, b: f64) -> f64 {
        let holds = match self {
            _ if a.is_nan() => return a,
            Self::When => return if a != 0.0 { b } else { 0.0 },
            Self::Unless => return if a == 0.0 { b } else { 0.0 },
            Self::Mod => {
                let rest = a % b;
                return if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest + 0.0 };
            }
            // The left side can guard the right, as in `N > 0 && I / N > 0.1`.
            Self::And if a == 0.0 => false,
            Self::Or if a != 0.0 => true,
            _ if b.is_nan() => return b,
            Self::Less => a < b,
            Self::LessEqual => a <= b,
            Self::Greater => a > b,
            Self::GreaterEqual => a >= b,
            Self::Equal => a == b,
            Self::NotEqual => a != b,
            _ => b != 0.0,
        };
        f64::from(holds)
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Less | Self::LessEqual | Self::Greater | Self::GreaterEqual | Self::Equal | Self::NotEqual)
    }

    /// Whether its value is 0 or 1.
    pub fn is_test(self) -> bool {
        self.is_comparison() || matches!(self, Self::And | Self::Or)
    }
}

impl Node {
    /// The node's value, given those of the nodes before it.
    #[inline(always)]
    pub fn value(self, earlier: &[f64], value_of: impl Fn(Symbol) -> f64) -> f64 {
        match self {
            Self::Number(value) => value,
            Self::Symbol(symbol) => value_of(symbol),
            Self::Unary(operation, x) => operation.apply(earlier[x as usize]),
            Self::Binary(operation, a, b) => operation.apply(earlier[a as usize], earlier[b as usize]),
        }
    }

    pub fn operands(self) -> impl Iterator<Item = usize> {
        let operands = match self {
            Self::Number(_) | Self::Symbol(_) => [None, None],
            Self::Unary(_, x) => [Some(x), None],
            Self::Binary(_, a, b) => [Some(a), Some(b)],
        };
        operands.into_iter().flatten().map(|operand| operand as usize)
    }

    /// The test and the two values, if this is the sum that an `if` is written as.
    pub fn choice(self, nodes: &[Self]) -> Option<[u32; 3]> {
        let Self::Binary(Binary::Add, a, b) = self else { return None };
        match (nodes[a as usize], nodes[b as usize]) {
            (Self::Binary(Binary::When, test, yes), Self::Binary(Binary::Unless, same, no)) if test == same => {
                Some([test, yes, no])
            }
            _ => None,
        }
    }

    pub(crate) fn renumbered(self, position: &[u32]) -> Self {
        match self {
            Self::Unary(operation, x) => Self::Unary(operation, position[x as usize]),
            Self::Binary(operation, a, b) => Self::Binary(operation, position[a as usize], position[b as usize]),
            leaf => leaf,
        }
    }
}
