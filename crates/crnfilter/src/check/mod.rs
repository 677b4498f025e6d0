//! How a model and its data were understood, and which methods take them.

mod text;

use crn_model::engine::{Origin, Schedule};
use crn_model::{Error, ErrorKind, Method, Model, Parameters, Record, Request, Result};

use crate::auto::{decide, require_start};
use crate::variation::Conditions;
use crate::wording::counted;
use crate::{Choice, Options, Purpose};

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
    /// The method whose trial was given up.
    untried: Option<String>,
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
    examine(model, parameters, records, options, request, false)
}

/// [`check`], which leaves the choice open where a trial would take more than a moment.
pub fn check_at_once(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    request: &Request,
) -> Result<Checked> {
    examine(model, parameters, records, options, request, true)
}

fn examine(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    request: &Request,
    is_brief: bool,
) -> Result<Checked> {
    options.check()?;
    model.check_parameters(parameters)?;
    let (plain, conditions) = (model.homogeneous().lowered_with_noise()?, Conditions::new(model, &options.condition)?);
    let (mut faults, mut warnings, mut origin) = (Vec::new(), Vec::<String>::new(), None);
    for record in records {
        match conditions
            .parameters(parameters, Some(record))
            .and_then(|own| Schedule::observed(&plain, &own, record, request))
        {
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
    let origin: Option<Origin> = origin.or_else(|| Some(Schedule::free(&plain, parameters, request).ok()?.origin));
    if let Some(origin) = &origin {
        require_start(model, parameters, origin, false)?;
    }
    let objection = |method: Method| {
        options.clone().method(method).build(model)?;
        match (method, &origin) {
            (Method::Ffsp | Method::Particle, Some(origin)) => require_start(model, parameters, origin, true),
            _ => Ok(()),
        }
    };
    let methods =
        Method::ALL.iter().map(|&method| CheckedMethod { method, objection: objection(method).err() }).collect();
    let decided = (faults.len() < records.len())
        .then(|| decide(model, parameters, records, options, Purpose::Filter, request, is_brief));
    let (choice, untried) = match decided.transpose() {
        Err(error) if is_brief && error.kind() == ErrorKind::Limit => (None, Some(error.message().to_owned())),
        decided => (decided?.map(|(choice, _)| choice), None),
    };
    warnings.extend(choice.iter().flat_map(|choice| choice.warnings.clone()));
    let (model, parameters) = (model.clone(), parameters.clone());
    Ok(Checked { methods, choice, faults, warnings, model, parameters, data: describe_data(records), untried })
}

fn describe_data(records: &[Record]) -> Option<String> {
    let times = || records.iter().flat_map(|record| record.times()).copied();
    let (first, last) = (times().reduce(f64::min)?, times().reduce(f64::max)?);
    let values = records.iter().flat_map(|record| (0..record.len()).flat_map(|row| record.values(row)));
    let missing = counted(values.filter(|value| value.is_nan()).count(), "missing value");
    let (cells, rows) = (counted(records.len(), "cell"), counted(times().count(), "row"));
    Some(format!("{cells}, {rows} from time {first} to {last}, {missing}"))
}
