//! Lays a lowered model out for the kernels.

use std::collections::BTreeMap;

use crn_model::engine::{Binary, Interventions, Node, Program};
use crn_model::{Expr, Model, Symbol};

use crate::bursts::{Site, probability, silent_sizes};
use crate::channels::Channels;
use crate::formula::Formula;
use crate::layout::Layout;
use crate::network::{Integral, Network, RateLaw, dependents};
use crate::smooth::{Coupled, Role, Timing, couple, intern};
use crate::transfers::Transfers;

/// The change that a reaction makes to the species that are observed through events.
type Jump = Vec<(usize, i64)>;

#[derive(Debug)]
pub(crate) struct Compiled {
    pub(crate) layout: Layout,
    pub(crate) network: Network,
    pub(crate) program: Program,
    /// What each group of observable reactions shows. Those whose bursts can be seen share one that no data have.
    pub(crate) jumps: Vec<Jump>,
    /// The form of each law, with a rate constant of 1.
    pub(crate) shapes: Vec<RateLaw>,
    /// A state with 2 in every column, at which a law of any simple shape is its constant times a power of two.
    pub(crate) probe: Vec<f64>,
}

/// A reaction, or those of its firings that an observer of events does or does not see.
struct Channel {
    reaction: usize,
    propensity: Expr,
    change: Vec<(usize, f64)>,
}

impl Compiled {
    pub(crate) fn new(model: &Model, layout: &Layout, watched: &[usize]) -> Self {
        let groups = group(model, layout, watched);
        let channels: Vec<&Channel> = groups.values().flatten().collect();
        let reactants = |law: usize| channels.get(law).map_or(&[][..], |c| model.reactions()[c.reaction].reactants());
        let relabel = |expression: &Expr| {
            expression.substitute(|symbol| match symbol {
                Symbol::Species(i) => {
                    watched.iter().position(|&w| w == i).map(|k| Symbol::Input(model.inputs().len() + k).into())
                }
                Symbol::Parameter(i) => {
                    layout.carried.iter().find(|entry| entry.0 == i).map(|entry| Symbol::Species(entry.1).into())
                }
                _ => None,
            })
        };
        let rates =
            channels.iter().map(|channel| &channel.propensity).chain(layout.integrands.iter().map(|entry| &entry.0));
        let mut laws: Vec<Expr> = rates.map(relabel).collect();

        let clock = model.clock().input().filter(|_| model.clock().is_smooth()).map(Symbol::Input);
        let (mut parts, mut timings, mut coupled) = (Vec::new(), Vec::new(), Vec::new());
        for (index, law) in laws.iter_mut().enumerate() {
            timings.push(Timing::Steady);
            let Some(clock) = clock.filter(|&clock| law.uses(clock)) else { continue };
            if let Some((factor, rest)) = law.factor_out(clock) {
                let part =
                    intern(&mut parts, factor, if index < channels.len() { Role::Rate } else { Role::Integrand });
                *law =
                    Expr::from(Symbol::Input(model.inputs().len() + watched.len() + part)).binary(Binary::Mul, &rest);
                timings[index] = Timing::Factor(part);
            } else {
                coupled.push((index, couple(law, clock, layout.columns, &mut parts)));
            }
        }
        let first_test = laws.len();
        laws.extend(model.interventions().iter().filter_map(|intervention| intervention.test()).map(relabel));
        let tests = first_test..laws.len();

        let mut last_noisy = None;
        let (mut noises, mut exits, mut others) = (Vec::new(), BTreeMap::<usize, Vec<usize>>::new(), Vec::new());
        for (j, channel) in groups[&Jump::new()].iter().enumerate() {
            let reaction = &model.reactions()[channel.reaction];
            if let Some(sigma) = reaction.noise() {
                let is_first = last_noisy.replace(reaction.name()) != Some(reaction.name());
                noises.push((j, is_first.then_some(laws.len())));
                laws.extend(is_first.then(|| relabel(sigma)));
            }
            let used = reaction.reactants().iter().map(|&(i, _)| (i, -reaction.change_of(i) as f64));
            match used.filter(|used| used.1 > 0.0).collect::<Vec<_>>() {
                used if matches!(used[..], [(_, 1.0)]) => exits.entry(used[0].0).or_default().push(j),
                used => others.push((j, used)),
            }
        }

        let counts: Vec<Expr> = (0..layout.species).map(|i| relabel(&Symbol::Species(i).into())).collect();
        let program = Program::new(counts.iter().chain(&laws).chain(coupled.iter().map(|entry| &entry.1.0)));
        let (counts, roots) = program.outputs().split_at(layout.species);
        let formula = |law: usize, root: u32| {
            let required: Vec<(u32, u32)> = reactants(law).iter().map(|&(i, needed)| (counts[i], needed)).collect();
            Formula::new(&program, root, &required)
        };
        let formulas: Vec<Formula> = (0..laws.len()).map(|law| formula(law, roots[law])).collect();
        let (products, mut results) = (products(&program, layout.species), formulas.iter().map(Formula::results).max());
        let shape_of = |law: usize| {
            let hidden = reactants(law).iter().copied().filter(|reactant| !watched.contains(&reactant.0));
            products[roots[law] as usize].as_deref().map_or(RateLaw::General, |factors| shape(factors, hidden))
        };
        let mut shapes: Vec<RateLaw> = (0..laws.len()).map(shape_of).collect();
        for ((law, (expression, own)), &root) in coupled.into_iter().zip(&roots[laws.len()..]) {
            let coupled = Coupled::new(expression, own, formula(law, root), reactants(law), layout.columns);
            results = results.max(Some(coupled.formula.results()));
            (timings[law], shapes[law]) = (Timing::Coupled(Box::new(coupled)), RateLaw::General);
        }

        let mut first_law = 0;
        let mut packed = groups.values().map(|group| {
            first_law += group.len();
            Channels::new(first_law - group.len(), group.iter().map(|channel| channel.change.clone()).collect())
        });
        let free = packed.next().expect("the reactions that show no jump come first");
        let observable: Vec<Channels> = packed.collect();
        let survival = layout.log_weight.filter(|_| !observable.is_empty());
        let survival = survival.map(|column| Integral { column, laws: free.laws.end..channels.len(), sign: -1.0 });
        let sums = (channels.len()..).zip(&layout.integrands);
        let sums = sums.map(|(law, &(_, column))| Integral { column, laws: law..law + 1, sign: 1.0 });
        let varies = |expression: &Expr| {
            expression.species().next().is_some()
                || relabel(expression).species().next().is_some()
                || clock.is_some_and(|clock| expression.uses(clock))
        };
        let mut bursts = Vec::new();
        for (channel, &&Channel { reaction, .. }) in channels[free.laws.clone()].iter().enumerate() {
            let hidden =
                model.reactions()[reaction].bursts().iter().filter(|b| watched.iter().all(|&i| b.gain(i) == 0));
            bursts.extend(hidden.map(|b| Site {
                channel,
                reaction,
                is_shared: !b.size.arguments().any(varies),
                burst: b.clone(),
            }));
        }
        // The exits must be taken off early only if they can leave another reaction short of reactants.
        let is_capped = others.iter().any(|other| !other.1.is_empty());
        let is_exit = |j: usize| others.binary_search_by_key(&j, |other| other.0).is_err();
        let transfers = [
            Transfers::new(&free.changes, &|j, change| change < 0.0 && is_exit(j) && is_capped),
            Transfers::new(&free.changes, &|j, change| change > 0.0 || is_exit(j) && !is_capped),
        ];
        let network = Network {
            model: model.clone(),
            carried: layout.carried.clone(),
            columns: layout.columns,
            counts: layout.species,
            log_weight: layout.log_weight,
            results: results.unwrap_or(0),
            reactions: channels.iter().map(|channel| channel.reaction).collect(),
            integrals: survival.into_iter().chain(sums).collect(),
            dependents: dependents(&free, &formulas, layout.columns),
            interventions: Interventions::new(model),
            tests_use_time: clock.is_some_and(|clock| laws[tests.clone()].iter().any(|test| test.uses(clock))),
            formulas,
            timings,
            parts,
            free,
            observable,
            bursts,
            tests,
            noises,
            exits: exits.into_iter().collect(),
            others,
            transfers,
        };
        let (jumps, probe) = (groups.keys().skip(1).cloned().collect(), vec![2.0; layout.columns]);
        Self { layout: layout.clone(), network, program, jumps, shapes, probe }
    }
}

