//! Potential scale reduction: Gelman and Rubin (1992), and its rank-normalised split form (Vehtari et al., 2021).

use super::chains::Chains;
use super::ranks::Scores;

/// The rank-normalised split R-hat of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021): the larger of the
/// statistics for the draws and for their distances from the median. Below 1.01, the chains agree.
///
/// One chain is enough, since its halves are compared.
pub fn rhat(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    let halves = Chains::new(chains)?.split();
    larger_reduction(&halves, &halves.scores()).0
}

/// [`rhat`] and [`ess_bulk`](super::ess_bulk), which share their ranking.
pub(crate) fn rhat_and_bulk(chains: &[impl AsRef<[f64]>], scores: &Scores) -> (Option<f64>, Option<f64>) {
    Chains::new(chains).map_or((None, None), |chains| {
        let (rhat, ranked) = larger_reduction(&chains.split(), scores);
        (rhat, Some(ranked.effective_size()))
    })
}

/// The split R-hat and the effective size of the draws as they are: a quick guide for a schedule.
pub(crate) fn rough_rhat_and_ess(chains: &[impl AsRef<[f64]>]) -> (Option<f64>, Option<f64>) {
    let halves = Chains::new(chains).map(|chains| chains.split());
    (halves.as_ref().and_then(scale_reduction), halves.map(|halves| halves.effective_size()))
}

/// The larger of the two statistics, and the rank-normalised draws.
fn larger_reduction(halves: &Chains, scores: &Scores) -> (Option<f64>, Chains) {
    let ranking = halves.ranking();
    let ranked = halves.scored(&ranking, scores);
    let folded = scale_reduction(&halves.scored(&ranking.folded(halves.quantile(0.5)), scores));
    (scale_reduction(&ranked).map(|bulk| folded.map_or(bulk, |folded| folded.max(bulk))), ranked)
}

/// The statistic of Gelman and Rubin (1992) on whole chains, without the correction for degrees of freedom. It needs
/// two chains, and unlike [`rhat`] it misses a drift that they share and a difference in their spreads.
pub fn gelman_rubin(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    scale_reduction(&Chains::new(chains).filter(|chains| chains.count() > 1)?)
}

fn scale_reduction(chains: &Chains) -> Option<f64> {
    let (within, between) = chains.variances();
    let n = chains.length() as f64;
    Some(((n - 1.0) / n + between / within).sqrt()).filter(|ratio| ratio.is_finite())
}
