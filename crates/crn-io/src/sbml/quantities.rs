//! Compartments, species and parameters, as the species, parameters, definitions and inputs of a model.
//!
//! The name of a species always stands for its count. Where SBML means its concentration, the formula divides.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};

use crn_model::{Error, Result};

use super::declarations::{Declarations, Declared, Kind};
use super::math::{Math, TIME};
use super::mathml::{Budget, Reader, formula, symbol};
use super::overlay::Overlay;
use super::xml::{self, Node, attribute, child, flag, invalid, number, required, unsupported};
use super::{piecewise, units};
use crate::message::{listed, shown};

pub(super) enum Quantity {
    /// With its count at the start.
    Species(Math),
    Parameter(f64),
    Definition(Math),
    Input(Vec<(f64, f64)>),
}

pub(super) struct Quantities<'a> {
    pub declarations: &'a Declarations<'a>,
    pub overlay: &'a Overlay,
    pub budget: Budget,
    /// Molecules in one unit of substance.
    pub molecules: f64,
    pub values: HashMap<&'a str, Quantity>,
    /// The species, and the definitions that depend on them.
    varying: HashSet<&'a str>,
    /// Compartments that a formula needed, and that have no size.
    sizeless: RefCell<BTreeSet<String>>,
}

impl<'a> Quantities<'a> {
    pub(super) fn new(
        declarations: &'a Declarations<'a>,
        overlay: &'a Overlay,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        // Whether amounts are moles or counts depends on how large they are, so they are first worked out as counts.
        let as_counts = Self::with_unit(declarations, overlay, 1.0)?;
        let molecules = units::molecules_per_unit(declarations.model, &as_counts.sizes()?, warnings)?;
        if molecules == 1.0 { Ok(as_counts) } else { Self::with_unit(declarations, overlay, molecules) }
    }

    fn sizes(&self) -> Result<units::Sizes> {
        let sizeless = self.sizeless.borrow().clone();
        let (mut sizes, declarations) = (units::Sizes::default(), self.declarations);
        let references = declarations.of_kind(Kind::Reaction).flat_map(|reaction| {
            xml::entries(reaction.node, "listOfReactants").chain(xml::entries(reaction.node, "listOfProducts"))
        });
        let reacting: HashSet<&str> = references.filter_map(|reference| attribute(reference, "species")).collect();
        for species in declarations.of_kind(Kind::Species).filter(|species| species.rule.is_none()) {
            let amount = self.amounts(species).fold(0.0, f64::max);
            if species.is_fixed()? || !reacting.is_empty() && !reacting.contains(species.id) {
                sizes.fixed.push(amount);
            } else {
                sizes.changing = sizes.changing.max(amount);
                sizes.has_concentrations |= attribute(species.node, "initialConcentration").is_some();
                sizes.volumes.extend(
                    self.size_of(species)?
                        .and_then(|size| self.number_at_start(&size))
                        .filter(|_| !self.is_amount(species).unwrap_or(true)),
                );
            }
        }
        if sizes.changing == 0.0 {
            let rate = |reaction: &Declared| self.number_at_start(&self.rate_of(reaction, reaction.node).ok()?);
            sizes.rate = declarations.of_kind(Kind::Reaction).filter_map(rate).map(f64::abs).fold(0.0, f64::max);
        }
        self.sizeless.replace(sizeless);
        Ok(sizes)
    }

    /// The count of a species at the start, and those that events would give it then.
    pub(super) fn amounts(&self, species: &Declared) -> impl Iterator<Item = f64> {
        let set = self.declarations.event_values.get(species.id).into_iter().flatten().filter_map(|&value| {
            self.count_of(species, self.with_reader("an event", true, |reader| reader.read(value)).ok()?).ok()
        });
        set.chain([Math::name(species.id)]).filter_map(|count| self.number_at_start(&count))
    }

