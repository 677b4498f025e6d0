//! Numbers that carry their derivatives, one parameter in each SIMD lane.
//!
//! A kernel that is written for [`Number`]s gives forward sensitivities when it is run on [`Dual`]s. Each derivative is by
//! a parameter over its own size, so all are of the size of the value, and one tolerance or difference step suits them.

use std::array::from_fn;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use crn_model::engine::{Binary, Unary};
use crn_numerics::lanes::{Real, Wide, read_lane, write_lane};

/// How many derivatives a [`Dual`] carries.
pub const DIRECTIONS: usize = 8;
/// The relative step of a central difference of an algebraic map, which leaves about ten digits.
pub(crate) const DIFFERENCE_STEP: f64 = 1e-5;
/// An ODE solver holds derivatives to its tolerance over this. The value then mostly chooses the steps alone.
const SLOPE_WEIGHT: f64 = 0.03;

/// Lanes of numbers that may carry derivatives. [`Real::map`] and [`Real::zip`] drop them, and these methods do not.
pub trait Number: Real {
    /// A parameter of the model, which all lanes share.
    type Parameter: Copy;

    /// A parameter in every lane.
    fn parameter(parameter: Self::Parameter) -> Self;

    /// Applies `f`, whose partial derivatives at a pair of values are `slopes`.
    #[inline(always)]
    fn chain(self, other: Self, f: impl Fn(f64, f64) -> f64, _slopes: impl Fn(f64, f64) -> [f64; 2]) -> Self {
        self.zip(other, f)
    }

    /// Applies a routine on plain numbers to one lane of `values`. `plain` is workspace of the same length.
    fn lift(values: &mut [Self], lane: usize, plain: &mut [f64], f: &mut dyn FnMut(&mut [f64])) {
        read_lane(values, lane, plain);
        f(plain);
        write_lane(plain, lane, values);
    }

    /// The square root.
    #[inline(always)]
    fn root(self) -> Self {
        self.chain(Self::ZERO, |x, _| x.sqrt(), |x, _| [0.5 / x.sqrt(), 0.0])
    }

    /// The natural logarithm.
    #[inline(always)]
    fn logarithm(self) -> Self {
        self.chain(Self::ZERO, |x, _| x.ln(), |x, _| [x.recip(), 0.0])
    }
}

impl Number for f64 {
    type Parameter = f64;

    fn parameter(parameter: f64) -> Self {
        parameter
    }
}

impl Number for Wide {
    type Parameter = f64;

    fn parameter(parameter: f64) -> Self {
        Self::splat(parameter)
    }
}

/// One value with its derivatives.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Dual {
    /// The value.
    pub value: f64,
    /// Its derivative in each direction.
    pub slopes: [f64; DIRECTIONS],
}

impl Dual {
    #[inline(always)]
    fn combine(value: f64, a: Self, b: Self, slope: impl Fn(f64, f64) -> f64) -> Self {
        let mut slopes = a.slopes;
        for (own, other) in slopes.iter_mut().zip(b.slopes) {
            *own = slope(*own, other);
        }
        Self { value, slopes }
    }

    /// Whether the value and all derivatives are finite.
    pub fn is_finite(&self) -> bool {
        self.value.is_finite() && self.slopes.iter().all(|slope| slope.is_finite())
    }
}

impl Number for Dual {
    type Parameter = Self;

    fn parameter(parameter: Self) -> Self {
        parameter
    }

    /// An operand that does not move adds nothing, even where the slope is infinite.
    #[inline(always)]
    fn chain(self, other: Self, f: impl Fn(f64, f64) -> f64, slopes: impl Fn(f64, f64) -> [f64; 2]) -> Self {
        let ([by_own, by_other], term) =
            (slopes(self.value, other.value), |by: f64, moved: f64| Binary::Scale.apply(by, moved));
        Self::combine(f(self.value, other.value), self, other, |own, other| term(by_own, own) + term(by_other, other))
    }

    /// The routine is differentiated by central differences.
    fn lift(values: &mut [Self], _: usize, plain: &mut [f64], f: &mut dyn FnMut(&mut [f64])) {
        let mut ahead = vec![0.0; values.len()];
        for direction in 0..DIRECTIONS {
            if values.iter().all(|entry| entry.slopes[direction] == 0.0) {
                continue;
            }
            for (point, step) in [(&mut ahead[..], DIFFERENCE_STEP), (&mut *plain, -DIFFERENCE_STEP)] {
                point
                    .iter_mut()
                    .zip(&*values)
                    .for_each(|(moved, entry)| *moved = entry.value + step * entry.slopes[direction]);
                f(point);
            }
            for (entry, (ahead, behind)) in values.iter_mut().zip(ahead.iter().zip(&*plain)) {
                entry.slopes[direction] = (ahead - behind) / (2.0 * DIFFERENCE_STEP);
            }
        }
        read_lane(values, 0, plain);
        f(plain);
        values.iter_mut().zip(plain).for_each(|(entry, value)| entry.value = *value);
    }
}

