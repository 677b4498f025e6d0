//! Which species are exact, and where everything else stands in a component's Gaussian.

use std::ops::Range;

use crn_kalman::lna::Process;
use crn_model::engine::{CountDistribution, Interventions, Program};
use crn_model::{Error, ErrorKind, Expr, Model, Observation, Reaction, Result, Symbol};

/// The Gaussian variables of one component, lags included.
const MAX_VARIABLES: usize = 500;

/// The variables of a window or count.
#[derive(Clone, Debug)]
pub(crate) struct Sum {
    pub observation: usize,
    /// The period that is running.
    pub variable: usize,
    /// The earlier periods, the latest first.
    pub earlier: Range<usize>,
}

impl Sum {
    /// The variable of each period, the running one first.
    pub(crate) fn periods(&self) -> impl Iterator<Item = usize> {
        [self.variable].into_iter().chain(self.earlier.clone())
    }

    /// Ends a period, where each variable has so many entries: it becomes the latest earlier one, and the sum is 0.
    pub(crate) fn end(&self, values: &mut [f64], entries: usize) {
        let [running, first, end] = [self.variable, self.earlier.start, self.earlier.end].map(|v| v * entries);
        if first < end {
            values.copy_within(first..end - entries, first + entries);
            values.copy_within(running..running + entries, first);
        }
        values[running..running + entries].fill(0.0);
    }

    /// The transpose of that.
    pub(crate) fn reopen(&self, values: &mut [f64], entries: usize) {
        let [running, first, end] = [self.variable, self.earlier.start, self.earlier.end].map(|v| v * entries);
        if first == end {
            return values[running..running + entries].fill(0.0);
        }
        values.copy_within(first..first + entries, running);
        values.copy_within(first + entries..end, first);
        values[end - entries..end].fill(0.0);
    }
}

/// A propensity, or the integrand of a window.
#[derive(Clone, Debug)]
pub(crate) struct Rate {
    /// Where the program puts its value. Its slopes follow.
    pub output: usize,
    /// The abundant species that it depends on, as variables.
    pub variables: Vec<usize>,
}

/// The variables are the abundant species, the running sums, and then the earlier periods of sums with lags.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub model: Model,
    pub is_exact: Vec<bool>,
    /// The species of each of the first variables.
    pub abundant: Vec<usize>,
    pub sums: Vec<Sum>,
    /// The variables that change between rows.
    pub moving: usize,
    pub variables: usize,
    /// One for each reaction, and then one for each sum.
    pub rates: Vec<Rate>,
    pub program: Program,
    /// The σ of each gamma noise, with the reactions whose rates it multiplies.
    pub noises: Vec<(Expr, Vec<usize>)>,
    /// Whether the moments obey linear equations, which are then exact between rows.
    pub is_linear: bool,
    /// What the interventions do to the exact species, and to the others.
    pub interventions: [Interventions; 2],
}

impl Layout {
    pub(crate) fn new(model: &Model, is_exact: Vec<bool>) -> Result<Self> {
        if let Some((species, reason)) = entangled(model, &is_exact) {
            let name = &model.species()[model.declared_species(species)];
            let error =
                Error::new(ErrorKind::Unsupported, format!("method `hybrid` needs `{name}` exact, since {reason}"));
            return Err(error.with_help(format!("add `{name}` to --exact, or use method `ffsp` or `particle`")));
        }
        if let Some(reaction) = noisy_and_exact(model, &is_exact) {
            let message =
                format!("method `hybrid` cannot give `noise` to `{}`, which changes an exact species", reaction.name());
            let help = "leave its species out of --exact, or use method `particle` with --step";
            return Err(Error::new(ErrorKind::Unsupported, message).with_help(help));
        }
        let abundant: Vec<usize> = (0..is_exact.len()).filter(|&i| !is_exact[i]).collect();
        let summed = || model.observations().iter().enumerate().filter(|(_, each)| each.kind().accumulates());
        let moving = abundant.len() + summed().count();
        let (mut sums, mut variables) = (Vec::new(), moving);
        for ((observation, declared), variable) in summed().zip(abundant.len()..) {
            let earlier = variables..variables + declared.lags().len().saturating_sub(1);
            variables = earlier.end;
            sums.push(Sum { observation, variable, earlier });
        }
        if variables > MAX_VARIABLES {
            let message =
                format!("method `hybrid` would need {variables} Gaussian variables, and the limit is {MAX_VARIABLES}");
            return Err(Error::new(ErrorKind::Limit, message).with_help("use method `particle`"));
        }

        let integrands = summed().map(|(_, each)| each.signal().cloned().unwrap_or(0.0.into()));
        let (mut rates, mut outputs, mut is_linear) = (Vec::new(), Vec::new(), true);
        for rate in model.reactions().iter().map(Reaction::propensity).cloned().chain(integrands) {
            let variables: Vec<usize> =
                (0..abundant.len()).filter(|&v| rate.uses(Symbol::Species(abundant[v]))).collect();
            let slopes: Vec<Expr> = variables.iter().map(|&v| rate.derivative(Symbol::Species(abundant[v]))).collect();
            let is_scarce = model.reactions().get(rates.len()).is_some_and(|reaction| moves(reaction, &is_exact));
            // The slope of a test is 0, so only a rate that is made of sums and products can be told from its slopes.
            let is_affine = slopes.iter().flat_map(Expr::species).all(|i| is_exact[i]) && !jumps(&rate, &is_exact);
            is_linear &= variables.is_empty() || (is_affine && !is_scarce);
            rates.push(Rate { output: outputs.len(), variables });
            outputs.push(rate);
            outputs.extend(slopes);
        }
        let noises = Process::of(model).gamma_noises;
        is_linear &= noises.iter().flat_map(|noise| &noise.1).all(|&j| rates[j].variables.is_empty());
        let interventions =
            [true, false].map(|exact| Interventions::new(&model.intervening_on(|i| is_exact[i] == exact)));
        let (model, program) = (model.clone(), Program::new(&outputs));
        Ok(Self {
            model,
            is_exact,
            abundant,
            sums,
            moving,
            variables,
            rates,
            program,
            noises,
            is_linear,
            interventions,
        })
    }

