//! What an SBML model declares, and the refusal of whatever cannot be simulated exactly.

use std::collections::HashMap;

use crn_model::Result;

use super::mathml::formula;
use super::xml::{Node, attribute, child, entries, flag, invalid, required, tag, unsupported};
use crate::limits;
use crate::message::{counted, past_limit, shown};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Compartment,
    Species,
    Parameter,
    Reaction,
    /// A reactant or product with an identifier, which stands for its stoichiometry.
    Stoichiometry,
}

#[derive(Clone, Copy)]
pub(super) struct Declared<'a> {
    pub id: &'a str,
    pub kind: Kind,
    pub node: Node<'a>,
    /// The formula of its assignment rule.
    pub rule: Option<Node<'a>>,
    /// The formula of its initial assignment.
    pub initial: Option<Node<'a>>,
}

pub(super) struct Declarations<'a> {
    pub model: Node<'a>,
    pub functions: HashMap<&'a str, Node<'a>>,
    /// In the order of the file.
    pub all: Vec<Declared<'a>>,
    /// The values that events give to each identifier.
    pub event_values: HashMap<&'a str, Vec<Node<'a>>>,
    index: HashMap<&'a str, usize>,
}

/// An element in words, such as "the event `dose`".
fn described(node: Node, what: &str) -> String {
    match attribute(node, "id").or(attribute(node, "name")) {
        Some(id) => format!("the {what} {}", shown(id)),
        None => format!("an {what}"),
    }
}

impl<'a> Declarations<'a> {
    pub(super) fn new(root: Node<'a>, warnings: &mut Vec<String>) -> Result<Self> {
        if tag(root) != "sbml" {
            return Err(unsupported(
                root,
                format!("the file is XML, but not SBML: it starts with {}", shown(tag(root))),
                "export the model as SBML",
            ));
        }
        let level = required(root, "level")?;
        if !matches!(level, "2" | "3") {
            return Err(unsupported(
                root,
                format!("SBML Level {} is not supported", shown(level)),
                "convert it to Level 2 or 3",
            ));
        }
        let model = child(root, "model").ok_or_else(|| invalid(root, "the file has no <model>"))?;
        refuse_features(root, model)?;
        let constraints = entries(model, "listOfConstraints").count();
        if constraints > 0 {
            warnings.push(format!(
                "the SBML has {}, which are not checked; they do not change the dynamics",
                counted(constraints, "constraint")
            ));
        }
        let functions = entries(model, "listOfFunctionDefinitions")
            .map(|node| Ok((required(node, "id")?, node)))
            .collect::<Result<_>>()?;
        let mut declarations =
            Self { model, functions, all: Vec::new(), event_values: HashMap::new(), index: HashMap::new() };
        let lists = [
            ("listOfCompartments", Kind::Compartment),
            ("listOfSpecies", Kind::Species),
            ("listOfParameters", Kind::Parameter),
            ("listOfReactions", Kind::Reaction),
        ];
        for (list, kind) in lists {
            entries(model, list).try_for_each(|node| declarations.declare(node, kind))?;
        }
        for reaction in entries(model, "listOfReactions") {
            let references = entries(reaction, "listOfReactants").chain(entries(reaction, "listOfProducts"));
            references
                .filter(|&node| attribute(node, "id").is_some())
                .try_for_each(|node| declarations.declare(node, Kind::Stoichiometry))?;
        }
        entries(model, "listOfRules").try_for_each(|rule| declarations.assign(rule, "variable"))?;
        entries(model, "listOfInitialAssignments")
            .try_for_each(|assignment| declarations.assign(assignment, "symbol"))?;
        for assignment in entries(model, "listOfEvents").flat_map(|event| entries(event, "listOfEventAssignments")) {
            declarations.event_values.entry(required(assignment, "variable")?).or_default().extend(formula(assignment));
        }
        if model.descendants().any(|node| tag(node) == "piecewise" && child(node, "otherwise").is_none()) {
            warnings.push(
                "a piecewise function with no <otherwise> is taken to be 0 where none of its pieces applies".into(),
            );
        }
        Ok(declarations)
    }