    fn with_unit(declarations: &'a Declarations<'a>, overlay: &'a Overlay, molecules: f64) -> Result<Self> {
        let (budget, values, varying, sizeless) = Default::default();
        let mut quantities = Self { declarations, overlay, budget, molecules, values, varying, sizeless };
        for declared in
            declarations.all.iter().filter(|declared| declared.kind != Kind::Reaction && !overlay.replaces(declared.id))
        {
            if let Some(quantity) = quantities.quantity(declared)? {
                quantities.values.insert(declared.id, quantity);
            }
        }
        if declarations.model.descendants().any(|node| symbol(node) == Some("time")) {
            quantities.values.insert(TIME, Quantity::Input(vec![(0.0, 0.0)]));
        }
        quantities.find_varying(&[]);
        Ok(quantities)
    }

    fn quantity(&self, declared: &Declared) -> Result<Option<Quantity>> {
        let (id, node) = (shown(declared.id), declared.node);
        if let Some(rule) = declared.rule {
            let owner = format!("the assignment rule of {id}");
            return self.with_reader(&owner, false, |reader| match piecewise::steps(rule, reader) {
                Some(changes) => Ok(Some(Quantity::Input(changes))),
                None => reader.read(rule).map(|math| Some(Quantity::Definition(math))),
            });
        }
        let assigned = declared
            .initial
            .map(|math| self.with_reader(&format!("the initial assignment of {id}"), true, |reader| reader.read(math)));
        Ok(match (declared.kind, assigned.transpose()?) {
            (Kind::Species, assigned) => Some(Quantity::Species(self.initial_count(declared, assigned)?)),
            (_, Some(math)) => Some(math.constant().map_or(Quantity::Definition(math), Quantity::Parameter)),
            (Kind::Compartment, None) => Some(Quantity::Parameter(number(node, "size")?.unwrap_or(1.0))),
            (Kind::Stoichiometry, None) => Some(Quantity::Parameter(number(node, "stoichiometry")?.unwrap_or(1.0))),
            (_, None) => number(node, "value")?.map(Quantity::Parameter),
        })
    }

    fn initial_count(&self, species: &Declared, assigned: Option<Math>) -> Result<Math> {
        let size = || self.size_of(species).map(|size| size.unwrap_or(Math::Number(1.0)));
        let amount =
            match (assigned, number(species.node, "initialAmount")?, number(species.node, "initialConcentration")?) {
                (Some(math), ..) => return self.count_of(species, math),
                (None, Some(amount), _) => Math::Number(amount),
                (None, None, Some(0.0)) => Math::Number(0.0),
                (None, None, Some(concentration)) => Math::product([Math::Number(concentration), size()?]),
                (None, None, None) if self.overlay.species.contains(species.id) => Math::Number(0.0),
                (None, None, None) => return Err(no_value(species.node, species.id, "species")),
            };
        Ok(Math::product([amount, Math::Number(self.molecules)]))
    }

    /// The count of a species whose identifier has this value.
    pub(super) fn count_of(&self, species: &Declared, value: Math) -> Result<Math> {
        let size = if self.is_amount(species)? { None } else { self.size_of(species)? };
        Ok(Math::product([value].into_iter().chain(size).chain([Math::Number(self.molecules)])))
    }