    /// All that the equations between rows are made of.
    pub(crate) fn dynamics(&self) -> impl Iterator<Item = &Expr> {
        let (reactions, observations) = (self.model.reactions().iter(), self.model.observations());
        let bursts = reactions.clone().flat_map(Reaction::bursts).flat_map(|burst| burst.size.arguments());
        let integrands = self.sums.iter().filter_map(|sum| observations[sum.observation].signal());
        reactions
            .map(Reaction::propensity)
            .chain(bursts)
            .chain(self.noises.iter().map(|noise| &noise.0))
            .chain(integrands)
    }

    /// Writes the counts of all species: those of a scarce state, with the abundant ones from some variables.
    pub(crate) fn join(&self, state: &[f64], variables: &[f64], counts: &mut Vec<f64>) {
        state.clone_into(counts);
        self.abundant.iter().zip(variables).for_each(|(&i, &count)| counts[i] = count);
    }
}

/// All that an observation reads at its row, but for its lags.
pub(crate) fn read_by(observation: &Observation) -> impl Iterator<Item = &Expr> {
    let noise = observation.noise();
    let signal = if observation.kind().accumulates() { Some(observation.response()) } else { observation.signal() };
    signal.into_iter().chain(&noise.arguments).chain(noise.recording.iter().flat_map(|recording| recording.parts()))
}

/// A reaction with a gamma noise that changes an exact species, whose firings would then come in bunches.
pub(crate) fn noisy_and_exact<'a>(model: &'a Model, is_exact: &[bool]) -> Option<&'a Reaction> {
    model.reactions().iter().find(|reaction| reaction.noise().is_some() && moves(reaction, is_exact))
}

/// Whether a reaction can change an exact species.
pub(crate) fn moves(reaction: &Reaction, is_exact: &[bool]) -> bool {
    reaction.directions().flatten().any(|entry| is_exact[entry.0])
}

/// Whether an expression has a test, a rounding or a remainder of an abundant species.
fn jumps(expr: &Expr, is_exact: &[bool]) -> bool {
    use crn_model::engine::{Binary, Node};
    let mut reads = Vec::<bool>::new();
    expr.nodes().iter().any(|&node| {
        let own = matches!(node, Node::Symbol(Symbol::Species(i)) if !is_exact[i]);
        reads.push(own || node.operands().any(|operand| reads[operand]));
        reads[reads.len() - 1]
            && match node {
                Node::Unary(operation, _) => operation.is_rounding(),
                Node::Binary(Binary::When | Binary::Unless, test, _) => reads[test as usize],
                Node::Binary(operation, ..) => operation.is_test() || operation == Binary::Mod,
                _ => false,
            }
    })
}

/// An abundant species that the exact ones cannot do without, with the reason.
pub(crate) fn entangled(model: &Model, is_exact: &[bool]) -> Option<(usize, String)> {
    let abundant_in = |expr: &Expr| expr.species().find(|&i| !is_exact[i]);
    let initial = model.initial();
    for (i, entry) in initial.entries().iter().enumerate().filter(|&(i, _)| is_exact[i]) {
        if let Some(other) = entry.arguments().flat_map(Expr::species).find(|&k| !is_exact[k] && initial.is_random(k)) {
            return Some((other, format!("the initial value of `{}` uses it", model.species()[i])));
        }
    }
    for reaction in model.reactions() {
        if let Some(other) = reaction.bursts().iter().flat_map(|burst| burst.size.arguments()).find_map(abundant_in) {
            return Some((other, format!("the size of a burst of `{}` uses it", reaction.name())));
        }
    }
    let [scarce, rest] = [true, false].map(|exact| model.intervening_on(|i| is_exact[i] == exact));
    for (scarce, rest) in scarce.interventions().iter().zip(rest.interventions()) {
        let draws = scarce.draws().iter().flat_map(CountDistribution::arguments);
        let read = draws.chain(scarce.set().iter().map(|entry| &entry.1)).find_map(abundant_in);
        let is_random = |draw: &CountDistribution<Expr>| !matches!(draw, CountDistribution::Value(_));
        let shares = scarce.draws().iter().zip(rest.draws()).any(|(a, b)| is_random(a) && is_random(b));
        if let Some(other) = read.or(rest.set().first().filter(|_| shares).map(|entry| entry.0)) {
            return Some((other, format!("intervention `{}` ties it to an exact species", scarce.name())));
        }
    }
    None
}
