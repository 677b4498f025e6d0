//! The central differences by which the sweep differentiates small expressions.

use crn_model::{Expr, Symbol};

/// The relative step of a central difference, which leaves about eight digits.
pub(super) const STEP: f64 = 1e-4;

/// The parameters on the two sides of an entry of the gradient, and how far apart they are.
pub(super) struct Shift {
    pub entry: usize,
    pub sides: [Vec<f64>; 2],
    pub span: f64,
}

/// The shifts of the entries that some expressions read.
pub(super) fn shifts<'a>(parameters: &[f64], wrt: &[usize], expressions: impl Iterator<Item = &'a Expr>) -> Vec<Shift> {
    let read: Vec<Symbol> = expressions.flat_map(Expr::symbols).collect();
    let shift = |(entry, &by): (usize, &usize)| {
        let step = STEP * if parameters[by] == 0.0 { 0.01 } else { parameters[by].abs() };
        let mut sides = [parameters.to_vec(), parameters.to_vec()];
        (sides[0][by], sides[1][by]) = (parameters[by] + step, parameters[by] - step);
        Shift { entry, sides, span: 2.0 * step }
    };
    wrt.iter().enumerate().filter(|(_, by)| read.contains(&Symbol::Parameter(**by))).map(shift).collect()
}
