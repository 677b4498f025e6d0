//! The errors for a row that no particle survives, and whether more particles would help.

use crn_model::engine::{Family, Readings, Recorded, Step};
use crn_model::{Error, ErrorKind, Model, Observation, ObservationKind};

use crate::weights::Weights;

/// With an effective sample size under this, the loss of all particles says little about the model.
const AMPLE: f64 = 500.0;

/// For the jump of `step`. `weights` are those from before it.
pub(crate) fn at_jump(model: &Model, step: &Step, weights: &Weights) -> Error {
    if step.jump.is_empty() {
        return died("the rate of the observed reactions overflows".into(), "doubt the model: check its rates".into());
    }
    let changes: Vec<String> =
        step.jump.iter().map(|&(i, change)| format!("`{}` by {change:+}", model.species()[i])).collect();
    let names: Vec<&str> = step.explanations(model).map(|j| model.reactions()[j].name()).collect();
    let cause = format!("in none can `{}` fire to change {}", names.join("` or `"), changes.join(" and "));
    died(cause, advice(weights, "check the initial values, and look for a rate or input that is zero"))
}

/// For the measurements of `step`, whose distribution at each particle is in `readings`. `weights` are those from
/// before them.
pub(crate) fn at_measurements(model: &Model, step: &Step, weights: &Weights, readings: &[Readings]) -> Error {
    let (mut values, mut all_in_reach, mut malformed) = (Vec::new(), true, false);
    for (measurement, readings) in step.measurements.iter().zip(readings) {
        let (value, family) = (measurement.value, readings.family());
        let living = || (0..weights.values().len()).filter(|&at| weights.values()[at] > 0.0).map(|at| readings.get(at));
        let (least, most) =
            living().fold((f64::INFINITY, f64::NEG_INFINITY), |(a, b), r| (a.min(r.signal), b.max(r.signal)));
        let fits = |at: usize| readings.log_density(at, value).is_ok_and(|log| log > f64::NEG_INFINITY);
        let fits_some = (0..weights.values().len()).any(|at| weights.values()[at] > 0.0 && fits(at));
        let off_lattice = value.fract() != 0.0 && living().all(|reading| reading.signal.fract() == 0.0);
        malformed |= !fits_some
            && (readings.recording(0).cell(value) == Recorded::Impossible
                || (family.is_discrete() && (value < 0.0 || value.fract() != 0.0))
                || (family == Family::Lognormal && value < 0.0));
        all_in_reach &= fits_some || ((least..=most).contains(&value) && !off_lattice);
        let name = model.observations()[measurement.observation].name();
        let signal = if least == most { format!("is {least}") } else { format!("runs from {least} to {most}") };
        values.push(format!("`{name}` = {value}, where their signal {signal}"));
    }
    let help = if malformed {
        format!(
            "doubt the model, since no number of particles can help: {}",
            step.impossible_measurements(model).help().unwrap_or("")
        )
    } else if step.measurements.iter().any(|m| is_exact_window(&model.observations()[m.observation])) {
        "doubt the model: a `window` is a real number that no particle will match exactly, so give it some noise".into()
    } else if all_in_reach {
        "add particles: the values lie within their range, but none fits exactly".into()
    } else {
        advice(
            weights,
            "check the initial values and the signal; with counting noise, one stray value is enough, unless the signal has a small background",
        )
    };
    died(format!("none can produce {}", values.join(", with ")), help)
}

fn is_exact_window(observation: &Observation) -> bool {
    observation.kind() == ObservationKind::Window
        && observation.noise().family == Family::None
        && observation.noise().recording.is_none()
}

fn advice(weights: &Weights, what_to_check: &str) -> String {
    let ess = weights.ess();
    if ess < AMPLE {
        format!(
            "add particles: their effective number before this row was only {ess:.0}; if that does not help, {what_to_check}"
        )
    } else {
        // The rule of three: no success in n trials puts the chance under 3/n, with 95% confidence.
        format!(
            "doubt the model, under which this row has a chance of less than about 1 in {:.0}: {what_to_check}",
            ess / 3.0
        )
    }
}

fn died(cause: String, help: String) -> Error {
    Error::new(ErrorKind::Impossible, format!("every particle died: {cause}")).with_help(help)
}
