//! A model compiled for the kernels, and bound to its current parameters and inputs.

use std::collections::BTreeMap;
use std::sync::Arc;

use crn_model::engine::{Binary, MAX_COUNT, Node, Program, invalid_propensity};
use crn_model::{Error, ErrorKind, Expr, Model, Symbol};

use crate::formula::Formula;
use crate::layout::Layout;
use crate::network::{Bound, Cause, Channels, Fault, Integral, Network, RateLaw, dependents};

/// The change that a reaction makes to the species that are observed through events.
type Jump = Vec<(usize, i64)>;

/// What trajectories do. Cloning shares the compiled part.
#[derive(Clone, Debug)]
pub struct Dynamics {
    compiled: Arc<Compiled>,
    program: Program,
    laws: Vec<RateLaw>,
    /// The inputs, then the counts of the watched species.
    shared: Vec<f64>,
    results: Vec<f64>,
}

#[derive(Debug)]
struct Compiled {
    model: Model,
    layout: Layout,
    network: Network,
    /// The model's reaction for each of the network's propensities.
    reactions: Vec<usize>,
    /// What each group of observable reactions shows.
    jumps: Vec<Jump>,
    /// The form of each law, with a rate constant of 1.
    shapes: Vec<RateLaw>,
    /// A state with 2 in every column, at which a law of any simple shape is its constant times a power of two.
    probe: Vec<f64>,
}

impl Dynamics {
    /// The reactions that change a `watched` species are not simulated: their propensity lowers the weight. The
    /// watched counts are the same in all trajectories, so the laws take them as constants.
    pub fn new(model: &Model, layout: &Layout, watched: &[usize]) -> Self {
        let mut groups = BTreeMap::<Jump, Vec<usize>>::from([(Vec::new(), Vec::new())]);
        for (j, reaction) in model.reactions().iter().enumerate() {
            let jump = reaction.change().iter().copied().filter(|change| watched.contains(&change.0)).collect();
            groups.entry(jump).or_default().push(j);
        }
        let reactions: Vec<usize> = groups.values().flatten().copied().collect();

        let relabel = |symbol| match symbol {
            Symbol::Species(i) => watched.iter().position(|&w| w == i).map(|k| Symbol::Input(model.inputs().len() + k)),
            Symbol::Parameter(i) => {
                layout.carried.iter().find(|entry| entry.0 == i).map(|entry| Symbol::Species(entry.1))
            }
            _ => None,
        };
        let counts: Vec<Expr> = (0..layout.species).map(|i| Symbol::Species(i).into()).collect();
        let propensities = reactions.iter().map(|&j| model.reactions()[j].propensity());
        let expressions = counts.iter().chain(propensities).chain(layout.integrands.iter().map(|entry| &entry.0));
        let expressions: Vec<Expr> =
            expressions.map(|e| e.substitute(|symbol| relabel(symbol).map(Expr::from))).collect();
        let program = Program::new(&expressions);
        let (counts, roots) = program.outputs().split_at(layout.species);

        let products = products(&program, layout.species);
        let (mut formulas, mut shapes) = (Vec::new(), Vec::new());
        for (law, &root) in roots.iter().enumerate() {
            let reactants = reactions.get(law).map_or(&[][..], |&j| model.reactions()[j].reactants());
            let required: Vec<(u32, u32)> = reactants.iter().map(|&(i, needed)| (counts[i], needed)).collect();
            formulas.push(Formula::new(&program, root, &required));
            let hidden = reactants.iter().copied().filter(|reactant| !watched.contains(&reactant.0));
            shapes.push(products[root as usize].as_deref().map_or(RateLaw::General, |factors| shape(factors, hidden)));
        }

        let mut first_law = 0;
        let mut channels = groups.values().map(|group| {
            first_law += group.len();
            Channels::new(first_law - group.len(), group.iter().map(|&j| changes(model, layout, j)).collect())
        });
        let free = channels.next().expect("the reactions that show no jump come first");
        let observable: Vec<Channels> = channels.collect();
        let survival = layout.log_weight.filter(|_| !observable.is_empty());
        let survival = survival.map(|column| Integral { column, laws: free.laws.end..reactions.len(), sign: -1.0 });
        let sums = (reactions.len()..).zip(&layout.integrands);
        let sums = sums.map(|(law, &(_, column))| Integral { column, laws: law..law + 1, sign: 1.0 });
        let network = Network {
            columns: layout.columns,
            counts: layout.species,
            log_weight: layout.log_weight,
            results: formulas.iter().map(Formula::results).max().unwrap_or(0),
            propensities: reactions.len(),
            integrals: survival.into_iter().chain(sums).collect(),
            dependents: dependents(&free, &formulas, layout.columns),
            formulas,
            free,
            observable,
        };
        let (laws, results) = (shapes.clone(), vec![0.0; network.results]);
        let (jumps, probe) = (groups.into_keys().skip(1).collect(), vec![2.0; layout.columns]);
        let compiled =
            Compiled { model: model.clone(), layout: layout.clone(), network, reactions, jumps, shapes, probe };
        Self { compiled: Arc::new(compiled), program, laws, shared: Vec::new(), results }
    }

