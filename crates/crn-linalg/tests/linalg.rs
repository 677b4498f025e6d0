//! Each routine against the equation that defines it.

use crn_linalg::{Cholesky, Definiteness, Exponential, Lu, Resolvent, SparseLu, cholesky, dot, multiply, transpose};

fn assert_close(got: &[f64], want: &[f64], tolerance: f64) {
    let close = |(got, want): (&f64, &f64)| (got - want).abs() <= tolerance * (1.0 + want.abs());
    assert!(got.len() == want.len() && got.iter().zip(want).all(close), "{got:?} is not {want:?}");
}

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
    rows().flat_map(|a| rows().map(move |b| dot(a, b))).collect()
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

#[test]
fn the_derivative_of_the_exponential_matches_a_decay_into_a_sink() {
    // With rates a = 3 and b = 0.5 along a chain, the corner of the exponential is a (exp(−bt) − exp(−at)) / (a − b).
    let found = Exponential::default().derivative(&[-3.0, 0.0, 3.0, -0.5], &[-1.0, 0.0, 1.0, 0.0], 2, 2.0);
    let (fast, slow) = ((-6.0_f64).exp(), (-1.0_f64).exp());
    assert_close(&found, &[-2.0 * fast, 0.0, -0.08 * (slow - fast) + 2.4 * fast, 0.0], 1e-13);
}

#[test]
fn cholesky_drops_determined_variables_and_refuses_an_indefinite_matrix() {
    for (n, rank, expected) in
        [(5, 5, Definiteness::Definite), (6, 3, Definiteness::Semidefinite), (150, 300, Definiteness::Definite)]
    {
        let matrix = gram(&scrambled(n, rank, 5), n);
        let mut factor = matrix.clone();
        assert_eq!(cholesky(&mut factor, n, 1e-10), expected);
        assert_close(&gram(&factor, n), &matrix, 1e-10);
    }
    for mut matrix in [[1e-9, 0.0, 1.1, 1e9], [1.0, 0.0, 0.0, -1e-30], [1.0, 0.0, f64::NAN, 1.0]] {
        assert_eq!(cholesky(&mut matrix, 2, 1e-10), Definiteness::Indefinite);
    }
}

#[test]
fn products_do_not_depend_on_where_the_numbers_lie_in_memory() {
    for (transposed, count) in [(false, 1), (true, 1), (false, 9), (true, 9)] {
        let (matrix, vectors) = (scrambled(37, 37, 1), scrambled(37, count, 2));
        let shifted = |offset: usize| {
            let ([matrix, vectors], mut products) =
                ([&matrix, &vectors].map(|x| [&[0.0; 8][..offset], x].concat()), Vec::new());
            crn_linalg::product(37, &matrix[offset..], transposed, &vectors[offset..], &mut products);
            products
        };
        let entry = |i: usize, k: usize| matrix[if transposed { i * 37 + k } else { k * 37 + i }];
        let plain = |at: usize| (0..37).map(|k| entry(at % 37, k) * vectors[at / 37 * 37 + k]).sum();
        assert_close(&shifted(0), &(0..37 * count).map(plain).collect::<Vec<f64>>(), 1e-13);
        assert!((1..8).all(|offset| shifted(offset) == shifted(0)));
    }
}

#[test]
fn the_sparse_factors_solve_a_matrix_and_its_transpose() {
    let entry =
        |i: usize, j: usize| if i == j { 4.0 } else { -f64::from(i == (3 * j + 1) % 20) - f64::from(i + 1 == j) };
    let (mut dense, x) = ((0..400).map(|at| entry(at / 20, at % 20)).collect::<Vec<_>>(), scrambled(20, 1, 2));
    let mut entries = sprs::TriMat::new((20, 20));
    (0..400).filter(|&at| dense[at] != 0.0).for_each(|at| entries.add_triplet(at / 20, at % 20, dense[at]));
    for transposed in [false, true] {
        let mut rhs = product(&dense, &x, 20);
        SparseLu::new(&entries.to_csc()).unwrap().solve(transposed, &mut rhs);
        assert_close(&rhs, &x, 1e-13);
        transpose(&mut dense, 20);
    }
}
