//! The parameters that have a `spread`, and the runs of any method mixed over their values.

use std::collections::BTreeMap;

use crn_model::engine::stream_seed;
use crn_model::{
    Error, ErrorKind, Estimate, Inference, Marginal, Model, ObservationKind, Parameters, Path, Request, Result,
};

use super::combs::counts_with;
use super::mixture;
use super::predictions::{self, Weighing};
use super::quadrature::{Integral, Node, Rule};
use crate::wording::rough;

/// How far below its peak the integrand is followed: further for moments, which weight the upper tail.
const LIKELIHOOD_DEPTH: f64 = 9.0;
const ESTIMATE_DEPTH: f64 = 12.0;

/// The nodes up to which the spacing is also narrowed for the sake of the quantiles.
const SMOOTHING_NODES: usize = 150;

#[derive(Clone)]
pub(crate) struct RandomEffects {
    pub(super) model: Model,
    rule: Rule,
    /// Whether the method works on whole counts.
    counts: bool,
}

/// What a method gave for one cell at one node.
pub(super) struct Run {
    /// After an error, the estimates up to it.
    pub inference: Inference,
    pub error: Option<Error>,
    /// The log-likelihood before the first of the estimates.
    pub before: f64,
}

impl Run {
    pub(super) fn of(result: Result<Inference>) -> Self {
        let error = result.as_ref().err().cloned();
        Self { inference: result.unwrap_or_default(), error, before: 0.0 }
    }

    /// The log-likelihood of the record up to a time, which may be infinite.
    fn log_likelihood(&self, time: f64) -> f64 {
        match (&self.error, self.inference.at(time).filter(|_| time.is_finite())) {
            _ if time == f64::NEG_INFINITY => self.before,
            (_, Some(estimate)) => estimate.log_likelihood.unwrap_or(f64::NAN),
            (None, None) => self.inference.log_likelihood,
            (Some(error), None) if error.time().is_some_and(|failed| time < failed) => f64::NAN,
            (Some(error), None) => failure_term(error),
        }
    }
}

fn failure_term(error: &Error) -> f64 {
    if error.is_zero_likelihood() { f64::NEG_INFINITY } else { f64::NAN }
}

/// An integral for a cell, given its record up to a time.
struct Task {
    cell: usize,
    time: f64,
    integral: Integral,
}

type Runs = BTreeMap<Node, Run>;

/// Something for each of some cells, at a node.
type AtNode<'a, T> = &'a mut dyn FnMut(Node, &[usize]) -> Result<Vec<T>>;

/// Runs a method at a node, on some of the cells.
pub(super) type Runner<'a> = &'a mut dyn FnMut(Node, &[usize], &Request) -> Vec<Run>;

/// Finishes the integrals. The coarsest go first, so that cells which need the same node ask for it together.
fn integrate(tasks: &mut [Task], runs: &mut [Runs], run: AtNode<Run>) -> Result<()> {
    let stage = |task: &Task| (!task.integral.wanted().is_empty()).then(|| task.integral.coarseness());
    while let Some(coarsest) = tasks.iter().filter_map(stage).max() {
        let mut missing = BTreeMap::<Node, Vec<usize>>::new();
        for task in tasks.iter().filter(|task| stage(task) == Some(coarsest)) {
            for node in task.integral.wanted().iter().filter(|node| !runs[task.cell].contains_key(*node)) {
                let cells = missing.entry(*node).or_default();
                cells.extend((cells.last() != Some(&task.cell)).then_some(task.cell));
            }
        }
        for (node, cells) in missing {
            cells.iter().zip(run(node, &cells)?).for_each(|(&cell, run)| _ = runs[cell].insert(node, run));
        }
        for task in tasks.iter_mut().filter(|task| stage(task) == Some(coarsest)) {
            task.integral.supply(|node| runs[task.cell][&node].log_likelihood(task.time));
        }
    }
    Ok(())
}