    /// Sets the parameters, the inputs, and the counts of the watched species.
    pub fn bind(&mut self, parameters: &[f64], inputs: &[f64], watched: &[f64]) {
        self.shared.clear();
        self.shared.extend(inputs.iter().chain(watched));
        self.program.bind(parameters, &self.shared);
        let Compiled { network, shapes, probe, .. } = &*self.compiled;
        for ((law, &shape), formula) in self.laws.iter_mut().zip(shapes).zip(&network.formulas) {
            let value = formula.value(probe, self.program.fixed_values(), &mut self.results);
            *law = match shape {
                // Such a constant is an error only where the reaction could fire, which the general code checks.
                _ if !(0.0..1e250).contains(&value) => RateLaw::General,
                RateLaw::Constant(_) => RateLaw::Constant(value),
                RateLaw::Linear(_, x) => RateLaw::Linear(value / 2.0, x),
                RateLaw::Pair(_, x, y, offset) => RateLaw::Pair(value / (2.0 * (2.0 - offset)), x, y, offset),
                RateLaw::General => RateLaw::General,
            };
        }
    }

    /// The columns that it acts on.
    pub fn layout(&self) -> &Layout {
        &self.compiled.layout
    }

    pub(crate) fn model(&self) -> &Model {
        &self.compiled.model
    }

