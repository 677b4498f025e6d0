use cme_fsp::engine::{
    Adaptation, Conditions, Dense, Distribution, Limits, LowRank, Network, Propagator, exponentiate,
    normal_log_densities, occupancy,
};
use crn_model::engine::{Origin, dot};
use crn_model::{Model, Monitor, Observe};
use crn_numerics::simd;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const WATCHED: Conditions = Conditions { inputs: &[], open: &[], watched: true, goal: &[] };

/// Each reaction is two sides and a rate. `C` is observed, so some reactions only remove mass.
fn start(reactions: &[(usize, usize, f64)], walls: bool) -> (Propagator, Distribution) {
    let sides = ["", "A", "B", "A + B", "2 A", "3 B", "9 A", "C", "A + C"];
    let mut model =
        Model::builder().species("A", "poisson(3)").species("B", 4).species("C", 2).observe("C", Observe::events());
    for (j, &(from, to, rate)) in reactions.iter().enumerate().filter(|(_, reaction)| reaction.0 != reaction.1) {
        model = model.reaction_with_propensity(
            &format!("r{j}"),
            &format!("{} -> {}", sides[from], sides[to]),
            format!("{rate} * (2 + A) / (3 + A + B)"),
        );
    }
    let (model, mut limits) = (model.build().unwrap(), Limits::default());
    if walls {
        limits.fix(&model, &[("A", 0..=18), ("B", 0..=9)]).unwrap();
    }
    let mut propagator = Propagator::new(Network::new(&model, limits), &[], &Monitor::new());
    let dist =
        propagator.start(&Origin { counts: vec![(2, 2)], ..Origin::default() }, 1e-16, true).unwrap().unwrap().dist;
    (propagator, dist)
}

/// The logarithms of the mass that is kept and of the bound on what is lost.
fn advance(propagator: &mut Propagator, dist: &mut Distribution, cut: f64) -> (f64, f64) {
    let (mut kept, mut lost) = (0.0, f64::NEG_INFINITY);
    let mut record = |flow: &cme_fsp::engine::Flow, _: &Distribution| {
        lost = cme_fsp::engine::log_add(lost, kept + flow.log_lost);
        kept += flow.log_kept;
    };
    propagator.advance(dist, &mut Adaptation::default(), WATCHED, (0.7, 0.7), cut, &mut record).unwrap();
    (kept, lost)
}

#[test]
fn thin_factors_match_the_dense_matrix_in_the_tails_too() {
    let model = crate::birth_death(150.0, 3.0).build().unwrap();
    let (mut limits, conditions) = (Limits::default(), Conditions { watched: false, ..WATCHED });
    limits.fix(&model, &[("X", 0..=127)]).unwrap();
    let mut propagator = Propagator::new(Network::new(&model, limits), &[], &Monitor::new());
    let mut dist = propagator.start(&Origin::default(), 1e-30, false).unwrap().unwrap().dist;
    propagator.filled(&mut dist, conditions).unwrap();
    let dense = propagator.dense(&dist, conditions, 1.0, 1e-30).unwrap();
    let factors = LowRank::new(propagator.level, &dense, 1e-9, &Monitor::new()).unwrap();
    let pairs = || factors.left.chunks(128).zip(factors.right.chunks(128));
    let entry = |at: usize| pairs().map(|(left, right)| left[at % 128] * right[at / 128]).sum();
    let product: Vec<f64> = (0..128 * 128).map(entry).collect();
    assert!(factors.is_accurate && factors.rank() < 32 && dense.matrix.iter().any(|&entry| entry < 1e-20));
    assert!(product.iter().zip(&dense.matrix).all(|(got, want)| (got - want).abs() <= 2e-9 * want + 2e-30));

    // A shorter step has too high a rank for that, and its factors are only rough.
    let dense = propagator.dense(&dist, conditions, 0.5, 1e-30).unwrap();
    let rough = LowRank::new(propagator.level, &dense, 1e-12, &Monitor::new()).unwrap();
    let pairs = || rough.left.chunks(128).zip(rough.right.chunks(128)).take(rough.rough_rank);
    let entry = |at: usize| pairs().map(|(left, right)| left[at % 128] * right[at / 128]).sum::<f64>();
    assert!(!rough.is_accurate);
    assert!(dense.matrix.iter().enumerate().all(|(at, want)| (entry(at) - want).abs() <= 0.051 * (want + 1e-18)));
}

