//! When an event fires: at times that the parameters fix, or whenever a test turns true.

use super::math::{Math, TIME};

/// The time of an event that does not fire.
pub(super) const NEVER: f64 = 1e300;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Trigger {
    At { time: Math, every: Option<Math> },
    When(Math),
}

/// Reads triggers, in which rules have been written out.
pub(super) struct Timing<'a> {
    /// The present value of a formula, if nothing in it changes during a run.
    pub value: &'a dyn Fn(&Math) -> Option<f64>,
    /// Whether the test counts as true just before time 0, so that it cannot fire then.
    pub initially_true: bool,
}

impl Timing<'_> {
    pub(super) fn trigger(&self, test: Math) -> Trigger {
        self.periodic(&test).or_else(|| self.once(&test)).unwrap_or(Trigger::When(test))
    }

    /// A comparison with the part that changes on the left.
    fn oriented<'m>(&self, test: &'m Math) -> Option<(&'m Math, &'static str, &'m Math)> {
        let (Math::Call(relation @ ("<" | "<=" | ">" | ">=" | "=="), _), [a, b]) = (test, test.parts()) else {
            return None;
        };
        let mirrored = [("<", ">"), ("<=", ">="), (">", "<"), (">=", "<="), ("==", "==")];
        match ((self.value)(a), (self.value)(b)) {
            (None, Some(_)) => Some((a, relation, b)),
            (Some(_), None) => Some((b, mirrored.iter().find(|pair| pair.0 == *relation)?.1, a)),
            _ => None,
        }
    }

    /// The time at which `rising`, such as `(time - t0) / 60`, reaches `level`.
    fn solved(&self, rising: &Math, level: Math) -> Option<Math> {
        let (changing, fixed): (Vec<&Math>, Vec<&Math>) =
            rising.parts().iter().partition(|part| (self.value)(part).is_none());
        let rest = fixed.iter().copied().cloned();
        let positive = fixed.iter().all(|part| (self.value)(part) > Some(0.0));
        match (rising, &changing[..]) {
            (Math::Name(name), _) if name == TIME => Some(level),
            (Math::Sum(_), [inner]) => self.solved(inner, level.minus(Math::sum(rest))),
            (Math::Product(_), [inner]) if positive => self.solved(inner, level.over(Math::product(rest))),
            (Math::Quotient(pair), [inner]) if positive && **inner == pair[0] => {
                self.solved(inner, Math::product(rest.chain([level])))
            }
            _ => None,
        }
    }

    /// A test that holds during one stretch of time.
    fn once(&self, test: &Math) -> Option<Trigger> {
        let tests = if let Math::Call("&&", tests) = test { &tests[..] } else { std::slice::from_ref(test) };
        let (mut starts, mut ends, mut guards, mut strict) = (Vec::new(), Vec::new(), Vec::new(), false);
        for test in tests {
            if (self.value)(test).is_some() {
                guards.push(test.clone());
                continue;
            }
            let (rising, relation, level) = self.oriented(test)?;
            let time = self.solved(rising, level.clone())?.folded();
            strict |= relation == ">";
            starts.extend((!relation.starts_with('<')).then(|| time.clone()));
            ends.extend((!relation.starts_with('>')).then(|| (if relation == "<" { "<" } else { "<=" }, time)));
        }
        let mut time =
            if starts.len() > 1 { Math::Call("max", starts) } else { starts.pop().unwrap_or(Math::Number(-1.0)) };
        (self.value)(&time)?;
        // A time in parameters may be set to one before the start. A test that rules this out need not be kept, since no
        // intervention acts then.
        if self.initially_true {
            guards.push(time.clone().compared(if strict { ">=" } else { ">" }, Math::Number(0.0)).folded());
        } else if guards.extract_if(.., |guard| *guard == time.clone().compared(">=", Math::Number(0.0))).count() == 0 {
            time = Math::Call("max", vec![time, Math::Number(0.0)]).folded();
        }
        let open = ends.into_iter().filter(|(relation, end)| *relation == "<" || *end != time);
        guards.extend(open.map(|(relation, end)| time.clone().compared(relation, end)).collect::<Vec<_>>());
        Some(Trigger::At { time: Math::choice(Math::all(guards), time, Math::Number(NEVER)).folded(), every: None })
    }

    /// `mod(time, period)` against a phase.
    fn periodic(&self, test: &Math) -> Option<Trigger> {
        let (cycle, relation, phase) = self.oriented(test)?;
        let (Math::Call("mod", _), [Math::Name(name), period]) = (cycle, cycle.parts()) else {
            return None;
        };
        let (length, at) = ((self.value)(period)?, (self.value)(phase)?);
        let time = match relation {
            "==" if name == TIME && at == 0.0 && length > 0.0 && self.initially_true => period.clone(),
            "==" if name == TIME && at == 0.0 && length > 0.0 => Math::Number(0.0),
            _ if name != TIME || at <= 0.0 || at >= length => return None,
            "<" | "<=" if self.initially_true => period.clone(),
            "<" | "<=" => Math::Number(0.0),
            _ => phase.clone(),
        };
        // A phase in parameters may be set to one outside the cycle. The test then keeps the value that it has at time 0.
        let zero = || Math::Number(0.0);
        let from_zero = phase.clone().compared(if matches!(relation, "<" | ">=") { ">" } else { ">=" }, zero());
        let cycles = Math::all([from_zero, phase.clone().compared("<", period.clone())]);
        let cycles = if phase.constant().is_some() { Math::Number(1.0) } else { cycles };
        let at_start = if self.initially_true { zero() } else { zero().compared(relation, phase.clone()) };
        Some(Trigger::At {
            time: Math::choice(cycles.clone(), time, Math::choice(at_start, zero(), Math::Number(NEVER))),
            every: Some(Math::choice(cycles, period.clone(), Math::Number(NEVER))),
        })
    }
}
