//! The part of one expression that differs between trajectories, as code that runs on one state or on a block.

use std::collections::BinaryHeap;

use crn_model::Symbol;
use crn_model::engine::{Binary, Node, Program, Unary};
use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use crate::lanes::{self, LANES, Row, VECTORS};

/// Where an instruction finds a value.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Operand {
    /// It differs between trajectories.
    Column(usize),
    /// All trajectories share it.
    Constant(usize),
    /// An earlier instruction made it.
    Result(usize),
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    Unary(Unary),
    Binary(Binary),
    /// The first operand, or 0 where the second is under this count.
    Require(f64),
}

/// A list of instructions, and where the value is once they have run.
#[derive(Clone, Debug)]
pub(crate) struct Formula {
    code: Vec<(Operation, Operand, Operand)>,
    value: Operand,
}

impl Formula {
    /// The code for the node `root` of a program in which `Symbol::Species` numbers the columns. The value is 0 where
    /// one of the nodes in `required` is under its count.
    pub(crate) fn new(program: &Program, root: u32, required: &[(u32, u32)]) -> Self {
        let (nodes, fixed) = (program.nodes(), program.fixed_values().len());
        // Operands come before their node, so taking the last first brings repeats together.
        let (mut needed, mut pending) = (Vec::new(), BinaryHeap::from([root as usize]));
        while let Some(node) = pending.pop() {
            if node >= fixed && needed.last() != Some(&node) && nodes[node].operands().next().is_some() {
                needed.push(node);
                pending.extend(nodes[node].operands());
            }
        }
        needed.reverse();
        let operand = |node: u32| match nodes[node as usize] {
            _ if (node as usize) < fixed => Operand::Constant(node as usize),
            Node::Symbol(Symbol::Species(column)) => Operand::Column(column),
            _ => Operand::Result(needed.partition_point(|&earlier| earlier < node as usize)),
        };
        let instruction = |&node: &usize| match nodes[node] {
            Node::Unary(operation, x) => (Operation::Unary(operation), operand(x), operand(x)),
            Node::Binary(operation, a, b) => (Operation::Binary(operation), operand(a), operand(b)),
            Node::Number(_) | Node::Symbol(_) => unreachable!("only nodes with operands are listed"),
        };
        let (mut code, mut value) = (needed.iter().map(instruction).collect::<Vec<_>>(), operand(root));
        for &(node, count) in required {
            code.push((Operation::Require(f64::from(count)), value, operand(node)));
            value = Operand::Result(code.len() - 1);
        }
        Self { code, value }
    }

    /// How many intermediate results an evaluation keeps.
    pub(crate) fn results(&self) -> usize {
        self.code.len()
    }

    /// The columns that the value depends on, with repeats.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        let operands = self.code.iter().flat_map(|&(_, a, b)| [a, b]).chain([self.value]);
        operands.filter_map(|operand| if let Operand::Column(column) = operand { Some(column) } else { None })
    }

    /// The value at one state.
    pub(crate) fn value(&self, columns: &[f64], constants: &[f64], results: &mut [f64]) -> f64 {
        let fetch = |operand, results: &[f64]| match operand {
            Operand::Column(column) => columns[column],
            Operand::Constant(index) => constants[index],
            Operand::Result(index) => results[index],
        };
        for (index, &(operation, a, b)) in self.code.iter().enumerate() {
            let (a, b) = (fetch(a, results), fetch(b, results));
            results[index] = match operation {
                Operation::Unary(operation) => operation.apply(a),
                Operation::Binary(operation) => operation.apply(a, b),
                Operation::Require(count) if b < count => 0.0,
                Operation::Require(_) => a,
            };
        }
        fetch(self.value, results)
    }

    /// [`Self::values`], for a caller that is not a kernel itself.
    pub(crate) fn row(&self, level: Level, columns: &[Row], constants: &[f64], results: &mut [Row]) -> Row {
        dispatch!(level, simd => self.values(simd, columns, constants, results))
    }

    /// The value in every lane.
    #[inline(never)]
    pub(crate) fn values<S: Simd>(&self, simd: S, columns: &[Row], constants: &[f64], results: &mut [Row]) -> Row {
        simd.vectorize(
            #[inline(always)]
            || {
                let (mut spare_a, mut spare_b) = (None, None);
                for (index, &(operation, a, b)) in self.code.iter().enumerate() {
                    let (earlier, rest) = results.split_at_mut(index);
                    let shared_power = match (operation, b) {
                        (Operation::Binary(Binary::Pow), Operand::Constant(index)) => small_whole(constants[index]),
                        _ => None,
                    };
                    let a = a.row(columns, constants, earlier, &mut spare_a);
                    let b = b.row(columns, constants, earlier, &mut spare_b);
                    apply(simd, operation, a, b, shared_power, &mut rest[0]);
                }
                *self.value.row(columns, constants, results, &mut spare_a)
            },
        )
    }
}