/// The channels by the jump that they show. Those that show none come first.
fn group(model: &Model, layout: &Layout, watched: &[usize]) -> BTreeMap<Jump, Vec<Channel>> {
    let mut groups = BTreeMap::<Jump, Vec<Channel>>::from([(Vec::new(), Vec::new())]);
    for (j, reaction) in model.reactions().iter().enumerate() {
        let (mut propensity, mut change) = (reaction.propensity().clone(), layout.change(model, j));
        let mut jump: Jump = reaction.change().iter().copied().filter(|change| watched.contains(&change.0)).collect();
        if reaction.bursts().iter().any(|burst| watched.iter().any(|&i| burst.gain(i) > 0)) {
            jump = vec![(usize::MAX, 0)];
            if let Some(sizes) = silent_sizes(reaction, watched) {
                let mut chance = Expr::from(1.0);
                for (burst, size) in
                    reaction.bursts().iter().zip(sizes).filter_map(|(burst, size)| Some((burst, size?)))
                {
                    chance = chance.binary(Binary::Mul, &probability(&burst.size, size));
                    for &(i, gain) in &burst.species {
                        let at = change.iter().position(|entry| entry.0 == i).unwrap_or(change.len());
                        change.extend((at == change.len()).then_some((i, 0.0)));
                        change[at].1 += f64::from(gain) * size as f64;
                    }
                }
                change.retain(|entry| entry.1 != 0.0);
                let silent = Channel { reaction: j, propensity: propensity.binary(Binary::Mul, &chance), change };
                groups.entry(Vec::new()).or_default().push(silent);
                let seen = Expr::from(1.0).binary(Binary::Sub, &chance).binary(Binary::Max, &0.0.into());
                (propensity, change) = (propensity.binary(Binary::Mul, &seen), Vec::new());
            }
        }
        groups.entry(jump).or_default().push(Channel { reaction: j, propensity, change });
    }
    groups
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
