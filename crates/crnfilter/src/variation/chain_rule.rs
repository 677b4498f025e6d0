//! From derivatives by a cell's own parameters to those by the population's.
//!
//! A parameter θ with the spread s has the value θ exp(s z) in a cell whose standard normal effect is z. Where a cell's
//! likelihood can jump with that value, its slope misses the jumps. The density of the value is then differentiated instead.

use crn_model::{Model, Parameters, Symbol};

struct Effect {
    /// Its place among the positions.
    entry: usize,
    spread: f64,
    may_jump: bool,
    /// The derivative of the spread by each parameter that is asked for.
    slopes: Vec<f64>,
}

pub(super) struct ChainRule {
    /// The parameters whose derivatives a cell must give: those that are asked for, and then some that have a spread.
    pub positions: Vec<usize>,
    /// For each effect, unless the gradient does not need it.
    effects: Vec<Option<Effect>>,
}

impl ChainRule {
    /// `jumping` are the parameters with a spread in which a likelihood can jump.
    pub(super) fn new((model, jumping): (&Model, &[usize]), parameters: &Parameters, wrt: &[usize]) -> Self {
        let (mut positions, mut effects) = (wrt.to_vec(), Vec::new());
        for (own, spread) in model.variations().iter().filter_map(|one| Some((one.position, one.spread.as_ref()?))) {
            let slope = |&by: &usize| spread.derivative(Symbol::Parameter(by)).evaluate(&[], parameters, &[]);
            let (spread, slopes) = (spread.evaluate(&[], parameters, &[]), Vec::from_iter(wrt.iter().map(slope)));
            if !positions.contains(&own) && slopes.iter().any(|&slope| slope != 0.0) {
                positions.push(own);
            }
            let may_jump = spread > 0.0 && jumping.contains(&own);
            effects.push(positions.iter().position(|&at| at == own).map(|entry| Effect {
                entry,
                spread,
                may_jump,
                slopes,
            }));
        }
        Self { positions, effects }
    }

    /// Adds to a gradient some cells that have these effects, and so the parameters `own`. They have a weight in all, and
    /// the weighted sum of their derivatives is `slopes`.
    pub(super) fn add(
        &self,
        (effect, own): (&dyn Fn(usize) -> f64, &Parameters),
        weight: f64,
        slopes: &[f64],
        gradient: &mut [f64],
    ) {
        let mut direct = slopes.to_vec();
        for (axis, one) in self.effects.iter().enumerate().filter_map(|(axis, one)| Some((axis, one.as_ref()?))) {
            let (z, position) = (effect(axis), self.positions[one.entry]);
            let (by_own, by_spread) = match one.may_jump {
                true => (weight * z / (one.spread * own[position]), weight * (z * z - 1.0) / one.spread),
                false => (slopes[one.entry], slopes[one.entry] * own[position] * z),
            };
            gradient.iter_mut().zip(&one.slopes).for_each(|(sum, slope)| *sum += by_spread * slope);
            for (slope, _) in direct.iter_mut().zip(&self.positions).filter(|both| *both.1 == position) {
                *slope = by_own * (one.spread * z).exp();
            }
        }
        gradient.iter_mut().zip(direct).for_each(|(sum, slope)| *sum += slope);
    }
}
