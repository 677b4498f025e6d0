//! The stable equilibria of the rate equations, which mark the modes that a stationary distribution can have.
//!
//! They are sought from dispersed starts by pseudo-transient continuation (Kelley and Keyes 1998): implicit Euler steps
//! that lengthen into Newton's method.

use crn_linalg::{Lu, Resolvent, add_scaled};
use crn_model::engine::{Binary, Node, Program, Unary};
use crn_model::{Expr, Model, Monitor, Result, Symbol};

use super::Lattice;
use super::relevance::burst_expressions;

/// The starts lie 1, 3, 9, … reactions from the known state, in so many sizes.
const SCALES: i32 = 14;

const MAX_STEPS: usize = 300;

/// Whether an expression is affine in the species that vary. A derivative would not show a threshold.
pub fn is_affine(expr: &Expr, varies: &dyn Fn(usize) -> bool) -> bool {
    let mut degrees: Vec<u8> = Vec::with_capacity(expr.nodes().len());
    for node in expr.nodes() {
        let of = |operand: u32| degrees[operand as usize];
        let degree = match *node {
            Node::Symbol(Symbol::Species(i)) => u8::from(varies(i)),
            Node::Unary(Unary::Neg, a) => of(a),
            Node::Binary(Binary::Add | Binary::Sub, a, b) => of(a).max(of(b)),
            Node::Binary(Binary::Mul, a, b) => of(a) + of(b),
            Node::Binary(Binary::Div, a, b) if of(b) == 0 => of(a),
            _ => 2 * u8::from(node.operands().any(|operand| degrees[operand] > 0)),
        };
        degrees.push(degree.min(2));
    }
    degrees.last().is_none_or(|&degree| degree < 2)
}

/// Whether every propensity is affine, and no burst depends on the state.
pub(super) fn is_linear(model: &Model) -> bool {
    model.reactions().iter().all(|reaction| {
        is_affine(reaction.propensity(), &|_| true)
            && burst_expressions(reaction).all(|size| size.species().next().is_none())
    })
}

/// The mean rates of change of a network's species. `None` if they are linear, which leaves a single equilibrium, or if
/// triggers act, of which they know nothing.
pub(super) fn nonlinear_drift(model: &Model) -> Option<Program> {
    let has_triggers = model.interventions().iter().any(|each| each.test().is_some());
    (!has_triggers && !is_linear(model)).then(|| Program::new(&model.drift()))
}

/// The stable equilibria that share the conserved totals of `state`, or nothing if there can be only one or none can be
/// sought. The model is a lowered one.
pub fn stable_equilibria(
    model: &Model,
    [parameters, inputs, state]: [&[f64]; 3],
    monitor: &Monitor,
) -> Result<Vec<Vec<f64>>> {
    let Some(mut drift) = nonlinear_drift(model) else { return Ok(Vec::new()) };
    drift.bind(parameters, inputs);
    let mut lattice = Lattice::point(state.len());
    for direction in model.reactions().iter().flat_map(|reaction| reaction.directions()) {
        let mut change = vec![0; state.len()];
        direction.iter().for_each(|&(i, step)| change[i] = step);
        lattice.include(&mut change)?;
    }
    RateEquations { drift, lattice: &lattice }.equilibria(state, &lattice, monitor)
}

/// The rate equations, in the coordinates of a lattice.
pub(super) struct RateEquations<'a> {
    /// Bound to its parameters and inputs.
    pub drift: Program,
    pub lattice: &'a Lattice,
}

