//! Many points, held one coordinate after another so that each pass over them is vector code.

use crn_model::engine::long_dot;

use crate::ellipsoid::Ellipsoid;
use crate::matrix::Matrix;

pub(crate) struct Points {
    /// There is at least one.
    pub(super) columns: Vec<Vec<f64>>,
}

impl Points {
    pub(crate) fn new(size: usize, points: &[&[f64]]) -> Self {
        Self { columns: (0..size).map(|index| points.iter().map(|point| point[index]).collect()).collect() }
    }

    pub(super) fn len(&self) -> usize {
        self.columns[0].len()
    }

    pub(super) fn size(&self) -> usize {
        self.columns.len()
    }

    /// The points whose places `keeps` accepts.
    pub(super) fn select(&self, keeps: impl Fn(usize) -> bool) -> Self {
        let places: Vec<usize> = (0..self.len()).filter(|&place| keeps(place)).collect();
        Self { columns: self.columns.iter().map(|column| places.iter().map(|&at| column[at]).collect()).collect() }
    }

    /// Writes the offset of each point from `centre` along `direction`, times `scale`.
    pub(super) fn project(&self, centre: &[f64], direction: &[f64], scale: f64, offsets: &mut [f64]) {
        offsets.fill(0.0);
        for ((column, centre), step) in self.columns.iter().zip(centre).zip(direction) {
            let step = step * scale;
            offsets.iter_mut().zip(column).for_each(|(offset, x)| *offset += step * (x - centre));
        }
    }

    /// The offsets from `centre` along each axis, in standard deviations.
    pub(super) fn whitened(&self, centre: &[f64], shape: &Ellipsoid) -> Self {
        let mut columns = vec![vec![0.0; self.len()]; self.size()];
        for (column, axis) in columns.iter_mut().zip(&shape.axes) {
            self.project(centre, &axis.direction, axis.length.recip(), column);
        }
        Self { columns }
    }

    /// The squared Mahalanobis distance of each point from `centre`.
    pub(super) fn distances_squared(&self, centre: &[f64], shape: &Ellipsoid) -> Vec<f64> {
        let (mut sums, mut offsets) = (vec![0.0; self.len()], vec![0.0; self.len()]);
        for axis in &shape.axes {
            self.project(centre, &axis.direction, axis.length.recip(), &mut offsets);
            sums.iter_mut().zip(&offsets).for_each(|(sum, z)| *sum += z * z);
        }
        sums
    }

    /// The mean and covariance.
    pub(crate) fn moments(&self) -> (Vec<f64>, Matrix) {
        self.weighted_moments(&vec![1.0; self.len()], self.len() as f64)
    }

    /// The same under weights that add up to `total`.
    pub(super) fn weighted_moments(&self, weights: &[f64], total: f64) -> (Vec<f64>, Matrix) {
        let mean: Vec<f64> = self.columns.iter().map(|column| long_dot(weights, column) / total).collect();
        let centre = |(column, mean): (&Vec<f64>, &f64)| column.iter().map(|x| x - mean).collect();
        let centred = Self { columns: self.columns.iter().zip(&mean).map(centre).collect() };
        (mean, centred.products(weights, total.recip()))
    }

    /// `scale` times the weighted sum of each point's outer product with itself.
    pub(super) fn products(&self, weights: &[f64], scale: f64) -> Matrix {
        let (mut sums, mut weighted) = (Matrix::zeros(self.size()), vec![0.0; self.len()]);
        for (i, column) in self.columns.iter().enumerate() {
            weighted
                .iter_mut()
                .zip(column.iter().zip(weights))
                .for_each(|(product, (x, weight))| *product = x * weight);
            for (j, other) in self.columns[..=i].iter().enumerate() {
                let sum = scale * long_dot(&weighted, other);
                (sums[(i, j)], sums[(j, i)]) = (sum, sum);
            }
        }
        sums
    }
}
