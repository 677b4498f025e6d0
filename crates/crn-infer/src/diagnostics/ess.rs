//! Effective sample sizes (Vehtari et al., 2021), with the autocorrelations summed by the initial monotone sequence of
//! Geyer (1992).

use super::autocovariance::Autocovariance;
use super::chains::Chains;

/// How many independent draws would fix the centre of the distribution as well: the effective size of the
/// rank-normalised split chains.
pub fn ess_bulk(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    let halves = Chains::new(chains)?.split();
    Some(halves.scored(&halves.ranking(), &halves.scores()).effective_size())
}

/// The same for the tails: the smaller of the effective sizes for the 5% and 95% quantiles.
pub fn ess_tail(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    let chains = Chains::new(chains)?;
    let halves = chains.split();
    let [lower, upper] = [0.05, 0.95].map(|probability| {
        let quantile = chains.quantile(probability);
        halves.map(|x| f64::from(x <= quantile)).effective_size()
    });
    Some(lower.min(upper))
}

/// The effective size for the mean, whose Monte Carlo error is the standard deviation over the root of this.
pub fn ess_mean(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    Some(Chains::new(chains)?.split().effective_size())
}

impl Chains {
    pub(super) fn effective_size(&self) -> f64 {
        let (n, total) = (self.length(), (self.length() * self.count()) as f64);
        let (within, between) = self.variances();
        let pooled = within * (n - 1) as f64 / n as f64 + between;
        if pooled == 0.0 {
            return total;
        }
        let mut autocovariance = Autocovariance::new(self);
        let mut correlation = |lag| 1.0 - (within - autocovariance.at(lag)) / pooled;

        // Pairs of neighbouring lags count while their sum is positive, and none for more than the one before.
        let (mut even, mut odd) = (1.0, correlation(1));
        let (mut sum, mut ceiling, mut lag) = (0.0, f64::INFINITY, 2);
        while lag + 2 < n && even + odd > 0.0 {
            ceiling = ceiling.min(even + odd);
            sum += ceiling;
            (even, odd) = (correlation(lag), correlation(lag + 1));
            lag += 2;
        }
        // Half of the next term steadies the estimate for chains that alternate.
        let last = if even > 0.0 || even + odd >= 0.0 { even } else { 0.0 };
        total / (2.0 * sum - 1.0 + last).max(total.log10().recip())
    }
}
