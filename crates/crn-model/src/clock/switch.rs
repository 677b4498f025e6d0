//! Finds the times at which a test or a rounding of the time changes its value.

use crate::expr::{Binary, Graph, Node, Unary};
use crate::{Error, ErrorKind, Expr, Interval, Result, Symbol};

/// The stretches of time that the search for one jump may look at.
const MAX_TRIALS: usize = 200_000;

/// A part of an expression that uses no species, and is constant in time between jumps.
#[derive(Clone, Debug)]
pub(crate) struct Switch {
    value: Expr,
    /// Whether a change of it ends a step. One that only feeds other switches does not.
    pub cuts: bool,
    /// `None` if it changes only when another switch does.
    crossing: Option<Crossing>,
}

/// A smooth quantity whose crossing of a level makes the jump.
#[derive(Clone, Debug)]
struct Crossing {
    /// The switch, with the quantity as its first operand and 0 as any second.
    operation: Node,
    quantity: Expr,
    slope: Expr,
    time: Symbol,
}

impl Switch {
    pub(crate) fn new(value: Expr, time: Symbol) -> Self {
        let mut graph = Graph::default();
        let root = graph.import(&value);
        let parts = match graph.node(root as usize) {
            Some(node @ Node::Unary(_, x)) => Some((node, x)),
            Some(node @ Node::Binary(operation, a, b)) if operation.is_comparison() => {
                Some((node, graph.binary(Binary::Sub, a, b)))
            }
            _ => None,
        };
        let crossing = parts.filter(|_| value.uses(time)).map(|(operation, quantity)| {
            let quantity = graph.finish(quantity);
            Crossing { operation, slope: quantity.derivative(time), quantity, time }
        });
        Self { value, cuts: false, crossing }
    }

    pub(crate) fn value(&self) -> &Expr {
        &self.value
    }

    /// The first jump after `from` and before `until`, to within `slack`, while the other inputs stay as they are.
    pub(crate) fn next_jump(&self, values: Values, from: f64, until: f64, slack: f64) -> Result<Option<f64>> {
        let Some(crossing) = &self.crossing else { return Ok(None) };
        if !crossing.slope.uses(crossing.time) {
            return Ok(crossing.on_a_line(values, from).filter(|&jump| jump < until));
        }
        let value_at = |time| values.of(&self.value, crossing.time, time);
        let (before, mut pending) = (value_at(from), vec![(from, until)]);
        for _ in 0..MAX_TRIALS {
            let Some((low, high)) = pending.pop().filter(|_| !before.is_nan()) else { return Ok(None) };
            let slack = slack.max(1e-14 * high.abs().min(low.abs()));
            // Where the quantity only touches its level, rounding keeps the range open on the shortest stretches.
            let is_brief = high - low < 1e4 * slack && value_at(high) == before;
            if is_brief || crossing.range(values, low, high) == Interval::point(before) {
                continue;
            }
            let middle = low + 0.5 * (high - low);
            if high - low > 0.25 * slack {
                pending.extend([(middle, high), (low, middle)]);
            } else if value_at(high) != before {
                return Ok(Some(high));
            }
        }
        let error = Error::new(
            ErrorKind::Numerical,
            "a test on the time stays too close to its threshold to tell when it changes",
        );
        Err(error.at_time(from).with_help("move the threshold a little, or give the schedule under [inputs]"))
    }

    /// How the time of a jump at `time` moves with a parameter.
    pub(crate) fn time_slope(&self, values: Values, time: f64, by: usize) -> f64 {
        self.crossing.as_ref().map_or(0.0, |crossing| {
            let pushed = values.of(&crossing.quantity.derivative(Symbol::Parameter(by)), crossing.time, time);
            if pushed == 0.0 { 0.0 } else { -pushed / values.of(&crossing.slope, crossing.time, time) }
        })
    }
}

impl Crossing {
    /// The first crossing after `from`, where the quantity is linear in time.
    fn on_a_line(&self, values: Values, from: f64) -> Option<f64> {
        let at = |time| values.of(&self.quantity, self.time, time);
        let slope = values.of(&self.slope, self.time, from);
        let reached = |level: f64| Some((level - at(0.0)) / slope).filter(|&time| time > from);
        let offset = match self.operation {
            Node::Unary(Unary::Round, _) => 0.5,
            Node::Unary(..) => 0.0,
            _ => return reached(0.0),
        };
        let nearest = (at(from) - offset).round() + offset;
        reached(nearest).or_else(|| reached(nearest + slope.signum()))
    }

    /// The values that the switch can take over a stretch of time, by intervals and the mean value theorem.
    fn range(&self, values: Values, low: f64, high: f64) -> Interval {
        let over = |expr: &Expr| values.range(expr, self.time, Interval::new(low, high));
        let (middle, slope) = (values.of(&self.quantity, self.time, low + 0.5 * (high - low)), over(&self.slope));
        let reach = 0.5 * (high - low) * slope.high.max(-slope.low);
        let quantity = over(&self.quantity).meet(Interval::new(middle - reach, middle + reach));
        match self.operation {
            Node::Unary(operation, _) => quantity.unary(operation),
            Node::Binary(operation, ..) => quantity.binary(operation, Interval::point(0.0)),
            _ => Interval::ALL,
        }
    }
}

/// The parameters and inputs of expressions that use no species.
#[derive(Clone, Copy)]
pub(crate) struct Values<'a> {
    pub parameters: &'a [f64],
    pub inputs: &'a [f64],
}

impl Values<'_> {
    fn get(self, symbol: Symbol) -> f64 {
        match symbol {
            Symbol::Parameter(k) => self.parameters[k],
            Symbol::Input(k) => self.inputs[k],
            _ => f64::NAN,
        }
    }

    /// The value of an expression when `clock` shows `time`.
    pub(crate) fn of(self, expr: &Expr, clock: Symbol, time: f64) -> f64 {
        expr.evaluate_with(|symbol| if symbol == clock { time } else { self.get(symbol) })
    }

    pub(crate) fn range(self, expr: &Expr, clock: Symbol, times: Interval) -> Interval {
        expr.range_with(|symbol| if symbol == clock { times } else { Interval::point(self.get(symbol)) })
    }
}
