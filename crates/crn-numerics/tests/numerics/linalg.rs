use crn_numerics::linalg::{Cholesky, Exponential, Lu, Resolvent, multiply, transpose};

use crate::assert_close;

/// A reproducible matrix with no structure.
fn scrambled(rows: usize, columns: usize, seed: usize) -> Vec<f64> {
    (0..rows * columns).map(|k| (((k + 1) * (k + seed + 3)) as f64 * 12.9898).sin()).collect()
}

fn product(a: &[f64], b: &[f64], inner: usize) -> Vec<f64> {
    let mut result = vec![0.0; a.len() / inner * (b.len() / inner)];
    multiply(a, b, inner, &mut result);
    result
}

fn gram(factor: &[f64], n: usize) -> Vec<f64> {
    let rows = || factor.chunks(factor.len() / n);
    rows().flat_map(|a| rows().map(move |b| crn_numerics::linalg::dot(a, b))).collect()
}

#[test]
fn lu_solves_and_notices_a_singular_matrix() {
    let (a, x) = (scrambled(7, 7, 1), scrambled(7, 1, 2));
    let (mut lu, mut rhs) = (Lu::default(), product(&a, &x, 7));
    assert!(lu.factor(7, |i, j| a[i * 7 + j]));
    lu.solve(&mut rhs);
    assert_close(&rhs, &x, 1e-11);
    assert!(!lu.factor(2, |_, _| 1.0));
}

#[test]
fn cholesky_finds_the_rank_whatever_the_units() {
    let mut factor = scrambled(6, 3, 5);
    factor[..3].iter_mut().for_each(|entry| *entry *= 1e-9);
    let (matrix, mut cholesky) = (gram(&factor, 6), Cholesky::default());
    cholesky.factor(&matrix, 6);
    assert_eq!(cholesky.rank(), 3);
    let rhs = product(&matrix, &scrambled(6, 1, 7), 6);
    let mut x = rhs.clone();
    cholesky.solve(&mut x);
    assert_close(&product(&matrix, &x, 6), &rhs, 1e-11);
}

#[test]
fn the_resolvent_satisfies_its_equations() {
    let shaped = |n: usize, entry: fn(usize, usize, usize) -> f64| (0..n * n).map(|k| entry(n, k / n, k % n)).collect();
    for n in (1..12).chain([30]) {
        let cascade = shaped(n, |_, i, j| f64::from(i == j + 1) - f64::from(i == j));
        let cycle = shaped(n, |n, i, j| f64::from(i == (j + 1) % n));
        for a in [scrambled(n, n, n), scrambled(n, n, 40 + n), cascade, cycle, vec![0.0; n * n]] {
            let (mut resolvent, shift) = (Resolvent::default(), 13.0);
            assert!(resolvent.factor(&a, n));
            let x = gram(&scrambled(n, n, 3), n);
            let ax = product(&a, &x, n);
            let mut xa = ax.clone();
            transpose(&mut xa, n);
            let mut rhs: Vec<f64> = (0..n * n).map(|k| shift * x[k] - ax[k]).collect();
            let mut symmetric: Vec<f64> = (0..n * n).map(|k| rhs[k] - xa[k]).collect();
            resolvent.solve(shift, &mut rhs);
            resolvent.solve_lyapunov(shift, &mut symmetric);
            assert_close(&rhs, &x, 1e-10);
            assert_close(&symmetric, &x, 1e-10);
        }
    }
}

#[test]
fn the_exponential_matches_a_rotation_and_a_stiff_chain() {
    let mut result = [0.0; 4];
    Exponential::default().compute(&[0.0, 1.0, -1.0, 0.0], 2, 10.0, &mut result);
    let (sin, cos) = 10.0_f64.sin_cos();
    assert_close(&result, &[cos, sin, -sin, cos], 1e-13);
    Exponential::default().compute(&[-1e9, 0.0, 1e9, -1.0], 2, 1.0, &mut result);
    let slow = (-1.0_f64).exp();
    assert_close(&result, &[0.0, 0.0, slow * 1e9 / (1e9 - 1.0), slow], 1e-13);
}