    fn declare(&mut self, node: Node<'a>, kind: Kind) -> Result<()> {
        if self.all.len() == limits::SBML_DECLARATIONS {
            let message = format!("the model has more than {} species, parameters and reactions", self.all.len());
            return Err(past_limit(message, "export only the part that the data inform"));
        }
        let id = required(node, "id")?;
        if !id.starts_with(|c: char| c.is_alphabetic() || c == '_')
            || !id.chars().all(|c| c.is_alphanumeric() || c == '_')
        {
            return Err(invalid(node, format!("{} is not an identifier", shown(id))));
        }
        if self.index.insert(id, self.all.len()).is_some() {
            return Err(invalid(node, format!("the identifier {} is declared twice", shown(id))));
        }
        self.all.push(Declared { id, kind, node, rule: None, initial: None });
        Ok(())
    }

    fn assign(&mut self, node: Node<'a>, key: &str) -> Result<()> {
        let id = required(node, key)?;
        let target =
            self.index.get(id).map(|&index| &mut self.all[index]).filter(|target| target.kind != Kind::Reaction);
        let target = target
            .ok_or_else(|| invalid(node, format!("<{}> sets {}, which is not declared", tag(node), shown(id))))?;
        if target.rule.or(target.initial).is_some() {
            return Err(invalid(node, format!("{} is set by more than one rule or initial assignment", shown(id))));
        }
        *if key == "variable" { &mut target.rule } else { &mut target.initial } = formula(node);
        Ok(())
    }

    pub(super) fn get(&self, id: &str) -> Option<&Declared<'a>> {
        self.index.get(id).map(|&index| &self.all[index])
    }

    /// A name like `name` that is no identifier.
    pub(super) fn unused_name(&self, mut name: String) -> String {
        while self.index.contains_key(name.as_str()) {
            name.push('_');
        }
        name
    }

    pub(super) fn position(&self, id: &str) -> Option<usize> {
        self.index.get(id).copied()
    }

    pub(super) fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &Declared<'a>> {
        self.all.iter().filter(move |declared| declared.kind == kind)
    }
}

impl Declared<'_> {
    /// Whether reactions leave this species as it is.
    pub(super) fn is_fixed(&self) -> Result<bool> {
        Ok(flag(self.node, "boundaryCondition")? == Some(true) || flag(self.node, "constant")? == Some(true))
    }
}

fn refuse_features(root: Node, model: Node) -> Result<()> {
    let is_required = |attribute: &roxmltree::Attribute| {
        attribute.name() == "required" && matches!(attribute.value().trim(), "true" | "1")
    };
    for namespace in root.attributes().filter(is_required).filter_map(|attribute| attribute.namespace()) {
        let package = namespace.rsplit('/').nth(1).unwrap_or(namespace);
        // Some programs declare a package in every file, whether they use it or not.
        let is_used = root.descendants().skip(1).any(|node| {
            node.tag_name().namespace() == Some(namespace) && !matches!(tag(node), "listOfPorts" | "port")
                || node.attributes().any(|attribute| attribute.namespace() == Some(namespace) && tag(node) != "port")
        });
        if is_used {
            let help = "export the model as core SBML; a hierarchical (`comp`) model can be flattened";
            return Err(unsupported(
                root,
                format!("the model needs the SBML package {}, which is not supported", shown(package)),
                help,
            ));
        }
    }
    for rule in entries(model, "listOfRules") {
        let message = match tag(rule) {
            "assignmentRule" => continue,
            "rateRule" => format!(
                "{} follows a rate rule (<rateRule>), which is not supported",
                shown(required(rule, "variable")?)
            ),
            "algebraicRule" => {
                format!("the model has {} (<algebraicRule>), which is not supported", described(rule, "algebraic rule"))
            }
            other => return Err(invalid(rule, format!("<{other}> is not a rule"))),
        };
        return Err(unsupported(rule, message, "write it as reactions, or as an assignment rule"));
    }
    if let Some(node) =
        entries(model, "listOfSpecies").chain([model]).find(|&node| attribute(node, "conversionFactor").is_some())
    {
        let message = "the model has a conversion factor (`conversionFactor`), which is not supported";
        return Err(unsupported(node, message, "write the factor into the stoichiometry, in whole numbers"));
    }
    for reaction in entries(model, "listOfReactions") {
        if flag(reaction, "fast")? == Some(true) {
            let message =
                format!("{} is `fast`, and instant equilibrium is not supported", described(reaction, "reaction"));
            return Err(unsupported(reaction, message, "set fast=\"false\", and give it large rate constants"));
        }
    }
    Ok(())
}
