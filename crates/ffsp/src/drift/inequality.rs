//! The drift inequality of V(x) = exp((1 + φ) θ·x), where φ rises with the time since the last observed jump.

use crn_model::engine::dot;

use super::envelope::Envelope;

/// One reaction, under given observed counts and inputs.
pub(super) struct Channel {
    /// Its change of the unbounded species.
    pub change: Vec<f64>,
    pub is_observed: bool,
    pub envelope: Envelope,
}

#[derive(Clone)]
pub(super) struct DriftFunction {
    /// θ, which is positive for each unbounded species.
    pub theta: Vec<f64>,
    /// σ, the rate at which φ rises, and the most that it does. Both are 0 if every observed propensity is bounded.
    pub slope: f64,
    pub most_rise: f64,
}

/// At every state, V changes on average at a rate of at most (constant − decay · θ·x) V, apart from the least rate of
/// observed reactions.
pub(super) struct Inequality {
    pub constant: f64,
    /// For each unbounded species. κ is the least.
    pub decays: Vec<f64>,
}

/// The least total propensity of the observed reactions.
pub(super) fn least_observed(channels: &[Channel]) -> f64 {
    channels.iter().filter(|channel| channel.is_observed).map(|channel| channel.envelope.range.low).sum()
}

impl DriftFunction {
    /// q, the greatest 1 + φ.
    pub(super) fn power(&self) -> f64 {
        1.0 + self.most_rise
    }

    /// The rate is convex in φ, so what holds at both ends of its range holds between them.
    pub(super) fn inequality(&self, channels: &[Channel]) -> Inequality {
        let mut worst = Inequality { constant: f64::NEG_INFINITY, decays: vec![f64::INFINITY; self.theta.len()] };
        for power in [1.0, self.power()] {
            let (mut constant, mut decays) = (least_observed(channels), vec![-self.slope; self.theta.len()]);
            for Channel { change, is_observed, envelope } in channels {
                let weight = if *is_observed { -1.0 } else { (power * dot(&self.theta, change)).exp_m1() };
                if weight != 0.0 {
                    let line = if weight > 0.0 { &envelope.upper } else { &envelope.lower };
                    constant += weight * line.constant;
                    for ((decay, slope), theta) in decays.iter_mut().zip(&line.slopes).zip(&self.theta) {
                        *decay -= weight * slope / theta;
                    }
                }
            }
            worst.constant = worst.constant.max(if constant.is_nan() { f64::INFINITY } else { constant });
            for (worst, decay) in worst.decays.iter_mut().zip(decays) {
                *worst = worst.min(if decay.is_nan() { f64::NEG_INFINITY } else { decay });
            }
        }
        worst
    }
}

impl Inequality {
    /// κ. With no unbounded species θ·x is 0, and any value will do.
    pub(super) fn decay(&self) -> f64 {
        self.decays.iter().copied().reduce(f64::min).unwrap_or(1.0)
    }

    /// ln c̄, where c̄ is at least (constant + λ − κ y) exp(q y) for all y ≥ 0. Infinite if V has no drift.
    pub(super) fn log_excess(&self, lambda: f64, power: f64) -> f64 {
        match (self.decay(), self.constant + lambda) {
            (decay, _) if decay <= 0.0 => f64::INFINITY,
            (_, ..=0.0) => f64::NEG_INFINITY,
            (decay, top) => (decay / power).ln() + power * top / decay - 1.0,
        }
    }
}