impl Operand {
    #[inline(always)]
    fn row<'a>(self, columns: &'a [Row], constants: &[f64], results: &'a [Row], spare: &'a mut Option<Row>) -> &'a Row {
        match self {
            Self::Column(column) => &columns[column],
            Self::Result(index) => &results[index],
            Self::Constant(index) => spare.insert(Row([constants[index]; LANES])),
        }
    }
}

#[inline(always)]
fn apply<S: Simd>(simd: S, operation: Operation, a: &Row, b: &Row, shared_power: Option<u32>, out: &mut Row) {
    // A closure here would lose the target features wherever it was not inlined.
    macro_rules! each {
        (|$x:pat_param, $y:pat_param| $value:expr) => {
            for v in 0..VECTORS {
                let ($x, $y) = (a.get(simd, v), b.get(simd, v));
                out.set(v, $value);
            }
        };
    }
    match operation {
        Operation::Unary(Unary::Neg) => each!(|x, _| -x),
        Operation::Unary(Unary::Exp) => each!(|x, _| lanes::exp(simd, x)),
        Operation::Unary(Unary::Log) => each!(|x, _| lanes::ln(simd, x)),
        Operation::Unary(Unary::Sqrt) => each!(|x, _| x.sqrt()),
        Operation::Unary(Unary::Abs) => each!(|x, _| x.abs()),
        Operation::Binary(Binary::Add) => each!(|x, y| x + y),
        Operation::Binary(Binary::Sub) => each!(|x, y| x - y),
        Operation::Binary(Binary::Mul) => each!(|x, y| x * y),
        Operation::Binary(Binary::Div) => each!(|x, y| x / y),
        // The processors' own minimum and maximum disagree on NaN and on the sign of zero.
        Operation::Binary(Binary::Min) => each!(|x, y| (x.simd_lt(y) | x.is_nan()).select(x, y)),
        Operation::Binary(Binary::Max) => each!(|x, y| (x.simd_gt(y) | x.is_nan()).select(x, y)),
        Operation::Binary(Binary::Pow) => match shared_power {
            Some(power) => {
                *out = *a;
                for _ in 1..power {
                    for v in 0..VECTORS {
                        out.set(v, out.get(simd, v) * a.get(simd, v));
                    }
                }
            }
            None => each!(|x, y| lanes::pow(simd, x, y)),
        },
        Operation::Require(count) => each!(|x, y| y.simd_lt(count).select(f64x8::splat(simd, 0.0), x)),
        Operation::Unary(rare) => out.0 = a.0.map(|x| rare.apply(x)),
        Operation::Binary(rare) => out.0 = std::array::from_fn(|lane| rare.apply(a.0[lane], b.0[lane])),
    }
}

/// An exponent for which multiplying is quicker than a logarithm and an exponential.
#[inline(always)]
fn small_whole(exponent: f64) -> Option<u32> {
    let whole = exponent as u32;
    (f64::from(whole) == exponent && (1..=12).contains(&whole)).then_some(whole)
}
