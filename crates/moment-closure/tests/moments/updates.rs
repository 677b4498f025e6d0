//! The updates against the paper's formulas, coded as printed, in raw moments.

use crn_model::{Filter, Model, ModelBuilder, Observe, Record, Request};
use moment_closure::{Closure, Update};

use crate::models::*;

/// A species that never changes, so that only the updates act.
fn frozen(start: &str) -> ModelBuilder {
    birth_death(start, 0.0, 0.0)
}

fn choose(n: usize, k: usize) -> f64 {
    (0..k).map(|i| (n - i) as f64 / (i + 1) as f64).product()
}

/// Raw moments from 0 on, continued to degree `top` by a closure.
fn closed(known: &[f64], top: usize, closure: Closure) -> Vec<f64> {
    let (order, mut raw, mut cumulants) = (known.len() - 1, known.to_vec(), vec![0.0]);
    for n in 1..=top {
        let lower: f64 = (1..n).map(|k| choose(n - 1, k - 1) * cumulants[k] * raw[n - k]).sum();
        let assumed = if n == 4 && closure == Closure::ModifiedNormal { cumulants[2] } else { 0.0 };
        cumulants.push(if n <= order { raw[n] - lower } else { assumed });
        if n > order && closure == Closure::Lognormal {
            let sign = |back: usize| if back % 2 == 1 { 1.0 } else { -1.0 };
            raw.push((1..=order + 1).map(|back| raw[n - back].powf(sign(back) * choose(order + 1, back))).product());
        } else if n > order {
            raw.push(lower + cumulants[n]);
        }
    }
    raw
}

/// Solves eq 62 or 144 for every moment, given E[xᵃ yᵇ] as a function of the closed raw moments.
fn linear_systems(known: &[f64], closure: Closure, y: f64, joint: impl Fn(&[f64], usize, usize) -> f64) -> Vec<f64> {
    let raw = closed(known, 2 * (known.len() - 1), closure);
    let moment = |eta: usize| {
        let row = |j| (0..=eta).map(|q| joint(&raw, 0, q + j)).chain([joint(&raw, eta, j)]).collect();
        solve_linear((0..=eta).map(row).collect()).iter().zip(0..).map(|(theta, q)| theta * y.powi(q)).sum()
    };
    (0..known.len()).map(moment).collect()
}

fn binomial_moments(n: usize, p: f64, order: usize) -> Vec<f64> {
    let mass = |x: usize| choose(n, x) * p.powi(x as i32) * (1.0 - p).powi((n - x) as i32);
    (0..=order).map(|k| (0..=n).map(|x| mass(x) * (x as f64).powi(k as i32)).sum()).collect()
}

#[test]
fn one_species_follows_the_linear_systems_at_any_order() {
    for noise in ["normal", "laplace", "lognormal"] {
        let sd: f64 = if noise == "lognormal" { 0.3 } else { 2.5 };
        let noise_moment = |k: usize| match noise {
            _ if k % 2 == 1 => 0.0,
            "normal" => (1..k).step_by(2).product::<usize>() as f64 * sd.powi(k as i32),
            _ => (1..=k).product::<usize>() as f64 * (sd / 2.0_f64.sqrt()).powi(k as i32),
        };
        let joint = |raw: &[f64], a: usize, b: usize| match noise {
            "lognormal" => (0.5 * (b as f64 * sd).powi(2)).exp() * raw[a + b],
            _ => (0..=b).map(|i| choose(b, i) * raw[a + i] * noise_moment(b - i)).sum(),
        };
        let model = seen(frozen("binomial(40, 0.1)"), "X", &format!("{noise}({sd})"));
        let mut compared = 0;
        for &closure in Closure::ALL {
            let orders = if noise == "lognormal" { 3..=4 } else { 2..=4 };
            for (order, first) in orders.flat_map(|order| [1.5, 2.5, 3.5, 5.0, 6.5].map(|y| (order, y))) {
                // Moments above the second show in the second row's update. A repaired row is not the paper's.
                let (method, rows) = (moments(&model).closure(closure).order(order), [(1.0, first), (2.0, 4.2)]);
                let mut raw = binomial_moments(40, 0.1, order);
                for count in 1..=rows.len() {
                    let inference = run(&method, &rows[..count], &Request::new()).unwrap();
                    if inference.diagnostics.repairs != Some(0) {
                        break;
                    }
                    raw = linear_systems(&raw, closure, rows[count - 1].1, joint);
                    assert_law(&inference.estimates[count - 1], 0, (raw[1], raw[2] - raw[1] * raw[1]), 1e-6);
                    compared += usize::from(count == 2 && order > 2);
                }
            }
        }
        assert!(compared >= 2, "{noise}: the higher moments were compared only {compared} times");
    }
}

