//! Expressions compiled to sums of products, and evaluated in lanes.
//!
//! Moment equations are almost all sums of products. Running each sum as one instruction, for eight cells at once,
//! leaves little of the cost of interpreting them.

use std::sync::Arc;

use crn_model::engine::{Binary, Node, Program, Unary};
use crn_model::{Expr, Symbol};

use crate::dual::{Number, binary_slopes, unary_slope};

/// A root or a fractional power of a count sees at least this. A mean can reach zero, where the slope is infinite, or
/// pass a little below it, where the power does not exist.
const SMALLEST_BASE: f64 = 1e-100;
/// The register that holds 1, by which a lone term is multiplied.
const ONE: u32 = 0;

#[derive(Clone, Copy, Debug)]
enum Operation {
    Product(u32, u32),
    /// The terms from the first index to the second are added, and those from there to the third subtracted.
    Sum(u32, u32, u32),
    Quotient(u32, u32),
    CountRoot(u32),
    CountPower(u32, u32),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
}

/// The latest of the things that a value depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Parameters,
    Inputs,
    State,
}

/// Compiled expressions, which any number of [`Tape`]s share. `Symbol::Species(i)` is entry i of the state.
#[derive(Debug, Default)]
pub struct Code {
    /// The registers begin with 1 and the state.
    state_len: usize,
    initial: Vec<f64>,
    parameters: Vec<(u32, usize)>,
    inputs: Vec<(u32, usize)>,
    /// For each stage, the operations with the registers that they write.
    stages: [Vec<(u32, Operation)>; 3],
    terms: Vec<[u32; 2]>,
    outputs: Vec<u32>,
}

impl Code {
    /// Compiles `expressions` together.
    pub fn new<'a>(expressions: impl IntoIterator<Item = &'a Expr>) -> Arc<Self> {
        let program = Program::new(expressions);
        let nodes = program.nodes();
        let (stages, fused) = plan(nodes, program.outputs());
        let entries = nodes.iter().map(|node| if let Node::Symbol(Symbol::Species(i)) = node { i + 1 } else { 0 });
        let mut code = Self { state_len: entries.max().unwrap_or(0), ..Self::default() };
        code.initial = vec![1.0; 1 + code.state_len];
        let mut register = vec![ONE; nodes.len()];
        for (index, &node) in nodes.iter().enumerate().filter(|&(index, _)| !fused[index]) {
            if let Node::Symbol(Symbol::Species(i)) = node {
                register[index] = 1 + i as u32;
                continue;
            }
            let target = code.initial.len() as u32;
            register[index] = target;
            code.initial.push(if let Node::Number(value) = node { value } else { f64::NAN });
            let at = |operand: u32| register[operand as usize];
            let is_count = |operand: u32| stages[operand as usize] == Stage::State;
            let operation = match node {
                Node::Symbol(Symbol::Parameter(k)) => {
                    code.parameters.push((target, k));
                    continue;
                }
                Node::Symbol(Symbol::Input(k)) => {
                    code.inputs.push((target, k));
                    continue;
                }
                Node::Number(_) | Node::Symbol(_) => continue,
                _ if is_sum(node) => code.sum(nodes, index, &fused, &register),
                Node::Unary(Unary::Sqrt, x) if is_count(x) => Operation::CountRoot(at(x)),
                Node::Unary(operation, x) => Operation::Unary(operation, at(x)),
                Node::Binary(Binary::Mul, a, b) => Operation::Product(at(a), at(b)),
                Node::Binary(Binary::Div, a, b) => Operation::Quotient(at(a), at(b)),
                Node::Binary(Binary::Pow, a, b) if nodes[b as usize] == Node::Number(2.0) => {
                    Operation::Product(at(a), at(a))
                }
                Node::Binary(Binary::Pow, a, b) if is_count(a) => Operation::CountPower(at(a), at(b)),
                Node::Binary(operation, a, b) => Operation::Binary(operation, at(a), at(b)),
            };
            code.stages[stages[index] as usize].push((target, operation));
        }
        code.outputs = program.outputs().iter().map(|&node| register[node as usize]).collect();
        Arc::new(code)
    }

    /// The inputs that the expressions use.
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        self.inputs.iter().map(|&(_, input)| input)
    }

    /// The number of expressions.
    pub fn outputs(&self) -> usize {
        self.outputs.len()
    }

    /// Gathers the sum at `root` and everything fused into it.
    fn sum(&mut self, nodes: &[Node], root: usize, fused: &[bool], register: &[u32]) -> Operation {
        let (first, mut subtracted) = (self.terms.len() as u32, Vec::new());
        let mut pending = vec![(root as u32, true)];
        while let Some((index, positive)) = pending.pop() {
            let list = if positive { &mut self.terms } else { &mut subtracted };
            match (index as usize == root || fused[index as usize]).then(|| nodes[index as usize]) {
                Some(Node::Binary(Binary::Add, a, b)) => pending.extend([(b, positive), (a, positive)]),
                Some(Node::Binary(Binary::Sub, a, b)) => pending.extend([(b, !positive), (a, positive)]),
                Some(Node::Unary(Unary::Neg, x)) => pending.push((x, !positive)),
                Some(Node::Binary(Binary::Mul, a, b)) => list.push([register[a as usize], register[b as usize]]),
                _ => list.push([register[index as usize], ONE]),
            }
        }
        let middle = self.terms.len() as u32;
        self.terms.append(&mut subtracted);
        Operation::Sum(first, middle, self.terms.len() as u32)
    }
}

fn is_sum(node: Node) -> bool {
    matches!(node, Node::Binary(Binary::Add | Binary::Sub, ..) | Node::Unary(Unary::Neg, _))
}

