//! Bounds on an expression over a box of states.

use super::ratio::{Ratio, Variable};
use super::{Binary, Expr, Interval, Node, Symbol, Unary};

impl Expr {
    /// A range that holds the value at every state whose whole counts lie in the given ranges, rounding aside.
    ///
    /// The ranges may reach to infinity. Three arguments are combined: interval arithmetic, the mediant inequality for
    /// ratios of polynomials (Michaelis-Menten and Hill functions among them), and monotonicity in each species. The result
    /// is always valid, but is not always the tightest. States at which the expression is not finite are left out.
    pub fn bounds(&self, species: &[Interval], parameters: &[f64], inputs: &[f64]) -> Interval {
        let enclose = |expr: &Expr, species: &[Interval]| expr.enclose(species, parameters, inputs);
        let whole = enclose(self, species);
        let free: Vec<usize> = self.species().filter(|&i| species.get(i).is_some_and(|x| !x.is_point())).collect();
        if free.is_empty() || free.len() > 16 || !self.is_continuous(species, parameters, inputs) {
            return whole;
        }
        let (mut lowest, mut highest) = (species.to_vec(), species.to_vec());
        for i in free {
            // The slope must keep its sign between the whole counts too.
            let slope = self.derivative(Symbol::Species(i)).ranges(species, parameters, inputs, false);
            let (slope, range) = (slope[slope.len() - 1], species[i]);
            let (least_at, most_at) = match slope {
                Interval { low: 0.0.., .. } => (range.low, range.high),
                Interval { high: ..=0.0, .. } => (range.high, range.low),
                _ => continue,
            };
            for (corner, at) in [(&mut lowest, least_at), (&mut highest, most_at)] {
                if at.is_finite() {
                    corner[i] = Interval::point(at);
                }
            }
        }
        whole.meet(Interval::new(enclose(self, &lowest).low, enclose(self, &highest).high))
    }

    /// A range that holds the value when each symbol lies in its range, by plain interval arithmetic.
    #[doc(hidden)]
    pub fn range_with(&self, range_of: impl Fn(Symbol) -> Interval) -> Interval {
        let (mut stack, mut heap) = ([Interval::ALL; 32], Vec::new());
        let ranges = stack.get_mut(..self.nodes.len()).unwrap_or_else(|| {
            heap.resize(self.nodes.len(), Interval::ALL);
            &mut heap
        });
        for (i, &node) in self.nodes.iter().enumerate() {
            let at = |operand: u32| ranges[operand as usize];
            ranges[i] = match node {
                _ if let Some([test, yes, no]) = node.choice(&self.nodes) => at(test).choose(at(yes), at(no)),
                Node::Number(value) => Interval::point(value),
                Node::Symbol(symbol) => range_of(symbol),
                Node::Unary(operation, x) => at(x).unary(operation),
                Node::Binary(operation, a, b) => at(a).binary(operation, at(b)),
            };
        }
        ranges[self.nodes.len() - 1]
    }

    fn enclose(&self, species: &[Interval], parameters: &[f64], inputs: &[f64]) -> Interval {
        self.ranges(species, parameters, inputs, true)[self.nodes.len() - 1]
    }

    /// Whether no pole, jump or edge of a domain lies in the box, as an argument from the slope needs.
    fn is_continuous(&self, species: &[Interval], parameters: &[f64], inputs: &[f64]) -> bool {
        let ranges = self.ranges(species, parameters, inputs, false);
        let is_fixed = |operand: u32| ranges[operand as usize].is_point();
        self.nodes.iter().zip(&ranges).all(|(node, range)| match *node {
            Node::Binary(Binary::Div, _, b) => ranges[b as usize].low > 0.0 || ranges[b as usize].high < 0.0,
            Node::Binary(Binary::Pow, a, b) => {
                let (base, exponent) = (ranges[a as usize], ranges[b as usize]);
                let polynomial = exponent.is_point() && exponent.low.fract() == 0.0;
                base.low > 0.0 || (exponent.low > 0.0 && (base.low == 0.0 || polynomial))
            }
            Node::Unary(Unary::Log, x) => ranges[x as usize].low > 0.0,
            Node::Unary(Unary::Sqrt, x) => ranges[x as usize].low >= 0.0,
            Node::Unary(Unary::Step, _) => false,
            Node::Unary(operation, _) if operation.is_rounding() => range.is_point(),
            Node::Binary(operation, ..) if operation.is_test() => range.is_point(),
            Node::Binary(Binary::When | Binary::Unless, test, _) => is_fixed(test),
            Node::Binary(Binary::Mod, a, b) => is_fixed(a) && is_fixed(b),
            _ => true,
        })
    }

