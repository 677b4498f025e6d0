//! How a model and its data were understood, and which methods take them.

use std::fmt;

use crn_model::engine::{Origin, Schedule};
use crn_model::{Error, Method, Model, Observation, ObservationKind, Parameters, Record, Request, Result, Start};

use crate::auto::{require_valid_start, require_whole_start};
use crate::wording::counted;
use crate::{Choice, Options, Purpose, choose};

/// The findings of [`check`]. `Display` lays them out for a person, with the model as it was understood.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checked {
    /// Each method, and whether it applies.
    pub methods: Vec<CheckedMethod>,
    /// What the automatic choice would be on these data.
    pub choice: Option<Choice>,
    /// An error for each cell whose record does not fit the model.
    pub faults: Vec<Error>,
    /// Doubts about the records.
    pub warnings: Vec<String>,
    model: Model,
    parameters: Parameters,
    data: Option<String>,
}

/// Whether one method takes a model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CheckedMethod {
    /// The method.
    pub method: Method,
    /// Why it does not apply, if it does not.
    pub objection: Option<Error>,
}

/// Examines a model, and its data if there are any. The choice of method is the one that [`filter`](crate::filter) would
/// make under `options`.
pub fn check(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    request: &Request,
) -> Result<Checked> {
    options.check()?;
    model.check_parameters(parameters)?;
    let (mut faults, mut warnings, mut origin) = (Vec::new(), Vec::<String>::new(), None);
    for record in records {
        match Schedule::new(model, record, request) {
            Ok(schedule) => {
                // The first cell with a doubt stands for the rest, whose messages differ in their numbers.
                if warnings.is_empty() {
                    warnings.extend(schedule.warnings.iter().map(|text| format!("{text} (cell {})", record.cell())));
                }
                origin.get_or_insert(schedule.origin);
            }
            Err(error) => faults.push(error),
        }
    }
    let origin: Option<Origin> = origin.or_else(|| Some(Schedule::unobserved(model, request).ok()?.origin));
    if let Some(origin) = &origin {
        require_valid_start(model, parameters, origin)?;
    }
    let objection = |method: Method| {
        options.clone().method(method).build(model)?;
        match (method, &origin) {
            (Method::Ffsp | Method::Particle, Some(origin)) => require_whole_start(model, parameters, origin),
            _ => Ok(()),
        }
    };
    let methods =
        Method::ALL.iter().map(|&method| CheckedMethod { method, objection: objection(method).err() }).collect();
    let choice = (faults.len() < records.len())
        .then(|| choose(model, parameters, records, options, Purpose::Filter, request))
        .transpose()?;
    let (model, parameters) = (model.clone(), parameters.clone());
    Ok(Checked { methods, choice, faults, warnings, model, parameters, data: describe_data(records) })
}

fn describe_data(records: &[Record]) -> Option<String> {
    let times = || records.iter().flat_map(|record| record.times()).copied();
    let (first, last) = (times().reduce(f64::min)?, times().reduce(f64::max)?);
    let values = records.iter().flat_map(|record| (0..record.len()).flat_map(|row| record.values(row)));
    let missing = counted(values.filter(|value| value.is_nan()).count(), "missing value");
    let (cells, rows) = (counted(records.len(), "cell"), counted(times().count(), "row"));
    Some(format!("{cells}, {rows} from time {first} to {last}, {missing}"))
}

/// A heading over aligned columns, or nothing if there are no rows.
fn section<const N: usize>(
    f: &mut fmt::Formatter<'_>,
    heading: &str,
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    let rows: Vec<[String; N]> = rows.into_iter().collect();
    if rows.is_empty() {
        return Ok(());
    }
    writeln!(f, "\n{heading}")?;
    let width = |i: usize| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0).min(60);
    let widths: [usize; N] = std::array::from_fn(width);
    for row in &rows {
        let line: String = row.iter().zip(widths).map(|(text, width)| format!("  {text:width$}")).collect();
        writeln!(f, "{}", line.trim_end())?;
    }
    Ok(())
}

impl Checked {
    fn initial_value(&self, species: usize) -> String {
        self.model.initial().entries()[species].describe(|expression| self.model.format(expression))
    }

