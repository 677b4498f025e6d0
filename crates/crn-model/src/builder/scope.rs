//! The meaning of each name in a model.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use super::{Formula, ModelBuilder};
use crate::error::{nearest_name, unknown_name};
use crate::expr::parse::{self, is_identifier};
use crate::{Error, ErrorKind, Expr, Result, Symbol};

/// The operations in all expressions of a model, once definitions are written in.
const MAX_TOTAL_OPERATIONS: usize = 5_000_000;

#[derive(Clone, Copy)]
enum Meaning {
    Symbol(Symbol),
    Definition(usize),
}

pub(super) struct Scope<'a> {
    meanings: HashMap<&'a str, Meaning>,
    /// In the order of declaration, so that a suggestion does not depend on hashing.
    names: Vec<&'a str>,
    species: Vec<&'a str>,
    definitions: Vec<Option<Expr>>,
    /// The definitions that the last expression needed before they were compiled.
    wanted: RefCell<Vec<usize>>,
    operations: Cell<usize>,
}

impl<'a> Scope<'a> {
    pub(super) fn new(model: &'a ModelBuilder) -> Result<Self> {
        let species =
            model.species.iter().enumerate().map(|(i, entry)| (&entry.0, Meaning::Symbol(Symbol::Species(i))));
        let parameters =
            model.parameters.iter().enumerate().map(|(i, entry)| (&entry.0, Meaning::Symbol(Symbol::Parameter(i))));
        let inputs = model.inputs.iter().enumerate().map(|(i, entry)| (&entry.0, Meaning::Symbol(Symbol::Input(i))));
        let definitions = model.definitions.iter().enumerate().map(|(i, entry)| (&entry.0, Meaning::Definition(i)));
        let mut scope = Self {
            meanings: HashMap::new(),
            names: Vec::new(),
            species: model.species.iter().map(|entry| entry.0.text()).collect(),
            definitions: vec![None; model.definitions.len()],
            wanted: RefCell::default(),
            operations: Cell::new(0),
        };
        for (name, meaning) in species.chain(parameters).chain(inputs).chain(definitions) {
            if !is_identifier(name.text()) {
                let error = name.fault(format!("`{}` cannot be a name", name.text()));
                return Err(error.with_help("a name has letters, digits and `_`, and does not start with a digit"));
            }
            if scope.meanings.insert(name.text(), meaning).is_some() {
                let error = name.fault(format!("`{}` is declared twice", name.text()));
                return Err(error.with_help("species, parameters, inputs and definitions share one set of names"));
            }
            scope.names.push(name.text());
        }
        scope.compile_definitions(&model.definitions)?;
        Ok(scope)
    }

    /// Compiles each definition after those that it uses, by a depth-first search with its own stack.
    fn compile_definitions(&mut self, definitions: &[(Formula, Formula)]) -> Result<()> {
        let mut waiting = vec![false; definitions.len()];
        let mut stack: Vec<usize> = (0..definitions.len()).rev().collect();
        while let Some(&i) = stack.last() {
            if self.definitions[i].is_some() {
                stack.pop();
                continue;
            }
            let (name, formula) = &definitions[i];
            let expr = self.compile(formula, SignalIs::Fallback)?;
            let wanted = self.wanted.take();
            waiting[i] = !wanted.is_empty();
            if wanted.iter().any(|&other| waiting[other]) {
                return Err(name.fault(format!("definition `{}` depends on itself", name.text())));
            }
            self.definitions[i] = wanted.is_empty().then_some(expr);
            stack.extend(wanted);
        }
        Ok(())
    }

    fn resolve(&self, name: &str, signal: SignalIs) -> Result<Expr> {
        let meaning = self.meanings.get(name).filter(|_| name != "signal" || signal != SignalIs::Measurement);
        let expr = match meaning {
            Some(&Meaning::Symbol(symbol)) => symbol.into(),
            Some(&Meaning::Definition(i)) => self.definitions[i].clone().unwrap_or_else(|| {
                self.wanted.borrow_mut().push(i);
                Symbol::Signal.into()
            }),
            None if name == "signal" => Symbol::Signal.into(),
            None => return Err(self.unknown(name)),
        };
        if signal == SignalIs::Absent && expr.symbols().any(|symbol| symbol == Symbol::Signal) {
            let what = if name == "signal" { "`signal`".into() } else { format!("`{name}` uses `signal`, which") };
            return Err(Error::new(
                ErrorKind::Model,
                format!("{what} has a meaning only in the arguments of a noise distribution"),
            ));
        }
        self.operations.set(self.operations.get() + expr.nodes().len());
        if self.operations.get() > MAX_TOTAL_OPERATIONS {
            let message =
                format!("with its definitions written in, the model passes {MAX_TOTAL_OPERATIONS} operations");
            return Err(Error::new(ErrorKind::Limit, message).with_help("simplify the definitions"));
        }
        Ok(expr)
    }

    fn unknown(&self, name: &str) -> Error {
        let help = match nearest_name(name, self.names.iter().copied()) {
            _ if name == "t" || name == "time" => {
                "expressions cannot use the time; declare a piecewise constant value under [inputs] and use that".into()
            }
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None => "declare it under [species], [parameters], [definitions] or [inputs]".into(),
        };
        Error::new(ErrorKind::Model, format!("unknown name `{name}`")).with_help(help)
    }

    fn compile(&self, formula: &Formula, signal: SignalIs) -> Result<Expr> {
        parse::expression(formula.text(), &|name| self.resolve(name, signal))
            .map_err(|(error, part)| formula.blame_part(error, part))
    }

    pub(super) fn expression(&self, formula: &Formula) -> Result<Expr> {
        self.compile(formula, SignalIs::Absent)
    }

    /// The arguments of a distribution such as `normal(sd)`.
    pub(super) fn arguments(&self, law: &Formula, signal: SignalIs) -> Result<Vec<Expr>> {
        parse::law_arguments(law.text(), &|name| self.resolve(name, signal))
            .map_err(|(error, part)| law.blame_part(error, part))
    }

    pub(super) fn species(&self, name: &str) -> Result<usize> {
        match self.meanings.get(name) {
            Some(&Meaning::Symbol(Symbol::Species(i))) => Ok(i),
            _ => Err(unknown_name(ErrorKind::Model, "species", name, self.species.iter().copied())),
        }
    }

    pub(super) fn species_name(&self, species: usize) -> &str {
        self.species[species]
    }

    pub(super) fn is_input(&self, name: &str) -> bool {
        matches!(self.meanings.get(name), Some(Meaning::Symbol(Symbol::Input(_))))
    }
}

/// What the name `signal` means.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SignalIs {
    /// Nothing, unless the model declares it.
    Absent,
    /// The noiseless measurement, unless the model declares it.
    Fallback,
    /// The noiseless measurement.
    Measurement,
}
