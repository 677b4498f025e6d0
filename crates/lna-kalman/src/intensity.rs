//! The rate of observed events under a Gaussian belief, from which their likelihood is made.
//!
//! The density of a path is its survival times the rate of each jump. The rate of a reaction is its expected propensity.
//! A Gaussian belief reaches below zero, and its mean may lie there, so the expectation is of the positive part of the
//! propensity, linearised about the mean. It is exact where the propensity depends on observed species alone.

use std::f64::consts::{SQRT_2, TAU};
use std::ops::Range;
use std::sync::Arc;

use crn_model::Model;
use crn_numerics::linalg::packed;
use crn_numerics::lna::gradient;
use crn_numerics::tape::{Code, Tape};

#[derive(Debug)]
struct Channel {
    reaction: usize,
    /// The outputs that hold its gradient. The one before them is its propensity.
    slopes: Range<usize>,
    species: Vec<usize>,
}

/// The reactions that change an observed species.
#[derive(Clone, Debug)]
pub(crate) struct Intensity {
    channels: Arc<[Channel]>,
    tape: Tape,
    variables: usize,
}

impl Intensity {
    pub(crate) fn new(model: &Model, variables: usize) -> Self {
        let observed = || model.observations().iter().filter_map(|column| column.species());
        let (mut expressions, mut channels) = (Vec::new(), Vec::new());
        for (index, reaction) in model.reactions().iter().enumerate() {
            if observed().any(|species| reaction.change_of(species) != 0) {
                let (species, slopes): (Vec<_>, Vec<_>) = gradient(reaction.propensity()).into_iter().unzip();
                expressions.push(reaction.propensity().clone());
                let first = expressions.len();
                expressions.extend(slopes);
                channels.push(Channel { reaction: index, slopes: first..expressions.len(), species });
            }
        }
        Self { channels: channels.into(), tape: Tape::new(&Code::new(&expressions)), variables }
    }

    pub(crate) fn bind(&mut self, parameters: &[f64], inputs: &[f64]) {
        self.tape.set_parameters(parameters);
        self.tape.set_inputs(inputs);
    }

    /// The summed rate of the `chosen` reactions, given a mean followed by its packed covariance.
    pub(crate) fn of(&mut self, belief: &[f64], chosen: impl Fn(usize) -> bool) -> f64 {
        self.tape.evaluate(belief);
        let (mut total, triangle) = (0.0, &belief[self.variables..]);
        for channel in self.channels.iter().filter(|channel| chosen(channel.reaction)) {
            let slopes =
                || channel.species.iter().zip(channel.slopes.clone()).map(|(&i, at)| (i, self.tape.output(at)));
            let terms = slopes().flat_map(|(i, a)| slopes().map(move |(j, b)| a * b * triangle[packed(i, j)]));
            total += positive_part(self.tape.output(channel.slopes.start - 1), terms.sum());
        }
        total
    }
}

/// E[max(Z, 0)] for a normal Z. It is not zero unless Z is certain.
fn positive_part(mean: f64, variance: f64) -> f64 {
    let sd = variance.max(0.0).sqrt();
    if mean > 9.0 * sd || mean.is_nan() {
        mean
    } else if sd == 0.0 {
        0.0
    } else {
        let z = mean / sd;
        (sd * (-0.5 * z * z).exp() / TAU.sqrt() + mean * 0.5 * libm::erfc(-z / SQRT_2)).max(f64::MIN_POSITIVE)
    }
}
