//! Priors: densities against quantiles and known means.

use crn_model::{Model, Prior};

use crate::assert_close;

fn prior(text: &str) -> Prior {
    Model::builder().species("X", 0).parameter("k", 1).prior("k", text).build().unwrap().priors()[0].1
}

#[test]
fn arguments_have_their_stated_meaning() {
    let means = [
        ("gamma(3, 2)", 1.5),
        ("exponential(4)", 0.25),
        ("lognormal(-1, 0.5)", (-0.875f64).exp()),
        ("normal(-2, 3)", -2.0),
        ("uniform(-1, 4)", 1.5),
        ("loguniform(1, 100)", 99.0 / 100f64.ln()),
    ];
    for (text, mean) in means {
        let law = prior(text);
        assert_eq!(law.to_string(), text);
        assert_close((0..4000).map(|i| law.quantile((f64::from(i) + 0.5) / 4000.0)).sum::<f64>() / 4000.0, mean, 1e-3);
    }
}

#[test]
fn the_density_is_the_reciprocal_slope_of_the_quantile() {
    let laws =
        ["gamma(3, 2)", "gamma(0.05, 0.05)", "gamma(1, 5)", "gamma(5000, 1)", "exponential(4)", "lognormal(-1, 2)"];
    for text in laws.into_iter().chain(["normal(-2, 3)", "uniform(-1, 4)", "loguniform(0.003, 0.7)"]) {
        let law = prior(text);
        for p in [0.001, 0.1, 0.5, 0.9, 0.999] {
            let step = 1e-3 * p * (1.0 - p);
            let slope = (law.quantile(p + step) - law.quantile(p - step)) / (2.0 * step);
            let product = slope * law.log_density(law.quantile(p)).exp();
            assert!((product - 1.0).abs() < 1e-3, "{text} at {p}: {product}");
        }
        let support = law.support();
        assert_eq!((law.quantile(0.0), law.quantile(1.0)), (support.low, support.high), "{text}");
        assert_eq!([support.low - 1.0, support.high + 1.0].map(|x| law.log_density(x)), [f64::NEG_INFINITY; 2]);
    }
}
