//! Measurement noise, as the model declares it.

use crate::expr::Binary::{Add, Div, Mul, Sub};
use crate::expr::Unary;
use crate::reading::Family;
use crate::recording::Recording;
use crate::{Expr, Symbol};

/// A noise distribution, whose arguments may use `Symbol::Signal`.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct Noise {
    pub family: Family,
    /// As many as the family takes, in the order of the model file.
    pub arguments: Vec<Expr>,
    /// What the instrument then does to the value, if anything.
    pub recording: Option<Recording<Expr>>,
}

impl Noise {
    /// The mean and the variance of the noisy value given the state, before any recording, in terms of `Symbol::Signal`.
    ///
    /// Student's t has them only for `nu` above 2. Elsewhere its variance comes out negative or infinite.
    pub fn moments(&self) -> (Expr, Expr) {
        let signal = Expr::from(Symbol::Signal);
        let square = |x: &Expr| x.binary(Mul, x);
        let one = Expr::from(1.0);
        let a = &self.arguments;
        match self.family {
            Family::None => (signal, 0.0.into()),
            Family::Normal | Family::Laplace => (signal, square(&a[0])),
            Family::Student => (signal, square(&a[1]).binary(Mul, &a[0].binary(Div, &a[0].binary(Sub, &2.0.into())))),
            Family::Lognormal => {
                let mean = signal.binary(Mul, &square(&a[0]).binary(Div, &2.0.into()).unary(Unary::Exp));
                let variance = square(&mean).binary(Mul, &square(&a[0]).unary(Unary::Exp).binary(Sub, &one));
                (mean, variance)
            }
            Family::Poisson => (signal.clone(), signal),
            Family::NegBinomial => (signal.clone(), signal.binary(Add, &square(&signal).binary(Div, &a[0]))),
            Family::Binomial => {
                let mean = signal.binary(Mul, &a[0]);
                (mean.clone(), mean.binary(Mul, &one.binary(Sub, &a[0])))
            }
        }
    }
}
