//! The continuous-discrete Kalman filter that restarts from each posterior: KF1 of Folia and Rattray (2017).

use crn_kalman::filter::Pass;
use crn_kalman::restarting::Restarting;
use crn_model::Result;

/// Predicts by their equations (4) and (7), and conditions on each row. For a stream this is the extended Kalman filter.
pub(crate) fn restarting_kalman_filter(lna: &mut Restarting, data: &mut Pass) -> Result<()> {
    data.origin.map_or(Ok(()), |origin| lna.start_from_prior(origin))?;
    while let Some(step) = data.next_step() {
        lna.solve_moment_equations(&step, data.findings)?;
        if !step.measurements.is_empty() {
            lna.predict_measurements(&step)?;
            data.findings.log_likelihood += lna.condition(&step, data.findings)?;
            lna.clamp_means(&step, data.findings);
        }
        data.record(lna, &step)?;
    }
    Ok(())
}