    fn reading(&self, observation: &Observation) -> String {
        let model = &self.model;
        let signal = observation.signal().map(|signal| model.format(signal)).unwrap_or_default();
        let span =
            observation.width().map_or("since the previous row".into(), |width| format!("over the last {width}"));
        let mut text = match observation.kind() {
            ObservationKind::Events => return "the exact count, at every change".into(),
            ObservationKind::Window => format!("the integral of {signal} {span}"),
            ObservationKind::Count => {
                let names: Vec<&str> = observation.reactions().iter().map(|&j| model.reactions()[j].name()).collect();
                format!("the firings of {} {span}", names.join(", "))
            }
            _ => signal,
        };
        if observation.offset().as_number() != Some(0.0) {
            text += &format!(", plus {}", model.format(observation.offset()));
        }
        let noise = observation.noise();
        let arguments: Vec<String> = noise.arguments.iter().map(|argument| model.format(argument)).collect();
        text += &format!(", with noise {}", noise.family.name());
        if !arguments.is_empty() {
            text += &format!("({})", arguments.join(", "));
        }
        for &(other, correlation) in observation.correlations() {
            text += &format!(", correlated {correlation} with {}", model.observations()[other].name());
        }
        text
    }

    fn start(&self) -> String {
        let time = match self.model.start() {
            Some(Start::At(time)) => format!("at time {time}"),
            None if !self.model.observes(ObservationKind::Events) => "at time 0".into(),
            _ => "at each cell's first row".into(),
        };
        if self.model.starts_stationary() {
            format!("Species, stationary {time}; these values only set the conserved totals")
        } else {
            format!("Species, {time}")
        }
    }
}

impl fmt::Display for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { model, parameters, .. } = self;
        let (species, reactions) = (model.species(), model.reactions());
        let size = format!("{}, {}", counted(species.len(), "species"), counted(reactions.len(), "reaction"));
        writeln!(f, "{}: {size}", model.name().unwrap_or("Model"))?;
        section(f, &self.start(), species.iter().enumerate().map(|(i, name)| [name.clone(), self.initial_value(i)]))?;
        let parameter = |(i, name): (usize, &String)| {
            let prior = model.priors().iter().find(|prior| prior.0 == i).map(|prior| format!("prior {}", prior.1));
            [name.clone(), parameters[i].to_string(), prior.unwrap_or_default()]
        };
        section(f, "Parameters", parameters.names().iter().enumerate().map(parameter))?;
        let input = |input: &crn_model::Input| {
            let changes = input.changes().iter().take(8).map(|(time, value)| format!("{value} from time {time}"));
            let changes: Vec<String> = changes.chain((input.changes().len() > 8).then(|| "…".into())).collect();
            [input.name().into(), if changes.is_empty() { "a column of the data".into() } else { changes.join(", ") }]
        };
        section(f, "Inputs", model.inputs().iter().map(input))?;
        let reactions = reactions.iter().map(|r| [r.name().into(), r.equation(species), model.format(r.propensity())]);
        section(f, "Reactions, with their propensities", reactions)?;
        let laws = model.conservation_laws().iter().map(|law| [format!("{} is constant", law.describe(species))]);
        section(f, "Conservation laws", laws.chain(model.conservation_laws().is_empty().then(|| ["none".into()])))?;
        let observations =
            model.observations().iter().map(|o| [o.name().into(), o.kind().to_string(), self.reading(o)]);
        section(
            f,
            "Observations",
            observations.chain(model.observations().is_empty().then(|| ["none".into(), String::new(), String::new()])),
        )?;
        section(f, "Data", self.data.clone().map(|data| [data]))?;
        let verdict = |CheckedMethod { method, objection }: &CheckedMethod| {
            [
                method.to_string(),
                objection.as_ref().map_or("applies".into(), |e| format!("does not apply: {}", e.message())),
            ]
        };
        let auto =
            self.choice.iter().map(|choice| ["auto".into(), format!("picks `{}`: {}", choice.method, choice.reason)]);
        section(f, "Methods", self.methods.iter().map(verdict).chain(auto))
    }
}
