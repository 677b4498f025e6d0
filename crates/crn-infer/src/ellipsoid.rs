//! A covariance held by its principal axes, which is the form in which the optimisers and samplers use it.

use crate::matrix::{Matrix, dot};

#[derive(Clone, Debug)]
pub(crate) struct Axis {
    /// The standard deviation along the axis.
    pub(crate) length: f64,
    pub(crate) direction: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Ellipsoid {
    pub(crate) axes: Vec<Axis>,
}

impl Ellipsoid {
    pub(crate) fn sphere(size: usize, radius: f64) -> Self {
        Self::diagonal(&vec![radius; size])
    }

    pub(crate) fn diagonal(lengths: &[f64]) -> Self {
        let unit = |i: usize| (0..lengths.len()).map(|j| f64::from(i == j)).collect();
        Self { axes: lengths.iter().enumerate().map(|(i, &length)| Axis { length, direction: unit(i) }).collect() }
    }

    pub(crate) fn from_covariance(covariance: &Matrix) -> Self {
        let axis = |(variance, direction): (f64, _)| Axis { length: variance.max(1e-24).sqrt(), direction };
        Self { axes: covariance.eigen().into_iter().map(axis).collect() }
    }

    /// Inverts a curvature. Its sign is ignored, and no axis comes out longer than `longest`.
    pub(crate) fn from_precision(precision: &Matrix, longest: f64) -> Self {
        let axis = |(value, direction): (f64, _)| Axis { length: value.abs().sqrt().recip().min(longest), direction };
        Self { axes: precision.eigen().into_iter().map(axis).collect() }
    }

    pub(crate) fn size(&self) -> usize {
        self.axes.len()
    }

    pub(crate) fn covariance(&self) -> Matrix {
        self.power(2)
    }

    pub(crate) fn precision(&self) -> Matrix {
        self.power(-2)
    }

    fn power(&self, exponent: i32) -> Matrix {
        let mut matrix = Matrix::zeros(self.size());
        self.axes
            .iter()
            .for_each(|axis| matrix.add_outer(axis.length.powi(exponent), &axis.direction, &axis.direction));
        matrix
    }

    /// The shape of the other coordinates when the one at `index` is held, with no axis longer than 1.
    pub(crate) fn given(&self, index: usize) -> Self {
        let (precision, skip) = (self.precision(), |i: usize| i + usize::from(i >= index));
        Self::from_precision(&Matrix::from_fn(self.size() - 1, |i, j| precision[(skip(i), skip(j))]), 1.0)
    }

    /// The same directions, with each length passed through `resize`.
    pub(crate) fn resized(&self, resize: impl Fn(f64) -> f64) -> Self {
        let axis = |axis: &Axis| Axis { length: resize(axis.length), direction: axis.direction.clone() };
        Self { axes: self.axes.iter().map(axis).collect() }
    }

    /// Moves `point` by the given number of standard deviations along each axis.
    pub(crate) fn displace(&self, point: &mut [f64], steps: impl Iterator<Item = f64>) {
        for (axis, step) in self.axes.iter().zip(steps) {
            point.iter_mut().zip(&axis.direction).for_each(|(x, d)| *x += step * axis.length * d);
        }
    }

    /// An offset in standard deviations along each axis, which undoes [`displace`](Self::displace).
    pub(crate) fn whiten(&self, offset: &[f64]) -> Vec<f64> {
        self.axes.iter().map(|axis| dot(&axis.direction, offset) / axis.length).collect()
    }

    /// A gradient as the slopes over a standard deviation along each axis.
    pub(crate) fn slopes(&self, gradient: &[f64]) -> Vec<f64> {
        self.axes.iter().map(|axis| dot(&axis.direction, gradient) * axis.length).collect()
    }

    /// The squared Mahalanobis distance.
    #[inline]
    pub(crate) fn distance_squared(&self, a: &[f64], b: &[f64]) -> f64 {
        let offset =
            |axis: &Axis| axis.direction.iter().zip(b.iter().zip(a)).map(|(d, (b, a))| d * (b - a)).sum::<f64>();
        self.axes.iter().map(|axis| (offset(axis) / axis.length).powi(2)).sum()
    }

    /// Half the logarithm of the covariance's determinant.
    pub(crate) fn log_volume(&self) -> f64 {
        self.axes.iter().map(|axis| axis.length.ln()).sum()
    }

    /// Takes a covariance of whitened coordinates back to the original ones.
    pub(crate) fn unwhiten(&self, whitened: &Matrix) -> Self {
        let rows: Vec<Vec<f64>> =
            (0..self.size()).map(|i| self.axes.iter().map(|axis| axis.length * axis.direction[i]).collect()).collect();
        let images: Vec<_> = rows.iter().map(|row| whitened.times(row)).collect();
        Self::from_covariance(&Matrix::from_fn(self.size(), |i, j| dot(&rows[i], &images[j])))
    }
}