/// The stage of each node, and whether it becomes part of the one sum that uses it.
fn plan(nodes: &[Node], outputs: &[u32]) -> (Vec<Stage>, Vec<bool>) {
    let (mut stages, mut uses) = (Vec::<Stage>::new(), vec![0_u32; nodes.len()]);
    outputs.iter().for_each(|&node| uses[node as usize] += 1);
    for node in nodes {
        node.operands().for_each(|operand| uses[operand] += 1);
        stages.push(match node {
            Node::Symbol(Symbol::Species(_)) => Stage::State,
            Node::Symbol(Symbol::Input(_)) => Stage::Inputs,
            _ => node.operands().map(|operand| stages[operand]).max().unwrap_or(Stage::Parameters),
        });
    }
    let mut fused = vec![false; nodes.len()];
    for (index, node) in nodes.iter().enumerate().filter(|&(_, &node)| is_sum(node)) {
        for operand in node.operands().filter(|&operand| uses[operand] == 1 && stages[operand] == stages[index]) {
            fused[operand] = is_sum(nodes[operand]) || matches!(nodes[operand], Node::Binary(Binary::Mul, ..));
        }
    }
    (stages, fused)
}

/// The registers in which a [`Code`] runs. Set the parameters, then the inputs, then evaluate at any number of states.
#[derive(Clone, Debug, Default)]
pub struct Tape<T = f64> {
    code: Arc<Code>,
    registers: Vec<T>,
}

impl<T: Number> Tape<T> {
    /// Fresh registers for `code`.
    pub fn new(code: &Arc<Code>) -> Self {
        Self { code: code.clone(), registers: code.initial.iter().map(|&value| T::splat(value)).collect() }
    }

    /// Sets the parameters.
    pub fn set_parameters(&mut self, parameters: &[T::Parameter]) {
        for &(register, k) in &self.code.parameters {
            self.registers[register as usize] = T::parameter(parameters[k]);
        }
        self.run(Stage::Parameters);
    }

    /// Gives each lane its inputs.
    #[inline(always)]
    pub fn set_inputs(&mut self, inputs: &[T]) {
        for &(register, k) in &self.code.inputs {
            self.registers[register as usize] = inputs[k];
        }
        self.run(Stage::Inputs);
    }

    /// Evaluates the expressions at `state`.
    #[inline(always)]
    pub fn evaluate(&mut self, state: &[T]) {
        let len = self.code.state_len;
        copy(&state[..len], &mut self.registers[1..=len]);
        self.run(Stage::State);
    }

    /// The value of one expression at the last state.
    #[inline(always)]
    pub fn output(&self, index: usize) -> T {
        self.registers[self.code.outputs[index] as usize]
    }

    /// Fills `values` with those of the expressions from `first` on.
    #[inline(always)]
    pub fn read(&self, first: usize, values: &mut [T]) {
        for (value, &register) in values.iter_mut().zip(&self.code.outputs[first..]) {
            *value = self.registers[register as usize];
        }
    }

    #[inline(always)]
    fn run(&mut self, stage: Stage) {
        let (code, registers) = (&*self.code, &mut self.registers[..]);
        let terms = &code.terms[..];
        for &(target, operation) in &code.stages[stage as usize] {
            let at = |register: u32| registers[register as usize];
            let value = match operation {
                Operation::Product(a, b) => at(a) * at(b),
                Operation::Sum(first, middle, end) => {
                    let mut sum = T::ZERO;
                    for &[a, b] in &terms[first as usize..middle as usize] {
                        sum += at(a) * at(b);
                    }
                    for &[a, b] in &terms[middle as usize..end as usize] {
                        sum -= at(a) * at(b);
                    }
                    sum
                }
                Operation::Quotient(a, b) => at(a) / at(b),
                _ => {
                    run_rare(operation, target, registers);
                    continue;
                }
            };
            registers[target as usize] = value;
        }
    }
}

/// A plain loop: the slices are too short to repay a call to `memcpy`.
#[inline(always)]
fn copy<T: Number>(from: &[T], to: &mut [T]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to = from + T::ZERO);
}

/// The operations that work lane by lane anyway, kept out of the main loop.
#[inline(never)]
fn run_rare<T: Number>(operation: Operation, target: u32, registers: &mut [T]) {
    let at = |register: u32| registers[register as usize];
    registers[target as usize] = match operation {
        Operation::CountRoot(x) => at(x).at_least(T::splat(SMALLEST_BASE)).root(),
        Operation::CountPower(a, b) => at(a).chain(at(b), count_power, |base, exponent| {
            let floored = base < SMALLEST_BASE && exponent.fract() != 0.0;
            let by_base = if floored || exponent == 0.0 { 0.0 } else { exponent * count_power(base, exponent - 1.0) };
            [by_base, count_power(base, exponent) * base.max(SMALLEST_BASE).ln()]
        }),
        Operation::Unary(operation, x) => {
            at(x).chain(T::ZERO, |x, _| operation.apply(x), |x, _| [unary_slope(operation, x), 0.0])
        }
        Operation::Binary(operation, a, b) => {
            at(a).chain(at(b), |a, b| operation.apply(a, b), |a, b| binary_slopes(operation, a, b))
        }
        Operation::Product(..) | Operation::Sum(..) | Operation::Quotient(..) => return,
    };
}

fn count_power(base: f64, exponent: f64) -> f64 {
    let whole = exponent as i32;
    if f64::from(whole) == exponent {
        base.powi(whole)
    } else {
        (if base < SMALLEST_BASE { SMALLEST_BASE } else { base }).powf(exponent)
    }
}
