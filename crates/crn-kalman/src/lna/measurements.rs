//! The mean, the variance and the gradient of each measurement, as compiled expressions.
//!
//! A measurement with mean μ(x) and variance v(x) at the state x is predicted as E[μ], with variance H P Hᵀ + E[v], where
//! H is the gradient of μ and both expectations are taken to second order about the mean.

use std::sync::Arc;

use crn_linalg::packed;
use crn_model::engine::{Binary, Family, Graph, Node, Noise, Unary};
use crn_model::{Expr, Model, Observation, ObservationKind, Symbol};

use super::calculus::{gradient, linear_form};
use super::recorded::Recorder;
use crate::tape::Code;

/// The outputs of a column's code. Its gradient follows them.
pub(super) const MEAN: usize = 0;
pub(super) const NOISE: usize = 1;
/// Negative where the arguments of the noise define no distribution with a variance.
pub(super) const MARGIN: usize = 2;
pub(super) const GRADIENT: usize = 3;

#[derive(Debug)]
pub(super) struct Column {
    pub(super) code: Arc<Code>,
    /// The variables that its mean depends on.
    pub(super) support: Vec<usize>,
    pub(super) is_stream: bool,
    /// Whether its values are whole numbers.
    pub(super) is_whole: bool,
    /// The earlier columns whose noise is correlated with its own.
    pub(super) correlations: Vec<(usize, f64)>,
}

/// The compiled measurements of a model, with one column for each observation.
#[derive(Clone, Debug)]
pub struct ReadoutCode {
    pub(super) model: Model,
    pub(super) variables: usize,
    pub(super) columns: Arc<[Column]>,
    pub(super) recorder: Option<Box<Recorder>>,
}

impl ReadoutCode {
    /// The measurements of a state with this many variables. `sums[k]` is the variable that holds window or count k;
    /// leave it empty if there are none. Unless they are `noisy`, they are the signals alone.
    pub fn new(model: &Model, variables: usize, sums: &[Option<usize>], noisy: bool) -> Self {
        let response = |observation: &Observation, sum: usize| {
            observation.response().substitute(|symbol| (symbol == Symbol::Signal).then(|| Symbol::Species(sum).into()))
        };
        Self::compile(model, variables, sums, noisy, &response)
    }

    /// The same, where each sum is that of the present period, and is followed by those that its `lags` reach back to.
    pub(crate) fn with_periods(model: &Model, variables: usize, sums: &[Option<usize>], noisy: bool) -> Self {
        Self::compile(model, variables, sums, noisy, &|observation, sum| observation.lagged_response(|back| sum + back))
    }

    fn compile(
        model: &Model,
        variables: usize,
        sums: &[Option<usize>],
        noisy: bool,
        response: &dyn Fn(&Observation, usize) -> Expr,
    ) -> Self {
        let exact = Noise { family: Family::None, arguments: Vec::new(), recording: None };
        let signal = |(k, observation): (usize, &Observation)| match sums.get(k).copied().flatten() {
            Some(sum) => response(observation, sum),
            None => observation.signal().cloned().unwrap_or(0.0.into()),
        };
        let signals: Vec<Expr> = model.observations().iter().enumerate().map(signal).collect();
        let columns = model.observations().iter().enumerate().map(|(k, observation)| {
            let signal = &signals[k];
            let noise = if noisy { observation.noise() } else { &exact };
            let (mean, mut variance) = noise.moments();
            if matches!(noise.family, Family::Normal | Family::Laplace) {
                variance = square(&noise.arguments[0]);
            }
            let [mean, variance] = [mean, variance]
                .map(|moment| moment.substitute(|symbol| (symbol == Symbol::Signal).then(|| signal.clone())));
            let (support, slopes): (Vec<usize>, Vec<Expr>) = gradient(&mean).into_iter().unzip();
            let heads = [average(&mean, variables), average(&variance, variables), margin(noise)];
            let counts_firings = observation.kind() == ObservationKind::Count
                && observation.lags().is_empty()
                && *observation.response() == Symbol::Signal.into();
            Column {
                is_whole: noise.family.is_discrete() || (noise.family == Family::None && counts_firings),
                code: Code::new(heads.iter().chain(&slopes)),
                support,
                is_stream: observation.kind() == ObservationKind::Stream,
                correlations: observation.correlations().iter().copied().filter(|&(other, _)| other < k).collect(),
            }
        });
        Self {
            model: model.clone(),
            variables,
            columns: columns.collect(),
            recorder: Recorder::new(model, &signals).filter(|_| noisy).map(Box::new),
        }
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
