//! The joint distribution of a row's measurements with the state.
//!
//! A measurement with mean μ(x) and variance v(x) at the state x is predicted as E[μ], with variance H P Hᵀ + E[v], where
//! H is the gradient of μ and both expectations are taken to second order about the mean.

use std::sync::Arc;

use crn_linalg::packed;
use crn_model::engine::{Binary, Family, Graph, Measurement, Node, Noise, Step, Unary};
use crn_model::{Error, ErrorKind, Expr, Model, ObservationKind, Result, Symbol};
use crn_numerics::lanes::Real;

use super::process::{gradient, linear_form};
use crate::gaussian::Update;
use crate::tape::{Code, Tape};

/// The outputs of a column's code. Its gradient follows them.
const MEAN: usize = 0;
const NOISE: usize = 1;
/// Negative where the arguments of the noise define no distribution with a variance.
const MARGIN: usize = 2;
const GRADIENT: usize = 3;

#[derive(Debug)]
struct Column {
    code: Arc<Code>,
    /// The variables that its mean depends on.
    support: Vec<usize>,
    is_stream: bool,
    /// The earlier columns whose noise is correlated with its own.
    correlations: Vec<(usize, f64)>,
}

/// The compiled measurements of a model, with one column for each observation. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct ReadoutCode {
    model: Model,
    variables: usize,
    columns: Arc<[Column]>,
}

impl ReadoutCode {
    /// The measurements of a state with this many variables. `sums[k]` is the variable that holds window or count k;
    /// leave it empty if there are none. Unless they are `noisy`, they are the signals alone.
    pub fn new(model: &Model, variables: usize, sums: &[Option<usize>], noisy: bool) -> Self {
        let exact = Noise { family: Family::None, arguments: Vec::new(), recording: None };
        let columns = model.observations().iter().enumerate().map(|(k, observation)| {
            let signal = match sums.get(k).copied().flatten() {
                Some(sum) => Expr::from(Symbol::Species(sum)).binary(Binary::Add, observation.offset()),
                None => observation.signal().cloned().unwrap_or(0.0.into()),
            };
            let noise = if noisy { observation.noise() } else { &exact };
            let (mean, mut variance) = noise.moments();
            if matches!(noise.family, Family::Normal | Family::Laplace) {
                variance = square(&noise.arguments[0]);
            }
            let [mean, variance] = [mean, variance]
                .map(|moment| moment.substitute(|symbol| (symbol == Symbol::Signal).then(|| signal.clone())));
            let (support, slopes): (Vec<usize>, Vec<Expr>) = gradient(&mean).into_iter().unzip();
            let heads = [average(&mean, variables), average(&variance, variables), margin(noise)];
            Column {
                code: Code::new(heads.iter().chain(&slopes)),
                support,
                is_stream: observation.kind() == ObservationKind::Stream,
                correlations: observation.correlations().iter().copied().filter(|&(other, _)| other < k).collect(),
            }
        });
        Self { model: model.clone(), variables, columns: columns.collect() }
    }
}

/// E[f] to second order, in terms of the mean and the packed covariance of `n` variables.
fn average(f: &Expr, n: usize) -> Expr {
    let mut curvatures = Vec::new();
    for (i, slope) in gradient(f) {
        let lower = gradient(&slope).into_iter().filter(|&(j, _)| j <= i);
        curvatures.extend(lower.map(|(j, entry)| (if i == j { 0.5 } else { 1.0 }, entry, n + packed(i, j))));
    }
    linear_form(Some(f), curvatures.iter().map(|(weight, entry, position)| (*weight, entry, *position)))
}

