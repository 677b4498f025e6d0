//! Affine bounds on a propensity that hold at every state, out to infinity.
//!
//! The slopes are guesses from the derivative. Only the constants make a line a bound, and those come from
//! [`Expr::bounds`] on the difference, so a poor guess can lose a proof but never spoil one.

use crn_model::{Expr, Interval, Reaction, Symbol};

/// A slope is moved by this share, so that rounding leaves the difference monotone.
const SLACK: f64 = 1e-9;

/// A constant, and a slope for each unbounded species. No slope is negative.
#[derive(Clone)]
pub(super) struct Line {
    pub constant: f64,
    pub slopes: Vec<f64>,
}

#[derive(Clone)]
pub(super) struct Envelope {
    /// Its constant is infinite if no line lies above the propensity.
    pub upper: Line,
    pub lower: Line,
    pub range: Interval,
    /// For mass action, a coefficient and the power of each unbounded species, whose product is at least the
    /// propensity.
    monomial: Option<(f64, Vec<f64>)>,
}

/// The states, and the numbers, over which propensities are bounded.
pub(super) struct Domain<'a> {
    pub ranges: &'a [Interval],
    pub unbounded: &'a [usize],
    /// For each unbounded species, the count from which a lower line takes its slope.
    pub tangent_at: &'a [f64],
    pub parameters: &'a [f64],
    pub inputs: &'a [f64],
}

impl Domain<'_> {
    fn bounds(&self, expr: &Expr, ranges: &[Interval]) -> Interval {
        expr.bounds(ranges, self.parameters, self.inputs)
    }

    /// The propensity minus the slopes' part of a line.
    fn residual(&self, propensity: &Expr, slopes: &[f64]) -> Expr {
        let counts: Vec<Expr> = self.unbounded.iter().map(|&i| Symbol::Species(i).into()).collect();
        let terms = slopes.iter().zip(&counts).filter(|term| *term.0 > 0.0).map(|(slope, count)| (-slope, count));
        Expr::weighted_sum([(1.0, propensity)].into_iter().chain(terms))
    }

    fn level(&self, constant: f64) -> Line {
        Line { constant, slopes: vec![0.0; self.unbounded.len()] }
    }

    fn upper(&self, propensity: &Expr, firing: &[Interval]) -> Line {
        let slope =
            |&i: &usize| self.bounds(&propensity.derivative(Symbol::Species(i)), firing).high.max(0.0) * (1.0 + SLACK);
        let slopes: Vec<f64> = self.unbounded.iter().map(slope).collect();
        if slopes.contains(&f64::INFINITY) {
            return Line { constant: f64::INFINITY, slopes };
        }
        // Where a reactant is lacking the propensity is 0, so the line may not be negative.
        Line { constant: self.bounds(&self.residual(propensity, &slopes), firing).high.max(0.0), slopes }
    }

    fn lower(&self, reaction: &Reaction, firing: &[Interval]) -> Option<Line> {
        let (mut slopes, mut pieces) = (Vec::new(), vec![firing.to_vec()]);
        for (&i, &from) in self.unbounded.iter().zip(self.tangent_at) {
            let mut beyond = firing.to_vec();
            beyond[i].low = beyond[i].low.max(from);
            let slope = self.bounds(&reaction.propensity().derivative(Symbol::Species(i)), &beyond).low;
            slopes.push(slope.max(0.0) * (1.0 - SLACK));
            if slope > 0.0 && from > firing[i].low && pieces.len() < 16 {
                let halves = |piece: &Vec<Interval>| {
                    let (mut near, mut far) = (piece.clone(), piece.clone());
                    (near[i].high, far[i].low) = (from - 1.0, from);
                    [near, far]
                };
                pieces = pieces.iter().flat_map(halves).collect();
            }
        }
        let residual = self.residual(reaction.propensity(), &slopes);
        let mut constant = pieces.iter().map(|piece| self.bounds(&residual, piece).low).fold(f64::INFINITY, f64::min);
        for &(lacking, needed) in reaction.reactants().iter().filter(|one| self.ranges[one.0].low < f64::from(one.1)) {
            let most = |i: usize| if i == lacking { f64::from(needed) - 1.0 } else { self.ranges[i].high };
            let rises = self.unbounded.iter().zip(&slopes).filter(|one| *one.1 > 0.0);
            constant = constant.min(-rises.map(|(&i, slope)| slope * most(i)).sum::<f64>());
        }
        (constant.is_finite() && slopes.iter().any(|&slope| slope > 0.0)).then_some(Line { constant, slopes })
    }

    pub(super) fn envelope(&self, reaction: &Reaction) -> Envelope {
        let (mut firing, mut may_lack) = (self.ranges.to_vec(), false);
        for &(i, needed) in reaction.reactants() {
            may_lack |= firing[i].low < f64::from(needed);
            firing[i].low = firing[i].low.max(needed.into());
        }
        let can_fire = firing.iter().all(|range| range.low <= range.high);
        let whole = if can_fire { self.bounds(reaction.propensity(), &firing) } else { Interval::point(0.0) };
        let range = Interval::new(if may_lack { 0.0 } else { whole.low.max(0.0) }, whole.high.max(0.0));
        if range.high < f64::INFINITY {
            return Envelope { upper: self.level(range.high), lower: self.level(range.low), range, monomial: None };
        }
        let monomial = reaction.rate().map(|rate| {
            let (mut coefficient, mut powers) = (self.bounds(rate, &firing).high, vec![0.0; self.unbounded.len()]);
            for &(i, needed) in reaction.reactants() {
                match self.unbounded.iter().position(|&k| k == i) {
                    Some(at) => powers[at] = needed.into(),
                    None => coefficient *= firing[i].high.powf(needed.into()),
                }
            }
            (coefficient, powers)
        });
        let lower = self.lower(reaction, &firing).unwrap_or_else(|| self.level(range.low));
        Envelope { upper: self.upper(reaction.propensity(), &firing), lower, range, monomial }
    }
}

impl Envelope {
    /// An upper bound on the propensity times exp(−rise · θ·x), from xⁿ exp(−δx) ≤ (n / eδ)ⁿ.
    pub(super) fn damped(&self, theta: &[f64], rise: f64) -> f64 {
        let peak = |power: f64, theta: f64| (power / (std::f64::consts::E * rise * theta)).powf(power);
        let rising = self.upper.slopes.iter().zip(theta).filter(|one| *one.0 > 0.0);
        let affine = self.upper.constant + rising.map(|(slope, &theta)| slope * peak(1.0, theta)).sum::<f64>();
        let product = self.monomial.as_ref().map_or(f64::INFINITY, |(coefficient, powers)| {
            powers
                .iter()
                .zip(theta)
                .filter(|one| *one.0 > 0.0)
                .fold(*coefficient, |all, (&n, &theta)| all * peak(n, theta))
        });
        affine.min(product)
    }
}
