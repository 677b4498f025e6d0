//! One number, or eight side by side, behind one trait, so that a kernel is written once for a cell and for many.
//!
//! Every operation acts on each lane alone and none is fused, so a lane holds the same bits as the scalar computation,
//! on every processor.

use std::fmt::Debug;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use fearless_simd::Simd;

/// A fixed number of `f64` lanes.
pub trait Real:
    Copy
    + Debug
    + Send
    + Sync
    + 'static
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    /// How many lanes there are.
    const LANES: usize;
    /// Zero in every lane.
    const ZERO: Self;

    /// Builds the value lane by lane.
    fn from_fn(lane: impl FnMut(usize) -> f64) -> Self;

    /// Reads a lane.
    fn get(&self, lane: usize) -> f64;

    /// Writes a lane.
    fn set(&mut self, lane: usize, value: f64);

    /// Runs `kernel` with the best instructions for this width. Only code inlined into it benefits.
    fn vectorize<R>(kernel: impl FnOnce() -> R) -> R;

    /// The same value in every lane.
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::from_fn(|_| value)
    }

    /// Applies `f` to each lane.
    #[inline(always)]
    fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| f(self.get(lane)))
    }

    /// Applies `f` to each pair of lanes.
    #[inline(always)]
    fn zip(self, other: Self, f: impl Fn(f64, f64) -> f64) -> Self {
        Self::from_fn(|lane| f(self.get(lane), other.get(lane)))
    }

    /// The magnitude by which an ODE solver judges each lane, and its error.
    #[inline(always)]
    fn size(self) -> Self {
        self.map(f64::abs)
    }

    /// The larger of each pair of lanes. A NaN in `self` is kept.
    #[inline(always)]
    fn at_least(self, floor: Self) -> Self {
        self.zip(floor, |a, b| if a < b { b } else { a })
    }

    /// The smaller of each pair of lanes. A NaN in `self` is kept.
    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        self.zip(ceiling, |a, b| if a > b { b } else { a })
    }

    /// `yes` in the lanes where `self` is positive, and `no` in the others.
    #[inline(always)]
    fn if_positive(self, yes: Self, no: Self) -> Self {
        Self::from_fn(|lane| if self.get(lane) > 0.0 { yes.get(lane) } else { no.get(lane) })
    }

    /// Whether `test` holds in some lane.
    #[inline(always)]
    fn any(self, test: impl Fn(f64) -> bool) -> bool {
        (0..Self::LANES).fold(false, |found, lane| found | test(self.get(lane)))
    }
}

impl Real for f64 {
    const LANES: usize = 1;
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn from_fn(mut lane: impl FnMut(usize) -> f64) -> Self {
        lane(0)
    }

    #[inline(always)]
    fn get(&self, _: usize) -> f64 {
        *self
    }

    #[inline(always)]
    fn set(&mut self, _: usize, value: f64) {
        *self = value;
    }

    #[inline(always)]
    fn vectorize<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }
}

/// Eight lanes: one cache line, and two AVX2 registers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(64))]
pub struct Wide([f64; 8]);

impl Real for Wide {
    const LANES: usize = 8;
    const ZERO: Self = Self([0.0; 8]);

    #[inline(always)]
    fn from_fn(mut f: impl FnMut(usize) -> f64) -> Self {
        Self([f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)])
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> f64 {
        self.0[lane]
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, value: f64) {
        self.0[lane] = value;
    }

    #[inline(always)]
    fn vectorize<R>(kernel: impl FnOnce() -> R) -> R {
        let level = crate::simd::level();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        if let Some(avx2) = level.as_avx2() {
            return avx2.vectorize(kernel);
        }
        let _ = level;
        fearless_simd::Fallback::new().vectorize(kernel)
    }
}

macro_rules! lane_wise {
    ($($name:ident $method:ident $operator:tt),*) => {$(
        impl $name for Wide {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, |a, b| a $operator b)
            }
        }
    )*};
}
lane_wise!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Neg for Wide {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.map(|a| -a)
    }
}

impl AddAssign for Wide {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Wide {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

/// Copies one lane of `from` into `to`.
pub fn read_lane<T: Real>(from: &[T], lane: usize, to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = from.get(lane));
}

/// Copies `from` into one lane of `to`.
pub fn write_lane<T: Real>(from: &[f64], lane: usize, to: &mut [T]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| to.set(lane, from));
}