/// The derivative of an operation. Like `Expr::derivative`, it takes the mean of the two sides at a kink.
pub(crate) fn unary_slope(operation: Unary, x: f64) -> f64 {
    match operation {
        Unary::Neg => -1.0,
        Unary::Exp => x.exp(),
        Unary::Log => x.recip(),
        Unary::Sqrt => 0.5 / x.sqrt(),
        Unary::Abs => 2.0 * Unary::Step.apply(x) - 1.0,
        Unary::Sin => x.cos(),
        Unary::Cos => -x.sin(),
        Unary::Tanh => 1.0 - x.tanh().powi(2),
        Unary::Floor | Unary::Ceil | Unary::Round | Unary::Step => 0.0,
    }
}

/// The same for an operation on two values.
pub(crate) fn binary_slopes(operation: Binary, a: f64, b: f64) -> [f64; 2] {
    match operation {
        Binary::Add => [1.0, 1.0],
        Binary::Sub => [1.0, -1.0],
        Binary::Mul | Binary::Scale => [b, a],
        Binary::Div => [b.recip(), -a / (b * b)],
        Binary::Pow => [Binary::Scale.apply(b, a.powf(b - 1.0)), Binary::Scale.apply(a.powf(b), a.ln())],
        Binary::Min => [Unary::Step.apply(b - a), Unary::Step.apply(a - b)],
        Binary::Max => [Unary::Step.apply(a - b), Unary::Step.apply(b - a)],
        Binary::Mod => [1.0, -(a / b).floor()],
        Binary::When => [0.0, f64::from(a != 0.0)],
        Binary::Unless => [0.0, f64::from(a == 0.0)],
        _ => [0.0, 0.0],
    }
}

impl Real for Dual {
    const LANES: usize = 1;
    const ZERO: Self = Self { value: 0.0, slopes: [0.0; DIRECTIONS] };

    #[inline(always)]
    fn from_fn(mut lane: impl FnMut(usize) -> f64) -> Self {
        Self { value: lane(0), ..Self::ZERO }
    }

    #[inline(always)]
    fn get(&self, _: usize) -> f64 {
        self.value
    }

    #[inline(always)]
    fn set(&mut self, _: usize, value: f64) {
        *self = Self::splat(value);
    }

    #[inline(always)]
    fn vectorize<R>(kernel: impl FnOnce() -> R) -> R {
        Wide::vectorize(kernel)
    }

    #[inline(always)]
    fn size(self) -> Self {
        let largest =
            self.slopes.iter().fold(0.0, |largest, slope| if slope.abs() > largest { slope.abs() } else { largest });
        Self::splat(self.value.abs().at_least(SLOPE_WEIGHT * largest))
    }

    #[inline(always)]
    fn at_least(self, floor: Self) -> Self {
        if self.value < floor.value { floor } else { self }
    }

    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        if self.value > ceiling.value { ceiling } else { self }
    }

    #[inline(always)]
    fn if_positive(self, yes: Self, no: Self) -> Self {
        if self.value > 0.0 { yes } else { no }
    }
}

impl Add for Dual {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::combine(self.value + other.value, self, other, |a, b| a + b)
    }
}

impl Sub for Dual {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::combine(self.value - other.value, self, other, |a, b| a - b)
    }
}

#[expect(clippy::suspicious_arithmetic_impl, reason = "the product rule")]
impl Mul for Dual {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::combine(self.value * other.value, self, other, |a, b| a * other.value + self.value * b)
    }
}

#[expect(clippy::suspicious_arithmetic_impl, reason = "the quotient rule")]
impl Div for Dual {
    type Output = Self;

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        let (value, inverse) = (self.value / other.value, other.value.recip());
        Self::combine(value, self, other, |a, b| (a - value * b) * inverse)
    }
}

impl Neg for Dual {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { value: -self.value, slopes: from_fn(|direction| -self.slopes[direction]) }
    }
}

impl AddAssign for Dual {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Dual {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