    /// The compartment of a species, unless that has neither dimensions nor a size.
    fn compartment_of(&self, species: &Declared) -> Result<Option<&Declared<'a>>> {
        let id = required(species.node, "compartment")?;
        let compartment = self.declarations.get(id).filter(|declared| declared.kind == Kind::Compartment);
        let compartment = compartment
            .ok_or_else(|| invalid(species.node, format!("the compartment {} is not declared", shown(id))))?;
        // Level 3 lets such a compartment have a size all the same.
        let has_size =
            number(compartment.node, "size")?.is_some() || compartment.rule.or(compartment.initial).is_some();
        let is_level_3 = self.declarations.model.parent().is_some_and(|root| attribute(root, "level") == Some("3"));
        let is_point = number(compartment.node, "spatialDimensions")? == Some(0.0) && !(has_size && is_level_3);
        Ok((!is_point).then_some(compartment))
    }

    fn size_of(&self, species: &Declared) -> Result<Option<Math>> {
        self.compartment_of(species)?.map(|compartment| self.resolve(compartment.id, species.node)).transpose()
    }

    /// Whether the identifier of a species stands for its amount.
    pub(super) fn is_amount(&self, species: &Declared) -> Result<bool> {
        Ok(flag(species.node, "hasOnlySubstanceUnits")? == Some(true) || self.compartment_of(species)?.is_none())
    }

    /// What an identifier means in a formula.
    pub(super) fn resolve(&self, id: &str, node: Node) -> Result<Math> {
        let declared =
            self.declarations.get(id).ok_or_else(|| invalid(node, format!("{} is not declared", shown(id))))?;
        let is_set = |key| {
            declared.rule.or(declared.initial).is_some()
                || self.overlay.replaces(id)
                || matches!(number(declared.node, key), Ok(Some(_)))
        };
        match declared.kind {
            Kind::Species if declared.rule.is_none() => {
                let size = if self.is_amount(declared)? { None } else { self.size_of(declared)? };
                return Ok(Math::name(id).over(Math::product(size.into_iter().chain([Math::Number(self.molecules)]))));
            }
            Kind::Reaction => return self.rate_of(declared, node),
            Kind::Parameter if !is_set("value") => return Err(no_value(declared.node, id, "parameters")),
            Kind::Compartment if !is_set("size") => drop(self.sizeless.borrow_mut().insert(id.to_owned())),
            _ => {}
        }
        Ok(Math::name(id))
    }

    /// The identifier of a reaction stands for its law, in which local parameters are numbers and no reaction is named.
    fn rate_of(&self, reaction: &Declared, node: Node) -> Result<Math> {
        let law = child(reaction.node, "kineticLaw");
        let (law, math) = law
            .zip(law.and_then(formula))
            .ok_or_else(|| invalid(node, format!("reaction {} has no kinetic law", shown(reaction.id))))?;
        let resolve = |id: &str, node: Node| match local_parameters(law)
            .find(|&local| attribute(local, "id") == Some(id))
        {
            Some(local) => number(local, "value")?.map(Math::Number).ok_or_else(|| no_value(local, id, "parameters")),
            None if self.declarations.get(id).is_some_and(|other| other.kind == Kind::Reaction) => Err(unsupported(
                node,
                format!("the rate of reaction {} is used through another's", shown(id)),
                "write its law out",
            )),
            None => self.resolve(id, node),
        };
        self.reader(&resolve, &format!("reaction {}", shown(reaction.id)), false).read(math)
    }

    pub(super) fn reader<'r>(
        &'r self,
        resolve: &'r dyn Fn(&str, Node) -> Result<Math>,
        owner: &'r str,
        at_start: bool,
    ) -> Reader<'a, 'r> {
        Reader { functions: &self.declarations.functions, budget: &self.budget, resolve, owner, at_start }
    }

    pub(super) fn with_reader<T>(&self, owner: &str, at_start: bool, action: impl FnOnce(&Reader) -> T) -> T {
        action(&self.reader(&|id, node| self.resolve(id, node), owner, at_start))
    }

    /// Finds the species, the parameters that species carry, and every rule that leads back to one.
    pub(super) fn find_varying(&mut self, carried: &[String]) {
        let mut users: HashMap<&str, Vec<&'a str>> = HashMap::new();
        let mut pending: Vec<&'a str> = self.overlay.definitions.iter().map(String::as_str).collect();
        pending.extend(carried.iter().filter_map(|id| Some(self.declarations.get(id)?.id)));
        for (&id, quantity) in &self.values {
            match quantity {
                Quantity::Species(_) => pending.push(id),
                Quantity::Definition(math) if self.has_rule(id) => {
                    math.visit_names(&mut |name| users.entry(name).or_default().push(id))
                }
                _ => {}
            }
        }
        let mut found = HashSet::new();
        while let Some(id) = pending.pop() {
            if found.insert(id) {
                pending.extend(users.remove(id).unwrap_or_default());
            }
        }
        self.varying = found;
    }

    pub(super) fn has_rule(&self, id: &str) -> bool {
        self.declarations.get(id).is_some_and(|declared| declared.rule.is_some())
    }

    pub(super) fn varies(&self, name: &str) -> bool {
        self.varying.contains(name)
    }

    /// Replaces names over and over, until `replace` leaves each as it is.
    pub(super) fn expand(&self, math: &Math, replace: &dyn Fn(&str, &Quantity) -> bool, depth: usize) -> Result<Math> {
        self.budget.spend(1, depth)?;
        let Math::Name(name) = math else {
            return math.map_parts(|part| self.expand(part, replace, depth + 1));
        };
        match self.values.get(name.as_str()).filter(|quantity| replace(name, quantity)) {
            None => Ok(math.clone()),
            Some(Quantity::Species(inner) | Quantity::Definition(inner)) => self.expand(inner, replace, depth + 1),
            Some(Quantity::Parameter(value)) => Ok(Math::Number(*value)),
            Some(Quantity::Input(changes)) => Ok(Math::Number(changes[0].1)),
        }
    }

    /// A formula with the rules that depend on species written out.
    pub(super) fn written_out(&self, math: &Math) -> Result<Math> {
        self.expand(
            math,
            &|name, quantity| matches!(quantity, Quantity::Definition(_)) && self.has_rule(name) && self.varies(name),
            0,
        )
    }

    /// A formula with all rules written out, but for those that became inputs.
    pub(super) fn without_rules(&self, math: &Math) -> Result<Math> {
        self.expand(math, &|name, quantity| matches!(quantity, Quantity::Definition(_)) && self.has_rule(name), 0)
    }

    pub(super) fn number_at_start(&self, math: &Math) -> Option<f64> {
        let math = self.expand(math, &|_, _| true, 0).ok()?;
        math.substituted(&|name| self.overlay.parameters.get(name).copied().map(Math::Number)).constant()
    }

    /// The value of a formula that never changes during a run.
    pub(super) fn fixed_number(&self, math: &Math) -> Result<Option<f64>> {
        if self.without_rules(math)?.mentions(&|name| self.declarations.event_values.contains_key(name)) {
            return Ok(None);
        }
        let math =
            self.expand(math, &|_, quantity| matches!(quantity, Quantity::Definition(_) | Quantity::Parameter(_)), 0)?;
        Ok(math.substituted(&|name| self.overlay.parameters.get(name).copied().map(Math::Number)).constant())
    }

    /// A formula with each species at its initial value.
    pub(super) fn frozen(&self, math: &Math) -> Result<Math> {
        self.expand(math, &|_, quantity| matches!(quantity, Quantity::Species(_)), 0)
    }

    pub(super) fn report(&self, warnings: &mut Vec<String>) {
        let sizeless = self.sizeless.borrow();
        if !sizeless.is_empty() {
            warnings.push(format!("a compartment with no size is given the size 1: {}", listed(sizeless.iter())));
        }
    }
}

pub(super) fn local_parameters<'a>(law: Node<'a>) -> impl Iterator<Item = Node<'a>> {
    xml::entries(law, "listOfLocalParameters").chain(xml::entries(law, "listOfParameters"))
}

pub(super) fn no_value(node: Node, id: &str, table: &str) -> Error {
    let help =
        format!("give it one in the SBML, or under [{table}] in a TOML model that names this file as its `network`");
    unsupported(node, format!("{} has no value", shown(id)), help)
}