/// The estimates at a time, with the weights of an integral.
fn weighted<'a>(integral: &Integral, runs: &'a Runs, time: f64) -> Vec<(f64, &'a Estimate)> {
    let parts: Vec<_> = integral.weights().filter_map(|(node, w)| Some((w, runs[&node].inference.at(time)?))).collect();
    let total: f64 = parts.iter().map(|part| part.0).sum();
    parts.into_iter().map(|(weight, estimate)| (weight / total, estimate)).collect()
}

impl RandomEffects {
    /// Nothing if the model has no `spread`.
    pub(crate) fn of(model: &Model, tolerance: Option<f64>, counts: bool, is_noisy: bool) -> Option<Self> {
        let effects = model.variations().iter().filter(|variation| variation.spread.is_some()).count();
        let rule =
            Rule { effects, tolerance: tolerance.unwrap_or(0.01), depth: ESTIMATE_DEPTH, is_noisy, combs: [false; 3] };
        (effects > 0).then(|| Self { model: model.clone(), rule, counts })
    }

    /// The name, the position and the spread of each parameter that has one.
    fn effects(&self, parameters: &Parameters) -> impl Iterator<Item = (&str, usize, f64)> {
        self.model.variations().iter().filter_map(|variation| {
            Some((
                variation.name.as_str(),
                variation.position,
                variation.spread.as_ref()?.evaluate(&[], parameters, &[]),
            ))
        })
    }

    fn rule_at(&self, parameters: &Parameters) -> Rule {
        let (mut rule, extremes) = (self.rule, [-3.0, 3.0].map(|effect| self.scaled(parameters, |_| effect)));
        for (comb, (_, position, spread)) in rule.combs.iter_mut().zip(self.effects(parameters)) {
            *comb = self.counts && spread > 0.0 && extremes.iter().any(|own| counts_with(&self.model, own, position));
        }
        rule
    }

    pub(crate) fn check(&self, parameters: &Parameters) -> Result<()> {
        self.model.check_parameters(parameters)?;
        match self.effects(parameters).find(|(.., spread)| !(0.0..f64::INFINITY).contains(spread)) {
            Some((name, _, spread)) => Err(Error::new(ErrorKind::Model, format!("the spread of `{name}` is {spread}"))
                .with_help("it is the sd of the logarithm between cells, so it must be 0 or more")),
            None => Ok(()),
        }
    }

    /// The parameters of a cell, from its standard normal value of each effect.
    pub(crate) fn scaled(&self, parameters: &Parameters, effect: impl Fn(usize) -> f64) -> Parameters {
        let mut own = parameters.clone();
        for (axis, (_, position, spread)) in self.effects(parameters).enumerate() {
            own[position] *= (spread * effect(axis)).exp();
        }
        own
    }

    pub(super) fn coordinate(&self, node: Node, axis: usize) -> f64 {
        self.rule.coordinate(node, axis)
    }

    pub(super) fn at(&self, parameters: &Parameters, node: Node) -> Parameters {
        self.scaled(parameters, |axis| self.rule.coordinate(node, axis))
    }

    /// Each node has its own random numbers, so that their noise averages out.
    pub(super) fn seed(seed: u64, node: Node) -> u64 {
        node.iter().fold(seed, |seed, &place| stream_seed(seed, "node", place as u64))
    }

    /// The logarithm of an integral, or the error of the node that spoils it.
    fn log_value(&self, integral: &Integral, runs: &Runs, parameters: &Parameters) -> Result<f64> {
        integral.log_value().map_err(|node| {
            let unknown = || Error::new(ErrorKind::Numerical, "the likelihood is not a number");
            let error = runs[&node].error.clone().unwrap_or_else(unknown);
            if node == [0; 3] {
                return error;
            }
            let own = self.at(parameters, node);
            let values = self.effects(parameters).map(|(name, at, _)| format!("{name} = {}", rough(own[at])));
            let place = format!("this is at {}, which the `spread` reaches", values.collect::<Vec<_>>().join(", "));
            let help = error.help().map_or(place.clone(), |help| format!("{place}; {help}"));
            error.with_help(help)
        })
    }