#[test]
fn the_normal_and_modified_updates_are_eq_72_and_78_at_any_size() {
    for (mean, sd) in [(50.0_f64, 10.0_f64), (1e10, 2e5)] {
        for (noise, h) in [("normal", 3.0), ("laplace", 6.0)] {
            for (closure, modified) in [(Closure::Normal, 0.0), (Closure::ModifiedNormal, 1.0)] {
                let model = seen(frozen(&format!("poisson({mean})")), "X", &format!("{noise}({sd})"));
                let (innovation, total) = (1.5 * sd, mean + sd * sd);
                let inference = run(&moments(&model).closure(closure), &[(0.0, mean + innovation)], &Request::new());
                let gain = mean / total;
                let theta = (mean * mean + modified * mean / 2.0)
                    / (total * total + (h - 3.0) * sd.powi(4) / 2.0 + modified * mean / 2.0);
                let variance = mean - theta * total + (theta - gain * gain) * innovation * innovation;
                assert_law(&inference.unwrap().estimates[0], 0, (mean + gain * innovation, variance), 1e-10);
            }
        }
    }
}

#[test]
fn a_negative_variance_of_the_lognormal_closure_is_repaired_and_counted_or_refused() {
    let model = seen(frozen("poisson(50)"), "X", "normal(10)");
    let method = moments(&model).closure(Closure::Lognormal);
    let gain = 1.0 / 3.0;
    // Far enough from the mean, the fit of the variance has the opposite sign to that at the mean.
    let joint = |raw: &[f64], a: usize, b: usize| {
        (0..=b).map(|i| choose(b, i) * raw[a + i] * [1.0, 0.0, 100.0, 0.0, 3e4][b - i]).sum::<f64>()
    };
    let mut repaired = 0;
    for y in (10..=90).step_by(4).map(f64::from) {
        let raw = linear_systems(&[1.0, 50.0, 2550.0], Closure::Lognormal, y, joint);
        let (printed, inference) = (raw[2] - raw[1] * raw[1], run(&method, &[(0.0, y)], &Request::new()).unwrap());
        let variance = if printed < 0.0 { 100.0 * gain } else { printed };
        assert_law(&inference.estimates[0], 0, (50.0 + gain * (y - 50.0), variance), 1e-6);
        assert_eq!(inference.diagnostics.repairs, Some(usize::from(printed < 0.0)));
        assert_eq!(inference.diagnostics.warnings.iter().any(|text| text.contains("Kalman variance")), printed < 0.0);
        let strict = run(&method.clone().repair(false), &[(0.0, y)], &Request::new());
        assert_eq!(strict.is_err_and(|error| error.message().contains("lognormal closure")), printed < 0.0);
        repaired += usize::from(printed < 0.0);
    }
    assert!(repaired > 0);
}

#[test]
fn the_linear_update_is_the_kalman_update_under_any_closure_and_order() {
    let model = seen(frozen("poisson(20)"), "X", "laplace(4)");
    for &closure in Closure::ALL {
        for order in [2, 4] {
            let method = moments(&model).closure(closure).order(order).update(Update::Linear);
            let inference = run(&method, &[(0.0, 29.0)], &Request::new()).unwrap();
            assert_law(&inference.estimates[0], 0, (25.0, 20.0 * 16.0 / 36.0), 1e-12);
        }
    }
}

