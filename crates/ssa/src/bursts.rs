//! The sizes of bursts: how they are drawn, and the chance that an observer of events sees nothing of one.

use std::sync::Arc;

use crn_model::engine::Binary::{Add, Div, Equal, Max, Mul, Pow, Sub};
use crn_model::engine::{Burst, Draw, Initial, Unary};
use crn_model::{Expr, Reaction};

/// A distribution is tabulated if its sd is under this.
const WIDEST_TABLE: f64 = 200.0;

/// The parts of the unit interval that a table has a guide for.
const GUIDE: usize = 256;

/// A burst of a simulated reaction.
#[derive(Debug)]
pub(crate) struct Site {
    /// The reaction's place among the simulated ones, and in the model.
    pub(crate) channel: usize,
    pub(crate) reaction: usize,
    pub(crate) burst: Burst,
    /// Whether all trajectories have the same distribution throughout a step.
    pub(crate) is_shared: bool,
}

/// How the size of a burst is drawn under the current parameters and inputs.
#[derive(Clone, Debug)]
pub(crate) enum Size {
    /// The whole part of an exponential draw with this mean.
    Geometric(f64),
    Table(Draw, Arc<Table>),
    /// From the arguments at each firing, which also finds those that are not valid.
    Each,
}

impl Size {
    pub(crate) fn set(&mut self, draw: Option<Draw>) {
        *self = match (draw, &*self) {
            (Some(draw), Self::Table(known, _)) if draw == *known => return,
            (Some(Draw::NegBinomial(mean, 1.0)), _) => Self::Geometric(1.0 / libm::log1p(1.0 / mean.abs())),
            (Some(draw), _)
                if draw.moments().1 < WIDEST_TABLE.powi(2) && !matches!(draw, Draw::NegBinomial(_, ..0.05)) =>
            {
                Self::Table(draw, Table::new(draw).into())
            }
            _ => Self::Each,
        };
    }
}

/// A distribution for drawing by inversion, with a guide to where each search starts (Chen and Asau 1974).
#[derive(Debug)]
pub(crate) struct Table {
    /// Each count that 52 random bits can reach, with the summed probability of it and those before it in the list.
    entries: Vec<(f64, f64)>,
    guide: [u32; GUIDE + 1],
}

impl Table {
    pub(crate) fn new(draw: Draw) -> Self {
        let (mut entries, mut sum, mut at) = (Vec::new(), 0.0, 0);
        _ = draw.spread(1e-20, |count, probability| {
            sum += probability;
            entries.push((count, sum));
            Ok(())
        });
        entries.iter_mut().for_each(|entry| entry.1 /= sum);
        let guide = std::array::from_fn(|part| {
            at += entries[at..].iter().take_while(|entry| entry.1 < part as f64 / GUIDE as f64).count();
            at as u32
        });
        Self { entries, guide }
    }

    /// The count that a uniform draw from 0 to 1 picks.
    #[inline]
    pub(crate) fn look_up(&self, uniform: f64) -> f64 {
        let mut at = self.guide[(uniform * GUIDE as f64) as u32 as usize] as usize;
        while self.entries[at].1 < uniform {
            at += 1;
        }
        self.entries[at].0
    }
}

/// The size of each burst of a `watched` species at which the reaction leaves them all as they are, if there are such.
pub(crate) fn silent_sizes(reaction: &Reaction, watched: &[usize]) -> Option<Vec<Option<i64>>> {
    let size = |burst: &Burst| {
        let seen = burst.species.iter().find(|entry| watched.contains(&entry.0));
        seen.map(|&(i, gain)| (-reaction.change_of(i) / i64::from(gain)).max(0))
    };
    let sizes: Vec<Option<i64>> = reaction.bursts().iter().map(size).collect();
    let gain =
        |i| reaction.bursts().iter().zip(&sizes).map(|(b, n)| i64::from(b.gain(i)) * n.unwrap_or(0)).sum::<i64>();
    watched.iter().all(|&i| gain(i) + reaction.change_of(i) == 0).then_some(sizes)
}

/// The probability of a small `count`, as an expression.
pub(crate) fn probability(size: &Initial, count: i64) -> Expr {
    let (number, k) = (Expr::from, count as f64);
    let product = |first: Expr, ratio: &dyn Fn(f64) -> Expr| {
        (0..count).fold(first, |product, i| product.binary(Mul, &ratio(i as f64)).binary(Div, &number(i as f64 + 1.0)))
    };
    match size {
        Initial::Poisson(mean) => product(mean.unary(Unary::Neg).unary(Unary::Exp), &|_| mean.clone()),
        Initial::Binomial(n, p) => {
            let failures = n.binary(Sub, &number(k)).binary(Max, &number(0.0));
            let first = number(1.0).binary(Sub, p).binary(Pow, &failures);
            product(first, &|i| n.binary(Sub, &number(i)).binary(Mul, p))
        }
        Initial::NegBinomial(mean, size) => {
            let total = mean.binary(Add, size);
            let first = size.binary(Div, &total).binary(Pow, size);
            product(first, &|i| size.binary(Add, &number(i)).binary(Mul, mean).binary(Div, &total))
        }
        Initial::Value(value) => value.binary(Equal, &number(k)),
        Initial::Hypergeometric(..) => unreachable!("only an intervention has such a draw"),
    }
}