    pub(crate) fn bound(&self) -> Bound<'_> {
        Bound { network: &self.compiled.network, laws: &self.laws, constants: self.program.fixed_values() }
    }

    /// The reactions that change the watched species by `jump`.
    pub(crate) fn explanations(&self, jump: &[(usize, i64)]) -> Option<&Channels> {
        Some(&self.compiled.network.observable[self.compiled.jumps.iter().position(|known| known == jump)?])
    }

    /// The error for a fault, placed in time if the span was to reach the time `end`.
    pub(crate) fn explain(&self, fault: &Fault, end: Option<f64>, max_events: u64) -> Error {
        let Compiled { model, layout, reactions, .. } = &*self.compiled;
        let state = || model.describe_state(|i| fault.columns[i]);
        let explosion =
            "the network may explode: look for a reaction that feeds itself faster than anything removes it";
        let error = match fault.cause {
            Cause::Interrupted => return Error::new(ErrorKind::Cancelled, "the run was interrupted"),
            Cause::InvalidValue { law, value } if law < reactions.len() => {
                invalid_propensity(model, reactions[law], value, |i| fault.columns[i])
            }
            Cause::InvalidValue { law, value } => {
                let integrand = model.format(&layout.integrands[law - reactions.len()].0);
                Error::new(ErrorKind::Model, format!("the integrand `{integrand}` is {value} at {}", state()))
                    .with_help("look for a division by zero, an overflow, or a log or root of a negative number")
            }
            Cause::TooManyEvents => {
                let message = format!("a path passed the limit of {max_events} events in one step, at {}", state());
                let otherwise = "if it is only fast, raise the limit on events or use the method `lna`";
                Error::new(ErrorKind::Limit, message).with_help(format!("{explosion}; {otherwise}"))
            }
            Cause::CountOverflow => {
                Error::new(ErrorKind::Limit, format!("a count passed the limit of {MAX_COUNT:e}, at {}", state()))
                    .with_help(explosion)
            }
            Cause::RateOverflow => {
                Error::new(ErrorKind::Limit, format!("the total propensity overflows at {}", state()))
                    .with_help(explosion)
            }
        };
        let error = if layout.carried.is_empty() {
            error
        } else {
            let names = model.parameters();
            let drawn =
                layout.carried.iter().map(|&(i, column)| format!("{} = {}", names.names()[i], fault.columns[column]));
            let drawn = drawn.collect::<Vec<_>>().join(", ");
            error.with_help(format!("this particle drew {drawn}; choose priors that rule such values out"))
        };
        end.into_iter().fold(error, |error, end| error.at_time(end - fault.left))
    }
}

/// What reaction `j` adds to the columns.
fn changes(model: &Model, layout: &Layout, j: usize) -> Vec<(usize, f64)> {
    let species = model.reactions()[j].change().iter().map(|&(i, delta)| (i, delta as f64));
    species.chain(layout.counters[j].iter().map(|&column| (column, 1.0))).collect()
}

/// For each node that is a constant times at most two factors x or x - 1, each factor's species and offset.
///
/// Looking at the expression finds mass action however it was written, as in the kinetic laws of SBML.
fn products(program: &Program, species: usize) -> Vec<Option<Vec<(usize, u32)>>> {
    let (nodes, fixed) = (program.nodes(), program.fixed_values().len());
    let mut products: Vec<Option<Vec<(usize, u32)>>> = vec![Some(Vec::new()); fixed];
    for &node in &nodes[fixed..] {
        let of = |node: u32| products[node as usize].as_deref();
        let factors = match node {
            Node::Symbol(Symbol::Species(x)) if x < species => Some(vec![(x, 0)]),
            Node::Binary(operation, a, b) => match (operation, nodes[a as usize], nodes[b as usize]) {
                (Binary::Sub, Node::Symbol(Symbol::Species(x)), Node::Number(1.0)) if x < species => Some(vec![(x, 1)]),
                (Binary::Mul, ..) => of(a).zip(of(b)).map(|(a, b)| [a, b].concat()),
                (Binary::Pow, _, Node::Number(2.0)) => of(a).map(|a| a.repeat(2)),
                (Binary::Div, ..) if (b as usize) < fixed => of(a).map(<[_]>::to_vec),
                _ => None,
            },
            _ => None,
        };
        products.push(factors.filter(|factors| factors.len() <= 2));
    }
    products
}

/// The simple law with these factors, if there is one and it vanishes by itself wherever a reactant is lacking.
fn shape(factors: &[(usize, u32)], mut reactants: impl Iterator<Item = (usize, u32)>) -> RateLaw {
    if !reactants.all(|(x, needed)| (0..needed).all(|offset| factors.contains(&(x, offset)))) {
        return RateLaw::General;
    }
    match *factors {
        [] => RateLaw::Constant(1.0),
        [(x, 0)] => RateLaw::Linear(1.0, x),
        [(x, 0), (y, 0)] => RateLaw::Pair(1.0, x, y, 0.0),
        [(x, 0), (y, 1)] | [(x, 1), (y, 0)] if x == y => RateLaw::Pair(1.0, x, x, 1.0),
        _ => RateLaw::General,
    }
}