#[test]
fn blocks_of_tiles_equal_the_scalar_series_and_its_transpose() {
    let model = Model::builder().species("M", 3).species("P", 30).reversible("turnover", "<-> M", 4.0, 1.0);
    let model = model.reaction("burst", "M -> M + 3 P", 2.0).reaction("decay", "P ->", 0.4).build().unwrap();
    let (mut limits, conditions) = (Limits::default(), Conditions { watched: false, ..WATCHED });
    limits.fix(&model, &[("M", 0..=11), ("P", 0..=109)]).unwrap();
    let mut propagator = Propagator::new(Network::new(&model, limits), &[], &Monitor::new());
    let mut dist = propagator.start(&Origin::default(), 1e-30, false).unwrap().unwrap().dist;
    let generator = propagator.filled(&mut dist, conditions).unwrap();
    let (want, rate) = (occupancy(&generator, &dist.mass, 1.0).0, generator.max_rate);
    let mut got = dist.mass.clone();
    propagator.repeat_series(&generator, false, &mut got, 1.0, rate, 1e-30).unwrap();
    assert!(dist.space.tiles() > 100 && got.iter().zip(&want).all(|(a, b)| (a - b).abs() <= 1e-12 * b + 1e-30));

    let weights: Vec<f64> = (0..want.len()).map(|slot| (slot % 17) as f64).collect();
    let mut back = weights.clone();
    propagator.repeat_series(&generator, true, &mut back, 1.0, rate, 1e-30).unwrap();
    assert!((dot(&back, &dist.mass) - dot(&weights, &want)).abs() < 1e-11);
}

#[test]
fn a_large_set_gives_the_scalar_series_and_the_same_bits_on_any_threads() {
    let model = Model::builder().species("M", "poisson(60)").species("P", "poisson(150)");
    let model = model.reversible("m", "<-> M", 60.0, 1.0).reversible("p", "<-> P", 150.0, 1.0).build().unwrap();
    let (mut limits, conditions) = (Limits::default(), Conditions { watched: false, ..WATCHED });
    limits.fix(&model, &[("M", 0..=130), ("P", 0..=270)]).unwrap();
    let mut propagator = Propagator::new(Network::new(&model, limits), &[], &Monitor::new());
    let mut dist = propagator.start(&Origin::default(), 1e-30, false).unwrap().unwrap().dist;
    let generator = propagator.filled(&mut dist, conditions).unwrap();
    dist.mass.iter_mut().enumerate().for_each(|(slot, mass)| *mass = f64::from(generator.grid.valid[slot]));
    let [one, three] = [1, 3].map(|threads| {
        let (pool, mut got) =
            (rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap(), dist.mass.clone());
        pool.install(|| propagator.repeat_series(&generator, false, &mut got, 1e-3, generator.max_rate, 1e-30))
            .unwrap();
        got
    });
    let want = occupancy(&generator, &dist.mass, 1e-3).0;
    assert!(
        dist.space.tiles() > 4096 && one == three && one.iter().zip(&want).all(|(a, b)| (a - b).abs() <= 1e-12 * b)
    );
}

fn networks() -> impl Strategy<Value = Vec<(usize, usize, f64)>> {
    prop::collection::vec((0..5_usize, 0..9_usize, 0.1..4.0), 1..7)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(11), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_instruction_set_gives_the_same_bits(reactions in networks()) {
        let results = simd::available().into_iter().map(|level| {
            let (mut propagator, mut dist) = start(&reactions, false);
            propagator.level = level;
            (advance(&mut propagator, &mut dist, 1e-16), dist.mass, dist.fringe)
        });
        let results: Vec<_> = results.collect();
        prop_assert!(results.len() > 1 && results.iter().all(|result| *result == results[0]));
    }

    #[test]
    fn the_stencil_and_the_dense_matrix_equal_plain_scalar_code(reactions in networks()) {
        let (mut propagator, mut dist) = start(&reactions, true);
        let generator = propagator.filled(&mut dist, WATCHED).unwrap();
        let (want, _) = occupancy(&generator, &dist.mass, 0.7);
        let dense = Dense::new(propagator.level, &generator, 0.7, 1e-30, &propagator.meter).unwrap();
        let (mut packed, mut product, mut by_matrix) = (vec![0.0; dense.members.len()], Vec::new(), vec![0.0; want.len()]);
        dense.pack(&dist.mass, &mut packed);
        dense.multiply(false, &packed, &mut product);
        dense.unpack(&product, &mut by_matrix);
        let (kept, lost) = advance(&mut propagator, &mut dist, 1e-250);
        let steady = (-0.7 * generator.steady_loss).exp();
        for ((want, by_stencil), by_matrix) in want.iter().zip(&dist.mass).zip(by_matrix) {
            prop_assert!((by_stencil * kept.exp() - want).abs() <= 1e-12 * want + 1e-200);
            prop_assert!((by_matrix * steady - want).abs() <= 1e-12 * want + 1e-28);
        }
        // With no loss that varies, what is kept and what is lost make up the whole.
        if generator.loss.is_empty() {
            prop_assert!((kept.exp() + lost.exp() - steady).abs() < 1e-12 && ((kept.exp() / steady + dense.loss(&packed)) - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn the_vector_likelihood_equals_the_scalar_one(means in prop::array::uniform8(-30.0..30.0), precision in 0.01..1.2_f64) {
        let logs = means.map(|mean: f64| -1.0 - 0.5 * ((mean - 2.0) * precision).powi(2));
        for level in simd::available() {
            let mut got = [0.0; 8];
            normal_log_densities(level, 2.0, &[[means, [precision; 8], [-1.0; 8]]], &[1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.0], &mut got);
            let scale = exponentiate(level, &mut got);
            prop_assert_eq!(got[7], 0.0);
            for (got, log) in got.iter().zip(&logs[..7]) {
                prop_assert!((got - (log - scale).exp()).abs() <= 1e-12 * got + 1e-303);
            }
        }
    }
}
