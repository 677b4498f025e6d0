//! Writes time, linear inputs and tests on the time as further inputs.

use crate::clock::{Clock, Switch};
use crate::expr::Binary::{self, Add, Div, Max, Min, Mul, Sub};
use crate::expr::{Graph, Node, Unary};
use crate::initial_values::InitialValues;
use crate::model::Compiled;
use crate::{Expr, Input, ObservationKind, Symbol};

/// When an expression is evaluated.
#[derive(Clone, Copy, PartialEq)]
enum Holds {
    /// At a row, an output time or an intervention.
    AtMoments,
    /// All the time in between.
    Throughout,
}

/// Visits every expression that may use the time.
fn each_expression(model: &mut Compiled, visit: &mut dyn FnMut(&mut Expr, Holds)) {
    use Holds::{AtMoments, Throughout};
    let mut visited = |expr: &Expr, holds| {
        let mut expr = expr.clone();
        visit(&mut expr, holds);
        expr
    };
    let initial = model.initial.entries().iter().map(|entry| entry.map(|expr| visited(expr, AtMoments)));
    model.initial = InitialValues::new(initial.collect());
    for reaction in &mut model.reactions {
        reaction.propensity = visited(&reaction.propensity, Throughout);
        reaction.noise = reaction.noise.as_ref().map(|sigma| visited(sigma, Throughout));
        reaction.rate = reaction.rate.as_ref().map(|rate| visited(rate, Throughout));
        reaction.bursts.iter_mut().for_each(|burst| burst.size = burst.size.map(|expr| visited(expr, Throughout)));
    }
    for intervention in &mut model.interventions {
        intervention.test = intervention.test.as_ref().map(|test| visited(test, Throughout));
        intervention.draws.iter_mut().for_each(|draw| *draw = draw.map(|expr| visited(expr, AtMoments)));
        intervention.set.iter_mut().for_each(|entry| entry.1 = visited(&entry.1, AtMoments));
    }
    for observation in &mut model.observations {
        let throughout = |holds: bool| if holds { Throughout } else { AtMoments };
        let (kind, noise) = (observation.kind, &mut observation.noise);
        observation.signal =
            observation.signal.as_ref().map(|signal| visited(signal, throughout(kind != ObservationKind::Snapshot)));
        noise.arguments.iter_mut().for_each(|expr| *expr = visited(expr, throughout(kind == ObservationKind::Stream)));
        noise.recording = noise.recording.as_ref().map(|recording| recording.map(|expr| visited(expr, AtMoments)));
        observation.offset = visited(&observation.offset, AtMoments);
        observation.response = visited(&observation.response, AtMoments);
    }
    model.outputs.iter_mut().for_each(|output| output.expression = visited(&output.expression, AtMoments));
}

pub(super) fn lower(model: &mut Compiled) {
    if !model.uses_time {
        return;
    }
    let ramps = ramps(model);
    let time = add_input(model, "t");
    let (earliest, latest) = (add_input(model, "step start"), add_input(model, "step end"));
    // Rounding can put a jump on either side of the time at which the schedule is cut, so a step keeps clear of its ends.
    let inside = input(time).binary(Max, &input(earliest)).binary(Min, &input(latest));
    let mut switches = Switches { time, first: model.inputs.len(), found: Vec::new() };
    let (mut smooth_parts, mut read) = (Vec::new(), Vec::new());
    each_expression(model, &mut |expr, holds| {
        *expr = expr.substitute(|symbol| match symbol {
            Symbol::Input(k) => ramps[k].clone(),
            _ => None,
        });
        if holds == Holds::Throughout {
            *expr = switches.extract(expr);
            read.extend(expr.symbols().filter(|symbol| matches!(symbol, Symbol::Input(_))));
        }
        let now = if holds == Holds::Throughout { &inside } else { &input(time) };
        *expr = expr.substitute(|symbol| (symbol == Symbol::Time).then(|| now.clone()));
        for part in expr.parts_in(Symbol::Input(time)).into_iter().filter(|_| holds == Holds::Throughout) {
            smooth_parts.extend((!smooth_parts.contains(&part)).then_some(part));
        }
    });
    for switch in &mut switches.found {
        switch.cuts |= read.contains(&Symbol::Input(add_input(model, "switch")));
    }
    model.clock = Clock::new(time, switches.found, smooth_parts);
}

