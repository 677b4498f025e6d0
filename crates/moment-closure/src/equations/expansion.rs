//! Each propensity as a Taylor series about the mean (Huang et al. 2016, eq 43).
//!
//! The paper takes polynomials only, whose series end by themselves. Any other propensity is cut off at the order of the
//! moments that are carried.

use std::sync::Arc;

use crn_kalman::lna::{Process, degree};
use crn_model::engine::Program;
use crn_model::{Expr, Model, Symbol};
use crn_numerics::lanes::Real;

use super::Channel;
use crate::algebra::Monomial;
use crate::coordinates::Coordinates;

/// A polynomial of higher degree is cut off like any other propensity.
pub(crate) const HIGHEST_DEGREE: usize = 8;

/// The smallest mean at which a series that is cut off is evaluated, so that x^2.5 and its like stay finite.
const NEARLY_ZERO: f64 = 1e-12;

/// One species as it enters one propensity that is cut off. It has two places in the extended state: the mean held at 0 or
/// above, for the propensity's value, and the mean held at `floor` or above, for its derivatives.
#[derive(Clone, Debug)]
struct Argument {
    species: usize,
    reaction: usize,
    floor: f64,
}

/// The derivatives of all propensities, compiled together.
#[derive(Clone, Debug)]
pub(crate) struct Expansion {
    program: Program,
    /// What the program was made from.
    pub(crate) outputs: Arc<[Expr]>,
    arguments: Vec<Argument>,
    /// The reaction that each output of the program belongs to.
    owners: Vec<usize>,
    /// The species, then the two places of each argument.
    state: Vec<f64>,
    probes: [Vec<f64>; 2],
}

impl Expansion {
    /// Also returns each reaction as the moment equations see it.
    pub(crate) fn new(model: &Model, coordinates: &Coordinates, order: usize) -> (Self, Vec<Channel>) {
        let species = model.species().len();
        let (mut outputs, mut owners, mut arguments, mut channels) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let reactions = model.reactions().iter().enumerate();
        let rates = reactions.flat_map(|(r, reaction)| {
            Channel::of(reaction, &coordinates.kept, order).into_iter().map(move |each| (r, each))
        });
        let (process, variable) = (Process::of(model), |species: usize| coordinates.kept.binary_search(&species).ok());
        let noises = process.gamma_noises.iter().flat_map(|noise| {
            let terms = process.gamma_diffusion(noise).into_iter();
            terms.filter_map(|(i, j, rate)| Some((noise.1[0], (Channel::diffusion(variable(i)?, variable(j)?), rate))))
        });
        for (r, (mut channel, rate)) in rates.chain(noises) {
            let propensity = &rate;
            let exact = degree(propensity).filter(|&degree| degree <= HIGHEST_DEGREE);
            let first = arguments.len();
            if exact.is_none() {
                arguments.extend(propensity.species().map(|species| Argument {
                    species,
                    reaction: r,
                    floor: NEARLY_ZERO,
                }));
            }
            for (gamma, derivative) in series(propensity, coordinates, exact.unwrap_or(order)) {
                let place = |symbol| {
                    let at = arguments[first..].iter().position(|a: &Argument| symbol == Symbol::Species(a.species))?;
                    Some(Symbol::Species(species + 2 * (first + at) + usize::from(gamma.degree() > 0)).into())
                };
                outputs.push(derivative.substitute(place));
                owners.push(r);
                channel.derivatives.push((gamma, outputs.len() - 1));
            }
            channels.push(channel);
        }
        let state = vec![0.0; species + 2 * arguments.len()];
        let probes = [vec![0.0; outputs.len()], vec![0.0; outputs.len()]];
        (Self { program: Program::new(&outputs), outputs: outputs.into(), arguments, owners, state, probes }, channels)
    }

    /// The reactions whose series are cut off.
    pub(crate) fn truncated(&self) -> Vec<usize> {
        let mut reactions: Vec<usize> = self.arguments.iter().map(|argument| argument.reaction).collect();
        reactions.sort_unstable();
        reactions.dedup();
        reactions
    }

    /// The derivatives at the given means of all species, for a single use.
    pub(crate) fn at(&self, parameters: &[f64], inputs: &[f64], means: &[f64]) -> Vec<f64> {
        let (mut expansion, mut derivatives) = (self.clone(), vec![0.0; self.owners.len()]);
        expansion.bind(parameters, inputs);
        expansion.evaluate(means, &mut derivatives);
        derivatives
    }

    /// Takes new parameters or inputs.
    ///
    /// A propensity such as 1 / (1 + x^0.5) has derivatives that grow without bound as x nears 0, where a series says
    /// nothing about counts of 0, 1 and 2. Below a mean of one molecule, such a propensity keeps the derivatives that
    /// it has at 1.
    pub(crate) fn bind(&mut self, parameters: &[f64], inputs: &[f64]) {
        self.program.bind(parameters, inputs);
        let species = self.state.len() - 2 * self.arguments.len();
        for (a, argument) in self.arguments.iter_mut().enumerate() {
            self.state.fill(1.0);
            for (probe, mean) in self.probes.iter_mut().zip([NEARLY_ZERO, 1e3 * NEARLY_ZERO]) {
                self.state[species + 2 * a + 1] = mean;
                self.program.evaluate(&self.state, probe);
            }
            let [near, far] = &self.probes;
            let mut own = (0..near.len()).filter(|&k| self.owners[k] == argument.reaction);
            let singular = own.any(|k| !near[k].is_finite() || near[k].abs() > 2.0 * far[k].abs() + 1e-6);
            argument.floor = if singular { 1.0 } else { NEARLY_ZERO };
        }
    }

    /// Takes the inputs of a later moment in the same step.
    pub(crate) fn rebind(&mut self, parameters: &[f64], inputs: &[f64]) {
        self.program.bind(parameters, inputs);
    }

    /// Writes the derivatives at the given means of all species.
    pub(crate) fn evaluate(&mut self, means: &[f64], derivatives: &mut [f64]) {
        place(&self.arguments, means, &mut self.state);
        self.program.evaluate(&self.state, derivatives);
    }

    /// Writes the state at which the `outputs` are to be evaluated.
    pub(crate) fn extend<T: Real>(&self, means: &[T], state: &mut Vec<T>) {
        state.resize(self.state.len(), T::ZERO);
        place(&self.arguments, means, state);
    }
}

fn place<T: Real>(arguments: &[Argument], means: &[T], state: &mut [T]) {
    let (species, places) = state.split_at_mut(means.len());
    species.copy_from_slice(means);
    for (argument, place) in arguments.iter().zip(places.chunks_exact_mut(2)) {
        place[0] = means[argument.species].at_least(T::ZERO);
        place[1] = means[argument.species].at_least(T::splat(argument.floor));
    }
}

/// The derivatives of `propensity` up to `order` that are not identically zero.
fn series(propensity: &Expr, coordinates: &Coordinates, order: usize) -> Vec<(Monomial, Expr)> {
    let mut series = vec![(Monomial::ONE, propensity.clone())];
    let mut next = 0;
    while let Some((gamma, derivative)) = series.get(next).filter(|(gamma, _)| gamma.degree() < order).cloned() {
        for variable in gamma.factors().last().copied().unwrap_or(0)..coordinates.len() {
            let higher = coordinates.derivative(&derivative, variable);
            if higher.as_number() != Some(0.0) {
                series.push((gamma.with(variable), higher));
            }
        }
        next += 1;
    }
    series
}
