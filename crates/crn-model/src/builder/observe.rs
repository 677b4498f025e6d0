//! Observations as declarations, and their checks.

use super::Formula;
use super::scope::{Scope, SignalIs};
use crate::ObservationKind::{self, Count, Events, Snapshot, Stream, Window};
use crate::engine::{Family, Noise, Reading, correlation_factor};
use crate::error::unknown_name;
use crate::expr::parse::head;
use crate::{ErrorKind, Expr, Observation, Reaction, Result};

/// What a column of the data measures, for [`ModelBuilder::observe`](crate::ModelBuilder::observe).
///
/// A noise distribution is written as in a model file: `normal(sd)`, `laplace(sd)`, `student(nu, scale)`, `lognormal(sd)`,
/// `poisson`, `negbinomial(size)`, `binomial(p)` or `none`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Observe {
    pub(super) kind: ObservationKind,
    pub(super) signal: Option<Formula>,
    pub(super) noise: Option<Formula>,
    pub(super) reactions: Vec<Formula>,
    pub(super) width: Option<Formula>,
    pub(super) offset: Option<Formula>,
    pub(super) correlations: Vec<(Formula, Formula)>,
}

impl Observe {
    pub(super) fn of_kind(kind: ObservationKind) -> Self {
        Self {
            kind,
            signal: None,
            noise: None,
            reactions: Vec::new(),
            width: None,
            offset: None,
            correlations: Vec::new(),
        }
    }

    fn measuring(kind: ObservationKind, signal: Formula, noise: &str) -> Self {
        Self { signal: Some(signal), noise: Some(noise.into()), ..Self::of_kind(kind) }
    }

    /// The exact count of the species that the column is named after, at every change.
    pub fn events() -> Self {
        Self::of_kind(Events)
    }

    /// A signal at the time of each row.
    pub fn snapshot(signal: impl Into<Formula>, noise: &str) -> Self {
        Self::measuring(Snapshot, signal.into(), noise)
    }

    /// The integral of a signal since the previous row.
    pub fn window(signal: impl Into<Formula>, noise: &str) -> Self {
        Self::measuring(Window, signal.into(), noise)
    }

    /// How often the named reactions fired since the previous row.
    pub fn count(reactions: &[&str], noise: &str) -> Self {
        Self {
            reactions: reactions.iter().map(|&name| name.into()).collect(),
            noise: Some(noise.into()),
            ..Self::of_kind(Count)
        }
    }

    /// A running total of a signal. The noise must be `normal(sd)`.
    pub fn stream(signal: impl Into<Formula>, noise: &str) -> Self {
        Self::measuring(Stream, signal.into(), noise)
    }

    /// Makes a window or count cover this much time before each row that has a value.
    pub fn width(mut self, width: f64) -> Self {
        self.width = Some(width.into());
        self
    }

    /// Adds an expression in parameters and inputs to a window's integral.
    pub fn offset(mut self, offset: impl Into<Formula>) -> Self {
        self.offset = Some(offset.into());
        self
    }

    /// Correlates a snapshot's normal noise with that of another column, in place of any coefficient given before.
    pub fn correlation(mut self, column: &str, coefficient: f64) -> Self {
        self.correlations.retain(|(name, _)| name.text() != column);
        self.correlations.push((column.into(), coefficient.into()));
        self
    }
}

/// The keys that a kind of observation takes beside `kind`: first those that it needs, then the optional ones.
pub(super) fn keys(kind: ObservationKind) -> (&'static [&'static str], &'static [&'static str]) {
    match kind {
        Events => (&[], &[]),
        Snapshot => (&["signal", "noise"], &["correlation"]),
        Window => (&["signal", "noise"], &["width", "offset"]),
        Count => (&["reactions", "noise"], &["width"]),
        Stream => (&["signal", "noise"], &[]),
    }
}

pub(super) fn compile(
    scope: &Scope,
    declared: &[(Formula, Observe)],
    reactions: &[Reaction],
) -> Result<Vec<Observation>> {
    let mut observations: Vec<Observation> = Vec::new();
    for (name, observe) in declared {
        let text = name.text();
        let reserved = ["", "time", "cell"].contains(&text) || scope.is_input(text);
        if reserved || observations.iter().any(|earlier| earlier.name == text) {
            let error = name.fault(format!("an observation cannot be named `{text}`"));
            return Err(
                error.with_help("its column must differ from `time`, `cell`, the inputs and the other observations")
            );
        }
        check_keys(name, observe)?;
        observations.push(observation(scope, name, observe, reactions)?);
    }
    for (i, (_, observe)) in declared.iter().enumerate() {
        for (other, coefficient) in &observe.correlations {
            correlate(scope, &mut observations, i, other, coefficient)?;
        }
    }
    let correlated: Vec<usize> =
        (0..observations.len()).filter(|&i| !observations[i].correlations.is_empty()).collect();
    if correlation_factor(&observations, &correlated).is_none() {
        let error = declared[correlated[0]].0.fault("the correlations between the columns contradict each other");
        return Err(error.with_help("together they must form a positive definite matrix"));
    }
    Ok(observations)
}