fn input(position: usize) -> Expr {
    Symbol::Input(position).into()
}

fn add_input(model: &mut Compiled, name: &str) -> usize {
    model.inputs.push(Input { name: name.to_owned(), changes: Vec::new(), period: None, linear: false });
    model.inputs.len() - 1
}

/// For each linear input, its value on a ramp. Its own position holds the value at which the ramp begins.
fn ramps(model: &mut Compiled) -> Vec<Option<Expr>> {
    let declared = model.inputs.len();
    let ramp = |k: usize| {
        model.inputs[k].linear.then(|| {
            let [rise, from, length] = ["rise", "ramp start", "ramp length"].map(|name| input(add_input(model, name)));
            let share = Expr::from(Symbol::Time).binary(Sub, &from).binary(Div, &length);
            input(k).binary(Add, &rise.binary(Mul, &share))
        })
    };
    (0..declared).map(ramp).collect()
}

/// The parts of a model's expressions that jump in time, each after those inside it.
struct Switches {
    time: usize,
    /// The input that holds the first.
    first: usize,
    found: Vec<Switch>,
}

impl Switches {
    /// The expression with each such part replaced by its input.
    fn extract(&mut self, expr: &Expr) -> Expr {
        // The model was refused if this could fail.
        let expr = expr.with_timed_jumps(|symbol| symbol == Symbol::Time).unwrap_or_else(|| expr.clone());
        // For each node: whether it uses the state, the time itself, and a switch.
        let mut uses = Vec::<[bool; 3]>::new();
        expr.rewrite(|graph, node| {
            while let Some(made) = graph.node(uses.len()) {
                let own = match made {
                    Node::Symbol(Symbol::Species(_) | Symbol::Signal) => [true, false, false],
                    Node::Symbol(Symbol::Time) => [false, true, false],
                    Node::Symbol(Symbol::Input(k)) => [false, false, k >= self.first],
                    _ => [false; 3],
                };
                uses.push([0, 1, 2].map(|part| own[part] || made.operands().any(|operand| uses[operand][part])));
            }
            let [state, smooth, stepped] = [0, 1, 2].map(|part| node.operands().any(|operand| uses[operand][part]));
            match node {
                _ if state || !(smooth || stepped) => graph.add(node),
                _ if node.is_discrete() => self.switch(graph, node, false),
                Node::Binary(Binary::Mod, a, b) if smooth => {
                    let ratio = graph.binary(Div, a, b);
                    let turns = self.switch(graph, Node::Unary(Unary::Floor, ratio), false);
                    let whole = graph.binary(Mul, b, turns);
                    graph.binary(Sub, a, whole)
                }
                Node::Binary(Min | Max, a, b) if smooth => {
                    self.switch(graph, Node::Binary(Binary::Less, a, b), true);
                    graph.add(node)
                }
                Node::Unary(Unary::Abs, x) if smooth => {
                    let zero = graph.number(0.0);
                    self.switch(graph, Node::Binary(Binary::Less, x, zero), true);
                    graph.add(node)
                }
                _ => graph.add(node),
            }
        })
    }

    /// The input that stands for a node. A `kink` cuts the schedule though nothing reads it.
    fn switch(&mut self, graph: &mut Graph, node: Node, kink: bool) -> u32 {
        let root = graph.add(node);
        let value = graph.finish(root).substitute(|symbol| (symbol == Symbol::Time).then(|| input(self.time)));
        let known = self.found.iter().position(|switch| *switch.value() == value).unwrap_or_else(|| {
            self.found.push(Switch::new(value, Symbol::Input(self.time)));
            self.found.len() - 1
        });
        self.found[known].cuts |= kink;
        graph.symbol(Symbol::Input(self.first + known))
    }
}
