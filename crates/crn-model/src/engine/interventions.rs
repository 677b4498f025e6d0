//! Carries interventions out: on one state at random, on one state for every outcome, and on a mean and covariance.

use super::Step;
use crate::count_distribution::Draw;
use crate::expr::Node;
use crate::{Error, ErrorKind, Expr, Intervention, Model, Result, Symbol};

/// The interventions that may set each other off at one moment.
const MAX_CASCADE: usize = 1_000;

/// Why interventions may act.
#[derive(Clone, Copy)]
pub enum Cause<'a> {
    /// A step has ended, with its timed interventions and its change of the inputs.
    Step(&'a Step<'a>),
    /// A reaction has fired, from the state `before`.
    Firing { before: &'a [f64], inputs: &'a [f64] },
}

/// The interventions of a lowered model.
#[derive(Clone, Debug)]
pub struct Interventions {
    model: Model,
    /// The position and the test of each that has `when`.
    triggers: Vec<(usize, Expr)>,
}

/// The values that an intervention's expressions see, apart from its draws.
#[derive(Clone, Copy)]
struct Values<'a> {
    state: &'a [f64],
    parameters: &'a [f64],
    inputs: &'a [f64],
}

impl Values<'_> {
    fn of(self, expr: &Expr, drawn: &[f64]) -> f64 {
        expr.evaluate_with(|symbol| match symbol {
            Symbol::Species(i) => self.state[i],
            Symbol::Parameter(i) => self.parameters[i],
            Symbol::Input(i) => self.inputs[i],
            Symbol::Drawn(i) => drawn[i],
            _ => f64::NAN,
        })
    }
}

/// What is still to act at one moment.
#[derive(Clone)]
struct Agenda {
    /// By position, the last first.
    due: Vec<usize>,
    /// Whether each trigger's test held when it was last looked at.
    held: Vec<bool>,
    acted: usize,
}

impl Interventions {
    pub fn new(model: &Model) -> Self {
        let tests = model.interventions().iter().enumerate().filter_map(|(k, each)| Some((k, each.test()?.clone())));
        Self { model: model.clone(), triggers: tests.collect() }
    }

    pub fn has_triggers(&self) -> bool {
        !self.triggers.is_empty()
    }

    /// Whether anything can act at the end of a step.
    pub fn acts_at(&self, step: &Step) -> bool {
        let changes = |symbol| matches!(symbol, Symbol::Input(k) if step.held[k] != step.inputs[k]);
        !step.interventions.is_empty() || self.triggers.iter().any(|trigger| trigger.1.symbols().any(changes))
    }

    /// Whether a change of state sets a trigger off. A test that is not a number counts, so that it gets its error.
    pub fn triggered(&self, parameters: &[f64], inputs: &[f64], before: &[f64], after: &[f64]) -> bool {
        self.triggers.iter().any(|(_, test)| {
            test.evaluate(after, parameters, inputs) != 0.0 && test.evaluate(before, parameters, inputs) != 1.0
        })
    }

    /// Changes a state by all that acts, with `sampler` for the draws.
    pub fn sample(
        &self,
        cause: Cause,
        parameters: &[f64],
        state: &mut [f64],
        sampler: &mut dyn FnMut(Draw) -> f64,
    ) -> Result<()> {
        let (mut agenda, inputs) = self.agenda(cause, parameters, state);
        while let Some(intervention) = self.next(&mut agenda, Values { state, parameters, inputs })? {
            let (values, mut drawn) = (Values { state, parameters, inputs }, Vec::new());
            while let Some(draw) = self.draw(intervention, values, &drawn)? {
                drawn.push(if let Draw::Value(value) = draw { value } else { sampler(draw) });
            }
            let after = self.assign(intervention, values, &drawn)?;
            state.copy_from_slice(&after);
        }
        Ok(())
    }