    /// The log-likelihood of each of some cells, with its integral. `terms` gives that of some of them at a node.
    pub(super) fn log_likelihoods(
        &self,
        parameters: &Parameters,
        cells: usize,
        terms: AtNode<Result<f64>>,
    ) -> Result<Vec<Result<(f64, Integral)>>> {
        self.check(parameters)?;
        let integral = Integral::new(Rule { depth: LIKELIHOOD_DEPTH, ..self.rule_at(parameters) });
        let mut tasks: Vec<_> =
            (0..cells).map(|cell| Task { cell, time: f64::INFINITY, integral: integral.clone() }).collect();
        let mut runs: Vec<Runs> = (0..cells).map(|_| Runs::new()).collect();
        let run = |term: Result<f64>| Run::of(term.map(|term| Inference::new("", term, Vec::new())));
        integrate(&mut tasks, &mut runs, &mut |node, cells| Ok(terms(node, cells)?.into_iter().map(run).collect()))?;
        let finish =
            |(task, runs): (Task, &Runs)| Ok((self.log_value(&task.integral, runs, parameters)?, task.integral));
        Ok(tasks.into_iter().zip(&runs).map(finish).collect())
    }

    /// The result of each of some cells. With `request.smooth`, one set of weights serves all of a cell's estimates.
    pub(super) fn mix(
        &self,
        parameters: &Parameters,
        cells: usize,
        request: &Request,
        runner: Runner,
    ) -> Result<Vec<Result<Inference>>> {
        self.check(parameters)?;
        let mut own = request.clone().paths(0).pmf(request.pmf || self.counts);
        own.is_mixed = true;
        let mut run = |node: Node, cells: &[usize]| {
            own.seed = Self::seed(request.seed, node);
            let runs = runner(node, cells, &own);
            let species = runs.iter().flat_map(|run| &run.inference.estimates).flat_map(|estimate| &estimate.species);
            own.pmf &=
                request.pmf || node != [0; 3] || !self.rule.is_noisy || species.clone().all(|m| m.sd < mixture::WIDE);
            request.monitor.advance(0).map(|()| runs)
        };
        let rule = self.rule_at(parameters);
        let task = |cell, time| Task { cell, time, integral: Integral::new(rule) };
        let mut runs: Vec<Runs> = (0..cells).map(|_| Runs::new()).collect();
        let mut whole: Vec<Task> = (0..cells).map(|cell| task(cell, f64::INFINITY)).collect();
        integrate(&mut whole, &mut runs, &mut run)?;

        // For each cell: an integral before its estimates, one at each of them, and the whole. Not all are needed.
        let mut tasks = Vec::new();
        for whole in whole {
            let complete =
                runs[whole.cell].values().find(|run| run.error.is_none() && whole.integral.log_value().is_ok());
            let times = complete.iter().flat_map(|run| &run.inference.estimates).map(|estimate| estimate.time);
            tasks.extend(request.predictions.then(|| task(whole.cell, f64::NEG_INFINITY)));
            tasks.extend(times.filter(|_| request.predictions || !request.smooth).map(|time| task(whole.cell, time)));
            tasks.push(whole);
        }
        loop {
            integrate(&mut tasks, &mut runs, &mut run)?;
            tasks.iter_mut().for_each(|task| self.narrow(task, &runs[task.cell], request));
            if tasks.iter().all(|task| task.integral.wanted().is_empty()) {
                break;
            }
        }
        let conclude = |tasks: &[Task]| {
            let (cell, whole) = (tasks[0].cell, &tasks[tasks.len() - 1].integral);
            let mut inference = self.conclude(tasks, &runs[cell], parameters, request)?;
            inference.paths =
                paths(whole, &inference.cell, request, &mut |node, own| runner(node, &[cell], own).remove(0))?;
            Ok(inference)
        };
        Ok(tasks.chunk_by(|a, b| a.cell == b.cell).map(conclude).collect())
    }

