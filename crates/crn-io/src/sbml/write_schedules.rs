//! Writes what happens on a schedule: inputs as functions of time, and interventions as events.

use crn_model::{Input, Model, Result};

use super::identifiers::Identifiers;
use super::math::{Math, TIME};
use super::mathml_text::{self, piecewise};
use super::xml::{indent, list, math_element};

/// The time since the last of `start`, `start + period` and so on.
fn phase(start: Math, period: Math) -> Math {
    let since = if start == Math::Number(0.0) { Math::name(TIME) } else { Math::name(TIME).minus(start) };
    Math::Call("mod", vec![since, period])
}

/// An input as a piecewise function of time, unless the data supply it.
pub(super) fn input(input: &Input) -> Option<String> {
    let mut changes = input.changes().to_vec();
    let (start, first) = *changes.first()?;
    let mut clock = Math::name(TIME);
    if let Some(period) = input.period() {
        clock = phase(Math::Number(start), Math::Number(period));
        changes.iter_mut().for_each(|change| change.0 -= start);
        changes.retain(|change| change.0 < period);
        changes.push((period, first));
    }
    let before = |time: f64| clock.clone().compared("<", Math::Number(time));
    let piece = |&[(from, value), (to, next)]: &[(f64, f64); 2]| {
        let rise = Math::product([Math::Number((next - value) / (to - from)), clock.clone().minus(Math::Number(from))]);
        (before(to), if input.is_linear() { Math::sum([Math::Number(value), rise]) } else { Math::Number(value) })
    };
    let held = (input.is_linear() && input.period().is_none()).then(|| (before(start), Math::Number(first)));
    Some(piecewise(held.into_iter().chain(changes.array_windows().map(piece)), &Math::Number(changes.last()?.1)))
}

/// An event for each time of each intervention, or for its test. A count that is drawn is replaced by its mean.
pub(super) fn events(model: &Model, ids: &Identifiers) -> Result<Vec<String>> {
    let (mut events, mut unused) = (Vec::new(), ids.events.iter());
    for (rank, intervention) in model.interventions().iter().rev().enumerate().rev() {
        let mut drawn = Vec::new();
        for draw in intervention.draws() {
            drawn.push(ids.typical(draw, &drawn)?);
        }
        let mut tests = Vec::from_iter(intervention.test().map(|test| ids.math(test, &[])).transpose()?);
        for time in intervention.times() {
            let time = ids.math(time, &[])?;
            let mut test = vec![Math::name(TIME).compared(">=", time.clone())];
            if let Some(period) = intervention.every().map(|period| ids.math(period, &[])).transpose()? {
                test.push(phase(time, period.clone()).compared("<", period.over(Math::Number(2.0))));
            } else if time.constant().is_none() {
                // An event would fire at the start if its time were set before it, and an intervention does not.
                test.push(time.compared(">=", Math::Number(0.0)));
            }
            tests.push(Math::all(test));
        }
        for (test, id) in tests.iter().zip(&mut unused) {
            let (initial, test) = (intervention.test().is_some(), math_element(&mathml_text::write_test(test)));
            let mut body = format!("<trigger initialValue=\"{initial}\" persistent=\"true\">\n{test}</trigger>\n");
            body += &format!("<priority>\n{}</priority>\n", math_element(&format!("<cn>{rank}</cn>")));
            let assignment = |(species, value): &(usize, _)| {
                let value = math_element(&mathml_text::write(&ids.math(value, &drawn)?));
                Ok(format!("<eventAssignment variable=\"{}\">\n{value}</eventAssignment>", ids.species[*species]))
            };
            list(&mut body, "EventAssignments", intervention.set().iter().map(assignment))?;
            events.push(format!("<event id=\"{id}\" useValuesFromTriggerTime=\"false\">\n{}</event>", indent(&body)));
        }
    }
    Ok(events)
}
