//! The states of the scarce species, and the ways in which reactions lead from one to another.

use std::collections::HashMap;

use crn_model::engine::invalid_propensity;
use crn_model::{Error, ErrorKind, Reaction, Result, Symbol};

use crate::layout::Layout;

/// The sizes of a burst that are less likely than this are left out.
const LEAST_BURST: f64 = 1e-13;

/// A list of states that only grows, so that a state keeps its position. Each has 0 for the abundant species.
#[derive(Clone, Debug)]
pub(crate) struct Space {
    pub states: Vec<Vec<f64>>,
    positions: HashMap<Vec<i64>, usize>,
    limit: usize,
}

/// One way in which a rate acts at a state.
#[derive(Clone, Debug)]
pub(crate) struct Transition {
    /// The position of the rate in the layout.
    pub rate: usize,
    /// Its share of the rate, which is below 1 for each size of a burst of a scarce species.
    pub share: f64,
    /// The position of the state after it, or that state if it is not listed.
    pub target: Result<usize, Vec<f64>>,
    /// The mean change of each variable that changes.
    pub gain: Vec<(usize, f64)>,
    /// The mean product of two of those changes. Empty for an integrand, which adds no noise.
    pub products: Vec<(usize, usize, f64)>,
}

impl Space {
    pub(crate) fn new(limit: usize) -> Self {
        Self { states: Vec::new(), positions: HashMap::new(), limit }
    }

    pub(crate) fn find(&self, state: &[f64]) -> Option<usize> {
        self.positions.get(&state.iter().map(|&count| count as i64).collect::<Vec<_>>()).copied()
    }

    /// The position of a state, which is added if it is new.
    pub(crate) fn insert(&mut self, state: &[f64]) -> Result<usize> {
        if let Some(position) = self.find(state) {
            return Ok(position);
        }
        if self.states.len() >= self.limit {
            let error = Error::new(
                ErrorKind::Limit,
                format!("the exact species of `hybrid` need more than {} states", self.limit),
            );
            return Err(
                error.with_help("name fewer or scarcer species with --exact, or use method `ffsp` or `particle`")
            );
        }
        self.positions.insert(state.iter().map(|&count| count as i64).collect(), self.states.len());
        self.states.push(state.to_vec());
        Ok(self.states.len() - 1)
    }

    /// Adds all the states that one reaction leads to, again and again, until there are a third more or no others.
    pub(crate) fn grow(&mut self, layout: &Layout, parameters: &[f64], inputs: &[f64]) -> Result<()> {
        let (before, mut expanded) = (self.states.len(), 0);
        while self.states.len() < (before * 4 / 3 + 2).max(9) && expanded < self.states.len() {
            for from in std::mem::replace(&mut expanded, self.states.len())..self.states.len() {
                for transition in self.transitions(layout, from, parameters, inputs, &[])? {
                    match transition.target.or_else(|state| self.insert(&state)) {
                        Err(_) if self.states.len() > before => return Ok(()),
                        outcome => outcome?,
                    };
                }
            }
        }
        Ok(())
    }

