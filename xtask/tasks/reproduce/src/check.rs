//! The rules by which a result is held to a published one. A number that is not finite passes none of them.

use xtask::significant;

use crate::statistics::Sampled;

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
    pub(crate) rule: String,
    pub(crate) verdict: Verdict,
    /// Why it is not judged, or why it does not reproduce.
    pub(crate) reason: Option<&'static str>,
}

/// A quantity and what the paper says of it, before a rule is applied.
pub(crate) struct Claim {
    quantity: String,
    published: String,
}

pub(crate) fn claim(quantity: impl Into<String>, published: impl Into<String>) -> Claim {
    Claim { quantity: quantity.into(), published: published.into() }
}

/// Two estimates from different samples, which must lie within three standard errors of their difference.
pub(crate) fn sampling(quantity: impl Into<String>, published: Sampled, ours: Sampled) -> Check {
    claim(quantity, published.to_string()).near(published, ours)
}

impl Claim {
    pub(crate) fn judge(self, ours: String, rule: impl Into<String>, holds: bool) -> Check {
        let verdict = if holds { Verdict::Reproduced } else { Verdict::NotReproduced };
        Check { quantity: self.quantity, published: self.published, ours, rule: rule.into(), verdict, reason: None }
    }

    pub(crate) fn at_most(self, ours: f64, limit: f64) -> Check {
        self.judge(significant(ours), format!("≤ {}", short(limit)), ours.is_finite() && ours <= limit)
    }

    pub(crate) fn at_least(self, ours: f64, limit: f64) -> Check {
        self.judge(significant(ours), format!("≥ {}", short(limit)), ours.is_finite() && ours >= limit)
    }

    pub(crate) fn between(self, ours: f64, low: f64, high: f64) -> Check {
        self.judge(significant(ours), format!("{} to {}", short(low), short(high)), (low..=high).contains(&ours))
    }

    /// The rule of [`sampling`], against any target.
    pub(crate) fn near(self, target: Sampled, ours: Sampled) -> Check {
        let allowed = 3.0 * target.error.hypot(ours.error);
        let holds = allowed.is_finite() && (ours.value - target.value).abs() <= allowed;
        self.judge(ours.to_string(), "3 s.e.", holds)
    }

    pub(crate) fn not_judged(self, ours: impl Into<String>, reason: &'static str) -> Check {
        Check { verdict: Verdict::NotJudged, reason: Some(reason), ..self.judge(ours.into(), "none", false) }
    }
}

impl Check {
    /// Gives the reason to show if it does not reproduce.
    pub(crate) fn otherwise(mut self, reason: &'static str) -> Self {
        if self.verdict == Verdict::NotReproduced {
            self.reason = Some(reason);
        }
        self
    }
}

/// Three significant digits, without zeros at the end.
pub(crate) fn short(value: f64) -> String {
    let text = significant(value);
    let (digits, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let digits = if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits };
    format!("{digits}{exponent}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sampling_rule_combines_both_errors() {
        let verdict = |value| sampling("", Sampled::new(0.0, 3.0), Sampled::new(value, 4.0)).verdict;
        assert_eq!(
            [14.9, -15.1, f64::NAN].map(verdict),
            [Verdict::Reproduced, Verdict::NotReproduced, Verdict::NotReproduced]
        );
    }

    #[test]
    fn numbers_that_are_not_finite_pass_no_rule() {
        for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
            let checks = [
                claim("", "").at_most(bad, 1.0),
                claim("", "").at_least(bad, 1.0),
                claim("", "").between(bad, 0.0, 1.0),
                sampling("", Sampled::new(0.0, 1.0), Sampled::new(0.0, bad)),
            ];
            assert!(checks.iter().all(|check| check.verdict == Verdict::NotReproduced));
        }
    }

    #[test]
    fn limits_are_printed_without_spare_zeros() {
        assert_eq!([0.1, 100.0, 2.0, 1e-10].map(short), ["0.1", "100", "2", "1e-10"]);
    }
}
