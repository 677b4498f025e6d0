//! The text that shows a model as it was understood.

use std::fmt;

use crn_model::engine::Recording;
use crn_model::{Expr, Input, Intervention, Observation, ObservationKind, Reaction, Start, Symbol};

use super::{Checked, CheckedMethod};
use crate::wording::counted;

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

fn input(input: &Input) -> [String; 2] {
    let joint = if input.is_linear() { "at" } else { "from" };
    let changes = input.changes().iter().take(8).map(|(time, value)| format!("{value} {joint} time {time}"));
    let mut parts: Vec<String> = changes.chain((input.changes().len() > 8).then(|| "…".into())).collect();
    parts.extend(parts.is_empty().then(|| "a column of the data".into()));
    parts.extend(input.is_linear().then(|| "linear in between".into()));
    parts.extend(input.period().map(|period| format!("with period {period}")));
    [input.name().into(), parts.join(", ")]
}

impl Checked {
    fn initial_value(&self, species: usize) -> String {
        self.model.initial().entries()[species].describe(|expression| self.model.format(expression))
    }

    /// The prior of a parameter, and how it differs between cells.
    fn parameter(&self, position: usize) -> String {
        let model = &self.model;
        let prior = model.priors().iter().filter(|prior| prior.0 == position).map(|prior| format!("prior {}", prior.1));
        let variation =
            model.variations().iter().find(|v| (v.position..v.position + v.levels.len().max(1)).contains(&position));
        let by = variation.and_then(|variation| Some(format!("by {}", variation.by.as_ref()?)));
        let spread =
            variation.and_then(|variation| Some(format!("spread {}", model.format(variation.spread.as_ref()?))));
        by.into_iter().chain(spread).chain(prior).collect::<Vec<_>>().join(", ")
    }

    fn reaction(&self, reaction: &Reaction) -> [String; 3] {
        let mut text = self.model.format(reaction.propensity());
        for burst in reaction.bursts() {
            text += &format!(", with {} = {}", burst.name, burst.size.describe(|size| self.model.format(size)));
        }
        text.extend(reaction.noise().map(|sd| format!(", with noise gamma({})", self.model.format(sd))));
        if reaction.stages() > 1 {
            text += &format!(", in {} stages", reaction.stages());
        }
        [reaction.name().into(), reaction.equation(self.model.species()), text]
    }

    fn intervention(&self, intervention: &Intervention) -> [String; 3] {
        let text = |expression: &Expr| self.model.format(expression);
        let times: Vec<String> = intervention.times().iter().map(text).collect();
        let every = intervention.every().map(|every| format!(", and then every {}", text(every))).unwrap_or_default();
        let when = intervention
            .test()
            .map_or(format!("at {}{every}", times.join(", ")), |test| format!("when {}", text(test)));
        [intervention.name().into(), when, self.model.describe_intervention(intervention).join(", ")]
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
        let plain = Expr::from(Symbol::Signal);
        if observation.kind() == ObservationKind::Count && *observation.response() != plain {
            let response =
                observation.response().substitute(|symbol| (symbol == Symbol::Signal).then(|| Symbol::Firings.into()));
            text += &format!(", as {}", model.format(&response));
        } else if observation.offset().as_number() != Some(0.0) {
            text += &format!(", plus {}", model.format(observation.offset()));
        }
        let noise = observation.noise();
        let arguments: Vec<String> = noise.arguments.iter().map(|argument| model.format(argument)).collect();
        text += &format!(", with noise {}", noise.family.name());
        if !arguments.is_empty() {
            text += &format!("({})", arguments.join(", "));
        }
        let steps = ["rounded to", "clipped below", "clipped above", "with dropout"]
            .into_iter()
            .zip(Recording::FAITHFUL.parts());
        for (part, (step, &faithful)) in noise.recording.iter().flat_map(|recording| recording.parts()).zip(steps) {
            if part.as_number() != Some(faithful) {
                text += &format!(", {step} {}", model.format(part));
            }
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
        let parameter = |(i, name): (usize, &String)| [name.clone(), parameters[i].to_string(), self.parameter(i)];
        section(f, "Parameters", parameters.names().iter().enumerate().map(parameter))?;
        section(f, "Inputs", model.inputs().iter().map(input))?;
        section(f, "Reactions, with their propensities", reactions.iter().map(|reaction| self.reaction(reaction)))?;
        section(f, "Interventions", model.interventions().iter().map(|intervention| self.intervention(intervention)))?;
        let laws = model.invariants().iter().map(|law| [format!("{} is constant", law.describe(species))]);
        section(f, "Conservation laws", laws.chain(model.invariants().is_empty().then(|| ["none".into()])))?;
        section(
            f,
            "Outputs",
            model.outputs().iter().map(|output| [output.name().into(), model.format(output.expression())]),
        )?;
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
        let untried = self.untried.iter().map(|method| {
            ["auto".into(), format!("needs a longer trial of {method} to choose; `crn filter` says what it picks")]
        });
        section(f, "Methods", self.methods.iter().map(verdict).chain(auto).chain(untried))
    }
}