/// The square of an sd. Roots are cancelled, because their curvature at zero is infinite and that of the square is not.
fn square(sd: &Expr) -> Expr {
    let mut graph = Graph::default();
    let (mut plain, mut squared) = (Vec::<u32>::new(), Vec::<u32>::new());
    for &node in sd.nodes() {
        let at = |list: &[u32], operand: u32| list[operand as usize];
        let value = match node {
            Node::Number(value) => graph.number(value),
            Node::Symbol(symbol) => graph.symbol(symbol),
            Node::Unary(operation, x) => graph.unary(operation, at(&plain, x)),
            Node::Binary(operation, a, b) => graph.binary(operation, at(&plain, a), at(&plain, b)),
        };
        let square = match node {
            Node::Unary(Unary::Sqrt, x) => at(&plain, x),
            Node::Unary(Unary::Abs, x) => at(&squared, x),
            Node::Binary(operation @ (Binary::Mul | Binary::Div), a, b) => {
                graph.binary(operation, at(&squared, a), at(&squared, b))
            }
            Node::Binary(Binary::Pow, a, b) => {
                let doubled = graph.binary(Binary::Add, at(&plain, b), at(&plain, b));
                graph.binary(Binary::Pow, at(&plain, a), doubled)
            }
            _ => graph.binary(Binary::Mul, value, value),
        };
        plain.push(value);
        squared.push(square);
    }
    graph.finish(squared[squared.len() - 1])
}

/// The least of what must not be negative. An argument that depends on the state is not judged at a mere mean.
fn margin(noise: &Noise) -> Expr {
    let mut margin = Expr::from(1.0);
    for (index, argument) in noise.arguments.iter().enumerate() {
        if argument.symbols().any(|symbol| matches!(symbol, Symbol::Signal | Symbol::Species(_)))
            && noise.family != Family::Student
        {
            continue;
        }
        let room = match (noise.family, index) {
            (Family::Student, 0) => argument.binary(Binary::Sub, &2.0_f64.next_up().into()),
            (Family::Student, _) if argument.symbols().any(|symbol| symbol == Symbol::Signal) => continue,
            (Family::NegBinomial, _) => argument.binary(Binary::Sub, &f64::MIN_POSITIVE.into()),
            (Family::Binomial, _) => argument.binary(Binary::Min, &Expr::from(1.0).binary(Binary::Sub, argument)),
            _ => argument.clone(),
        };
        margin = margin.binary(Binary::Min, &room.substitute(|symbol| (symbol == Symbol::Signal).then(|| 1.0.into())));
    }
    margin
}

/// Evaluates a [`ReadoutCode`] at states that hold a mean and then its packed covariance.
#[derive(Clone, Debug)]
pub struct Readout<T = f64> {
    code: ReadoutCode,
    tapes: Vec<Tape<T>>,
    /// The k×n gradients of the means, and the variance of each noise.
    gradients: Vec<T>,
    noise: Vec<T>,
    /// The joint distribution that was predicted last, with a measurement for each observation of the model.
    pub update: Update<T>,
}

impl<T: Real> Readout<T> {
    /// Call [`set_parameters`](Self::set_parameters) before use.
    pub fn new(code: &ReadoutCode) -> Self {
        let (n, k) = (code.variables, code.columns.len());
        let tapes = code.columns.iter().map(|column| Tape::new(&column.code)).collect();
        let (gradients, noise) = (vec![T::ZERO; k * n], vec![T::ZERO; k]);
        Self { code: code.clone(), tapes, gradients, noise, update: Update::new(n, k) }
    }

    /// Gives every lane the same parameters.
    pub fn set_parameters(&mut self, parameters: &[f64]) {
        self.tapes.iter_mut().for_each(|tape| tape.set_parameters(parameters));
    }

    /// Whether column `k` is a stream, which sees the inputs that were held and grows with its span.
    pub(crate) fn is_stream(&self, k: usize) -> bool {
        self.code.columns[k].is_stream
    }

    /// Begins column `k` afresh, with a measured value.
    #[inline(always)]
    pub(crate) fn open(&mut self, k: usize, value: T) {
        (self.update.value[k], self.update.mean[k], self.noise[k]) = (value, T::ZERO, T::ZERO);
        for &i in &self.code.columns[k].support {
            self.gradients[k * self.code.variables + i] = T::ZERO;
        }
    }

    /// Adds `weight` times the distribution of column `k`. The result is negative or NaN where the distribution is not
    /// valid.
    #[inline(always)]
    pub(crate) fn add(&mut self, k: usize, state: &[T], inputs: &[T], weight: T) -> T {
        let tape = &mut self.tapes[k];
        tape.set_inputs(inputs);
        tape.evaluate(state);
        self.update.mean[k] += weight * tape.output(MEAN);
        self.noise[k] += weight * tape.output(NOISE).at_least(T::ZERO);
        let mut total = self.update.mean[k] + self.noise[k];
        for (&i, output) in self.code.columns[k].support.iter().zip(GRADIENT..) {
            self.gradients[k * self.code.variables + i] += weight * tape.output(output);
            total += tape.output(output);
        }
        tape.output(MARGIN) + total * T::ZERO
    }

