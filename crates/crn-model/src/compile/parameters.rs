//! Parameters as declarations: their values, their levels, their priors, and the outputs that they fix.

use super::scope::{Context, Scope};
use crate::builder::{Formula, ParameterDeclaration};
use crate::error::unknown_name;
use crate::expr::parse::head;
use crate::variation::Variation;
use crate::{Error, ErrorKind, Expr, Output, Parameters, Prior, Result, Symbol};

/// The copies of one output, for all combinations of levels.
const MAX_COPIES: usize = 10_000;

pub(super) fn compile(scope: &Scope, declared: &[ParameterDeclaration]) -> Result<(Parameters, Vec<Variation>)> {
    let (mut names, mut values, mut variations) = (Vec::new(), Vec::new(), Vec::new());
    for ParameterDeclaration { name, value, levels, by, spread } in declared {
        let (text, position) = (name.text(), names.len());
        if by.is_none() && !levels.is_empty() {
            let error = name.fault(format!("parameter `{text}` has a value for each level, but no `by`"));
            return Err(error.with_help("name the column of the data that has the levels, as in by = \"genotype\""));
        }
        let each = levels.iter().map(|(level, value)| (format!("{text}[{}]", level.text()), value));
        for (name, value) in each.chain(value.iter().filter(|_| levels.is_empty()).map(|value| (text.into(), value))) {
            values.push(scope.expression(value)?.as_number().filter(|value| value.is_finite()).ok_or_else(|| {
                let error = value.fault(format!("parameter `{name}` must be a finite number"));
                error.with_help("a value that depends on other names belongs under [definitions]")
            })?);
            names.push(name);
        }
        if names.len() == position {
            return Err(name.fault(format!("parameter `{text}` has no `value`")).with_help("add value = 1"));
        }
        if let Some(column) = by.as_ref().filter(|column| ["", "time"].contains(&column.text())) {
            return Err(column.fault("`by` must name a column that is constant in each cell"));
        }
        if by.is_some() || spread.is_some() {
            variations.push(Variation {
                name: text.to_owned(),
                position,
                by: by.as_ref().map(|column| column.text().to_owned()),
                levels: levels.iter().map(|entry| entry.0.text().to_owned()).collect(),
                spread: spread.as_ref().map(|spread| scope.in_parameters(spread, "spread")).transpose()?,
            });
        }
    }
    let spreads = variations.iter().filter_map(|variation| variation.spread.as_ref());
    for (spread, formula) in spreads.zip(declared.iter().filter_map(|declaration| declaration.spread.as_ref())) {
        if spread.as_number().is_some_and(|sd| sd < 0.0) {
            return Err(formula.fault("a `spread` cannot be negative"));
        }
        if variations.iter().any(|other| other.spread.is_some() && spread.uses(Symbol::Parameter(other.position))) {
            return Err(formula.fault("a `spread` cannot use a parameter that has a `spread` itself"));
        }
    }
    Ok((Parameters::new(names, values), variations))
}

/// The priors by position. That of a parameter serves each of its levels that has none of its own.
pub(super) fn priors(
    scope: &Scope,
    parameters: &Parameters,
    declared: &[(Formula, Formula)],
) -> Result<Vec<(usize, Prior)>> {
    let mut priors = Vec::new();
    for (name, formula) in declared {
        let positions = parameters.positions_of(name.text()).map_err(|error| name.blame(error))?;
        let family = head(formula.text()).0;
        let Some((_, form)) = Prior::FORMS.iter().find(|form| form.0 == family) else {
            return Err(formula.blame(unknown_name(
                ErrorKind::Model,
                "prior",
                family,
                Prior::FORMS.map(|form| form.0),
            )));
        };
        let numbers: Option<Vec<f64>> = scope.arguments(formula, Context::PLAIN)?.iter().map(Expr::as_number).collect();
        let prior = numbers.and_then(|numbers| Prior::named(family, &numbers)).ok_or_else(|| {
            let error = formula.fault(format!("the prior of `{}` is not valid", name.text()));
            error.with_help(format!("write {form}, in numbers"))
        })?;
        let has_its_own = |i: usize| declared.iter().any(|other| other.0.text() == parameters.names()[i]);
        let served = positions.filter(|&i| parameters.names()[i] == name.text() || !has_its_own(i));
        priors.extend(served.map(|i| (i, prior)));
    }
    Ok(priors)
}

/// A copy of a constant output for each combination of the levels that it depends on.
pub(super) fn for_each_level(output: Output, variations: &[Variation]) -> Result<Vec<Output>> {
    let used: Vec<&Variation> = variations
        .iter()
        .filter(|variation| {
            !variation.levels.is_empty() && output.expression.uses(Symbol::Parameter(variation.position))
        })
        .collect();
    let mut copies = vec![(Vec::new(), output.expression.clone())];
    for (k, first) in used.iter().enumerate().filter(|&(k, first)| used[..k].iter().all(|other| other.by != first.by)) {
        if copies.len() * first.levels.len() > MAX_COPIES {
            let message = format!("output `{}` has more than {MAX_COPIES} combinations of levels", output.name);
            return Err(
                Error::new(ErrorKind::Limit, message).with_help("work it out from the draws of the fit instead")
            );
        }
        let at_level = |expression: &Expr, level: &str| {
            let alike = used[k..].iter().filter(|other| other.by == first.by);
            let moves: Vec<_> =
                alike.map(|other| Some((other.position, other.position_of(level).ok()?))).collect::<Option<_>>()?;
            let moved = |symbol| moves.iter().find(|entry| symbol == Symbol::Parameter(entry.0));
            Some(expression.substitute(|symbol| moved(symbol).map(|entry| Symbol::Parameter(entry.1).into())))
        };
        let pairs = copies.iter().flat_map(|copy| first.levels.iter().map(move |level| (copy, level.as_str())));
        copies = pairs
            .filter_map(|(copy, level)| Some(([&copy.0[..], &[level]].concat(), at_level(&copy.1, level)?)))
            .collect();
    }
    let name = |labels: Vec<&str>| match labels.join(", ") {
        _ if labels.is_empty() => output.name.clone(),
        labels => format!("{}[{labels}]", output.name),
    };
    Ok(copies.into_iter().map(|(labels, expression)| Output { name: name(labels), expression }).collect())
}
