//! The propensities as products of a function of time and a function of the state.

use crn_model::engine::{Column, Program};
use crn_model::{Expr, Model, Symbol};

/// The reactions in parts that share their function of time. Part 0 has none.
#[derive(Clone, Debug)]
pub(super) struct Separation {
    /// The function of time of each further part.
    pub factors: Program,
    pub part_of: Vec<usize>,
    /// The function of the state of each reaction.
    shapes: Program,
}

impl Separation {
    /// `None` unless some rates are smooth in time, all are such products, and none of the `others` uses the time.
    pub(super) fn new<'a>(model: &Model, mut others: impl Iterator<Item = &'a Expr>) -> Option<Self> {
        let time = Symbol::Input(model.clock().input().filter(|_| model.clock().is_smooth())?);
        let (mut factors, mut part_of, mut shapes) = (Vec::new(), Vec::new(), Vec::new());
        for propensity in model.reactions().iter().map(|reaction| reaction.propensity()) {
            if propensity.uses(time) {
                let (factor, shape) = propensity.factor_out(time)?;
                let known = factors.iter().position(|known| *known == factor);
                part_of.push(1 + known.unwrap_or(factors.len()));
                factors.extend(known.is_none().then_some(factor));
                shapes.push(shape);
            } else {
                part_of.push(0);
                shapes.push(propensity.clone());
            }
        }
        let (factors, shapes) = (Program::new(&factors), Program::new(&shapes));
        (!others.any(|expr| expr.uses(time))).then_some(Self { factors, part_of, shapes })
    }

    /// Writes the functions of the state, reaction after reaction. They are 0 outside a part, and where a reactant is
    /// lacking.
    pub(super) fn shapes(
        &mut self,
        model: &Model,
        part: usize,
        [parameters, inputs]: [&[f64]; 2],
        states: &[Column],
        rates: &mut [f64],
    ) {
        let slots = rates.len() / self.part_of.len();
        self.shapes.bind(parameters, inputs);
        self.shapes.evaluate_columns(states, slots, rates);
        for ((reaction, rates), &own) in model.reactions().iter().zip(rates.chunks_exact_mut(slots)).zip(&self.part_of)
        {
            for (slot, rate) in rates.iter_mut().enumerate() {
                if own != part
                    || reaction.reactants().iter().any(|&(i, needed)| states[i].get(slot) < f64::from(needed))
                {
                    *rate = 0.0;
                }
            }
        }
    }
}
