//! The two rules by which a result is held to a published one. A number that is not finite passes neither.

use crate::statistics::{NEGLIGIBLE, Sampled};

/// The standard errors that chance may account for.
const ALLOWED: f64 = 3.0;

pub(crate) const CHANCE: &str = "No cause other than chance is known.";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Reproduced,
    NotReproduced,
    NotJudged,
}

/// One published value or claim, beside ours.
pub(crate) struct Check {
    pub(crate) quantity: String,
    pub(crate) published: String,
    pub(crate) ours: String,
    pub(crate) verdict: Verdict,
    /// The cause of a disagreement, or a remark on what is not judged.
    pub(crate) note: Option<String>,
}

/// A quantity and what the paper says of it, before a rule is applied.
pub(crate) fn claim(quantity: impl Into<String>, published: impl Into<String>) -> Check {
    let (quantity, published) = (quantity.into(), published.into());
    Check { quantity, published, ours: String::new(), verdict: Verdict::NotJudged, note: None }
}

/// Holds ours to a number as the paper prints it, which has this standard error and stands for all that rounds to it.
pub(crate) fn number(quantity: impl Into<String>, printed: &str, error: f64, ours: Sampled) -> Check {
    let (digits, exponent) = printed.split_once('e').unwrap_or((printed, "0"));
    let decimals = digits.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let parse = |text: &str| text.parse().unwrap_or(f64::NAN);
    let rounding = 0.5 * 10.0_f64.powf(parse(exponent) - decimals as f64);
    let published =
        if error > NEGLIGIBLE { format!("{printed} ± {}", Sampled::show_error(error)) } else { printed.into() };
    claim(quantity, published).within(Sampled::new(parse(printed), error), rounding, ours)
}

impl Check {
    fn judge(self, ours: String, holds: bool) -> Self {
        Self { ours, verdict: if holds { Verdict::Reproduced } else { Verdict::NotReproduced }, ..self }
    }

    fn within(self, target: Sampled, rounding: f64, ours: Sampled) -> Self {
        let difference = ours.minus(target);
        let allowed = rounding + ALLOWED * difference.error;
        self.judge(ours.to_string(), allowed.is_finite() && difference.value.abs() <= allowed)
    }

    /// The rule of [`number`], for a quantity that the paper says is 0.
    pub(crate) fn zero(self, ours: Sampled) -> Self {
        self.within(Sampled::exact(0.0), 0.0, ours)
    }

    /// The rule for an order: the paper says that this difference is positive, and ours must show it beyond chance.
    pub(crate) fn positive(self, ours: Sampled) -> Self {
        self.judge(ours.to_string(), ours.value.is_finite() && ours.value > ALLOWED * ours.error)
    }

    /// Gives our value with no verdict, since the paper states no number and no order.
    pub(crate) fn measured(self, ours: impl Into<String>) -> Self {
        Self { ours: ours.into(), ..self }
    }

    /// Adds a note, unless the result is reproduced.
    pub(crate) fn because(self, note: impl Into<String>) -> Self {
        Self { note: (self.verdict != Verdict::Reproduced).then(|| note.into()), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds(check: Check) -> bool {
        check.verdict == Verdict::Reproduced
    }

    #[test]
    fn a_number_is_allowed_its_rounding_and_both_errors() {
        let exact = |printed, ours| holds(number("", printed, 0.0, Sampled::exact(ours)));
        assert!(exact("0.0023", 0.00234) && !exact("0.00230", 0.00234) && exact("2", 1.6));
        assert!(exact("1.6e-4", 1.64e-4) && !exact("1.6e-4", 1.66e-4));
        assert_eq!([15.4, -15.6].map(|ours| holds(number("", "0", 3.0, Sampled::new(ours, 4.0)))), [true, false]);
    }

    #[test]
    fn an_order_must_show_beyond_chance() {
        let verdicts = [3.1, 2.9, -3.1].map(|ours| holds(claim("", "").positive(Sampled::new(ours, 1.0))));
        assert_eq!(verdicts, [true, false, false]);
    }

    #[test]
    fn numbers_that_are_not_finite_pass_no_rule() {
        for bad in [f64::NAN, f64::INFINITY] {
            for ours in [Sampled::new(bad, 1.0), Sampled::new(1.0, bad)] {
                assert!(!holds(claim("", "").positive(ours)) && !holds(number("", "1", 1.0, ours)));
            }
        }
    }
}