    /// The range of each node. A part that is no ratio of polynomials becomes a variable of its own.
    fn ranges(&self, species: &[Interval], parameters: &[f64], inputs: &[f64], whole: bool) -> Vec<Interval> {
        let value = |values: &[f64], i: usize| values.get(i).map_or(Interval::ALL, |&value| Interval::point(value));
        let mut variables: Vec<Variable> = Vec::new();
        let mut ranges: Vec<Interval> = Vec::with_capacity(self.nodes.len());
        let mut ratios: Vec<Option<Ratio>> = Vec::with_capacity(self.nodes.len());
        // A zero that is made of parts that are never negative is +0, so dividing by it has a known sign.
        let mut unsigned: Vec<bool> = Vec::with_capacity(self.nodes.len());
        for node in self.nodes.iter() {
            let divisor = match *node {
                Node::Binary(Binary::Div, _, b) => Some(b as usize),
                Node::Binary(Binary::Pow, a, b) if ranges[b as usize].low < 0.0 => Some(a as usize),
                _ => None,
            };
            let (mut range, mut ratio) = match *node {
                _ if divisor.is_some_and(|i| !unsigned[i] && ranges[i].low <= 0.0 && ranges[i].high >= 0.0) => {
                    (Interval::ALL, None)
                }
                Node::Number(value) => (Interval::point(value), None),
                Node::Symbol(Symbol::Species(i)) => (species.get(i).copied().unwrap_or(Interval::ALL), None),
                Node::Symbol(Symbol::Parameter(i)) => (value(parameters, i), None),
                Node::Symbol(Symbol::Input(i)) => (value(inputs, i), None),
                Node::Symbol(_) => (Interval::ALL, None),
                _ if let Some([test, yes, no]) =
                    node.choice(&self.nodes).map(|parts| parts.map(|i| ranges[i as usize])) =>
                {
                    (test.choose(yes, no), None)
                }
                Node::Unary(operation, x) => {
                    let ratio = ratios[x as usize].as_ref().and_then(|x| match operation {
                        Unary::Neg => Ratio::constant(-1.0)?.combine(Binary::Mul, x),
                        Unary::Sqrt => x.power(0.5),
                        _ => None,
                    });
                    (ranges[x as usize].unary(operation), ratio)
                }
                Node::Binary(operation, a, b) => {
                    let (a, b) = (a as usize, b as usize);
                    let ratio = match (operation, &ratios[a], &ratios[b]) {
                        (Binary::Pow, Some(base), _) if ranges[b].is_point() => base.power(ranges[b].low),
                        (_, Some(a), Some(b)) => a.combine(operation, b),
                        _ => None,
                    };
                    (ranges[a].binary(operation, ranges[b]), ratio)
                }
            };
            if let Some(form) = ratio.take() {
                range = range.meet(form.range(&variables));
                // Past a pole the expression can be finite, as 1 / (1 + 1 / x) is at 0, where its ratio is 0 / 0.
                ratio = form.is_regular(&variables).then_some(form);
            }
            if range.is_point() {
                ratio = Ratio::constant(range.low);
            } else if ratio.is_none() && range.low >= 0.0 {
                ratio = Ratio::variable(variables.len());
                variables.push(Variable { range, whole: whole && matches!(node, Node::Symbol(_)) });
            }
            let made_of_unsigned = node.operands().all(|operand| unsigned[operand]);
            unsigned.push(range.low > 0.0 || (range.low == 0.0 && made_of_unsigned));
            ranges.push(range);
            ratios.push(ratio);
        }
        ranges
    }
}
