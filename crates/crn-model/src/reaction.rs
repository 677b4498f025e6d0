//! One reaction of a network.

use crate::count_distribution::{CountDistribution, Draw};
use crate::expr::Binary::{Add, Div, Mul, Sub};
use crate::expr::Graph;
use crate::{Error, ErrorKind, Expr, Result, Symbol};

/// A count that is drawn afresh at each firing, and added to some species.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct Burst {
    pub name: String,
    pub size: CountDistribution<Expr>,
    /// Each species that gains, with how many it gains for each unit of the size.
    pub species: Vec<(usize, u32)>,
}

impl Burst {
    /// The distribution of the size when `reaction` fires at a state, for a method that counts molecules.
    pub fn at(&self, reaction: &Reaction, state: &[f64], parameters: &[f64], inputs: &[f64]) -> Result<Draw> {
        self.size.map(|argument| argument.evaluate(state, parameters, inputs)).counted().map_err(|fault| {
            Error::new(ErrorKind::Model, format!("`{}` in reaction `{}` {fault}", self.name, reaction.name))
                .with_help("check its entry under `draw`, and the parameters that it uses")
        })
    }

    /// How many of a species each unit of the size adds.
    pub fn gain(&self, species: usize) -> u32 {
        self.species.iter().find(|entry| entry.0 == species).map_or(0, |entry| entry.1)
    }
}

/// A reaction in one direction. Species are given by position, in increasing order.
#[derive(Clone, Debug, PartialEq)]
pub struct Reaction {
    pub(crate) name: String,
    pub(crate) reactants: Vec<(usize, u32)>,
    pub(crate) products: Vec<(usize, u32)>,
    pub(crate) change: Vec<(usize, i64)>,
    pub(crate) rate: Option<Expr>,
    pub(crate) propensity: Expr,
    pub(crate) bursts: Vec<Burst>,
    pub(crate) stages: usize,
    pub(crate) noise: Option<Expr>,
    pub(crate) declared: Option<usize>,
}

impl Reaction {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The species that it needs, with how many of each.
    pub fn reactants(&self) -> &[(usize, u32)] {
        &self.reactants
    }

    /// The species that it leaves, with how many of each. Counts that it draws come on top.
    pub fn products(&self) -> &[(usize, u32)] {
        &self.products
    }

    /// The species whose counts it changes, with the net change. Counts that it draws come on top.
    pub fn change(&self) -> &[(usize, i64)] {
        &self.change
    }

    /// The net change of one species.
    pub fn change_of(&self, species: usize) -> i64 {
        self.change.iter().find(|entry| entry.0 == species).map_or(0, |entry| entry.1)
    }

    /// The rate constant, if the reaction follows mass action. It uses no species.
    pub fn rate(&self) -> Option<&Expr> {
        self.rate.as_ref()
    }

    /// The whole propensity. Where a reactant is lacking the propensity is 0, whatever this gives.
    pub fn propensity(&self) -> &Expr {
        &self.propensity
    }

    /// The number of steps in its wait, which is 1 unless the model says otherwise.
    pub fn stages(&self) -> usize {
        self.stages
    }

    /// The σ of `noise = "gamma(σ)"`, which multiplies the propensity by white noise.
    pub fn noise(&self) -> Option<&Expr> {
        self.noise.as_ref()
    }

    /// Refuses a σ that is not finite, or is negative by more than rounding.
    #[doc(hidden)]
    pub fn check_noise(&self, parameters: &[f64], inputs: &[f64]) -> Result<()> {
        let sigma = self.noise.as_ref().map_or(0.0, |sigma| sigma.evaluate(&[], parameters, inputs));
        if (-1e-9..f64::INFINITY).contains(&sigma) {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Model, format!("the sigma of the noise on `{}` is {sigma}", self.name))
            .with_help("it must be finite and not negative; check the parameter values and the inputs"))
    }

    /// The independent counts that it draws at each firing, from the state before.
    #[doc(hidden)]
    pub fn bursts(&self) -> &[Burst] {
        &self.bursts
    }

    /// Its position in the model as declared. An inner step of a wait has none.
    #[doc(hidden)]
    pub fn declared(&self) -> Option<usize> {
        self.declared
    }

    /// The fixed change, and the change for one unit of each burst.
    #[doc(hidden)]
    pub fn directions(&self) -> impl Iterator<Item = Vec<(usize, i64)>> + '_ {
        let unit = |burst: &Burst| burst.species.iter().map(|&(i, gain)| (i, i64::from(gain))).collect();
        [self.change.clone()].into_iter().chain(self.bursts.iter().map(unit))
    }

    /// The mean change of a species in one firing.
    #[doc(hidden)]
    pub fn mean_change(&self, species: usize) -> Expr {
        self.bursts.iter().fold(Expr::from(self.change_of(species) as f64), |sum, burst| {
            sum.binary(Add, &Expr::from(f64::from(burst.gain(species))).binary(Mul, &burst.size.moments().0))
        })
    }

    /// The mean product of the changes of two species in one firing.
    #[doc(hidden)]
    pub fn mean_product(&self, i: usize, j: usize) -> Expr {
        self.bursts.iter().fold(self.mean_change(i).binary(Mul, &self.mean_change(j)), |sum, burst| {
            let weight = f64::from(burst.gain(i)) * f64::from(burst.gain(j));
            sum.binary(Add, &Expr::from(weight).binary(Mul, &burst.size.moments().1))
        })
    }

    /// The equation, such as `2 A + B -> C`, given the names of the model's species.
    pub fn equation(&self, species: &[String]) -> String {
        let name = |i: usize| species.get(i).map_or("?", String::as_str);
        let term = |&(i, n): &(usize, u32)| if n == 1 { name(i).to_owned() } else { format!("{n} {}", name(i)) };
        let drawn = self.bursts.iter().flat_map(|burst| {
            burst.species.iter().flat_map(move |&(i, n)| (0..n).map(move |_| format!("{} {}", burst.name, name(i))))
        });
        let left: Vec<String> = self.reactants.iter().map(term).collect();
        let right: Vec<String> = self.products.iter().map(term).chain(drawn).collect();
        format!("{} -> {}", left.join(" + "), right.join(" + ")).trim().to_owned()
    }
}

/// The rate times C(x, n) for each reactant.
pub(crate) fn mass_action(rate: &Expr, reactants: &[(usize, u32)]) -> Expr {
    let mut graph = Graph::default();
    let orderings = graph.number(reactants.iter().flat_map(|term| 1..=term.1).map(f64::from).product());
    let rate = graph.import(rate);
    let mut propensity = graph.binary(Div, rate, orderings);
    for &(species, count) in reactants {
        for taken in 0..count {
            let (x, taken) = (graph.symbol(Symbol::Species(species)), graph.number(taken.into()));
            let left = graph.binary(Sub, x, taken);
            propensity = graph.binary(Mul, propensity, left);
        }
    }
    graph.finish(propensity)
}
