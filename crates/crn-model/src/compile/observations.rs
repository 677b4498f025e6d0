//! Checks and compiles the observations.

use super::scope::{Context, Scope};
use crate::ObservationKind::{self, Count, Events, Snapshot, Stream};
use crate::builder::{Formula, Observe, RECORDING, keys};
use crate::engine::{Binary, Family, Noise, Reading, Recording, correlation_factor};
use crate::error::unknown_name;
use crate::expr::parse::head;
use crate::{Error, ErrorKind, Expr, Observation, Reaction, Result, Symbol};

const MAX_LAGS: usize = 200;

pub(super) fn compile(
    scope: &Scope,
    declared: &[(Formula, Observe)],
    reactions: &[Reaction],
) -> Result<Vec<Observation>> {
    let mut observations: Vec<Observation> = Vec::new();
    for (name, observe) in declared {
        let text = name.text();
        let reserved = ["", "time", "cell"].contains(&text) || matches!(scope.symbol(text), Some(Symbol::Input(_)));
        if reserved || observations.iter().any(|earlier| earlier.name == text) {
            let error = name.fault(format!("an observation cannot be named `{text}`"));
            return Err(
                error.with_help("its column must differ from `time`, `cell`, the inputs and the other observations")
            );
        }
        check_keys(name, observe)?;
        observations.push(observation(scope, name, observe, reactions)?);
    }
    for (i, (name, observe)) in declared.iter().enumerate() {
        if !observe.lags.is_empty() && observe.width.is_none() && observations.iter().any(|each| each.kind == Events) {
            let error = name.fault(format!("each event would end a period of the `lags` of `{}`", name.text()));
            return Err(error.with_help("give its periods a `width`"));
        }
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
        ("lags", !observe.lags.is_empty(), ""),
        ("offset", observe.offset.is_some(), ""),
        ("correlation", !observe.correlations.is_empty(), ""),
    ];
    let subject = format!("observation `{}` of kind `{}`", name.text(), observe.kind);
    let recorded = RECORDING.into_iter().zip(observe.recording.parts()).map(|(key, part)| (key, part.is_some(), ""));
    for (key, present, example) in given.into_iter().chain(recorded) {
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
    let width = observe.width.as_ref().map(|width| scope.positive_number(width, "width"));
    let offset = observe.offset.as_ref().map(|offset| match scope.expression(offset)? {
        expr if expr.species().next().is_none() => Ok(expr),
        _ => Err(offset.fault("an `offset` cannot use species").with_help("put them in `signal`")),
    });
    let species = species.transpose()?;
    let gains = |reaction: &Reaction| {
        reaction.bursts().iter().filter(|burst| species.is_some_and(|i| burst.gain(i) > 0)).count()
    };
    if let Some(reaction) = reactions.iter().find(|reaction| gains(reaction) > 1) {
        let error = name.fault(format!(
            "the events of `{}` cannot tell the draws of reaction `{}` apart",
            name.text(),
            reaction.name()
        ));
        return Err(error.with_help("let one draw add to it, or observe it with snapshots"));
    }
    if let Some(extra) = observe.lags.get(MAX_LAGS) {
        let error = Error::new(ErrorKind::Limit, format!("`lags` has more than {MAX_LAGS} weights"));
        return Err(extra.blame(error.with_help("sum the data over longer periods")));
    }
    let mut counted = Vec::new();
    for reaction in &observe.reactions {
        let index = counted_reaction(reaction, reactions)?;
        if counted.contains(&index) {
            return Err(reaction.fault(format!("reaction `{}` is listed twice", reaction.text())));
        }
        counted.push(index);
    }
    let offset = offset.transpose()?.unwrap_or_else(|| 0.0.into());
    let (mut signal, mut response) = (None, Expr::from(Symbol::Signal).binary(Binary::Add, &offset));
    match &observe.signal {
        Some(formula) if observe.kind == Count => response = count_signal(scope, formula)?,
        Some(formula) if observe.kind != Snapshot => {
            scope.check_jumps(formula, signal.insert(scope.expression(formula)?))?
        }
        formula => signal = formula.as_ref().map(|formula| scope.expression(formula)).transpose()?,
    }
    let noise = observe.noise.as_ref().map(|formula| noise(scope, observe.kind, formula)).transpose()?;
    let (family, arguments) = noise.unwrap_or((Family::None, Vec::new()));
    Ok(Observation {
        name: name.text().to_owned(),
        kind: observe.kind,
        species,
        signal,
        reactions: counted,
        width: width.transpose()?,
        offset,
        response,
        lags: observe.lags.iter().map(|weight| scope.in_parameters(weight, "lags")).collect::<Result<_>>()?,
        noise: Noise { family, arguments, recording: recording(scope, observe)? },
        correlations: Vec::new(),
    })
}

fn count_signal(scope: &Scope, formula: &Formula) -> Result<Expr> {
    let signal = scope.compile(formula, Context::COUNT)?;
    if signal.species().next().is_some() || !signal.uses(Symbol::Firings) {
        let error = formula.fault("the `signal` of a count must use `firings`, and no species");
        return Err(error.with_help("write it as in signal = \"rho * firings\""));
    }
    Ok(signal.substitute(|symbol| (symbol == Symbol::Firings).then(|| Symbol::Signal.into())))
}

fn recording(scope: &Scope, observe: &Observe) -> Result<Option<Recording<Expr>>> {
    let mut parts = Recording::FAITHFUL.parts().map(|&number| Expr::from(number));
    let mut numbers = Recording::FAITHFUL.parts().map(|&number| number);
    let given = observe.recording.parts().into_iter().enumerate().filter_map(|(i, part)| Some((i, part.as_ref()?)));
    for (i, formula) in given.clone() {
        let is_dropout = RECORDING[i] == "dropout";
        parts[i] = scope.compile(formula, if is_dropout { Context::NOISE } else { Context::PLAIN })?;
        if parts[i].species().next().is_some() && !(is_dropout && observe.kind == Snapshot) {
            return Err(formula.fault(format!("`{}` cannot use species here", RECORDING[i])));
        }
        numbers[i] = parts[i].as_number().unwrap_or(numbers[i]);
        if let Some(fault) = Recording::from_parts(numbers).fault() {
            return Err(formula.fault(fault));
        }
    }
    Ok((given.count() > 0).then(|| Recording::from_parts(parts)))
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

fn noise(scope: &Scope, kind: ObservationKind, formula: &Formula) -> Result<(Family, Vec<Expr>)> {
    let name = head(formula.text()).0;
    let Some(&(family, _, wanted)) = Family::TABLE.iter().find(|entry| entry.1 == name) else {
        return Err(formula.blame(unknown_name(
            ErrorKind::Model,
            "noise distribution",
            name,
            Family::TABLE.map(|entry| entry.1),
        )));
    };
    let arguments = scope.arguments(formula, Context::NOISE)?;
    if arguments.len() != wanted.len() {
        let form = if wanted.is_empty() { name.to_owned() } else { format!("{name}({})", wanted.join(", ")) };
        let error = formula.fault(format!("the noise `{name}` has the wrong number of arguments"));
        return Err(error.with_help(format!("write `{form}`; the signal sets its centre")));
    }
    if kind == Stream && family != Family::Normal {
        return Err(formula.fault("the noise of a stream must be `normal(sd)`"));
    }
    if kind != Snapshot && arguments.iter().any(|argument| argument.species().next().is_some()) {
        let error = formula.fault(format!("the noise of a {kind} cannot use species"));
        return Err(error.with_help("use `signal`, which stands for the noiseless measurement"));
    }
    // 1 suits every family, so it stands in for whatever is not a number yet.
    let numbers = [0, 1].map(|i| arguments.get(i).and_then(Expr::as_number).unwrap_or(1.0));
    if let Some(fault) = (Reading { family, signal: 1.0, arguments: numbers }).fault() {
        return Err(formula.fault(fault));
    }
    Ok((family, arguments))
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
    if [i, j].iter().any(|&k| observations[k].noise.recording.is_some()) {
        return Err(other.fault("correlated snapshots cannot have `resolution`, `below`, `above` or `dropout`"));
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
