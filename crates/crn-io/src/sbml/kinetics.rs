//! What the shape of a kinetic law says: its forward and backward parts, and whether it is mass action.

use super::math::Math;

/// The species on one side of a reaction, each once, with its stoichiometry.
pub(super) type Side = Vec<(String, u32)>;

/// What is known about the names in a law.
pub(super) struct Context<'a> {
    pub reactants: &'a Side,
    pub products: &'a Side,
    /// Whether a name is a species, or is worked out from one.
    pub varies: &'a dyn Fn(&str) -> bool,
}

#[derive(Debug, PartialEq)]
pub(super) enum Split {
    /// Nothing is subtracted, so the law is the forward rate.
    OneWay,
    TwoWays(Math, Math),
    Impossible,
}

/// The terms of a formula that are added, and those that are taken away.
#[derive(Default)]
struct Signed {
    added: Vec<Math>,
    taken: Vec<Math>,
}

impl Context<'_> {
    /// Splits a net rate of the form `c * (forward - backward) / d`, in which rules have been written out.
    pub(super) fn split(&self, law: &Math) -> Split {
        let Some(Signed { added, taken }) = self.signed(law, !law.mentions(self.varies)) else {
            return Split::Impossible;
        };
        if taken.is_empty() {
            return Split::OneWay;
        }
        // A part that ignores what it consumes is not the rate of that direction: `k * (A - 5)` is a difference, but
        // `5 * k` is not the rate of `B -> A`.
        let drives = |part: &Math, side: &Side| {
            side.is_empty() || part.mentions(&|name| side.iter().any(|(species, _)| species == name))
        };
        let has_forward = !added.is_empty();
        let (forward, backward) = (Math::sum(added), Math::sum(taken));
        let forward_holds = drives(&forward, self.reactants) || !forward.mentions(self.varies);
        if has_forward && forward_holds && drives(&backward, self.products) {
            Split::TwoWays(forward, backward)
        } else {
            Split::Impossible
        }
    }

    /// `None` where the sign cannot be told from the form. A difference of parameters is a coefficient, unless `bare`.
    fn signed(&self, math: &Math, bare: bool) -> Option<Signed> {
        let whole = || Some(Signed { added: vec![math.clone()], taken: Vec::new() });
        match math {
            Math::Number(value) if *value < 0.0 => {
                Some(Signed { added: Vec::new(), taken: vec![Math::Number(-value)] })
            }
            Math::Negative(inner) => {
                self.signed(inner, bare).map(|inner| Signed { added: inner.taken, taken: inner.added })
            }
            Math::Sum(_) if self.is_falling_factor(math) || !(bare || math.mentions(self.varies)) => whole(),
            // In `kf * A * (total - B) - kr * B`, the inner difference is part of the forward rate.
            Math::Sum(terms)
                if let [forward, Math::Negative(reverse)] = &terms[..]
                    && Self::is_driven_by(forward, self.reactants)
                    && Self::is_driven_by(reverse, self.products) =>
            {
                Some(Signed { added: vec![forward.clone()], taken: vec![(**reverse).clone()] })
            }
            Math::Sum(terms) => terms.iter().try_fold(Signed::default(), |mut sum, term| {
                let term = self.signed(term, bare)?;
                sum.added.extend(term.added);
                sum.taken.extend(term.taken);
                Some(sum)
            }),
            Math::Product(factors) => {
                let signed = factors.iter().map(|factor| self.signed(factor, bare)).collect::<Option<Vec<_>>>()?;
                let mut differences = signed.into_iter().enumerate().filter(|(_, factor)| !factor.taken.is_empty());
                match (differences.next(), differences.next()) {
                    (None, _) => whole(),
                    (Some((at, difference)), None) => Some(difference.map(|part| {
                        Math::product(
                            factors[..at].iter().cloned().chain([part]).chain(factors[at + 1..].iter().cloned()),
                        )
                    })),
                    _ => None,
                }
            }
            // A denominator keeps one sign wherever the law is finite. A negative one is caught as a negative propensity.
            Math::Quotient(pair) => Some(self.signed(&pair[0], bare)?.map(|part| part.over(pair[1].clone()))),
            Math::Call("if", parts) => {
                let (yes, no) = (self.signed(&parts[1], bare)?, self.signed(&parts[2], bare)?);
                if yes.taken.is_empty() && no.taken.is_empty() {
                    return whole();
                }
                let either = |yes, no| vec![Math::choice(parts[0].clone(), Math::sum(yes), Math::sum(no))];
                Some(Signed { added: either(yes.added, no.added), taken: either(yes.taken, no.taken) })
            }
            Math::Call("log", _) if math.mentions(self.varies) => None,
            Math::Power(pair) if pair[1].constant().is_some_and(|exponent| exponent % 2.0 == 0.0) => whole(),
            Math::Power(pair) => self.signed(&pair[0], false)?.taken.is_empty().then(whole)?,
            Math::Call("min", parts) => parts.iter().all(|part| self.is_non_negative(part)).then(whole)?,
            Math::Call("max", parts) => parts.iter().any(|part| self.is_non_negative(part)).then(whole)?,
            _ => whole(),
        }
    }

    /// Whether species enter a difference anywhere in the formula, as in `abs(A - B)`.
    pub(super) fn hides_difference(&self, math: &Math) -> bool {
        let is_difference =
            matches!(math, Math::Sum(terms) if terms.iter().any(|term| matches!(term, Math::Negative(_))));
        if is_difference && !self.is_falling_factor(math) {
            return math.mentions(self.varies);
        }
        !math.is_test() && math.parts().iter().any(|part| self.hides_difference(part))
    }

    fn is_non_negative(&self, math: &Math) -> bool {
        self.signed(math, false).is_some_and(|signed| signed.taken.is_empty())
    }

    /// `X - 1` in the law of a reaction that takes or makes two `X` counts pairs, and is no net rate.
    fn is_falling_factor(&self, math: &Math) -> bool {
        let (Math::Sum(_), [first, second]) = (math, math.parts()) else {
            return false;
        };
        let numerator = |math: &'_ Math| match math {
            Math::Quotient(pair) if !pair[1].mentions(self.varies) => pair[0].clone(),
            other => other.clone(),
        };
        // A concentration is a count over a size, and so is the one molecule that is taken from it.
        let (species, less) = (numerator(first), numerator(&second.clone().negated()).constant());
        self.reactants.iter().chain(self.products).any(|(name, count)| {
            species == Math::name(name) && *count > 1 && less.is_some_and(|less| less > 0.0 && less < f64::from(*count))
        })
    }

    /// Whether a term is proportional to a species of one side.
    fn is_driven_by(term: &Math, side: &Side) -> bool {
        let (mut above, mut below) = (Vec::new(), Vec::new());
        factors(term, &mut above, &mut below);
        above.iter().any(|factor| side.iter().any(|(species, _)| matches!(factor, Math::Name(name) if name == species)))
    }

    /// The rate constant, if the law is that times the number of ways to pick the reactants.
    pub(super) fn mass_action_rate(&self, law: &Math, reactants: &Side) -> Option<Math> {
        if law.terms() > 200 {
            return None;
        }
        let (mut above, mut below) = (Vec::new(), Vec::new());
        factors(law, &mut above, &mut below);
        let mut orderings = 1.0;
        for (species, count) in reactants {
            for less in 0..*count {
                above.remove(above.iter().position(|factor| falling_factor(factor) == Some((species, less)))?);
                orderings *= f64::from(less + 1);
            }
        }
        if above.iter().chain(&below).any(|factor| factor.mentions(self.varies)) {
            return None;
        }
        below.retain(|divisor| above.iter().position(|factor| factor == divisor).map(|at| above.remove(at)).is_none());
        let cancelled = below.iter().position(|factor| **factor == Math::Number(orderings)).map(|at| below.remove(at));
        let orderings = cancelled.is_none().then_some(Math::Number(orderings));
        Some(
            Math::product(orderings.into_iter().chain(above.into_iter().cloned()))
                .over(Math::product(below.into_iter().cloned())),
        )
    }
}