fn check_keys(name: &Formula, observe: &Observe) -> Result<()> {
    let (needed, optional) = keys(observe.kind);
    let given = [
        ("signal", observe.signal.is_some(), "signal = \"2 * X\""),
        ("reactions", !observe.reactions.is_empty(), "reactions = [\"name\"]"),
        ("noise", observe.noise.is_some(), "noise = \"normal(sd)\", or noise = \"none\" for exact values"),
        ("width", observe.width.is_some(), ""),
        ("offset", observe.offset.is_some(), ""),
        ("correlation", !observe.correlations.is_empty(), ""),
    ];
    let subject = format!("observation `{}` of kind `{}`", name.text(), observe.kind);
    for (key, present, example) in given {
        if needed.contains(&key) && !present {
            return Err(name.fault(format!("{subject} needs `{key}`")).with_help(format!("add {example}")));
        }
        if present && !needed.contains(&key) && !optional.contains(&key) {
            return Err(name.fault(format!("{subject} takes no `{key}`")));
        }
    }
    Ok(())
}

fn observation(scope: &Scope, name: &Formula, observe: &Observe, reactions: &[Reaction]) -> Result<Observation> {
    let species = (observe.kind == Events).then(|| scope.species(name.text()).map_err(|error| name.blame(error)));
    let width = observe.width.as_ref().map(|width| {
        let value = scope.expression(width)?.as_number().filter(|value| value.is_finite() && *value > 0.0);
        value.ok_or_else(|| width.fault("`width` must be a positive number"))
    });
    let offset = observe.offset.as_ref().map(|offset| match scope.expression(offset)? {
        expr if expr.species().next().is_none() => Ok(expr),
        _ => Err(offset.fault("an `offset` cannot use species").with_help("put them in `signal`")),
    });
    let mut counted = Vec::new();
    for reaction in &observe.reactions {
        let index = counted_reaction(reaction, reactions)?;
        if counted.contains(&index) {
            return Err(reaction.fault(format!("reaction `{}` is listed twice", reaction.text())));
        }
        counted.push(index);
    }
    let noise = observe.noise.as_ref().map(|law| noise(scope, observe.kind, law)).transpose()?;
    Ok(Observation {
        name: name.text().to_owned(),
        kind: observe.kind,
        species: species.transpose()?,
        signal: observe.signal.as_ref().map(|signal| scope.expression(signal)).transpose()?,
        reactions: counted,
        width: width.transpose()?,
        offset: offset.transpose()?.unwrap_or_else(|| 0.0.into()),
        noise: noise.unwrap_or(Noise { family: Family::None, arguments: Vec::new() }),
        correlations: Vec::new(),
    })
}

fn counted_reaction(name: &Formula, reactions: &[Reaction]) -> Result<usize> {
    let (text, mut names) = (name.text(), reactions.iter().map(Reaction::name));
    if let Some(index) = names.clone().position(|known| known == text) {
        return Ok(index);
    }
    let unknown = name.blame(unknown_name(ErrorKind::Model, "reaction", text, names.clone()));
    if names.any(|known| known.strip_suffix(".forward") == Some(text)) {
        let error = name.fault(format!("reaction `{text}` goes both ways"));
        return Err(error.with_help(format!("count `{text}.forward`, `{text}.reverse`, or both")));
    }
    Err(unknown)
}

fn noise(scope: &Scope, kind: ObservationKind, law: &Formula) -> Result<Noise> {
    let name = head(law.text()).0;
    let Some(&(family, _, wanted)) = Family::TABLE.iter().find(|entry| entry.1 == name) else {
        return Err(law.blame(unknown_name(
            ErrorKind::Model,
            "noise distribution",
            name,
            Family::TABLE.map(|entry| entry.1),
        )));
    };
    let arguments = scope.arguments(law, SignalIs::Measurement)?;
    if arguments.len() != wanted.len() {
        let form = if wanted.is_empty() { name.to_owned() } else { format!("{name}({})", wanted.join(", ")) };
        let error = law.fault(format!("the noise `{name}` has the wrong number of arguments"));
        return Err(error.with_help(format!("write `{form}`; the signal sets its centre")));
    }
    if kind == Stream && family != Family::Normal {
        return Err(law.fault("the noise of a stream must be `normal(sd)`"));
    }
    if kind != Snapshot && arguments.iter().any(|argument| argument.species().next().is_some()) {
        let error = law.fault(format!("the noise of a {kind} cannot use species"));
        return Err(error.with_help("use `signal`, which stands for the noiseless measurement"));
    }
    // 1 suits every family, so it stands in for whatever is not a number yet.
    let numbers = [0, 1].map(|i| arguments.get(i).and_then(Expr::as_number).unwrap_or(1.0));
    if let Some(fault) = (Reading { family, signal: 1.0, arguments: numbers }).fault() {
        return Err(law.fault(fault));
    }
    Ok(Noise { family, arguments })
}

fn correlate(
    scope: &Scope,
    observations: &mut [Observation],
    i: usize,
    other: &Formula,
    coefficient: &Formula,
) -> Result<()> {
    let names = observations.iter().map(Observation::name);
    let unknown = || other.blame(unknown_name(ErrorKind::Model, "observation", other.text(), names.clone()));
    let j = names.clone().position(|name| name == other.text()).ok_or_else(unknown)?;
    if i == j
        || [i, j].iter().any(|&k| observations[k].kind != Snapshot || observations[k].noise.family != Family::Normal)
    {
        return Err(other.fault("a correlation joins two different snapshots, both with normal noise"));
    }
    let value = scope.expression(coefficient)?.as_number().filter(|value| value.abs() < 1.0);
    let value = value.ok_or_else(|| coefficient.fault("a correlation must be a number strictly between -1 and 1"))?;
    match observations[i].correlations.iter().find(|entry| entry.0 == j) {
        Some(&(_, known)) if known != value => {
            Err(coefficient.fault(format!("the other column gives this correlation as {known}")))
        }
        Some(_) => Ok(()),
        None => {
            observations[i].correlations.push((j, value));
            observations[j].correlations.push((i, value));
            Ok(())
        }
    }
}