impl RateEquations<'_> {
    /// The stable equilibria that are reached from starts that differ from `known` along the `directions`.
    pub(super) fn equilibria(
        &mut self,
        known: &[f64],
        directions: &Lattice,
        monitor: &Monitor,
    ) -> Result<Vec<Vec<f64>>> {
        let (mut found, mut tried) = (Vec::<Vec<f64>>::new(), Vec::new());
        let rank = directions.rank();
        // One direction rises while the others fall, or all of them rise, or none.
        for (rising, scale) in (0..rank + 2).flat_map(|rising| (0..SCALES).map(move |scale| (rising, scale))) {
            let mut start = known.to_vec();
            let (up, down): (Vec<usize>, Vec<usize>) = (0..rank).partition(|&axis| axis == rising || rising == rank);
            let falls = down.iter().map(|&axis| (axis, -3_f64.powi(SCALES)));
            for (axis, length) in falls.chain(up.iter().map(|&axis| (axis, 3_f64.powi(scale)))) {
                let step: Vec<f64> = directions.direction(axis).iter().map(|&step| step as f64 * length).collect();
                let room = start.iter().zip(&step).filter(|(_, step)| **step < 0.0).map(|(count, step)| count / -step);
                add_scaled(room.fold(1.0, f64::min), &step, &mut start);
            }
            if !tried.contains(&start) {
                monitor.advance(0)?;
                tried.push(start.clone());
                found.extend(self.relax(start, &found));
            }
        }
        Ok(found)
    }

    fn velocity(&mut self, state: &[f64], scratch: &mut [f64], velocity: &mut [f64]) {
        self.drift.evaluate(state, scratch);
        self.lattice.real_coordinates(scratch, velocity);
    }

    /// The stable equilibrium that a state relaxes to, unless it is among the `known`.
    fn relax(&mut self, mut state: Vec<f64>, known: &[Vec<f64>]) -> Option<Vec<f64>> {
        let n = self.lattice.rank();
        let axes: Vec<Vec<f64>> =
            (0..n).map(|k| self.lattice.direction(k).iter().map(|&x| x as f64).collect()).collect();
        let (mut scratch, mut change) = (state.clone(), state.clone());
        let (mut velocity, mut slopes, mut lu, mut reach) = (vec![0.0; n], vec![0.0; n * n], Lu::default(), 0.5);
        for _ in 0..MAX_STEPS {
            let is_near = |other: &Vec<f64>| other.iter().zip(&state).all(|(a, b)| (a - b).abs() <= 0.02 * a + 0.01);
            if known.iter().any(is_near) {
                return None;
            }
            self.velocity(&state, &mut scratch, &mut velocity);
            for (axis, slopes) in axes.iter().zip(slopes.chunks_exact_mut(n)) {
                let moving = state.iter().zip(axis).filter(|(_, step)| **step != 0.0);
                let nudge = 1e-7 * moving.fold(f64::INFINITY, |least, (count, _)| least.min(1.0 + count));
                change.copy_from_slice(&state);
                add_scaled(nudge, axis, &mut change);
                change.iter_mut().for_each(|count| *count = count.max(0.0));
                self.velocity(&change, &mut scratch, slopes);
                slopes.iter_mut().zip(&velocity).for_each(|(slope, here)| *slope = (*slope - here) / nudge);
            }
            // A step lasts `reach` times the fastest time scale.
            let pace = velocity.iter().fold(1e-100, |most, speed| f64::max(most, 1e-7 * speed.abs()));
            let fastest = slopes.iter().fold(pace, |most, slope| most.max(slope.abs()));
            if !lu.factor(n, |i, j| f64::from(i == j) * fastest / reach - slopes[j * n + i]) {
                return None;
            }
            lu.solve(&mut velocity);
            change.fill(0.0);
            axes.iter().zip(&velocity).for_each(|(axis, &length)| add_scaled(length, axis, &mut change));
            let allowed =
                |(count, change): (&f64, &f64)| (0.4 * count + if *change > 0.0 { 0.5 } else { 1e-6 }) / change.abs();
            let share = state.iter().zip(&change).map(allowed).fold(1.0, f64::min);
            state.iter_mut().zip(&change).for_each(|(count, change)| *count = (*count + share * change).max(0.0));
            if !change.iter().all(|change| change.is_finite()) || state.iter().any(|&count| count > 1e9) {
                return None;
            }
            if reach >= 1e14 && change.iter().all(|change| change.abs() < 1e-3) {
                let mut spectrum = Resolvent::default();
                return (spectrum.factor(&slopes, n) && spectrum.abscissa() <= 1e-12 * fastest).then_some(state);
            }
            reach = if share < 1.0 { (reach * share.max(0.1)).max(0.5) } else { f64::min(8.0 * reach, 1e14) };
        }
        None
    }
}