impl Signed {
    fn map(self, wrap: impl Fn(Math) -> Math) -> Self {
        let side = |terms: Vec<Math>| if terms.is_empty() { terms } else { vec![wrap(Math::sum(terms))] };
        Self { added: side(self.added), taken: side(self.taken) }
    }
}

/// `X` as `("X", 0)` and `X - 2` as `("X", 2)`.
fn falling_factor(math: &Math) -> Option<(&str, u32)> {
    match (math, math.parts()) {
        (Math::Name(name), _) => Some((name, 0)),
        (Math::Sum(_), [Math::Name(name), less]) => {
            less.constant().filter(|less| *less < 0.0 && less.fract() == 0.0).map(|less| (name.as_str(), -less as u32))
        }
        _ => None,
    }
}

fn factors<'a>(math: &'a Math, above: &mut Vec<&'a Math>, below: &mut Vec<&'a Math>) {
    match math {
        Math::Product(parts) => parts.iter().for_each(|part| factors(part, above, below)),
        Math::Quotient(pair) => {
            factors(&pair[0], above, below);
            factors(&pair[1], below, above);
        }
        other => above.push(other),
    }
}

/// The law that `rate` stands for: the inverse of [`Context::mass_action_rate`].
pub(super) fn mass_action_law(rate: Math, reactants: &Side) -> Math {
    let mut factors = vec![rate];
    let mut orderings = 1.0;
    for (species, count) in reactants {
        for less in 0..*count {
            let name = Math::name(species);
            factors.push(if less == 0 { name } else { name.minus(Math::Number(less.into())) });
            orderings *= f64::from(less + 1);
        }
    }
    Math::product(factors).over(Math::Number(orderings))
}
