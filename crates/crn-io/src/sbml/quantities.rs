//! Compartments, species and parameters, as the species, parameters, definitions and inputs of a model.
//!
//! The name of a species always stands for its count. Where SBML means its concentration, the formula divides.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};

use crn_model::{Error, Result};

use super::declarations::{Declarations, Declared, Kind};
use super::math::Math;
use super::mathml::{Budget, Reader, formula};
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
    overlay: &'a Overlay,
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
        let amounts = declarations
            .of_kind(Kind::Species)
            .filter_map(|species| as_counts.number_at_start(&Math::name(species.id)));
        let molecules = units::molecules_per_unit(declarations.model, amounts.fold(0.0, f64::max), warnings)?;
        let mut quantities =
            if molecules == 1.0 { as_counts } else { Self::with_unit(declarations, overlay, molecules)? };
        quantities.settle_starts(warnings)?;
        Ok(quantities)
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
        quantities.varying = quantities.dependents();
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
                (Some(math), ..) if self.is_amount(species)? => math,
                (Some(math), ..) => Math::product([math, size()?]),
                (None, Some(amount), _) => Math::Number(amount),
                (None, None, Some(0.0)) => Math::Number(0.0),
                (None, None, Some(concentration)) => Math::product([Math::Number(concentration), size()?]),
                (None, None, None) if self.overlay.species.contains(species.id) => Math::Number(0.0),
                (None, None, None) => return Err(no_value(species.node, species.id, "species")),
            };
        Ok(Math::product([amount, Math::Number(self.molecules)]))
    }

    /// The compartment of a species, unless that has no dimensions.
    fn compartment_of(&self, species: &Declared) -> Result<Option<&Declared<'a>>> {
        let id = required(species.node, "compartment")?;
        let compartment = self.declarations.get(id).filter(|declared| declared.kind == Kind::Compartment);
        let compartment = compartment
            .ok_or_else(|| invalid(species.node, format!("the compartment {} is not declared", shown(id))))?;
        if number(compartment.node, "spatialDimensions")? == Some(0.0) {
            return Ok(None);
        }
        Ok(Some(compartment))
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

    /// The species, and every rule that leads back to one.
    fn dependents(&self) -> HashSet<&'a str> {
        let mut users: HashMap<&str, Vec<&'a str>> = HashMap::new();
        let mut pending: Vec<&'a str> = self.overlay.definitions.iter().map(String::as_str).collect();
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
        found
    }

    fn has_rule(&self, id: &str) -> bool {
        self.declarations.get(id).is_some_and(|declared| declared.rule.is_some())
    }

    pub(super) fn varies(&self, name: &str) -> bool {
        self.varying.contains(name)
    }

    /// Replaces names over and over, until `replace` leaves each as it is.
    fn expand(&self, math: &Math, replace: &dyn Fn(&str, &Quantity) -> bool, depth: usize) -> Result<Math> {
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
        self.expand(math, &|name, quantity| matches!(quantity, Quantity::Definition(_)) && self.varies(name), 0)
    }

    fn number_at_start(&self, math: &Math) -> Option<f64> {
        self.expand(math, &|_, _| true, 0).ok()?.constant()
    }

    /// The value of a formula that never changes.
    pub(super) fn fixed_number(&self, math: &Math) -> Result<Option<f64>> {
        Ok(self
            .expand(math, &|_, quantity| matches!(quantity, Quantity::Definition(_) | Quantity::Parameter(_)), 0)?
            .constant())
    }

    /// Rewrites each initial value in what is known at the start: parameters and, for a species, those above it.
    fn settle_starts(&mut self, warnings: &mut Vec<String>) -> Result<()> {
        let has_inputs = self.values.values().any(|quantity| matches!(quantity, Quantity::Input(_)));
        let mut settled = Vec::new();
        for (position, declared) in
            self.declarations.all.iter().enumerate().filter(|(_, declared)| declared.rule.is_none())
        {
            let is_species = declared.kind == Kind::Species;
            let changes_later = |name: &str, quantity: &Quantity| match quantity {
                Quantity::Species(_) => !(is_species && self.declarations.position(name) < Some(position)),
                Quantity::Definition(_) => self.has_rule(name) && (self.varies(name) || has_inputs),
                Quantity::Input(_) => true,
                Quantity::Parameter(_) => false,
            };
            let Some(Quantity::Species(math) | Quantity::Definition(math)) = self.values.get(declared.id) else {
                continue;
            };
            let math = self
                .expand(math, &changes_later, 0)
                .map_err(|error| xml::at(declared.initial.unwrap_or(declared.node), error))?;
            let count = self.number_at_start(&math).filter(|_| is_species).map(|count| {
                let is_whole = (count - count.round()).abs() <= 1e-12 * count.abs();
                if is_whole || self.molecules != 1.0 { count.round() } else { count }
            });
            settled.push((
                declared.id,
                match count {
                    // A buffered level that is no count still serves in formulas, and does not bar the exact methods.
                    Some(count)
                        if (count.fract() != 0.0 || count > 1e9)
                            && declared.is_fixed()?
                            && !self.overlay.species.contains(declared.id) =>
                    {
                        warnings.push(format!(
                            "the fixed species {} has the amount {count}, and becomes a parameter",
                            shown(declared.id)
                        ));
                        if declared.initial.is_none() {
                            Quantity::Parameter(count)
                        } else {
                            Quantity::Definition(self.frozen(&math)?)
                        }
                    }
                    Some(count) if declared.initial.is_none() || self.molecules != 1.0 => {
                        Quantity::Species(Math::Number(count))
                    }
                    _ if is_species => Quantity::Species(math),
                    _ => Quantity::Definition(math),
                },
            ));
        }
        self.values.extend(settled);
        self.varying = self.dependents();
        let is_fractional = |id: &&str| matches!(self.values.get(id), Some(Quantity::Species(Math::Number(count))) if count.fract() != 0.0);
        let fractional: Vec<&str> =
            self.declarations.of_kind(Kind::Species).map(|species| species.id).filter(is_fractional).collect();
        if !fractional.is_empty() {
            let names = listed(fractional);
            warnings.push(format!(
                "amounts are taken as counts of molecules, which sets the noise, but some are not whole: {names}"
            ));
        }
        let ruled: Vec<&str> = self
            .declarations
            .of_kind(Kind::Species)
            .filter(|species| species.rule.is_some())
            .map(|species| species.id)
            .collect();
        if !ruled.is_empty() {
            warnings.push(format!(
                "a species that an assignment rule sets is a definition, and has no rows in the output: {}",
                listed(ruled)
            ));
        }
        Ok(())
    }

    fn frozen(&self, math: &Math) -> Result<Math> {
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