#[test]
fn many_species_follow_eq_114_to_118() {
    let (sd, y) = (20.0_f64, 45.0);
    for (noise, h, closure, modified) in [
        ("normal", 3.0, Closure::ModifiedNormal, 1.0),
        ("laplace", 6.0, Closure::ModifiedNormal, 1.0),
        ("laplace", 6.0, Closure::Normal, 0.0),
    ] {
        let model = seen(gene(EXPRESSION), "P", &format!("{noise}({sd})"));
        let prior = solved(&model, &moments(&model), 120.0);
        let m = |i: usize| prior.species[i].mean;
        let c = |i: usize, j: usize| prior.covariance[4 * i + j];
        let m2 = |i, j| c(i, j) + m(i) * m(j);
        let m3 = |i, j, k| m2(i, j) * m(k) + m2(i, k) * m(j) + m2(j, k) * m(i) - 2.0 * m(i) * m(j) * m(k);
        let m4 = |i, j, k, l| {
            let singles = m3(i, j, k) * m(l) + m3(i, j, l) * m(k) + m3(i, k, l) * m(j) + m3(j, k, l) * m(i);
            let pairs = [(i, j, k, l), (i, k, j, l), (i, l, j, k)].map(|(a, b, x, z)| {
                m2(a, b) * m2(x, z) - 2.0 * (m2(a, b) * m(x) * m(z) + m2(x, z) * m(a) * m(b))
                    + modified / 6.0 * (c(a, b) + c(x, z))
            });
            singles + pairs.iter().sum::<f64>() + 6.0 * m(i) * m(j) * m(k) * m(l)
        };
        let (p, s) = (3, sd * sd);
        let b1 = c(p, p) + s;
        let b2 = m3(p, p, p) - m(p) * m2(p, p) + 2.0 * s * m(p);
        let b3 = m4(p, p, p, p) - m2(p, p).powi(2) + 4.0 * s * m2(p, p) + (h - 1.0) * s * s;
        let mean = |i| m(i) + c(i, p) / b1 * (y - m(p));

        let inference = run(&moments(&model).closure(closure), &[(120.0, y)], &Request::new().joint(true)).unwrap();
        assert_eq!(inference.diagnostics.repairs, Some(0));
        let posterior = &inference.estimates[0];
        for (i, j) in (1..4).flat_map(|i| (1..4).map(move |j| (i, j))) {
            let (a, b) = (m3(i, j, p) - m(p) * m2(i, j), m4(i, j, p, p) - m2(p, p) * m2(i, j));
            let (slope, curve) = ((b3 * a - b2 * b) / (b1 * b3 - b2 * b2), (b1 * b - b2 * a) / (b1 * b3 - b2 * b2));
            let second = m2(i, j) + slope * (y - m(p)) + curve * (y * y - m2(p, p) - s);
            assert_near(posterior.species[i].mean, mean(i), 1e-7);
            assert_near(posterior.covariance[4 * i + j], second - mean(i) * mean(j), 1e-6);
        }
        assert_law(posterior, 0, (1.0 - mean(1), posterior.covariance[5]), 1e-7);
    }
}

#[test]
fn lognormal_noise_follows_eq_146_and_150_under_every_closure() {
    let model = seen(frozen("poisson(100)"), "X", "lognormal(0.2)");
    let noise = 0.04_f64.exp_m1() * 10_100.0;
    let mean = (noise * 100.0 + (-0.02_f64).exp() * 100.0 * 131.0) / (noise + 100.0);
    for &closure in Closure::ALL {
        let inference = run(&moments(&model).closure(closure), &[(0.0, 131.0)], &Request::new()).unwrap();
        assert_law(&inference.estimates[0], 0, (mean, 100.0 * noise / (noise + 100.0)), 1e-10);
    }
}

/// Two readings of one species with correlated normal noise say as much as their best weighted mean, so the polynomial
/// fit in both must equal the fit in that mean alone.
#[test]
fn correlated_columns_act_as_their_sufficient_statistic() {
    let both = frozen("poisson(9)").observe("a", Observe::snapshot("X", "normal(2)"));
    let both: Model = both.observe("b", Observe::snapshot("X", "normal(3)").correlation("a", 0.4)).build().unwrap();
    let (va, vb, shared): (f64, f64, f64) = (4.0, 9.0, 2.4);
    let (weight, variance) =
        ((vb - shared) / (va + vb - 2.0 * shared), (va * vb - shared * shared) / (va + vb - 2.0 * shared));
    let single = seen(frozen("poisson(9)"), "X", &format!("normal({})", variance.sqrt()));
    let data = Record::from_columns(&both, "cell", &[0.0], &[("a", &[11.5]), ("b", &[8.0])]).unwrap();
    for &closure in Closure::ALL {
        for order in [2, 3] {
            let got = moments(&both).closure(closure).order(order).run(&both.parameters(), &data, &Request::new());
            let y = weight * 11.5 + (1.0 - weight) * 8.0;
            let want = run(&moments(&single).closure(closure).order(order), &[(0.0, y)], &Request::new());
            assert_alike(&got.unwrap().estimates, &want.unwrap().estimates, 1e-9);
        }
    }
}

#[test]
fn an_exact_reading_leaves_no_variance_under_any_closure() {
    let model = seen(birth_death("poisson(9)", 5.0, 0.5), "2 * X + 1", "none");
    for &closure in Closure::ALL {
        for order in [2, 3, 4] {
            let method = moments(&model).closure(closure).order(order);
            let inference = run(&method, &[(0.0, 25.0), (1.0, 17.0)], &Request::new()).unwrap();
            assert_law(&inference.estimates[0], 0, (12.0, 0.0), 1e-9);
            assert_law(&inference.estimates[1], 0, (8.0, 0.0), 1e-9);
        }
    }
}