    /// Calls `keep` on each outcome whose probability is about `least` or more, and returns an upper bound on the rest.
    /// One state may come up several times.
    pub fn outcomes(
        &self,
        cause: Cause,
        parameters: &[f64],
        state: &[f64],
        least: f64,
        keep: &mut dyn FnMut(&[f64], f64) -> Result<()>,
    ) -> Result<f64> {
        let (agenda, inputs) = self.agenda(cause, parameters, state);
        let (mut branches, mut tail) = (vec![(state.to_vec(), agenda, 1.0)], 0.0);
        while let Some((state, mut agenda, weight)) = branches.pop() {
            let values = Values { state: &state, parameters, inputs };
            let Some(intervention) = self.next(&mut agenda, values)? else {
                keep(&state, weight)?;
                continue;
            };
            let is_last = agenda.due.is_empty() && !self.has_triggers();
            tail += self.each_draw(intervention, values, &mut Vec::new(), weight, least, &mut |after, weight| {
                if is_last {
                    return keep(&after, weight);
                }
                branches.push((after, agenda.clone(), weight));
                Ok(())
            })?;
        }
        Ok(tail)
    }

    fn each_draw(
        &self,
        intervention: &Intervention,
        values: Values,
        drawn: &mut Vec<f64>,
        weight: f64,
        least: f64,
        keep: &mut dyn FnMut(Vec<f64>, f64) -> Result<()>,
    ) -> Result<f64> {
        let Some(draw) = self.draw(intervention, values, drawn)? else {
            return keep(self.assign(intervention, values, drawn)?, weight).map(|()| 0.0);
        };
        let mut inner = 0.0;
        let outer = draw.spread((least / weight).max(1e-300), |count, probability| {
            drawn.push(count);
            inner += self.each_draw(intervention, values, drawn, weight * probability, least, keep)?;
            drawn.pop();
            Ok(())
        })?;
        Ok(inner + weight * outer)
    }

