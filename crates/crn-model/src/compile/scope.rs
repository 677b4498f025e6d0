//! The meaning of each name in a model.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;

use crate::builder::{Formula, ModelBuilder};
use crate::count_distribution::{CountDistribution, Initial};
use crate::error::{nearest_name, unknown_name};
use crate::expr::parse::{self, head, is_identifier};
use crate::expr::{Binary, Node};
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
    /// For each input, whether it is linear in time.
    linear: Vec<bool>,
    /// The definitions that the last expression needed before they were compiled.
    wanted: RefCell<Vec<usize>>,
    operations: Cell<usize>,
    saw_time: Cell<bool>,
}

impl<'a> Scope<'a> {
    pub(super) fn new(model: &'a ModelBuilder) -> Result<Self> {
        let species =
            model.species.iter().enumerate().map(|(i, entry)| (&entry.0, Meaning::Symbol(Symbol::Species(i))));
        let parameters = model.parameters.iter().scan(0, |position, declared| {
            let first = std::mem::replace(position, *position + declared.width());
            Some((&declared.name, Meaning::Symbol(Symbol::Parameter(first))))
        });
        let inputs = model.inputs.iter().enumerate().map(|(i, entry)| (&entry.name, Meaning::Symbol(Symbol::Input(i))));
        let definitions = model.definitions.iter().enumerate().map(|(i, entry)| (&entry.0, Meaning::Definition(i)));
        let mut scope = Self {
            meanings: HashMap::new(),
            names: Vec::new(),
            species: model.species.iter().map(|entry| entry.0.text()).collect(),
            definitions: vec![None; model.definitions.len()],
            linear: model.inputs.iter().map(|input| input.linear).collect(),
            wanted: RefCell::default(),
            operations: Cell::new(0),
            saw_time: Cell::new(false),
        };
        for (name, meaning) in species.chain(parameters).chain(inputs).chain(definitions) {
            check_identifier(name)?;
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
            let expr = self.compile(formula, Context::DEFINITION)?;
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

    fn resolve(&self, name: &str, context: Context) -> Result<Expr> {
        let special = SPECIAL.iter().find(|special| special.0 == name).map(|special| special.1);
        let own = special.filter(|&symbol| context.allowed == [symbol]);
        let expr = match (self.meanings.get(name), special) {
            _ if let Some(symbol) = own => symbol.into(),
            (Some(&Meaning::Symbol(symbol)), _) => symbol.into(),
            (Some(&Meaning::Definition(i)), _) => self.definitions[i].clone().unwrap_or_else(|| {
                self.wanted.borrow_mut().push(i);
                Symbol::Signal.into()
            }),
            _ if let Some(local) = context.locals.iter().find(|local| local.0 == name) => local.1.clone(),
            (None, Some(symbol)) => symbol.into(),
            _ if name == "t" || name == "time" => {
                self.saw_time.set(true);
                Symbol::Time.into()
            }
            _ if name == "pi" => std::f64::consts::PI.into(),
            _ => return Err(self.unknown(name)),
        };
        if let Some((word, _, place)) =
            SPECIAL.iter().find(|entry| !context.allowed.contains(&entry.1) && expr.uses(entry.1))
        {
            let what = if name == *word { format!("`{word}`") } else { format!("`{name}` uses `{word}`, which") };
            return Err(Error::new(ErrorKind::Model, format!("{what} has a meaning only in {place}")));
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
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None => "declare it under [species], [parameters], [definitions] or [inputs]".into(),
        };
        Error::new(ErrorKind::Model, format!("unknown name `{name}`")).with_help(help)
    }

    pub(super) fn compile(&self, formula: &Formula, context: Context) -> Result<Expr> {
        parse::expression(formula.text(), &|name| self.resolve(name, context))
            .map_err(|(error, part)| formula.blame_part(error, part))
    }

    pub(super) fn expression(&self, formula: &Formula) -> Result<Expr> {
        self.compile(formula, Context::PLAIN)
    }

    /// The arguments of a distribution such as `normal(sd)`.
    pub(super) fn arguments(&self, formula: &Formula, context: Context) -> Result<Vec<Expr>> {
        parse::call_arguments(formula.text(), &|name| self.resolve(name, context))
            .map_err(|(error, part)| formula.blame_part(error, part))
    }

    pub(super) fn positive_number(&self, formula: &Formula, key: &str) -> Result<f64> {
        let value = self.expression(formula)?.as_number().filter(|value| value.is_finite() && *value > 0.0);
        value.ok_or_else(|| formula.fault(format!("`{key}` must be a positive number")))
    }

    pub(super) fn in_parameters(&self, formula: &Formula, key: &str) -> Result<Expr> {
        let expr = self.expression(formula)?;
        let is_valid = expr.symbols().all(|symbol| matches!(symbol, Symbol::Parameter(_)));
        if is_valid && expr.as_number().is_none_or(f64::is_finite) {
            return Ok(expr);
        }
        Err(formula.fault(format!("`{key}` must be a finite number, or an expression in parameters alone")))
    }

    /// An expression, or a distribution of counts. `subject` names it in errors.
    pub(super) fn count(&self, formula: &Formula, context: Context, subject: &str) -> Result<Initial> {
        let count = match head(formula.text()) {
            (family @ ("poisson" | "binomial" | "bernoulli" | "geometric" | "negbinomial"), true) => {
                match (family, &self.arguments(formula, context)?[..]) {
                    ("poisson", [mean]) => CountDistribution::Poisson(mean.clone()),
                    ("binomial", [n, p]) => CountDistribution::Binomial(n.clone(), p.clone()),
                    ("bernoulli", [p]) => CountDistribution::Binomial(1.0.into(), p.clone()),
                    ("geometric", [mean]) => CountDistribution::NegBinomial(mean.clone(), 1.0.into()),
                    ("negbinomial", [mean, size]) => CountDistribution::NegBinomial(mean.clone(), size.clone()),
                    _ => {
                        return Err(formula.fault(format!("`{family}` has the wrong number of arguments")).with_help(
                            "write poisson(mean), binomial(n, p), bernoulli(p), geometric(mean) or negbinomial(mean, size)",
                        ));
                    }
                }
            }
            _ => CountDistribution::Value(self.compile(formula, context)?),
        };
        if count.arguments().all(|argument| argument.as_number().is_some()) {
            let numbers = count.map(|argument| argument.evaluate(&[], &[], &[]));
            numbers.checked().map_err(|fault| formula.fault(format!("{subject} {fault}")))?;
        }
        Ok(count)
    }

    /// Refuses an expression that holds between rows, and jumps at times that depend on the state.
    pub(super) fn check_jumps(&self, formula: &Formula, expr: &Expr) -> Result<()> {
        expr.with_timed_jumps(|symbol| self.is_smooth(symbol)).map(|_| ()).ok_or_else(|| {
            formula.fault("this expression jumps at times that depend on the counts, which cannot be located").with_help(
                "compare whole counts on one side with time on the other, as in `X > 5 + t`, or let time enter in steps, as floor(t)",
            )
        })
    }

    /// The test of a `when`.
    pub(super) fn trigger(&self, formula: &Formula) -> Result<Expr> {
        let test = self.expression(formula)?;
        let is_test = matches!(test.nodes().last(), Some(Node::Binary(operation, ..)) if operation.is_test());
        let checked = if is_test { test } else { test.binary(Binary::NotEqual, &0.0.into()) };
        if checked.symbols().all(|symbol| matches!(symbol, Symbol::Parameter(_))) {
            let error = formula.fault("this test never changes, so the intervention would never act");
            return Err(error.with_help("test a species, as in when = \"X > 30\", or give a time with `at`"));
        }
        self.check_jumps(formula, &checked)?;
        if checked.tests_an_instant(|symbol| symbol == Symbol::Time) {
            let error = formula.fault("an equality with the time holds for an instant only, which `when` cannot see");
            return Err(error.with_help("give the times with `at` and `every`, or compare with `>=`"));
        }
        Ok(checked)
    }

    /// Whether an expression so far has used the time, or an input is linear.
    pub(super) fn uses_time(&self) -> bool {
        self.saw_time.get() || self.linear.contains(&true)
    }

    fn is_smooth(&self, symbol: Symbol) -> bool {
        symbol == Symbol::Time || matches!(symbol, Symbol::Input(k) if self.linear[k])
    }

    /// Refuses the name of a draw that is no name, or is taken.
    pub(super) fn check_local(&self, name: &Formula, others: &[(&str, Expr)]) -> Result<()> {
        check_identifier(name)?;
        if self.meanings.contains_key(name.text()) || others.iter().any(|other| other.0 == name.text()) {
            let error = name.fault(format!("`{}` is declared twice", name.text()));
            return Err(error.with_help("give the drawn count a name of its own"));
        }
        Ok(())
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

    /// The species, parameter or input of this name.
    pub(super) fn symbol(&self, name: &str) -> Option<Symbol> {
        if let Some(&Meaning::Symbol(symbol)) = self.meanings.get(name) { Some(symbol) } else { None }
    }
}

fn check_identifier(name: &Formula) -> Result<()> {
    if is_identifier(name.text()) {
        return Ok(());
    }
    let error = name.fault(format!("`{}` cannot be a name", name.text()));
    Err(error.with_help("a name has letters, digits and `_`, and does not start with a digit"))
}

/// The names that have a meaning in one place only, where they win over a declared name.
const SPECIAL: [(&str, Symbol, &str); 2] = [
    ("signal", Symbol::Signal, "the arguments of a noise distribution, and in `dropout`"),
    ("firings", Symbol::Firings, "the `signal` of a count"),
];

/// What an expression may use beside the declared names and the time.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    allowed: &'static [Symbol],
    /// Draws, or earlier outputs.
    locals: &'a [(&'a str, Expr)],
}

impl<'a> Context<'a> {
    pub(super) const PLAIN: Self = Self { allowed: &[], locals: &[] };
    pub(super) const NOISE: Self = Self { allowed: &[Symbol::Signal], locals: &[] };
    pub(super) const COUNT: Self = Self { allowed: &[Symbol::Firings], locals: &[] };
    const DEFINITION: Self = Self { allowed: &[Symbol::Signal, Symbol::Firings], locals: &[] };

    pub(super) fn with(locals: &'a [(&'a str, Expr)]) -> Self {
        Self { allowed: &[], locals }
    }
}
