//! The outputs of a model under a Gaussian belief.

use crn_linalg::{Cholesky, cholesky, dot, forward_substitute};
use crn_model::engine::{Binary, Node, Outputs, normal_quantile};
use crn_model::{Expr, Interval, Marginal, Model, Result, Symbol};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::gaussian::Gaussian;
use crate::lna::{degree, gradient};

/// Half the number of points at which an output that is not linear is evaluated.
const PAIRS: usize = 2048;

/// How one output is summarised.
#[derive(Debug)]
enum Rule {
    /// Exactly, from its slopes.
    Linear(Vec<(usize, Expr)>),
    /// Over fixed standard normal points, with a coordinate for each species that it uses.
    Points { species: Vec<usize>, points: Vec<f64>, is_polynomial: bool, has_jumps: bool },
}

/// The outputs that depend on the state or the time.
#[derive(Debug)]
pub struct GaussianOutputs {
    outputs: Outputs,
    rules: Vec<Rule>,
}

impl GaussianOutputs {
    /// The outputs of a lowered model.
    pub fn new(model: &Model) -> Self {
        let outputs = Outputs::new(model);
        let jumps = |node: &Node| match node {
            Node::Unary(operation, _) => operation.is_rounding(),
            Node::Binary(operation, ..) => operation.is_test() || matches!(operation, Binary::Mod | Binary::When),
            _ => false,
        };
        let rule = |output: &Expr| match degree(output) {
            Some(0 | 1) => Rule::Linear(gradient(output)),
            degree => Rule::Points {
                species: output.species().collect(),
                points: standard_points(output.species().count()),
                is_polynomial: degree.is_some(),
                has_jumps: degree.is_none() && output.nodes().iter().any(jumps),
            },
        };
        Self { rules: outputs.expressions().iter().map(rule).collect(), outputs }
    }

    /// A summary of each output. Its interval stops where the output does over counts that are not negative.
    pub fn summarise(
        &self,
        belief: &Gaussian,
        parameters: &[f64],
        inputs: &[f64],
        level: f64,
    ) -> Result<Vec<Marginal>> {
        let n = belief.mean.len();
        let summarise = |(k, (output, rule)): (usize, (&Expr, &Rule))| {
            let at = |expression: &Expr, state: &[f64]| expression.evaluate(state, parameters, inputs);
            let marginal = match rule {
                Rule::Linear(slopes) => {
                    let mean = self
                        .outputs
                        .marginal(k, &[at(output, &belief.mean)], &[1.0], level, |_, i| belief.mean[i])?
                        .mean;
                    let slopes: Vec<(usize, f64)> =
                        slopes.iter().map(|(i, slope)| (*i, at(slope, &belief.mean))).collect();
                    let terms = slopes
                        .iter()
                        .flat_map(|&(i, a)| slopes.iter().map(move |&(j, b)| a * b * belief.covariance[i * n + j]));
                    Marginal::normal(mean, terms.sum::<f64>().max(0.0).sqrt() + 0.0, level)
                }
                Rule::Points { species, points, is_polynomial, has_jumps } => {
                    let block: Vec<f64> = species
                        .iter()
                        .flat_map(|i| species.iter().map(move |j| belief.covariance[i * n + j]))
                        .collect();
                    let mut factor = Cholesky::default();
                    factor.factor(&block, species.len());
                    let place = |point: usize, counts: &mut Vec<f64>, state: &mut [f64]| {
                        let mut coordinates = points[point * species.len()..].iter();
                        counts.clear();
                        counts.extend(species.iter().map(|&i| belief.mean[i]));
                        factor.add_noise(|| coordinates.next().copied().unwrap_or(0.0), counts);
                        for (&i, &count) in species.iter().zip(&*counts) {
                            // A polynomial is defined everywhere, and its mean is exact if the points stay as they are.
                            let count = if *is_polynomial { count } else { count.max(0.0) };
                            state[i] = if *has_jumps { count.round() } else { count };
                        }
                    };
                    let (mut counts, mut state) = (Vec::new(), belief.mean.clone());
                    let mut value = |point| {
                        place(point, &mut counts, &mut state);
                        at(output, &state)
                    };
                    let values: Vec<f64> = (0..2 * PAIRS).map(&mut value).collect();
                    self.outputs.marginal(k, &values, &[1.0; 2 * PAIRS], level, |point, i| {
                        let mut state = belief.mean.clone();
                        place(point, &mut Vec::new(), &mut state);
                        state[i]
                    })?
                }
            };
            let range = output.range_with(|symbol| match symbol {
                Symbol::Species(_) => Interval::new(0.0, f64::INFINITY),
                _ => Interval::point(at(&symbol.into(), &[])),
            });
            let inside = |value: f64| value.max(range.low.min(marginal.mean)).min(range.high.max(marginal.mean));
            Ok(Marginal::new(marginal.mean, marginal.sd, [marginal.lower, marginal.median, marginal.upper].map(inside)))
        };
        self.outputs.expressions().iter().zip(&self.rules).enumerate().map(summarise).collect()
    }
}

/// A Latin hypercube and its mirror image, point after point, scaled so that its moments up to the third are exact.
fn standard_points(dimensions: usize) -> Vec<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    // The upper half of the quantiles, with alternating signs. The mirror image has the others.
    let quantile = |k: usize| normal_quantile(0.5 + 0.5 * (k as f64 + 0.5) / PAIRS as f64) * [1.0, -1.0][k % 2];
    let mut columns = vec![(0..PAIRS).map(quantile).collect::<Vec<f64>>(); dimensions];
    columns.iter_mut().for_each(|column| column.shuffle(&mut rng));
    let mut factor: Vec<f64> = columns.iter().flat_map(|a| columns.iter().map(|b| dot(a, b) / PAIRS as f64)).collect();
    cholesky(&mut factor, dimensions, 0.0);
    let mut points = Vec::with_capacity(2 * PAIRS * dimensions);
    for k in 0..PAIRS {
        let mut point: Vec<f64> = columns.iter().map(|column| column[k]).collect();
        forward_substitute(&factor, &mut point);
        points.extend(point.iter().copied().chain(point.iter().map(|coordinate| -coordinate)));
    }
    points
}