    fn agenda<'a>(&self, cause: Cause<'a>, parameters: &[f64], state: &[f64]) -> (Agenda, &'a [f64]) {
        let (due, before, earlier, inputs) = match cause {
            Cause::Step(step) => (step.interventions, state, step.held, step.inputs),
            Cause::Firing { before, inputs } => (&[][..], before, inputs, inputs),
        };
        let held = self.triggers.iter().map(|(_, test)| test.evaluate(before, parameters, earlier) == 1.0).collect();
        (Agenda { due: due.iter().rev().copied().collect(), held, acted: 0 }, inputs)
    }

    /// Adds the triggers whose tests have turned true, and takes the first intervention that is due.
    fn next(&self, agenda: &mut Agenda, values: Values) -> Result<Option<&Intervention>> {
        for ((k, test), held) in self.triggers.iter().zip(&mut agenda.held) {
            let value = values.of(test, &[]);
            if value.is_nan() {
                return Err(self.fault(&self.model.interventions()[*k], "its test is not a number", values));
            }
            if !std::mem::replace(held, value != 0.0) && *held && !agenda.due.contains(k) {
                agenda.due.insert(agenda.due.partition_point(|other| other > k), *k);
            }
        }
        agenda.acted += 1;
        match agenda.due.pop().map(|k| &self.model.interventions()[k]) {
            Some(again) if agenda.acted > MAX_CASCADE + self.model.interventions().len() && again.test().is_some() => {
                Err(self.fault(again, "the interventions set each other off without end", values))
            }
            next => Ok(next),
        }
    }

    /// The distribution of the next draw, if there is one.
    fn draw(&self, intervention: &Intervention, values: Values, drawn: &[f64]) -> Result<Option<Draw>> {
        let draw = intervention.draws.get(drawn.len()).map(|draw| draw.map(|expr| values.of(expr, drawn)).counted());
        draw.transpose().map_err(|fault| {
            self.fault(intervention, &format!("`{}` {fault}", intervention.drawn[drawn.len()]), values)
        })
    }

    fn assign(&self, intervention: &Intervention, values: Values, drawn: &[f64]) -> Result<Vec<f64>> {
        let mut after = values.state.to_vec();
        for (i, count) in &intervention.set {
            after[*i] = self.new_count(intervention, *i, Draw::Value(values.of(count, drawn)).counted(), values)?;
        }
        Ok(after)
    }

    fn new_count(
        &self,
        intervention: &Intervention,
        species: usize,
        count: Result<Draw, String>,
        values: Values,
    ) -> Result<f64> {
        count.map(Draw::scale).map_err(|fault| {
            let error = self.fault(
                intervention,
                &format!("the new count of `{}` {fault}", self.model.species()[species]),
                values,
            );
            error.with_help("stop it at zero with max(0, …), and make it whole with round(…) or binomial(n, p)")
        })
    }

    fn fault(&self, intervention: &Intervention, fault: &str, values: Values) -> Error {
        let state = self.model.declared().describe_state(|i| values.state[i]);
        Error::new(ErrorKind::Model, format!("intervention `{}` fails at {state}: {fault}", intervention.name()))
            .with_help("check its entry under [interventions], and the parameters that it uses")
    }

    /// Moves `mean` through one intervention, and writes the two matrices, row by row, with which a covariance P becomes
    /// slope · P · slopeᵀ + noise. That is exact where means and variances are linear in the counts.
    pub fn linearise(
        &self,
        which: usize,
        parameters: &[f64],
        inputs: &[f64],
        mean: &mut [f64],
        slope: &mut [f64],
        noise: &mut [f64],
    ) -> Result<()> {
        let (intervention, n) = (&self.model.interventions()[which], mean.len());
        let state: Vec<f64> = mean.iter().map(|count| count.max(0.0)).collect();
        let (values, width) = (Values { state: &state, parameters, inputs }, n + intervention.draws.len());
        // The slopes of a quantity by each count, and by the standardised noise of each draw.
        let slopes = |expr: &Expr, drawn: &[f64], of_draws: &[Vec<f64>]| {
            // Rounding is level between its jumps, but passes the spread of its operand on.
            let smooth = expr.rewrite(|graph, node| match node {
                Node::Unary(operation, x) if operation.is_rounding() => x,
                _ => graph.add(node),
            });
            let mut row = vec![0.0; width];
            for symbol in smooth.symbols() {
                let by = || values.of(&smooth.derivative(symbol), drawn);
                match symbol {
                    Symbol::Species(i) => row[i] += by(),
                    Symbol::Drawn(k) => {
                        let by = by();
                        row.iter_mut().zip(&of_draws[k]).for_each(|(entry, inner)| *entry += by * inner);
                    }
                    _ => {}
                }
            }
            row
        };
        let (mut drawn, mut of_draws) = (Vec::new(), Vec::new());
        for (k, (declared, name)) in intervention.draws.iter().zip(&intervention.drawn).enumerate() {
            let draw = declared.map(|expr| values.of(expr, &drawn)).checked();
            let (centre, variance) =
                draw.map_err(|fault| self.fault(intervention, &format!("`{name}` {fault}"), values))?.moments();
            let mut row = slopes(&declared.moments().0, &drawn, &of_draws);
            row[n + k] = variance.sqrt();
            drawn.push(centre);
            of_draws.push(row);
        }
        let rows: Vec<_> = intervention.set.iter().map(|(i, count)| (*i, slopes(count, &drawn, &of_draws))).collect();
        noise.fill(0.0);
        slope.iter_mut().enumerate().for_each(|(at, entry)| *entry = f64::from(at % (n + 1) == 0));
        for ((i, row), (_, count)) in rows.iter().zip(&intervention.set) {
            mean[*i] = self.new_count(intervention, *i, Draw::Value(values.of(count, &drawn)).checked(), values)?;
            if row.iter().any(|entry| !entry.is_finite()) {
                return Err(self.fault(intervention, "its slope is not finite", values));
            }
            slope[i * n..][..n].copy_from_slice(&row[..n]);
            rows.iter().for_each(|(j, other)| noise[i * n + j] = super::dot(&row[n..], &other[n..]));
        }
        Ok(())
    }
}
