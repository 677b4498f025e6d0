//! Algorithm 1 of Folia and Rattray (2017): the Kalman filter for the integrated LNA, their KF2.

use crn_kalman::filter::Pass;
use crn_kalman::restarting::Restarting;
use crn_model::Result;

/// The procedure `Likelihood` of Algorithm 1, with `prod` kept as its logarithm. `lna` holds φ, V, μ₂, Σ and C.
///
/// It departs from the box in three ways. The gain is Cᵀ Pᵀ S⁻¹ in the variance too, where (17) has its factors out of
/// order. A negative mean is set to zero, as in the authors' code. And each sum has its own window, so one may stay open
/// while other columns are read.
pub(crate) fn kalman_filter_for_integrated_lna(lna: &mut Restarting, data: &mut Pass) -> Result<()> {
    // Lines 2 and 3: φ and V from the prior, and μ₂ = Σ = C = 0.
    if let Some(origin) = data.origin {
        lna.start_from_prior(origin)?;
    }
    // Lines 4, 9 and 10.
    while let Some(step) = data.next_step() {
        // Line 5: the ODEs (4), (7), (10), (13) and (14) over [t − 1, t].
        lna.solve_moment_equations(&step, data.findings)?;
        if !step.measurements.is_empty() {
            // Line 6: p(yₜ | y₁…yₜ₋₁), from the joint distribution (16).
            lna.predict_measurements(&step)?;
            // Lines 7 and 8: prod takes that factor, and φ and V become the posterior (17).
            data.findings.log_likelihood += lna.condition(&step, data.findings)?;
            lna.clamp_means(&step, data.findings);
        }
        data.record(lna, &step)?;
        // The end of line 8: μ₂ = Σ = C = 0.
        lna.reset_sums(&step);
    }
    Ok(())
}
