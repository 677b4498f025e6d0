//! From derivatives by a cell's own parameters to those by the population's.
//!
//! A parameter θ with the spread s has the value θ exp(s z) in a cell whose standard normal effect is z.

use crn_model::{Model, Parameters, Symbol};

struct Effect {
    /// Its place among the positions.
    entry: usize,
    spread: f64,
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
    pub(super) fn new(model: &Model, parameters: &Parameters, wrt: &[usize]) -> Self {
        let (mut positions, mut effects) = (wrt.to_vec(), Vec::new());
        for (own, spread) in model.variations().iter().filter_map(|one| Some((one.position, one.spread.as_ref()?))) {
            let slope = |&by: &usize| spread.derivative(Symbol::Parameter(by)).evaluate(&[], parameters, &[]);
            let (spread, slopes) = (spread.evaluate(&[], parameters, &[]), Vec::from_iter(wrt.iter().map(slope)));
            if !positions.contains(&own) && slopes.iter().any(|&slope| slope != 0.0) {
                positions.push(own);
            }
            effects.push(positions.iter().position(|&at| at == own).map(|entry| Effect { entry, spread, slopes }));
        }
        Self { positions, effects }
    }

    /// Adds to a gradient the derivatives `slopes` of cells that have the parameters `own`, and these effects.
    pub(super) fn add(&self, effect: impl Fn(usize) -> f64, own: &Parameters, slopes: &[f64], gradient: &mut [f64]) {
        let mut direct = slopes.to_vec();
        for (axis, one) in self.effects.iter().enumerate().filter_map(|(axis, one)| Some((axis, one.as_ref()?))) {
            let (z, position) = (effect(axis), self.positions[one.entry]);
            let by_spread = slopes[one.entry] * own[position] * z;
            gradient.iter_mut().zip(&one.slopes).for_each(|(sum, slope)| *sum += by_spread * slope);
            for (slope, _) in direct.iter_mut().zip(&self.positions).filter(|both| *both.1 == position) {
                *slope *= (one.spread * z).exp();
            }
        }
        gradient.iter_mut().zip(direct).for_each(|(sum, slope)| *sum += slope);
    }
}
