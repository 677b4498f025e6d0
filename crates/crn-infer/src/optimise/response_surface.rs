//! The maximum of a noisy surface, by quadratic regression on random designs (after Box and Wilson, 1951).
//!
//! Differences are useless on a particle filter's estimate, but a design that is a few standard errors wide drops by
//! more than the noise, and least squares averages over it. Each fit recentres and reshapes the next design.

use crate::ellipsoid::Ellipsoid;
use crate::matrix::{Matrix, along, dot};
use crate::parallel::map_in_parallel;
use crate::random::{Purpose, Stream};
use crate::surface::Surface;

/// The standard deviation of a design, in standard errors.
const WIDTH: f64 = 1.3;

pub(crate) struct Regression {
    pub(crate) centre: Vec<f64>,
    pub(crate) shape: Ellipsoid,
    /// Whether the last fit put the maximum inside its design, with about the curvature expected.
    pub(crate) converged: bool,
}

pub(crate) fn response_surface(surface: &dyn Surface, centre: Vec<f64>, seed: u64, budget: usize) -> Regression {
    let n = centre.len();
    let design = (2 * (n + 1) * (n + 2)).max(32);
    let mut stream = Stream::new(seed, Purpose::ResponseSurface, 0);
    let mut state = Regression { centre, shape: Ellipsoid::sphere(n, 0.1), converged: false };
    let mut left = budget.min(28 * design);
    while left >= design && !surface.halted() {
        // Once small designs have found the place, a large one has the last word.
        let confirming = state.converged;
        let size = if confirming { (6 * design).min(left) } else { design };
        left -= size;
        refit(surface, &mut state, size, &mut stream);
        if confirming && state.converged {
            break;
        }
    }
    state
}

fn refit(surface: &dyn Surface, state: &mut Regression, size: usize, stream: &mut Stream) {
    let n = state.centre.len();
    let mut design = Vec::with_capacity(size);
    for _ in 0..size / 2 {
        let z: Vec<f64> = stream.normals(WIDTH).take(n).map(|z| z.clamp(-2.0 * WIDTH, 2.0 * WIDTH)).collect();
        design.push((z.iter().map(|z| -z).collect(), stream.seed()));
        design.push((z, stream.seed()));
    }
    let observe = |(z, seed): &(Vec<f64>, u64)| {
        let mut position = state.centre.clone();
        state.shape.displace(&mut position, z.iter().copied());
        Some((monomials(z), surface.sample(&position, *seed).total)).filter(|(_, logp)| logp.is_finite())
    };
    let observed: Vec<_> = map_in_parallel(&design, observe).into_iter().flatten().collect();
    state.converged = false;
    if surface.halted() {
        return;
    }
    let Some(coefficients) = (4 * observed.len() >= 3 * design.len()).then(|| least_squares(&observed)).flatten()
    else {
        state.shape = state.shape.resized(|length| 0.5 * length);
        return;
    };

    let quadratic = |i: usize, j: usize| coefficients[1 + n + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
    let precision = Matrix::from_fn(n, |i, j| -quadratic(i, j) * if i == j { 2.0 } else { 1.0 });
    let (mut covariance, mut as_expected) = (Matrix::zeros(n), true);
    for (value, vector) in precision.eigen() {
        covariance.add_outer(value.clamp(0.3, 16.0).recip(), &vector, &vector);
        let mut reach = vec![0.0; n];
        state.shape.displace(&mut reach, vector.iter().copied());
        as_expected &= value < 3.0 && (value > 0.3 || dot(&reach, &reach) > 0.5);
    }
    let step = covariance.times(&coefficients[1..=n]);
    let length = dot(&step, &step).sqrt();
    state.shape.displace(&mut state.centre, step.iter().map(|s| s * (2.0 * WIDTH / length).min(1.0)));
    state.shape = state.shape.unwhiten(&covariance).resized(|length| length.min(1.0));
    state.converged = as_expected && length < WIDTH;
}

/// 1, each coordinate, and each product of two.
fn monomials(z: &[f64]) -> Vec<f64> {
    let products = (0..z.len()).flat_map(|i| (0..=i).map(move |j| z[i] * z[j]));
    [1.0].into_iter().chain(z.iter().copied()).chain(products).collect()
}

fn least_squares(observed: &[(Vec<f64>, f64)]) -> Option<Vec<f64>> {
    let (terms, offset) = observed.first().map(|(row, logp)| (row.len(), *logp))?;
    let (mut normal, mut right) = (Matrix::zeros(terms), vec![0.0; terms]);
    for (row, logp) in observed {
        normal.add_outer(1.0, row, row);
        right = along(&right, logp - offset, row);
    }
    normal.solve(right)
}
