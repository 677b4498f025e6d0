//! Writes a model as SBML Level 3 Version 2.

use std::collections::HashSet;

use crn_model::engine::{Binary, Initial, Node, Unary};
use crn_model::{Error, ErrorKind, Expr, Input, Model, Reaction, Result, Symbol};

use super::annotation::{self, is_random, keep_what_sbml_lacks};
use super::kinetics::{Side, mass_action_law};
use super::math::Math;
use super::mathml::Budget;
use super::mathml_text::{self, apply, number_element};
use super::xml::{escape, indent};
use crate::limits;
use crate::message::refusal;

/// Each definition is compiled on its own, so the later ones of a very long list go into the annotation.
const RULES: usize = 1000;

/// The model as SBML Level 3 Version 2, in molecule counts.
///
/// Any simulator reads the network, and reads an input as a piecewise function of time. What SBML cannot say is kept
/// in an annotation, from which [`read_model`](crate::read_model) restores it; see [`annotated_parts`](crate::annotated_parts).
pub fn to_sbml(model: &Model) -> Result<String> {
    let mut source =
        model.to_toml().parse::<toml::Table>().map_err(|error| Error::new(ErrorKind::Model, error.to_string()))?;
    let defined = source.get("definitions").and_then(toml::Value::as_table).into_iter().flat_map(|table| table.keys());
    // A definition that uses `signal` has no meaning outside a noise distribution.
    let rules: Vec<(String, Expr)> =
        defined.take(RULES).filter_map(|name| Some((name.clone(), model.parse(name).ok()?))).collect();
    keep_what_sbml_lacks(&mut source, model, &rules);
    let writer = Writer::new(model, &rules);

    let mut body = annotation::write(&writer.renamed, &source);
    list(
        &mut body,
        "Compartments",
        [Ok(format!(r#"<compartment id="{}" spatialDimensions="3" size="1" constant="true"/>"#, writer.compartment))],
    )?;
    let (species, assignments) = writer.species()?;
    list(&mut body, "Species", species.into_iter().map(Ok))?;
    list(&mut body, "Parameters", writer.parameters().map(Ok))?;
    list(&mut body, "InitialAssignments", assignments.into_iter().map(Ok))?;
    let rule = |id: &str, math: String| {
        format!("<assignmentRule variable=\"{id}\">\n{}</assignmentRule>", math_element(&math))
    };
    let inputs =
        model.inputs().iter().zip(&writer.inputs).filter_map(|(input, id)| Some(Ok(rule(id, schedule(input)?))));
    let definitions =
        rules.iter().zip(&writer.rules).map(|((_, expr), id)| Ok(rule(id, mathml_text::write(&writer.math(expr)?))));
    list(&mut body, "Rules", inputs.chain(definitions))?;
    list(
        &mut body,
        "Reactions",
        model.reactions().iter().zip(&writer.reactions).map(|(reaction, id)| writer.reaction(reaction, id)),
    )?;

    let name = model.name().map_or(String::new(), |name| format!(" name=\"{}\"", escape(name)));
    let model = format!("<model{name} substanceUnits=\"item\" extentUnits=\"item\">\n{}</model>", indent(&body));
    let root = r#"<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">"#;
    let text = format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{root}\n{}</sbml>\n", indent(&model));
    if text.len() > limits::SBML_BYTES {
        return Err(crate::file::too_large("the SBML", "model", limits::SBML_BYTES).with_help("keep the model as TOML"));
    }
    Ok(text)
}

/// The model with an SBML identifier for each of its names.
struct Writer<'a> {
    model: &'a Model,
    species: Vec<String>,
    parameters: Vec<String>,
    inputs: Vec<String>,
    rules: Vec<String>,
    reactions: Vec<String>,
    compartment: String,
    /// Identifiers that differ from their names, with those names.
    renamed: Vec<(String, String)>,
    budget: Budget,
}

impl<'a> Writer<'a> {
    fn new(model: &'a Model, rules: &[(String, Expr)]) -> Self {
        let parameters = model.parameters();
        let groups: [Vec<&str>; 6] = [
            model.species().iter().map(String::as_str).collect(),
            parameters.names().iter().map(String::as_str).collect(),
            model.inputs().iter().map(Input::name).collect(),
            rules.iter().map(|rule| rule.0.as_str()).collect(),
            model.reactions().iter().map(Reaction::name).collect(),
            vec!["compartment"],
        ];
        let names: HashSet<&str> = groups.iter().flatten().copied().collect();
        let (mut taken, mut renamed) = (HashSet::new(), Vec::new());
        let mut identify = |name: &&str| {
            let mut stem: String = name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
            if !stem.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
                stem.insert(0, '_');
            }
            let mut id = stem.clone();
            let mut suffix = taken.len();
            while (id != *name && names.contains(id.as_str())) || !taken.insert(id.clone()) {
                suffix += 1;
                id = format!("{stem}_{suffix}");
            }
            renamed.extend((id != *name).then(|| (id.clone(), name.to_string())));
            id
        };
        let [species, parameters, inputs, rules, reactions, compartment] =
            groups.each_ref().map(|group| group.iter().map(&mut identify).collect::<Vec<_>>());
        let compartment = compartment.concat();
        renamed.retain(|(id, _)| *id != compartment);
        Self { model, species, parameters, inputs, rules, reactions, compartment, renamed, budget: Budget::default() }
    }

    /// The species, and the initial assignments of those that do not start at a plain number.
    fn species(&self) -> Result<(Vec<String>, Vec<String>)> {
        let (mut species, mut assignments, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        let parameters = self.model.parameters();
        for (id, initial) in self.species.iter().zip(self.model.initial().entries()) {
            let mean: f64 = initial.arguments().map(|argument| argument.evaluate(&counts, &parameters, &[])).product();
            let count = if is_random(initial) { mean.round() } else { mean };
            counts.push(count);
            let amount =
                if count.is_finite() { format!(" initialAmount=\"{}\"", Math::Number(count)) } else { String::new() };
            let flags = r#"hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false""#;
            species.push(format!("<species id=\"{id}\" compartment=\"{}\"{amount} {flags}/>", self.compartment));
            if let Initial::Value(value) = initial
                && value.as_number().is_none()
            {
                let math = math_element(&mathml_text::write(&self.math(value)?));
                assignments.push(format!("<initialAssignment symbol=\"{id}\">\n{math}</initialAssignment>"));
            }
        }
        Ok((species, assignments))
    }

    fn parameters(&self) -> impl Iterator<Item = String> {
        let values = self.model.parameters().to_vec();
        let constant = |(id, value): (&String, f64)| {
            format!("<parameter id=\"{id}\" value=\"{}\" constant=\"true\"/>", Math::Number(value))
        };
        let variables =
            self.inputs.iter().chain(&self.rules).map(|id| format!("<parameter id=\"{id}\" constant=\"false\"/>"));
        self.parameters.iter().zip(values).map(constant).chain(variables)
    }

    fn reaction(&self, reaction: &Reaction, id: &str) -> Result<String> {
        let named = |side: &[(usize, u32)]| {
            side.iter().map(|&(species, count)| (self.species[species].clone(), count)).collect::<Side>()
        };
        let reactants = named(reaction.reactants());
        let law = match reaction.rate() {
            Some(rate) => mathml_text::write(&mass_action_law(self.math(rate)?, &reactants)),
            None => guarded(&self.math(reaction.propensity())?, &reactants),
        };
        let references = |side: Side| {
            side.into_iter().map(|(id, count)| {
                Ok(format!("<speciesReference species=\"{id}\" stoichiometry=\"{count}\" constant=\"true\"/>"))
            })
        };
        let takes_part =
            |species: &usize| reaction.reactants().iter().chain(reaction.products()).any(|term| term.0 == *species);
        let modifiers = reaction.propensity().species().filter(|species| !takes_part(species));
        let mut body = String::new();
        list(&mut body, "Reactants", references(reactants))?;
        list(&mut body, "Products", references(named(reaction.products())))?;
        list(
            &mut body,
            "Modifiers",
            modifiers.map(|species| Ok(format!("<modifierSpeciesReference species=\"{}\"/>", self.species[species]))),
        )?;
        body += &format!("<kineticLaw>\n{}</kineticLaw>", math_element(&law));
        Ok(format!("<reaction id=\"{id}\" reversible=\"false\">\n{}</reaction>", indent(&body)))
    }

    /// An expression as a tree, with its shared parts written out.
    fn math(&self, expr: &Expr) -> Result<Math> {
        let nodes = expr.nodes();
        self.tree(nodes, nodes.len() - 1, 0).map_err(|error| {
            error.with_help("SBML needs each formula written out: simplify it, or keep the model as TOML")
        })
    }

    fn tree(&self, nodes: &[Node], mut at: usize, depth: usize) -> Result<Math> {
        // The elements around a formula take up some levels of the XML too.
        self.budget.spend(1, depth + 12)?;
        let part = |index: u32| self.tree(nodes, index as usize, depth + 1);
        let unknown =
            || refusal(ErrorKind::Unsupported, "the model has a formula that MathML cannot hold", "keep it as TOML");
        let call = |function, argument| Ok(Math::Call(function, vec![part(argument)?]));
        match nodes[at] {
            Node::Number(value) if value.is_finite() => Ok(Math::Number(value)),
            Node::Symbol(Symbol::Species(index)) => Ok(Math::name(&self.species[index])),
            Node::Symbol(Symbol::Parameter(index)) => Ok(Math::name(&self.parameters[index])),
            Node::Symbol(Symbol::Input(index)) => Ok(Math::name(&self.inputs[index])),
            Node::Unary(Unary::Neg, x) => Ok(part(x)?.negated()),
            Node::Unary(Unary::Exp, x) => call("exp", x),
            Node::Unary(Unary::Log, x) => call("log", x),
            Node::Unary(Unary::Sqrt, x) => call("sqrt", x),
            Node::Unary(Unary::Abs, x) => call("abs", x),
            Node::Binary(Binary::Add | Binary::Sub, ..) => {
                // A long sum is a chain of nodes, which is followed without recursion.
                let mut terms = Vec::new();
                while let Node::Binary(sign @ (Binary::Add | Binary::Sub), left, right) = nodes[at] {
                    terms.push(if sign == Binary::Add { part(right)? } else { part(right)?.negated() });
                    at = left as usize;
                }
                terms.push(part(at as u32)?);
                Ok(Math::sum(terms.into_iter().rev()))
            }
            Node::Binary(Binary::Mul, a, b) => Ok(Math::product([part(a)?, part(b)?])),
            Node::Binary(Binary::Div, a, b) => Ok(part(a)?.over(part(b)?)),
            Node::Binary(Binary::Pow, a, b) => Ok(part(a)?.raised_to(part(b)?)),
            Node::Binary(Binary::Min, a, b) => Ok(Math::Call("min", vec![part(a)?, part(b)?])),
            Node::Binary(Binary::Max, a, b) => Ok(Math::Call("max", vec![part(a)?, part(b)?])),
            _ => Err(unknown()),
        }
    }
}

/// A propensity is 0 where a reactant is lacking, which other simulators must be told unless the law shows it.
fn guarded(law: &Math, reactants: &Side) -> String {
    let test = |(id, count): &(String, u32)| {
        apply("geq", &[mathml_text::write(&Math::name(id)), number_element(f64::from(*count))])
    };
    let tests: Vec<String> =
        reactants.iter().filter(|(id, count)| *count > 1 || !law.has_factor(id)).map(test).collect();
    let law = mathml_text::write(law);
    let condition = match &tests[..] {
        [] => return law,
        [test] => test.clone(),
        _ => apply("and", &tests),
    };
    format!("<piecewise><piece>{law}{condition}</piece><otherwise>{}</otherwise></piecewise>", number_element(0.0))
}

/// An input as a piecewise function of time, unless the data supply it.
fn schedule(input: &Input) -> Option<String> {
    let time = r#"<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>"#;
    let piece = |[now, next]: &[(f64, f64); 2]| {
        format!("<piece>{}{}</piece>\n", number_element(now.1), apply("lt", &[time.into(), number_element(next.0)]))
    };
    let pieces: String = input.changes().array_windows().map(piece).collect();
    let last = format!("<otherwise>{}</otherwise>", number_element(input.changes().last()?.1));
    Some(format!("<piecewise>\n{}</piecewise>", indent(&(pieces + &last))))
}

fn math_element(math: &str) -> String {
    indent(&format!("<math xmlns=\"http://www.w3.org/1998/Math/MathML\">\n{}</math>", indent(math)))
}

fn list(text: &mut String, name: &str, entries: impl IntoIterator<Item = Result<String>>) -> Result<()> {
    let entries = entries.into_iter().map(|entry| entry.map(|entry| indent(&entry))).collect::<Result<String>>()?;
    if !entries.is_empty() {
        *text += &format!("<listOf{name}>\n{entries}</listOf{name}>\n");
    }
    Ok(())
}
