//! Synthetic experiments.

use crn_infer::{in_parallel, map_in_parallel};
use crn_model::engine::{normal_quantile, stream_seed};
use crn_model::{Error, ErrorKind, Model, Parameters, Record, Result};
use ssa::{Experiment, SyntheticCell};

use crate::Options;
use crate::variation::{Conditions, ParameterDraws, RandomEffects};
use crate::wording::counted;

const MOST_ROWS: usize = 10_000_000;

/// Simulates cells, and measures them as the model's observations say.
///
/// Parameters with `by` take their level from the options' `condition`, or else from the cell of an [`Experiment::like`].
/// Each cell draws its own value of those with a `spread`, and its own row of any draws of the parameters.
///
/// ```
/// use crnfilter::{Example, Experiment, Options};
///
/// let model = Example::named("two-state")?.model();
/// let experiment = Experiment::until(100.0).every(50.0).cells(3).seed(1);
/// let cells = crnfilter::simulate(&model, &model.parameters(), &Options::new(), &experiment)?;
/// assert_eq!(cells[2].record.times().last(), Some(&100.0));
/// # Ok::<(), crnfilter::Error>(())
/// ```
pub fn simulate(
    model: &Model,
    parameters: &Parameters,
    options: &Options,
    experiment: &Experiment,
) -> Result<Vec<SyntheticCell>> {
    options.check()?;
    options.with_draws.as_ref().map(|draws| draws.distinct(model, parameters)).transpose()?;
    let (simulator, conditions) =
        (options.simulator(&model.homogeneous())?, Conditions::new(model, &options.condition)?);
    let (effects, (cells, seed)) = (RandomEffects::of(model, None, true, true), experiment.cells_and_seed());
    let each_differs = effects.is_some() || options.with_draws.is_some();
    let own_values = |record: &Record| -> Result<Parameters> {
        let pick = |draws: &ParameterDraws| draws.pick(model, parameters, stream_seed(!seed, record.cell(), u64::MAX));
        let drawn = options.with_draws.as_ref().map(pick).transpose()?;
        let own = conditions.parameters(drawn.as_ref().unwrap_or(parameters), Some(record))?;
        let Some(effects) = &effects else { return Ok(own) };
        effects.check(&own)?;
        Ok(effects.scaled(&own, |axis| normal_quantile(uniform(stream_seed(!seed, record.cell(), axis as u64)))))
    };
    let one_by_one = |name: String| -> Result<SyntheticCell> {
        let own = own_values(&Record::new(model, &name))?;
        let mut cell =
            simulator.simulate(&own, &experiment.clone().cells(1).seed(stream_seed(seed, &name, 0)))?.remove(0);
        cell.record = cell.record.renamed(name);
        Ok(cell)
    };
    let set_levels =
        |record: &mut Record| options.condition.iter().for_each(|(column, level)| record.set_condition(column, level));
    let mut cells = if let Some(records) = experiment.records().filter(|_| cells > 0) {
        let mut records = records.to_vec();
        records.iter_mut().for_each(set_levels);
        let groups = match each_differs {
            true => records.into_iter().enumerate().map(|(k, record)| (vec![k], vec![record])).collect(),
            false => conditions.groups(&records),
        };
        let alike = |(positions, records): &(Vec<usize>, Vec<Record>)| {
            let cells = simulator.simulate(&own_values(&records[0])?, &experiment.on(records))?;
            Ok(positions.clone().into_iter().zip(cells))
        };
        let groups: Vec<Result<_>> = map_in_parallel(&groups, alike);
        let mut cells: Vec<_> = groups.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        cells.sort_unstable_by_key(|(position, _)| *position);
        cells.into_iter().map(|(_, cell)| cell).collect()
    } else if cells > 0 && (each_differs || model.conditions().contains(&"cell")) {
        if (one_by_one("1".into())?.record.len() + 4).saturating_mul(cells) > MOST_ROWS {
            let message =
                format!("cells that differ pass the limit of {} of simulated data", counted(MOST_ROWS, "row"));
            return Err(Error::new(ErrorKind::Limit, message).with_help("use fewer cells or rows"));
        }
        // The first error in order, whichever thread came to one first.
        in_parallel(cells, |cell| one_by_one((cell + 1).to_string())).into_iter().collect::<Result<_>>()?
    } else {
        simulator.simulate(&conditions.parameters(parameters, None)?, experiment)?
    };
    if let Some((draws, first)) = options.with_draws.as_ref().zip(cells.first_mut()) {
        first.warnings.extend(draws.warnings(model));
    }
    cells.iter_mut().for_each(|cell| set_levels(&mut cell.record));
    Ok(cells)
}

/// A number strictly between 0 and 1, from random bits.
fn uniform(bits: u64) -> f64 {
    ((bits >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
}
