//! The rate of observed events under a Gaussian belief, from which their likelihood is made.
//!
//! The density of a path is its survival times the rate of each jump. The rate of a reaction is its expected propensity.
//! A Gaussian belief reaches below zero, and its mean may lie there, so the expectation is of the positive part of the
//! propensity. Like the filter, it is linear in the hidden species about the deterministic path, where every propensity is
//! defined. It is exact where the propensity depends on observed species alone.

use std::f64::consts::{SQRT_2, TAU};
use std::ops::Range;
use std::sync::Arc;

use crn_kalman::lna::gradient;
use crn_kalman::tape::{Code, Tape};
use crn_linalg::packed;
use crn_model::Model;

use crate::layout::Layout;

#[derive(Debug)]
struct Channel {
    reaction: usize,
    /// The outputs that hold its gradient. The one before them is its propensity.
    slopes: Range<usize>,
    hidden: Vec<usize>,
}

/// The reactions that change an observed species.
#[derive(Clone, Debug)]
pub(crate) struct Intensity {
    channels: Arc<[Channel]>,
    tape: Tape,
    layout: Layout,
    observed: Vec<usize>,
    point: Vec<f64>,
}

impl Intensity {
    pub(crate) fn new(model: &Model, layout: Layout) -> Self {
        let observed: Vec<usize> = model.observations().iter().filter_map(|column| column.species()).collect();
        let (mut expressions, mut channels) = (Vec::new(), Vec::new());
        for (index, reaction) in model.reactions().iter().enumerate() {
            if observed.iter().any(|&species| reaction.change_of(species) != 0) {
                let slopes = gradient(reaction.propensity()).into_iter().filter(|(i, _)| !observed.contains(i));
                let (hidden, slopes): (Vec<_>, Vec<_>) = slopes.unzip();
                expressions.push(reaction.propensity().clone());
                let first = expressions.len();
                expressions.extend(slopes);
                channels.push(Channel { reaction: index, slopes: first..expressions.len(), hidden });
            }
        }
        Self {
            channels: channels.into(),
            tape: Tape::new(&Code::new(&expressions)),
            layout,
            observed,
            point: Vec::new(),
        }
    }

    pub(crate) fn bind(&mut self, parameters: &[f64], inputs: &[f64]) {
        self.tape.set_parameters(parameters);
        self.tape.set_inputs(inputs);
    }

    /// The summed rate of the `chosen` reactions at a state of the filter.
    pub(crate) fn of(&mut self, state: &[f64], chosen: impl Fn(usize) -> bool) -> f64 {
        let (triangle, deviation) = (&state[self.layout.variables..], &state[self.layout.deviation()..]);
        state[..self.layout.species].clone_into(&mut self.point);
        self.observed.iter().for_each(|&i| self.point[i] = (self.point[i] + deviation[i]).round());
        self.tape.evaluate(&self.point);
        let mut total = 0.0;
        for channel in self.channels.iter().filter(|channel| chosen(channel.reaction)) {
            let slopes = || channel.hidden.iter().zip(channel.slopes.clone()).map(|(&i, at)| (i, self.tape.output(at)));
            let shift: f64 = slopes().map(|(i, slope)| slope * deviation[i]).sum();
            let terms = slopes().flat_map(|(i, a)| slopes().map(move |(j, b)| a * b * triangle[packed(i, j)]));
            total += positive_part(self.tape.output(channel.slopes.start - 1) + shift, terms.sum());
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
