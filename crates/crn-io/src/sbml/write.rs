//! Writes a model as SBML Level 3 Version 2.

use crn_model::engine::{Burst, Initial};
use crn_model::{Error, ErrorKind, Expr, Model, Reaction, Result, Symbol};

use super::annotation::{self, is_random, keep_what_sbml_lacks};
use super::identifiers::Identifiers;
use super::kinetics::{Side, mass_action_law};
use super::math::Math;
use super::xml::{escape, indent, list, math_element};
use super::{mathml_text, write_schedules};
use crate::limits;

/// Each definition is compiled on its own, so the later ones of a very long list go into the annotation.
const RULES: usize = 1000;

/// The model as SBML Level 3 Version 2, in molecule counts.
///
/// Any simulator reads the network, an input as a function of time, and an intervention as events. What SBML cannot say is kept
/// in an annotation, from which [`read_model`](crate::read_model) restores it; see [`annotated_parts`](crate::annotated_parts).
pub fn to_sbml(model: &Model) -> Result<String> {
    let mut source =
        model.to_toml().parse::<toml::Table>().map_err(|error| Error::new(ErrorKind::Model, error.to_string()))?;
    let defined = source.get("definitions").and_then(toml::Value::as_table).into_iter().flat_map(|table| table.keys());
    // A definition that uses `signal` has no meaning outside a noise distribution.
    let rules: Vec<(String, Expr)> =
        defined.take(RULES).filter_map(|name| Some((name.clone(), model.parse(name).ok()?))).collect();
    keep_what_sbml_lacks(&mut source, model, &rules);
    let ids = Identifiers::new(model, &rules);
    let writer = Writer { model, ids: &ids };

    let mut body = annotation::write(&ids.renamed, &source);
    list(
        &mut body,
        "Compartments",
        [Ok(format!(r#"<compartment id="{}" spatialDimensions="3" size="1" constant="true"/>"#, ids.compartment))],
    )?;
    let (species, assignments) = writer.species()?;
    list(&mut body, "Species", species.into_iter().map(Ok))?;
    list(&mut body, "Parameters", writer.parameters().map(Ok))?;
    list(&mut body, "InitialAssignments", assignments.into_iter().map(Ok))?;
    let inputs = model
        .inputs()
        .iter()
        .zip(&ids.inputs)
        .filter_map(|(input, id)| Some(Ok(rule(id, &write_schedules::input(input)?))));
    let definitions =
        rules.iter().zip(&ids.rules).map(|((_, expr), id)| Ok(rule(id, &mathml_text::write(&ids.math(expr, &[])?))));
    list(&mut body, "Rules", inputs.chain(definitions).chain(writer.burst_sizes()?.into_iter().map(Ok)))?;
    let mut bursts = ids.bursts.iter();
    let reactions = model.reactions().iter().zip(&ids.reactions);
    list(&mut body, "Reactions", reactions.map(|(reaction, id)| writer.reaction(reaction, id, &mut bursts)))?;
    list(&mut body, "Events", write_schedules::events(model, &ids)?.into_iter().map(Ok))?;

    let name = model.name().map_or(String::new(), |name| format!(" name=\"{}\"", escape(name)));
    let model = format!("<model{name} substanceUnits=\"item\" extentUnits=\"item\">\n{}</model>", indent(&body));
    let root = r#"<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">"#;
    let text = format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{root}\n{}</sbml>\n", indent(&model));
    let text = annotation::fill(&text, &source);
    if text.len() > limits::SBML_BYTES {
        return Err(crate::file::too_large("the SBML", "model", limits::SBML_BYTES).with_help("keep the model as TOML"));
    }
    Ok(text)
}

struct Writer<'a> {
    model: &'a Model,
    ids: &'a Identifiers,
}

impl Writer<'_> {
    /// The species, and the initial assignments of those that do not start at a plain number.
    fn species(&self) -> Result<(Vec<String>, Vec<String>)> {
        let (mut species, mut assignments, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        let parameters = self.model.parameters();
        for (id, initial) in self.ids.species.iter().zip(self.model.initial().entries()) {
            let mean = initial.moments().0.evaluate_with(|symbol| match symbol {
                Symbol::Species(index) => counts[index],
                Symbol::Parameter(index) => parameters[index],
                Symbol::Input(index) => {
                    self.model.inputs()[index].changes().first().map_or(f64::NAN, |change| change.1)
                }
                _ => 0.0,
            });
            let count = if is_random(initial) { mean.round() } else { mean };
            counts.push(count);
            let amount =
                if count.is_finite() { format!(" initialAmount=\"{}\"", Math::Number(count)) } else { String::new() };
            let flags = r#"hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false""#;
            species.push(format!("<species id=\"{id}\" compartment=\"{}\"{amount} {flags}/>", self.ids.compartment));
            if let Initial::Value(value) = initial
                && value.as_number().is_none()
            {
                let math = math_element(&mathml_text::write(&self.ids.math(value, &[])?));
                assignments.push(format!("<initialAssignment symbol=\"{id}\">\n{math}</initialAssignment>"));
            }
        }
        Ok((species, assignments))
    }

    fn parameters(&self) -> impl Iterator<Item = String> {
        let values = self.model.parameters().to_vec();
        let constant = |(id, value): (&Option<String>, f64)| {
            Some(format!("<parameter id=\"{}\" value=\"{}\" constant=\"true\"/>", id.as_ref()?, Math::Number(value)))
        };
        let variables = self
            .ids
            .inputs
            .iter()
            .chain(&self.ids.rules)
            .map(|id| format!("<parameter id=\"{id}\" constant=\"false\"/>"));
        self.ids.parameters.iter().zip(values).filter_map(constant).chain(variables)
    }

    fn reaction(&self, reaction: &Reaction, id: &str, bursts: &mut std::slice::Iter<String>) -> Result<String> {
        let named = |side: &[(usize, u32)]| {
            side.iter().map(|&(species, count)| (self.ids.species[species].clone(), count)).collect::<Side>()
        };
        let reactants = named(reaction.reactants());
        let law = match reaction.rate() {
            Some(rate) => mass_action_law(self.ids.math(rate, &[])?, &reactants),
            None => guarded(self.ids.math(reaction.propensity(), &[])?, &reactants),
        };
        let references = |side: Side| {
            side.into_iter().map(|(id, count)| {
                Ok(format!("<speciesReference species=\"{id}\" stoichiometry=\"{count}\" constant=\"true\"/>"))
            })
        };
        let takes_part =
            |species: &usize| reaction.reactants().iter().chain(reaction.products()).any(|term| term.0 == *species);
        let modifiers = reaction.propensity().species().filter(|species| !takes_part(species));
        let drawn = reaction.bursts().iter().flat_map(|burst| &burst.species).zip(bursts).map(|((species, _), id)| {
            Ok(format!("<speciesReference id=\"{id}\" species=\"{}\" constant=\"false\"/>", self.ids.species[*species]))
        });
        let mut body = String::new();
        list(&mut body, "Reactants", references(reactants))?;
        list(&mut body, "Products", references(named(reaction.products())).chain(drawn))?;
        list(
            &mut body,
            "Modifiers",
            modifiers
                .map(|species| Ok(format!("<modifierSpeciesReference species=\"{}\"/>", self.ids.species[species]))),
        )?;
        body += &format!("<kineticLaw>\n{}</kineticLaw>", math_element(&mathml_text::write(&law)));
        Ok(format!("<reaction id=\"{id}\" reversible=\"false\">\n{}</reaction>", indent(&body)))
    }

    /// The rule that gives each product of a burst its mean as a stoichiometry.
    fn burst_sizes(&self) -> Result<Vec<String>> {
        let products = self.model.reactions().iter().flat_map(Reaction::bursts);
        let products = products.flat_map(|burst| burst.species.iter().map(move |product| (burst, product.1)));
        let rule = |((burst, count), id): ((&Burst, u32), &String)| {
            let size = Math::product([Math::Number(count.into()), self.ids.typical(&burst.size, &[])?]);
            Ok(rule(id, &mathml_text::write(&size)))
        };
        products.zip(&self.ids.bursts).map(rule).collect()
    }
}

fn rule(id: &str, math: &str) -> String {
    format!("<assignmentRule variable=\"{id}\">\n{}</assignmentRule>", math_element(math))
}

/// A propensity is 0 where a reactant is lacking, which other simulators must be told unless the law shows it.
fn guarded(law: Math, reactants: &Side) -> Math {
    let test = |(id, count): &(String, u32)| Math::name(id).compared(">=", Math::Number(f64::from(*count)));
    let tests: Vec<Math> = reactants.iter().filter(|(id, count)| *count > 1 || !law.has_factor(id)).map(test).collect();
    if tests.is_empty() { law } else { Math::Call("if", vec![Math::all(tests), law, Math::Number(0.0)]) }
}