    /// Completes [`update`](Self::update) once every column has been added.
    #[inline(always)]
    pub(crate) fn couple(&mut self, state: &[T]) {
        let (n, count) = (self.code.variables, self.code.columns.len());
        let (triangle, update) = (&state[n..], &mut self.update);
        for (k, column) in self.code.columns.iter().enumerate() {
            let gradient = &self.gradients[k * n..][..n];
            for (j, cross) in update.cross[k * n..][..n].iter_mut().enumerate() {
                let mut sum = T::ZERO;
                for &i in &column.support {
                    sum += gradient[i] * triangle[packed(i, j)];
                }
                *cross = sum;
            }
            for l in 0..=k {
                let mut sum = if l == k { self.noise[k] } else { T::ZERO };
                for &i in &column.support {
                    sum += gradient[i] * update.cross[l * n + i];
                }
                update.covariance[k * count + l] = sum;
            }
            for &(l, correlation) in &column.correlations {
                update.covariance[k * count + l] +=
                    T::splat(correlation) * (self.noise[k] * self.noise[l]).map(f64::sqrt);
            }
            update.magnitude[k] = T::ZERO;
            for &i in &column.support {
                update.magnitude[k] += gradient[i] * gradient[i] * triangle[packed(i, i)];
            }
        }
    }
}

impl Readout {
    /// Fills [`update`](Self::update) with the measurements of `step`. The others are missing.
    pub fn predict(&mut self, step: &Step, state: &[f64]) -> Result<()> {
        (0..self.tapes.len()).for_each(|k| self.open(k, f64::NAN));
        for measurement in step.measurements {
            let k = measurement.observation;
            self.update.value[k] = measurement.value;
            let add = |readout: &mut Self, inputs: &[f64], weight| match readout.add(k, state, inputs, weight) {
                margin if margin >= 0.0 => Ok(()),
                _ => Err(readout.invalid(measurement, state)),
            };
            match &measurement.stretches[..] {
                _ if !self.is_stream(k) => add(self, step.inputs, 1.0)?,
                [] => add(self, step.held, measurement.span)?,
                stretches => stretches.iter().try_for_each(|(length, inputs)| add(self, inputs, *length))?,
            }
        }
        self.couple(state);
        Ok(())
    }

    /// Moves the predicted means along their gradients, for a state that lies `deviation` from the one predicted at.
    pub fn shift(&mut self, deviation: &[f64]) {
        for (mean, gradient) in self.update.mean.iter_mut().zip(self.gradients.chunks_exact(deviation.len().max(1))) {
            *mean += crn_linalg::dot(gradient, deviation);
        }
    }

    fn invalid(&self, measurement: &Measurement, state: &[f64]) -> Error {
        let (model, k) = (&self.code.model, measurement.observation);
        let (name, family) = (model.observations()[k].name(), model.observations()[k].noise().family);
        let (kind, fault, help) = match family {
            _ if self.tapes[k].output(MARGIN) >= 0.0 => {
                let fault = format!("is not finite at the mean, {}", model.describe_state(|i| state[i]));
                (ErrorKind::Model, fault, "look for a division by zero or a log of zero in its signal or noise")
            }
            Family::Student => (
                ErrorKind::Unsupported,
                "has no variance, which a Gaussian method needs".into(),
                "give `student` a nu above 2 and a positive scale, or use the method `ffsp` or `particle`",
            ),
            Family::Binomial => (ErrorKind::Model, "has a p outside 0 to 1".into(), "check the parameter values"),
            Family::NegBinomial => {
                (ErrorKind::Model, "has a size that is not positive".into(), "check the parameter values")
            }
            _ => (ErrorKind::Model, "has an sd that is negative or not a number".into(), "check the parameter values"),
        };
        Error::new(kind, format!("the measurement `{name}` {fault}")).with_help(help)
    }
}
