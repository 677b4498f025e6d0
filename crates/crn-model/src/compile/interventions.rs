//! Compiles an intervention.

use super::scope::{Context, Scope};
use crate::count_distribution::CountDistribution;
use crate::{Expr, Formula, Intervene, Intervention, Observation, Result, Symbol};

impl Intervene {
    pub(super) fn compile(&self, scope: &Scope, name: &Formula, observations: &[Observation]) -> Result<Intervention> {
        let text = name.text();
        if self.at.is_empty() == self.when.is_none() || (self.every.is_some() && self.at.is_empty()) {
            let error =
                name.fault(format!("intervention `{text}` needs either `at`, which `every` may repeat, or `when`"));
            return Err(error.with_help("write at = 10, or at = 10, every = 24, or when = \"X > 30\""));
        }
        if self.set.is_empty() {
            return Err(name
                .fault(format!("intervention `{text}` sets nothing"))
                .with_help("add set = { X = \"X + 5\" }"));
        }
        let times = self.at.iter().map(|time| scope.in_parameters(time, "at")).collect::<Result<_>>()?;
        let every = self.every.as_ref().map(|every| match scope.in_parameters(every, "every")? {
            spacing if spacing.as_number().is_some_and(|spacing| spacing <= 0.0) => {
                Err(every.fault("`every` must be positive"))
            }
            spacing => Ok(spacing),
        });
        let test = self.when.as_ref().map(|test| scope.trigger(test)).transpose()?;

        let (mut locals, mut draws, mut drawn) = (Vec::<(&str, Expr)>::new(), Vec::new(), Vec::new());
        for (name, formula) in &self.draws {
            scope.check_local(name, &locals)?;
            draws.push(scope.count(formula, Context::with(&locals), &format!("`{}`", name.text()))?);
            locals.push((name.text(), Symbol::Drawn(drawn.len()).into()));
            drawn.push(name.text().to_owned());
        }
        let mut set: Vec<(usize, Expr)> = Vec::new();
        for (target, formula) in &self.set {
            let name = target.text();
            let species = scope.species(name).map_err(|error| target.blame(error))?;
            if set.iter().any(|entry| entry.0 == species) {
                return Err(target.fault(format!("intervention `{text}` sets `{name}` twice")));
            }
            if observations.iter().any(|observation| observation.species() == Some(species)) {
                let error =
                    target.fault(format!("intervention `{text}` sets `{name}`, which is observed through events"));
                return Err(
                    error.with_help("events must all be firings of reactions; observe it with snapshots instead")
                );
            }
            let value = match scope.count(formula, Context::with(&locals), &format!("the new count of `{name}`"))? {
                CountDistribution::Value(value) => value,
                distribution => {
                    draws.push(distribution);
                    drawn.push(name.to_owned());
                    Symbol::Drawn(draws.len() - 1).into()
                }
            };
            set.push((species, value));
        }
        Ok(Intervention { name: text.to_owned(), times, every: every.transpose()?, test, draws, drawn, set })
    }
}
