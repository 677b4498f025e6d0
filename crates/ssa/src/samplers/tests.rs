//! The samplers against their distribution functions, tails included.

use crn_numerics::dispatch;
use fearless_simd::Level;
use statrs::distribution::{self, ChiSquared, ContinuousCDF, DiscreteCDF};

use super::{Chance, Shapes, Uniforms};
use crate::lanes::{LANES, RNG_ROWS, Row, Stream};

const ROUNDS: usize = 12_800;

type Draw = fn(Level, &mut Uniforms, &Row, &Row, &mut Row);

const BINOMIAL: Draw = |level, rng, trials, p, out| super::binomial(level, rng, trials, Chance::Each(p), out);
const POISSON: Draw = |level, rng, mean, _, out| super::poisson(level, rng, mean, out);
const GAMMA: Draw =
    |level, rng, shape, _, out| super::gamma(level, rng, &dispatch!(level, simd => Shapes::new(simd, *shape)), out);

fn sample(level: Level, draw: Draw, arguments: &dyn Fn(usize) -> [f64; 2], rounds: usize) -> Vec<f64> {
    let (mut rng, mut values, mut out) = ([Row::ZERO; RNG_ROWS], Vec::new(), Row::ZERO);
    (0..LANES).for_each(|lane| Stream::new(lane as u64).store(&mut rng, lane));
    let [a, b] = [0, 1].map(|side| Row(std::array::from_fn(|lane| arguments(lane)[side])));
    let mut uniforms = Uniforms::new(&mut rng);
    for _ in 0..rounds {
        draw(level, &mut uniforms, &a, &b, &mut out);
        values.extend(out.0);
    }
    values
}

/// Pearson's test on bins that end at `edges`, with the two outer tails held to their own counts as well.
#[track_caller]
fn assert_follows(draw: Draw, arguments: [f64; 2], edges: impl Iterator<Item = f64>, cdf: impl Fn(f64) -> f64) {
    let values = sample(crn_numerics::simd::level(), draw, &|_| arguments, ROUNDS);
    let (n, mut ends, mut reached) = (values.len() as f64, Vec::new(), vec![0.0]);
    for edge in edges {
        let share = cdf(edge);
        if n * (share - reached[reached.len() - 1]) >= 10.0 && n * (1.0 - share) >= 10.0 {
            ends.push(edge);
            reached.push(share);
        }
    }
    reached.push(1.0);
    let mut seen = vec![0.0; ends.len() + 1];
    values.iter().for_each(|&value| seen[ends.partition_point(|&end| end < value)] += 1.0);
    let term = |(seen, pair): (&f64, &[f64])| (seen - n * (pair[1] - pair[0])).powi(2) / (n * (pair[1] - pair[0]));
    let terms: Vec<f64> = seen.iter().zip(reached.windows(2)).map(term).collect();
    let p = ChiSquared::new(ends.len() as f64).unwrap().sf(terms.iter().sum());
    assert!(p > 1e-4 && terms[0] < 20.0 && terms[ends.len()] < 20.0, "{arguments:?}: p = {p}, {terms:?}");
}

fn counts_around(mean: f64, variance: f64) -> impl Iterator<Item = f64> {
    let spacing = (variance.sqrt() / 10.0).ceil();
    (-60..60).map(move |k| mean.floor() + f64::from(k) * spacing).filter(|&count| count >= 0.0)
}

#[test]
fn binomial_draws_follow_their_mass_function() {
    let cases = [
        (1.0, 0.3),
        (7.0, 0.5),
        (19.0, 0.5),
        (20.0, 0.5),
        (25.0, 0.58),
        (40.0, 0.97),
        (300.0, 0.034),
        (900.0, 0.9),
        (3e6, 1e-9),
        (3e6, 1.3e-6),
        (3e6, 1.4e-6),
        (1e5, 0.08),
    ];
    for (n, p) in cases {
        let truth = distribution::Binomial::new(p, n as u64).unwrap();
        assert_follows(BINOMIAL, [n, p], counts_around(n * p, n * p * (1.0 - p)), |k| truth.cdf(k as u64));
    }
}

#[test]
fn a_shared_chance_gives_the_draws_of_a_row_of_it() {
    let shared: Draw = |level, rng, trials, p, out| super::binomial(level, rng, trials, Chance::Shared(p.0[0]), out);
    for p in [0.0, 1e-4, 0.3, 0.5, 0.8, 1.0] {
        let draws = |draw| sample(crn_numerics::simd::level(), draw, &|lane| [lane.pow(3) as f64, p], 200);
        assert_eq!(draws(shared), draws(BINOMIAL));
    }
}

#[test]
fn poisson_draws_follow_their_mass_function() {
    for mean in [0.002, 0.9, 3.99, 4.0, 10.0, 13.7, 150.0, 2e4] {
        let truth = distribution::Poisson::new(mean).unwrap();
        assert_follows(POISSON, [mean, 0.0], counts_around(mean, mean), |k| truth.cdf(k as u64));
    }
}

#[test]
fn gamma_draws_follow_their_density() {
    for shape in [0.02, 0.355, 1.0, 1.7, 40.0, 3e4] {
        let truth = distribution::Gamma::new(shape, shape).unwrap();
        assert_follows(
            GAMMA,
            [shape, 0.0],
            (-500..120).map(|k| (f64::from(k) / (16.0 + shape.sqrt() * 10.0).min(16.0 * shape.max(1.0))).exp()),
            |x| truth.cdf(x),
        );
    }
}

#[test]
fn huge_arguments_reach_the_normal_limit() {
    for (draw, arguments, mean, variance) in
        [(BINOMIAL, [4e14, 0.25], 1e14, 7.5e13), (POISSON, [1e14, 0.0], 1e14, 1e14), (GAMMA, [1e16, 0.0], 1.0, 1e-16)]
    {
        let (truth, sd) = (distribution::Normal::standard(), f64::sqrt(variance));
        assert_follows(draw, arguments, (-50..50).map(|k| mean + f64::from(k) * sd / 10.0), |x| {
            truth.cdf((x - mean) / sd)
        });
    }
}

#[test]
fn a_lane_depends_on_neither_its_neighbours_nor_the_simd_level() {
    let cases = [[0.0, 0.4], [30.0, 0.0], [30.0, 1.0], [3.0, 0.2], [12.0, 0.9], [5000.0, 0.3], [9.0, 0.5]];
    for (draw, least) in [(BINOMIAL, 0.0), (POISSON, 0.0), (GAMMA, 0.3)] {
        let of = |lane: usize| [f64::max(cases[lane % 7][0], least), cases[lane % 7][1]];
        let mixed = sample(crn_numerics::simd::level(), draw, &of, 50);
        for (level, case) in
            crn_numerics::simd::available().into_iter().flat_map(|level| (0..7).map(move |case| (level, case)))
        {
            let alone = sample(level, draw, &|_| of(case), 50);
            assert!((0..mixed.len()).filter(|at| at % LANES % 7 == case).all(|at| mixed[at] == alone[at]));
        }
    }
    let edges = sample(crn_numerics::simd::level(), BINOMIAL, &|lane| cases[lane % 3], 1);
    assert!(edges.iter().enumerate().all(|(at, &count)| count == [0.0, 0.0, 30.0][at % LANES % 3]));
}