    /// All that can happen at a state while the windows and counts in `open` are summing.
    pub(crate) fn transitions(
        &self,
        layout: &Layout,
        from: usize,
        parameters: &[f64],
        inputs: &[f64],
        open: &[usize],
    ) -> Result<Vec<Transition>> {
        let (model, state, mut found) = (&layout.model, &self.states[from], Vec::new());
        let running =
            || (model.reactions().len()..).zip(&layout.sums).filter(|(_, sum)| open.contains(&sum.observation));
        for (j, reaction) in model.reactions().iter().enumerate() {
            let lacks =
                reaction.reactants().iter().any(|&(i, needed)| layout.is_exact[i] && state[i] < f64::from(needed));
            let known =
                if layout.rates[j].variables.is_empty() { Some(reaction.propensity()) } else { reaction.rate() };
            let runs = |expr: &&crn_model::Expr| model.clock().input().is_some_and(|k| expr.uses(Symbol::Input(k)));
            match known.filter(|expr| !runs(expr)).map(|expr| expr.evaluate(state, parameters, inputs)) {
                _ if lacks => continue,
                Some(0.0) => continue,
                Some(value) if !(value > 0.0 && value.is_finite()) => {
                    return Err(invalid_propensity(model, j, value, |i| state[i]));
                }
                _ => {}
            }
            let counters = running().filter(|(_, sum)| model.observations()[sum.observation].reactions().contains(&j));
            let counted: Vec<usize> = counters.map(|(_, sum)| sum.variable).collect();
            for (share, sizes) in burst_sizes(layout, reaction, state, parameters, inputs)? {
                found.extend(self.firing(layout, from, j, share, &sizes, &counted));
            }
        }
        let windows = running().filter(|(_, sum)| model.observations()[sum.observation].signal().is_some());
        found.extend(windows.map(|(rate, sum)| Transition {
            rate,
            share: 1.0,
            target: Ok(from),
            gain: vec![(sum.variable, 1.0)],
            products: Vec::new(),
        }));
        Ok(found)
    }

    /// A firing whose bursts have these means and variances, unless it changes nothing.
    fn firing(
        &self,
        layout: &Layout,
        from: usize,
        j: usize,
        share: f64,
        sizes: &[(f64, f64)],
        counted: &[usize],
    ) -> Option<Transition> {
        let reaction = &layout.model.reactions()[j];
        let bursts = || reaction.bursts().iter().zip(sizes);
        let change = |i: usize| {
            reaction.change_of(i) as f64 + bursts().map(|(burst, size)| f64::from(burst.gain(i)) * size.0).sum::<f64>()
        };
        let after: Vec<f64> = self.states[from]
            .iter()
            .enumerate()
            .map(|(i, count)| if layout.is_exact[i] { count + change(i) } else { 0.0 })
            .collect();
        let changes = layout.abundant.iter().enumerate().map(|(variable, &i)| (variable, change(i)));
        let gain: Vec<(usize, f64)> =
            changes.filter(|entry| entry.1 != 0.0).chain(counted.iter().map(|&variable| (variable, 1.0))).collect();
        let covariance = |a: usize, b: usize| match (layout.abundant.get(a), layout.abundant.get(b)) {
            (Some(&i), Some(&k)) => {
                bursts().map(|(burst, size)| f64::from(burst.gain(i) * burst.gain(k)) * size.1).sum()
            }
            _ => 0.0,
        };
        let products =
            gain.iter().flat_map(|&(a, x)| gain.iter().map(move |&(b, y)| (a, b, x * y + covariance(a, b)))).collect();
        let target = self.find(&after).ok_or(after);
        (target != Ok(from) || !gain.is_empty()).then_some(Transition { rate: j, share, target, gain, products })
    }
}

/// The mean and variance of each burst of a reaction.
type Sizes = Vec<(f64, f64)>;

/// Each combination of the sizes of the bursts that add to a scarce species, with its probability.
fn burst_sizes(
    layout: &Layout,
    reaction: &Reaction,
    state: &[f64],
    parameters: &[f64],
    inputs: &[f64],
) -> Result<Vec<(f64, Sizes)>> {
    let mut combinations = vec![(1.0, Vec::new())];
    for burst in reaction.bursts() {
        let draw = burst.at(reaction, state, parameters, inputs)?;
        if !burst.species.iter().any(|entry| layout.is_exact[entry.0]) {
            combinations.iter_mut().for_each(|combination| combination.1.push(draw.moments()));
            continue;
        }
        for (share, sizes) in std::mem::take(&mut combinations) {
            draw.spread(LEAST_BURST / share, |size, probability| {
                combinations.push((share * probability, [&sizes[..], &[(size, 0.0)]].concat()));
                if combinations.len() < 10_000 {
                    return Ok(());
                }
                let message =
                    format!("the bursts of `{}` are too large for an exact species of `hybrid`", reaction.name());
                Err(Error::new(ErrorKind::Limit, message).with_help("leave that species out of --exact"))
            })?;
        }
    }
    Ok(combinations)
}
