//! The rate of observed events under a Gaussian belief, from which their likelihood is made.
//!
//! The density of a path is its survival times the rate of each jump. The rate of a reaction is its expected propensity.
//! A Gaussian belief reaches below zero, and its mean may lie there, so the expectation is of the positive part of the
//! propensity. Like the filter, it is linear in the hidden species about the deterministic path, where every propensity is
//! defined. It is exact where the propensity depends on observed species alone.

use std::f64::consts::{SQRT_2, TAU};
use std::ops::Range;
use std::sync::Arc;

use crn_kalman::dual::Number;
use crn_kalman::lna::gradient;
use crn_kalman::tape::{Code, Tape};
use crn_linalg::packed;
use crn_model::Model;
use crn_model::engine::Step;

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
pub(crate) struct Intensity<T = f64> {
    channels: Arc<[Channel]>,
    tape: Tape<T>,
    layout: Layout,
    observed: Vec<usize>,
    point: Vec<T>,
    model: Model,
    /// The parameters and the inputs, if a burst adds to an observed species.
    bound: Option<(Vec<f64>, Vec<f64>)>,
    /// For each channel, the sizes of its bursts at which it changes no observed species. Empty if there are none.
    silent: Vec<Vec<Option<f64>>>,
}

impl<T: Number> Intensity<T> {
    pub(crate) fn new(model: &Model, layout: Layout) -> Self {
        let observed: Vec<usize> = model.observations().iter().filter_map(|column| column.species()).collect();
        let (mut expressions, mut channels) = (Vec::new(), Vec::new());
        for (index, reaction) in model.reactions().iter().enumerate() {
            if reaction.directions().flatten().any(|(species, _)| observed.contains(&species)) {
                let slopes = gradient(reaction.propensity()).into_iter().filter(|(i, _)| !observed.contains(i));
                let (hidden, slopes): (Vec<_>, Vec<_>) = slopes.unzip();
                expressions.push(reaction.propensity().clone());
                let first = expressions.len();
                expressions.extend(slopes);
                channels.push(Channel { reaction: index, slopes: first..expressions.len(), hidden });
            }
        }
        let bursts = model.reactions().iter().flat_map(|reaction| reaction.bursts());
        let has_bursts = bursts.flat_map(|burst| &burst.species).any(|(species, _)| observed.contains(species));
        Self {
            model: model.clone(),
            bound: has_bursts.then(Default::default),
            silent: vec![Vec::new(); channels.len()],
            channels: channels.into(),
            tape: Tape::new(&Code::new(&expressions)),
            layout,
            observed,
            point: Vec::new(),
        }
    }

    pub(crate) fn bind(&mut self, parameters: &[T::Parameter], inputs: &[T]) {
        self.tape.set_parameters(parameters);
        self.bound
            .iter_mut()
            .for_each(|bound| bound.0 = parameters.iter().map(|&value| T::parameter(value).get(0)).collect());
        self.set_inputs(inputs);
    }

    pub(crate) fn set_inputs(&mut self, inputs: &[T]) {
        self.tape.set_inputs(inputs);
        self.bound.iter_mut().for_each(|bound| bound.1 = inputs.iter().map(|input| input.get(0)).collect());
    }

    /// Whether a burst adds to an observed species. The probabilities of its sizes carry no derivatives.
    pub(crate) fn has_bursts(&self) -> bool {
        self.bound.is_some()
    }

    /// A burst of 0, or one that only makes up for a reactant, is no event.
    pub(crate) fn find_silent_sizes(&mut self, step: &Step) {
        for (channel, silent) in self.channels.iter().zip(&mut self.silent).filter(|_| self.bound.is_some()) {
            *silent = Step { jump: &[], ..*step }.burst_sizes(&self.model.reactions()[channel.reaction]);
        }
    }

    /// The rate of any event, at a state of the filter.
    pub(crate) fn total(&mut self, state: &[T]) -> T {
        self.sum(state, |this, k, reaction| match &this.silent[k][..] {
            [] => 1.0,
            sizes => 1.0 - this.probability(reaction, sizes),
        })
    }

    /// The rate of the jump that ends `step`.
    pub(crate) fn of_jump(&mut self, state: &[T], step: &Step) -> T {
        self.sum(state, |this, _, reaction| match step.explanations(&this.model).any(|j| j == reaction) {
            true if this.bound.is_some() => {
                this.probability(reaction, &step.burst_sizes(&this.model.reactions()[reaction]))
            }
            explains => f64::from(explains),
        })
    }

    /// The probability that the bursts of a reaction have the sizes that are given.
    fn probability(&self, reaction: usize, sizes: &[Option<f64>]) -> f64 {
        let Some((parameters, inputs)) = &self.bound else { return 1.0 };
        let point: Vec<f64> = self.point.iter().map(|count| count.get(0)).collect();
        let given = self.model.reactions()[reaction]
            .bursts()
            .iter()
            .zip(sizes)
            .filter_map(|(burst, size)| Some((burst, (*size)?)));
        let logs = given.map(|(burst, size)| {
            burst.size.map(|argument| argument.evaluate(&point, parameters, inputs).max(0.0)).log_probability(size)
        });
        logs.sum::<f64>().exp()
    }

    /// The rates of the channels, each times the `share` that is given for its position and its reaction.
    fn sum(&mut self, state: &[T], share: impl Fn(&Self, usize, usize) -> f64) -> T {
        let (triangle, deviation) = (&state[self.layout.variables..], &state[self.layout.deviation()..]);
        state[..self.layout.species].clone_into(&mut self.point);
        self.observed.iter().for_each(|&i| self.point[i] = (self.point[i] + deviation[i]).map(f64::round));
        self.tape.evaluate(&self.point);
        let mut total = T::ZERO;
        let shares = self.channels.iter().enumerate().map(|(k, channel)| (channel, share(self, k, channel.reaction)));
        for (channel, share) in shares.filter(|&(_, share)| share != 0.0) {
            let slopes = || channel.hidden.iter().zip(channel.slopes.clone()).map(|(&i, at)| (i, self.tape.output(at)));
            let shift = slopes().fold(T::ZERO, |sum, (i, slope)| sum + slope * deviation[i]);
            let terms = slopes().flat_map(|(i, a)| slopes().map(move |(j, b)| a * b * triangle[packed(i, j)]));
            let (mean, variance) =
                (self.tape.output(channel.slopes.start - 1) + shift, terms.fold(T::ZERO, |sum, term| sum + term));
            total += T::splat(share) * mean.chain(variance, positive_part, slopes_of_positive_part);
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

/// Its derivatives by the mean and by the variance.
fn slopes_of_positive_part(mean: f64, variance: f64) -> [f64; 2] {
    if variance <= 0.0 {
        return [f64::from(mean >= 0.0), 0.0];
    }
    let z = mean / variance.sqrt();
    [0.5 * libm::erfc(-z / SQRT_2), 0.5 * (-0.5 * z * z).exp() / (TAU * variance).sqrt()]
}
