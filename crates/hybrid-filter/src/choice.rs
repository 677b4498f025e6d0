//! Picks the species to hold exactly.

use crn_model::engine::{CountDistribution, InitialDistribution, Interventions, Program, Ranges, Schedule};
use crn_model::{ConservationLaw, Expr, Model, Monitor, Record, Request, Result};
use crn_numerics::ode::{Field, Solver, System, Tolerance};

use crate::layout::{entangled, noisy_and_exact};

/// A species that takes more counts than this is abundant.
const SCARCE_COUNTS: f64 = 40.0;
/// The states that the scarce species may be expected to have between them.
const EXPECTED_STATES: f64 = 200.0;

/// The named species of a lowered model, with their stages and with all that conservation then fixes.
pub(crate) fn completed(model: &Model, named: &[usize]) -> Vec<bool> {
    let mut is_exact: Vec<bool> =
        (0..model.species().len()).map(|i| named.contains(&model.declared_species(i))).collect();
    let reset = model.conservation_laws().iter().filter(|law| is_reset_from_within(model, law));
    let laws: Vec<&ConservationLaw> = model.invariants().iter().chain(reset).collect();
    let last_unknown = |is_exact: &[bool]| {
        laws.iter().find_map(|law| {
            let mut unknown = law.weights().iter().filter(|entry| !is_exact[entry.0]);
            unknown.next().filter(|_| unknown.next().is_none() && law.weights().len() > 1).map(|entry| entry.0)
        })
    };
    while let Some(fixed) = last_unknown(&is_exact) {
        let total = model.declared_species(fixed);
        (0..is_exact.len()).filter(|&i| model.declared_species(i) == total).for_each(|i| is_exact[i] = true);
    }
    is_exact
}

/// Whether the interventions set the species of a sum from those alone, and draw nothing, as when a promoter is reset. The
/// sum is then as well known after them as before.
fn is_reset_from_within(model: &Model, law: &ConservationLaw) -> bool {
    let is_member = |i: usize| law.weights().iter().any(|entry| entry.0 == i);
    let is_known = |expr: &Expr| expr.species().all(is_member);
    model.intervening_on(is_member).interventions().iter().all(|each| {
        each.draws().iter().all(|draw| matches!(draw, CountDistribution::Value(value) if is_known(value)))
            && each.set().iter().all(|entry| is_known(&entry.1))
    })
}

/// Which species to hold exactly under the declared parameters, and why.
pub(crate) fn choose(model: &Model) -> (Vec<bool>, String) {
    let Ok((counts, is_capped)) = expected_counts(model) else {
        return (completed(model, &[]), "the counts cannot be foreseen at the declared parameter values".into());
    };
    let mut candidates: Vec<usize> =
        (0..model.declared().species().len()).filter(|&i| counts[i] <= SCARCE_COUNTS).collect();
    candidates.sort_by(|&i, &j| counts[i].total_cmp(&counts[j]));
    let (mut named, mut states, mut reasons) = (Vec::new(), 1.0, Vec::new());
    for i in candidates {
        let (before, stages) =
            (completed(model, &named), (0..counts.len()).filter(|&k| model.declared_species(k) == i).count());
        // The molecules are shared out among the stages, which multiplies the states.
        let ways: f64 = (0..(stages - 1).max(1)).map(|k| (counts[i] + k as f64) / (k + 1) as f64).product();
        let with = completed(model, &[&named[..], &[i]].concat());
        let is_affordable = states * ways <= EXPECTED_STATES && (0..counts.len()).all(|k| !with[k] || counts[k] < 1e4);
        if !before[i] && is_affordable && entangled(model, &with).is_none() && noisy_and_exact(model, &with).is_none() {
            let (name, most) = (&model.species()[i], counts[i].ceil() - 1.0);
            reasons.push(if is_capped[i] {
                format!("`{name}` is at most {most}")
            } else {
                format!("`{name}` seldom passes {most}")
            });
            named.push(i);
            states *= ways;
        }
    }
    let why = if reasons.is_empty() { "no species is scarce".into() } else { reasons.join(", and ") };
    (completed(model, &named), why)
}

/// What to do about species that are too scarce for a Gaussian. `--exact` replaces the choice, so it names them all.
pub(crate) fn remedy(model: &Model, is_exact: &[bool], scarce: &[usize]) -> String {
    let names = model.declared().species();
    let named: Vec<usize> = (0..names.len()).filter(|i| is_exact[*i] || scarce.contains(i)).collect();
    let with = completed(model, &named);
    if entangled(model, &with).is_some() || noisy_and_exact(model, &with).is_some() {
        return "check them with method `particle`".into();
    }
    format!("try `--exact {}`", Vec::from_iter(named.iter().map(|&i| names[i].as_str())).join(","))
}

/// About how many counts each species takes, and whether conservation caps it there.
fn expected_counts(model: &Model) -> Result<(Vec<f64>, Vec<bool>)> {
    let (unobserved, parameters, n) = (model.unobserved(), model.parameters(), model.species().len());
    // Each input is at its largest, or at 1 where only the data will tell.
    let mut cell = Record::new(&unobserved, "");
    for input in model.declared().inputs() {
        let largest = input.changes().iter().map(|change| change.1).reduce(f64::max);
        cell.set_input_table(&unobserved, input.name(), &[(0.0, largest.unwrap_or(1.0))])?;
    }
    let inputs = Schedule::observed(&unobserved, &parameters, &cell, &Request::new())?.origin.inputs;
    let initial = InitialDistribution { model, parameters: &parameters, inputs: &inputs, counts: &[] };
    let (mut mean, mut square, mut noise) = (vec![0.0; n], vec![0.0; n * n], vec![0.0; n * n]);
    initial.moments(&mut mean, &mut square)?;
    let mut peaks = mean.clone();
    for which in 0..model.interventions().len() {
        let mut after = mean.clone();
        if Interventions::new(model).linearise(which, &parameters, &inputs, &mut after, &mut square, &mut noise).is_ok()
        {
            mean.iter_mut().zip(after).for_each(|(mean, after)| *mean = mean.max(after));
        }
    }
    let mut equations = RateEquations(Program::new(&model.drift()));
    equations.0.bind(&parameters, &inputs);
    let mut solver = Solver::new(Tolerance { max_steps: 2_000, ..Tolerance::relative(1e-3) }, &Monitor::new());
    for span in (0..85).map(|k| 1e-6 * 1.5_f64.powi(k)) {
        let goes_on = solver.advance(&mut equations, &mut mean, span).is_ok();
        peaks.iter_mut().zip(&mean).for_each(|(peak, mean)| *peak = peak.max(*mean));
        if !goes_on {
            break;
        }
    }
    let caps = Ranges::new(initial).given(&[]);
    let expected = |i: usize| {
        let bursts = model.reactions().iter().flat_map(|reaction| reaction.bursts());
        let size = |burst: &crn_model::engine::Burst| {
            f64::from(burst.gain(i)) * burst.size.moments().0.evaluate(&mean, &parameters, &inputs)
        };
        let burst = bursts.map(size).fold(0.0, f64::max);
        let reach = peaks[i] + 6.0 * (peaks[i] * (1.0 + burst)).sqrt() + 20.0 * burst + 5.0;
        (reach.min(caps[i].high + 1.0), caps[i].high + 1.0 <= reach)
    };
    Ok((0..n).map(expected).unzip())
}

struct RateEquations(Program);

impl Field for RateEquations {
    fn derivative(&mut self, counts: &[f64], slope: &mut [f64]) {
        self.0.evaluate(counts, slope);
    }
}

impl System for RateEquations {}
