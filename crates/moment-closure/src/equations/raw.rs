//! The equations of the raw moments of a polynomial network, before any closure (Huang et al. 2016, eq 44).

use std::fmt;

use super::Channel;
use crate::algebra::{Basis, Monomial, Polynomial};

/// The rate of change of each raw moment, as a linear combination of raw moments.
///
/// A moment is named by its exponents, one for each of [`species`](Self::species); all zeros is the constant 1.
/// `Display` prints one equation a line, such as `d<X>/dt = 5 - 0.1 <X>`.
#[derive(Clone, Debug, PartialEq)]
pub struct RawEquations {
    species: Vec<String>,
    equations: Vec<(Monomial, Polynomial)>,
}

impl RawEquations {
    /// `derivatives` are those of the propensities where every variable is 0.
    pub(crate) fn new(species: Vec<String>, basis: &Basis, channels: &[Channel], derivatives: &[f64]) -> Self {
        let propensity = |channel: &Channel| {
            channel
                .derivatives
                .iter()
                .map(|(gamma, at)| (gamma.clone(), derivatives[*at] / gamma.factorial()))
                .collect()
        };
        let propensities: Vec<Polynomial> = channels.iter().map(propensity).collect();
        let equation = |moment: &Monomial| {
            let mut splits = moment.splits();
            splits.retain(|split| split.part.degree() > 0);
            let mut rate = Polynomial::default();
            for (channel, propensity) in channels.iter().zip(&propensities) {
                let jump = splits.iter().map(|s| (s.rest.clone(), s.ways * channel.weight(&s.part)));
                rate.add(1.0, &propensity.times(&jump.collect()));
            }
            (moment.clone(), rate)
        };
        Self { species, equations: basis.monomials.iter().map(equation).collect() }
    }

    /// The independent species. Each conserved total that is not random has been solved for one of its members.
    pub fn species(&self) -> &[String] {
        &self.species
    }

    /// The moments that have an equation, from the means up.
    pub fn moments(&self) -> Vec<Vec<usize>> {
        self.equations.iter().map(|(moment, _)| self.exponents(moment)).collect()
    }

    /// The moments that the equations use but do not govern, which a closure must supply.
    pub fn unclosed(&self) -> Vec<Vec<usize>> {
        let order = self.equations.last().map_or(0, |(moment, _)| moment.degree());
        let used = self.equations.iter().flat_map(|(_, rate)| rate.terms()).map(|(term, _)| term);
        let mut higher: Vec<&Monomial> = used.filter(|term| term.degree() > order).collect();
        higher.sort_unstable();
        higher.dedup();
        higher.into_iter().map(|term| self.exponents(term)).collect()
    }

    /// The right-hand side for one moment, as pairs of a moment and its coefficient. `None` if it has no equation.
    pub fn rate(&self, moment: &[usize]) -> Option<Vec<(Vec<usize>, f64)>> {
        let (_, rate) = self.equations.iter().find(|(known, _)| self.exponents(known) == moment)?;
        Some(rate.terms().map(|(term, coefficient)| (self.exponents(term), coefficient)).collect())
    }

    fn exponents(&self, moment: &Monomial) -> Vec<usize> {
        let mut exponents = vec![0; self.species.len()];
        moment.powers().for_each(|(variable, power)| exponents[variable] = power);
        exponents
    }

    fn name(&self, moment: &Monomial) -> String {
        let factor = |(variable, power): (usize, usize)| match power {
            1 => self.species[variable].clone(),
            _ => format!("{}^{power}", self.species[variable]),
        };
        format!("<{}>", moment.powers().map(factor).collect::<Vec<_>>().join(" "))
    }
}

impl fmt::Display for RawEquations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (moment, rate) in &self.equations {
            write!(f, "d{}/dt =", self.name(moment))?;
            for (k, (term, coefficient)) in rate.terms().enumerate() {
                let sign = match (k, coefficient < 0.0) {
                    (0, false) => " ",
                    (0, true) => " -",
                    (_, false) => " + ",
                    (_, true) => " - ",
                };
                // Twelve digits hide the rounding in sums of rates.
                let size = format!("{:.11e}", coefficient.abs()).parse().unwrap_or(f64::NAN);
                match term.degree() {
                    0 => write!(f, "{sign}{size}")?,
                    _ if size == 1.0 => write!(f, "{sign}{}", self.name(term))?,
                    _ => write!(f, "{sign}{size} {}", self.name(term))?,
                }
            }
            writeln!(f, "{}", if rate.terms().next().is_none() { " 0" } else { "" })?;
        }
        Ok(())
    }
}