    /// Halves a spacing at which neighbouring nodes give distributions that lie apart, whose mixture would be a comb.
    fn narrow(&self, task: &mut Task, runs: &Runs, request: &Request) {
        let Task { time, integral, .. } = task;
        let Some((heaviest, _)) = integral.weights().max_by(|a, b| a.1.total_cmp(&b.1)) else { return };
        if !self.rule.is_lattice() || integral.nodes() > SMOOTHING_NODES {
            return;
        }
        let estimates = &runs[&heaviest].inference.estimates;
        let after = estimates.partition_point(|estimate| estimate.time <= *time);
        let reported = match request.smooth {
            true if *time == f64::INFINITY => 0..after,
            false if time.is_finite() => after.saturating_sub(1)..after,
            _ => after..after,
        };
        type Quantity = Box<dyn Fn(&Estimate) -> (f64, f64)>;
        let mut quantities: Vec<(usize, Quantity)> = Vec::new();
        for (k, i) in reported.flat_map(|k| (0..estimates[k].species.len()).map(move |i| (k, i))) {
            quantities.push((k, Box::new(move |estimate| (estimate.species[i].mean, estimate.species[i].sd))));
        }
        for i in 0..estimates.get(after).map_or(0, |next| next.predictions.len()) {
            quantities.push((after, Box::new(move |next| (next.predictions[i].mean, next.predictions[i].sd))));
        }
        let is_comb = |axis: usize, (k, quantity): &(usize, Quantity)| {
            let at = |node: Node| runs.get(&node)?.inference.estimates.get(*k).map(quantity);
            let (mut parts, mut gaps, mut within) = (Vec::new(), 0.0, 0.0);
            for (node, weight) in integral.weights() {
                let Some((mean, sd)) = at(node) else { continue };
                gaps += at(integral.neighbour(node, axis, 1)).map_or(0.0, |next| weight * (next.0 - mean).powi(2));
                within += weight * sd * sd;
                parts.push((weight, mean, sd));
            }
            let (mean, sd) = mixture::moments(parts.into_iter());
            gaps.sqrt() > (1.3 * within.sqrt()).max(0.15 * sd).max(1e-6 * mean.abs())
        };
        if let Some(axis) = (0..self.rule.effects).find(|&axis| quantities.iter().any(|one| is_comb(axis, one))) {
            integral.refine(axis);
        }
    }

    /// The cell's own value of each parameter.
    fn own_values(&self, integral: &Integral, parameters: &Parameters, level: f64) -> Vec<Marginal> {
        let marginal = |(axis, (_, position, spread)): (usize, (&str, usize, f64))| {
            let value = |effect: f64| parameters[position] * (spread * effect).exp();
            let nodes: Vec<_> =
                integral.weights().map(|(node, w)| (w, value(self.rule.coordinate(node, axis)), 0.0)).collect();
            let (mean, sd) = mixture::moments(nodes.into_iter());
            let points = integral.marginal(axis);
            let total: f64 = points.iter().map(|point| point.1).sum();
            let quantile = |p: f64| {
                let mut left = total * if parameters[position] < 0.0 { 1.0 - p } else { p } - 0.5 * points[0].1;
                for pair in points.windows(2) {
                    let mass = 0.5 * (pair[0].1 + pair[1].1);
                    if left < mass {
                        return value(pair[0].0 + (pair[1].0 - pair[0].0) * (left / mass).max(0.0));
                    }
                    left -= mass;
                }
                value(points[points.len() - 1].0)
            };
            Marginal::new(mean, sd, mixture::probabilities(level).map(quantile))
        };
        self.effects(parameters).enumerate().map(marginal).collect()
    }

