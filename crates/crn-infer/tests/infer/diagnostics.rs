use crn_infer::diagnostics::{ess_bulk, ess_mean, ess_tail, gelman_rubin, rhat};

use crate::problems::Uniforms;

/// Seed, chains, draws, autocorrelation, shift between chains, growth of their spread, and probability of repeating.
type Recipe = (u64, usize, usize, f64, f64, f64, f64);

fn chains((seed, count, length, rho, shift, spread, hold): Recipe) -> Vec<Vec<f64>> {
    let mut uniforms = Uniforms(seed);
    let chain = |c: usize| {
        let mut x = 0.0;
        let draw = |_| {
            let step = uniforms.next() - 0.5;
            if uniforms.next() >= hold {
                x = rho * x + step;
            }
            let y = x * (1.0 + spread * c as f64) + shift * c as f64;
            y * y * y + y
        };
        (0..length).map(draw).collect()
    };
    (0..count).map(chain).collect()
}

/// What ArviZ 0.23.4 gave on the same draws: `rhat` by rank and by identity, and `ess` by bulk, tail and mean.
const ARVIZ: [(Recipe, [f64; 5]); 7] = [
    (
        (1, 4, 1000, 0.0, 0.0, 0.0, 0.0),
        [1.000326678328501, 0.9996303766452186, 3926.8614369258316, 3824.432054596496, 3955.237533811451],
    ),
    (
        (2, 4, 1001, 0.9, 0.0, 0.0, 0.7),
        [1.1390298693594596, 1.0091698999863672, 33.651534684729214, 156.43929814111416, 60.058924819465844],
    ),
    (
        (3, 3, 500, 0.5, 0.4, 0.0, 0.0),
        [1.4789178917961199, 1.4679720800063207, 5.9071947067410235, 51.69013594846067, 6.885839319742907],
    ),
    (
        (4, 4, 400, 0.3, 0.0, 1.0, 0.0),
        [1.1720099137416962, 0.9989159113419244, 827.3376221709752, 127.65601223862187, 743.6712597841968],
    ),
    (
        (5, 2, 600, -0.7, 0.0, 0.0, 0.0),
        [0.9989677376901595, 0.9993381968164238, 3695.0174952571497, 875.6107429331419, 3695.0174952571497],
    ),
    (
        (6, 4, 2000, 0.999, 0.0, 0.0, 0.0),
        [1.5849665896446723, 1.2179364829697112, 6.881374675084326, 35.23235580784939, 12.098306152847286],
    ),
    (
        (7, 2, 11, 0.2, 0.0, 0.0, 0.0),
        [1.0191282938819535, 1.0432156472310101, 26.020599913279625, 13.986013986013985, 26.020599913279625],
    ),
];

#[test]
fn agree_with_arviz() {
    for (recipe, expected) in ARVIZ {
        let draws = chains(recipe);
        let found = [rhat(&draws), gelman_rubin(&draws), ess_bulk(&draws), ess_tail(&draws), ess_mean(&draws)];
        for (found, expected) in found.into_iter().zip(expected) {
            assert!((found.unwrap() / expected - 1.0).abs() < 1e-9, "{recipe:?}: {found:?} for {expected}");
        }
    }
}

#[test]
fn do_not_exist_for_degenerate_draws() {
    let degenerate = [vec![], vec![vec![1.0, 2.0, 3.0]], vec![vec![2.0; 9]; 2], vec![vec![1.0, 2.0, f64::NAN, 4.0]; 2]];
    for draws in degenerate {
        assert_eq!(
            [rhat(&draws), gelman_rubin(&draws), ess_bulk(&draws), ess_tail(&draws), ess_mean(&draws)],
            [None; 5]
        );
    }
    assert_eq!(gelman_rubin(&[[1.0, 2.0, 4.0, 3.0]]), None);
}

#[test]
fn leaving_one_out_has_the_closed_form_of_a_normal_mean_and_flags_an_outlier() {
    use crn_infer::diagnostics::psis_loo;
    // Ten values with unit variance and mean 0, under a flat prior.
    let mut noise = Uniforms(5);
    let means: Vec<f64> = (0..4000).map(|_| noise.normal() / 10_f64.sqrt()).collect();
    let left_out = |y: f64| psis_loo(&means.iter().map(|mean| -0.5 * (y - mean).powi(2)).collect::<Vec<_>>()).unwrap();
    for y in [0.1, -1.0, 2.0] {
        let (found, variance) = (left_out(y), 10.0 / 9.0_f64);
        assert!((found.elpd + 0.5 * (y * y * variance + variance.ln())).abs() < 0.04, "{y}: {found:?}");
        assert!(found.pareto_k < 0.5 && found.penalty > 0.0, "{y}: {found:?}");
    }
    assert!(left_out(15.0).pareto_k > 0.7 && left_out(1e5).pareto_k > 0.7);
    assert!((psis_loo(&[-2.0; 50]).unwrap().elpd + 2.0).abs() < 1e-12 && psis_loo(&[0.0; 9]).is_none());
}
