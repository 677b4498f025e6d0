//! Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017).

/// How well a posterior that had not seen one part of the data would predict it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LeftOut {
    /// The logarithm of that predictive density.
    pub elpd: f64,
    /// The same under the whole posterior, less `elpd`: this part's share of the effective number of parameters.
    pub penalty: f64,
    /// The shape of the tail of the importance ratios. Above about 0.7, `elpd` is not to be trusted.
    pub pareto_k: f64,
}

/// Takes the log-likelihood of one part of the data at each of some nearly independent draws from the posterior.
///
/// It returns `None` for fewer than 25 draws, or if one is not finite.
pub fn psis_loo(log_likelihoods: &[f64]) -> Option<LeftOut> {
    let count = log_likelihoods.len();
    if count < 25 || !log_likelihoods.iter().all(|value| value.is_finite()) {
        return None;
    }
    let mut sorted = log_likelihoods.to_vec();
    sorted.sort_unstable_by(|a, b| b.total_cmp(a));
    let mut log_ratios: Vec<f64> = sorted.iter().map(|value| sorted[count - 1] - value).collect();
    let length = (0.2 * count as f64).min(3.0 * (count as f64).sqrt()).ceil() as usize;
    let cut = log_ratios[count - length - 1].exp();
    let tail = &mut log_ratios[count - length..];
    let excess: Vec<f64> = tail.iter().map(|ratio| ratio.exp() - cut).collect();
    let (shape, scale) = generalised_pareto(&excess);
    let is_fitted = shape.is_finite() && scale > 0.0;
    for (rank, ratio) in tail.iter_mut().enumerate().filter(|_| is_fitted) {
        let beyond = 1.0 - (rank as f64 + 0.5) / length as f64;
        *ratio = (cut + scale * (-shape * beyond.ln()).exp_m1() / shape).ln().min(0.0);
    }
    let weighted: Vec<f64> = log_ratios.iter().zip(&sorted).map(|(ratio, value)| ratio + value).collect();
    let elpd = log_sum(&weighted) - log_sum(&log_ratios);
    // A tail cannot be fitted if its ratios are equal, which is harmless, or if they span the range of a double.
    let pareto_k = if is_fitted {
        shape
    } else if cut > 0.01 {
        0.0
    } else {
        10.0
    };
    Some(LeftOut { elpd, penalty: log_sum(&sorted) - (count as f64).ln() - elpd, pareto_k })
}

/// The shape and the scale for sorted excesses, by the method of Zhang and Stephens (2009), with the shape drawn towards
/// 0.5 as if by ten more values.
fn generalised_pareto(excess: &[f64]) -> (f64, f64) {
    let (count, nodes) = (excess.len() as f64, 30 + excess.len().isqrt());
    let (quartile, largest) = (excess[(excess.len() + 2) / 4 - 1], excess[excess.len() - 1]);
    let shape = |theta: f64| excess.iter().map(|x| (-theta * x).ln_1p()).sum::<f64>() / count;
    let node = |j: usize| largest.recip() + (1.0 - (nodes as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile);
    let profile = |theta: f64| count * ((-theta / shape(theta)).ln() - shape(theta) - 1.0);
    let profiles: Vec<f64> = (0..nodes).map(|j| profile(node(j))).collect();
    let total = log_sum(&profiles);
    let theta: f64 = profiles.iter().enumerate().map(|(j, profile)| node(j) * (profile - total).exp()).sum();
    ((count * shape(theta) + 5.0) / (count + 10.0), -shape(theta) / theta)
}

/// The logarithm of the sum of the exponentials.
fn log_sum(logs: &[f64]) -> f64 {
    let peak = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    peak + logs.iter().map(|log| (log - peak).exp()).sum::<f64>().ln()
}