    fn conclude(&self, tasks: &[Task], runs: &Runs, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let whole = &tasks[tasks.len() - 1].integral;
        let log_likelihood = self.log_value(whole, runs, parameters)?;
        let (heaviest, _) = whole.weights().max_by(|a, b| a.1.total_cmp(&b.1)).expect("a finite integral has a weight");
        let typical = &runs[&heaviest].inference;
        let given = |time: f64| &tasks[tasks.partition_point(|task| task.time < time)].integral;
        let mut inference = Inference::new(&typical.cell, log_likelihood, Vec::new());
        let mut previous = f64::NEG_INFINITY;
        for time in typical.estimates.iter().map(|estimate| estimate.time) {
            let integral = if request.smooth { whole } else { given(time) };
            let so_far = self.log_value(given(time), runs, parameters)?;
            let parts = weighted(integral, runs, time);
            let mut estimate = mixture::estimate(&parts, request.level, self.counts);
            if request.predictions || request.forecasts {
                let before = weighted(given(previous), runs, time);
                predictions::mix(&before, &parts, Weighing::ByLikelihood, request).put_in(&mut estimate);
            }
            // The nodes that suit the row itself give its likelihood better than those from before it.
            if let ([only], false) = (&mut estimate.predictions[..], self.model.observes(ObservationKind::Events)) {
                only.log_likelihood = so_far - self.log_value(given(previous), runs, parameters)?;
            }
            if request.firings {
                estimate.firings = mixture::firings(&weighted(whole, runs, time));
            }
            estimate.log_likelihood = (tasks.len() > 1).then_some(so_far);
            estimate.spreads = self.own_values(integral, parameters, request.level);
            estimate.pmfs.truncate(if request.pmf { usize::MAX } else { 0 });
            inference.estimates.push(estimate);
            previous = time;
        }

        // The other nodes fit the data worse by design, so only the likeliest one's doubts are passed on.
        let mut diagnostics = typical.diagnostics.clone();
        let parts = || whole.weights().map(|(node, weight)| (weight, &runs[&node].inference.diagnostics));
        diagnostics.error_bound = None;
        diagnostics.leak = parts().map(|(weight, part)| Some(weight * part.leak?)).sum();
        diagnostics.states = parts().filter_map(|(_, part)| part.states).max();
        let variance: Option<f64> =
            parts().map(|(weight, part)| Some((weight * part.log_likelihood_se?).powi(2))).sum();
        diagnostics.log_likelihood_se = variance.map(f64::sqrt);
        let error = tasks.iter().map(|task| task.integral.error()).fold(0.0, f64::max);
        (diagnostics.nodes, diagnostics.integration_error) = (Some(runs.len()), Some(error));
        if error > if self.rule.is_noisy { 0.5 } else { (5.0 * self.rule.tolerance).max(0.05) } {
            diagnostics.warnings.push(format!(
                "the integral over the `spread` is rough: leaving out half of its {} nodes changes the likelihood by {}%",
                runs.len(),
                rough(100.0 * error)
            ));
        }
        if tasks.iter().any(|task| task.integral.may_miss_peaks()) {
            diagnostics.warnings.push(
                "the likelihood has several peaks over the `spread`, as when the noise is smaller than the signal of one \
                 molecule, and the integral may miss some; use `ffsp` with a single `spread`, or `by = \"cell\"`"
                    .into(),
            );
        }
        inference.diagnostics = diagnostics;
        Ok(inference)
    }
}

/// Draws a node for each path by its weight, and then the path from the run at that node.
fn paths(
    integral: &Integral,
    cell: &str,
    request: &Request,
    run: &mut dyn FnMut(Node, &Request) -> Run,
) -> Result<Vec<Path>> {
    let (nodes, weights): (Vec<Node>, Vec<f64>) = integral.weights().unzip();
    let mut drawn = BTreeMap::<Node, Vec<usize>>::new();
    for path in 0..request.paths {
        let picked = mixture::pick(weights.iter().copied(), stream_seed(!request.seed, cell, path as u64));
        drawn.entry(nodes[picked]).or_default().push(path);
    }
    let mut paths = vec![Path::default(); request.paths];
    for (node, places) in drawn {
        let Run { inference, error, .. } =
            run(node, &request.clone().paths(places.len()).seed(RandomEffects::seed(request.seed, node)));
        error.map_or(Ok(()), Err)?;
        places.into_iter().zip(inference.paths).for_each(|(place, path)| paths[place] = path);
    }
    paths.retain(|path| !path.times().is_empty());
    Ok(paths)
}
