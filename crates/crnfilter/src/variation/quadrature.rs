//! The integral of a likelihood over independent standard normal effects.
//!
//! Up to three effects take the trapezoidal rule on a lattice, whose error falls exponentially in 1/h² for a bell-shaped
//! integrand (Trefethen and Weideman 2014). The nodes spread outward while they carry weight, and the spacing h is halved
//! until it resolves the posterior. Unlike Gauss-Hermite nodes, they are the same for every cell and every row, so one run
//! at a node serves them all. More effects take a fixed quasi-random sample.
//!
//! Along an effect that may have several peaks, the nodes cover the whole prior, and each peak is followed.

use std::collections::{BTreeMap, BTreeSet};

use crn_model::engine::normal_quantile;

use super::combs::peaks;

/// A point of the lattice, or the index of a sampled point.
pub(super) type Node = [i32; 3];

const COARSEST: i32 = 1 << 12;
const UNIT: f64 = 0.8 / COARSEST as f64;
const SAMPLE_SIZE: i32 = 2048;

/// How far to look for a value at which the data are possible, and how far to follow a likelihood that keeps rising.
const SEARCHED: f64 = 5.0;
const FARTHEST: f64 = 16.0;

/// A node at which the method fails is left out if its neighbours have no more than this weight.
const NEGLIGIBLE: f64 = 1e-3;

/// The spacings at which the whole prior is searched for a second peak, and then for all others.
const SEARCH_STEPS: [i32; 2] = [COARSEST / 2, COARSEST / 8];

/// More peaks than this lie too close for that spacing to show them all.
const MAX_PEAKS: usize = 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rule {
    pub effects: usize,
    /// The relative change that leaving out every second node may make.
    pub tolerance: f64,
    /// The nodes reach to where the logarithm of the integrand is this far below its peak.
    pub depth: f64,
    /// Whether the likelihood is a Monte Carlo estimate, whose noise no finer spacing would remove.
    pub is_noisy: bool,
    /// Whether the model lets the likelihood have several peaks along each effect.
    pub combs: [bool; 3],
}

impl Rule {
    pub(super) fn is_lattice(&self) -> bool {
        self.effects <= 3
    }

    /// The standard normal value of an effect at a node.
    pub(super) fn coordinate(&self, node: Node, axis: usize) -> f64 {
        if self.is_lattice() {
            return f64::from(node[axis]) * UNIT;
        }
        // A Kronecker sequence on the powers of the root of x^(d+1) = x + 1. Its first point is the origin.
        let root = (0..40).fold(2.0, |x: f64, _| (1.0 + x).powf(1.0 / (self.effects + 1) as f64));
        normal_quantile((0.5 + f64::from(node[0]) / root.powi(axis as i32 + 1)).fract().clamp(1e-9, 1.0 - 1e-9))
    }

    fn squared_norm(&self, node: Node) -> f64 {
        (0..self.effects).map(|axis| self.coordinate(node, axis).powi(2)).sum()
    }

    /// Whether the peaks of a comb can be told from noise, and are few enough to follow.
    fn follows_peaks(&self) -> bool {
        self.effects == 1 && !self.is_noisy
    }

    /// The number of nodes past which the spacing is left as it is.
    fn budget(&self) -> usize {
        (if self.is_noisy { [30, 300, 1000] } else { [200, 1500, 3000] })[self.effects - 1]
    }
}

/// One integral, which asks for the log-likelihood at some nodes until it is [done](Self::wanted).
#[derive(Clone, Debug)]
pub(super) struct Integral {
    rule: Rule,
    steps: Node,
    /// The logarithm of the integrand, up to a constant. NaN where the method failed.
    terms: BTreeMap<Node, f64>,
    peak: f64,
    /// The sum of the terms, relative to the peak.
    total: f64,
    wanted: Vec<Node>,
    /// The most peaks that were seen along each axis.
    peaks: [usize; 3],
}

impl Integral {
    pub(super) fn new(rule: Rule) -> Self {
        let (terms, wanted) = (BTreeMap::new(), vec![[0; 3]]);
        Self { rule, steps: [COARSEST; 3], terms, peak: f64::NEG_INFINITY, total: 0.0, wanted, peaks: [1; 3] }
    }

    /// The nodes that it needs next; none when it is done.
    pub(super) fn wanted(&self) -> &[Node] {
        &self.wanted
    }

    /// Greater for a wider spacing.
    pub(super) fn coarseness(&self) -> i32 {
        self.steps.iter().map(|step| step.ilog2() as i32).sum()
    }

    pub(super) fn nodes(&self) -> usize {
        self.terms.len()
    }

    /// Takes the log-likelihood at the wanted nodes: −∞ where the data are impossible, and NaN where the method failed.
    pub(super) fn supply(&mut self, log_likelihood: impl Fn(Node) -> f64) {
        for node in std::mem::take(&mut self.wanted) {
            let prior = if self.rule.is_lattice() { -0.5 * self.rule.squared_norm(node) } else { 0.0 };
            let term = log_likelihood(node) + prior;
            self.peak = self.peak.max(term);
            self.terms.insert(node, term);
        }
        self.total = self.terms.values().filter(|term| term.is_finite()).map(|term| (term - self.peak).exp()).sum();
        if !self.rule.is_lattice() {
            self.wanted = (self.terms.len() as i32..SAMPLE_SIZE).map(|index| [index, 0, 0]).collect();
            return;
        }
        self.extend();
        if self.wanted.is_empty() && self.total > 0.0 {
            (0..self.rule.effects).for_each(|axis| self.search(axis));
        }
        if self.wanted.is_empty() && self.total > 0.0 && !self.is_spent() {
            let is_coarse = |&axis: &usize| self.steps[axis] > self.search_step(axis) || self.is_too_coarse(axis);
            let coarse: Vec<usize> = (0..self.rule.effects).filter(is_coarse).collect();
            coarse.into_iter().for_each(|axis| self.refine(axis));
        }
    }

    fn is_spent(&self) -> bool {
        self.nodes() >= self.rule.budget() * if self.rule.follows_peaks() { self.peaks[0].min(5) } else { 1 }
    }

    /// The spacing at which the whole prior must be covered along an axis, or the greatest number if it need not be.
    fn search_step(&self, axis: usize) -> i32 {
        match (self.peaks[axis] > 1 && self.rule.follows_peaks(), self.rule.combs[axis]) {
            (true, _) => SEARCH_STEPS[1],
            (_, true) => SEARCH_STEPS[0],
            _ => i32::MAX,
        }
    }

    /// Looks for peaks on the line through the origin, and asks for the nodes that could show more or higher ones.
    fn search(&mut self, axis: usize) {
        if self.rule.is_noisy && !self.rule.combs[axis] {
            return;
        }
        let at = |place: i32| -> Node { std::array::from_fn(|k| if k == axis { place } else { 0 }) };
        let line = self.terms.iter().filter(|(node, term)| **node == at(node[axis]) && !term.is_nan());
        let (nodes, terms): (Vec<Node>, Vec<f64>) = line.unzip();
        let found = peaks(&terms, if self.rule.is_noisy { 8.0 } else { 2.0 });
        self.peaks[axis] = self.peaks[axis].max(found.len());
        let step = self.search_step(axis).max(self.steps[axis]);
        let reach = (SEARCHED / UNIT) as i32 / step;
        let mut new: BTreeSet<Node> = (-reach..=reach).map(|k| at(k * step)).filter(|_| reach > 0).collect();
        for k in found.into_iter().filter(|_| self.rule.follows_peaks()) {
            // Between its neighbours, a concave peak rises by no more than it falls to the lower of them.
            let lower = terms[k.saturating_sub(1)].min(terms[(k + 1).min(terms.len() - 1)]);
            if 2.0 * terms[k] - lower > self.peak - self.rule.depth {
                new.extend(self.neighbours(nodes[k]).filter(|&node| self.rule.squared_norm(node).sqrt() <= FARTHEST));
            }
        }
        self.wanted.extend(new.into_iter().filter(|node| !self.terms.contains_key(node)));
    }

    /// Whether the integrand has several peaks, of which some may have been missed.
    pub(super) fn may_miss_peaks(&self) -> bool {
        self.peaks
            .iter()
            .any(|&peaks| peaks > MAX_PEAKS || peaks > 1 && (self.is_spent() || !self.rule.follows_peaks()))
    }

    /// The node before or after this one, along an axis of the lattice.
    pub(super) fn neighbour(&self, mut node: Node, axis: usize, direction: i32) -> Node {
        node[axis] += direction * self.steps[axis];
        node
    }

    fn neighbours(&self, node: Node) -> impl Iterator<Item = Node> {
        (0..self.rule.effects).flat_map(move |axis| [-1, 1].map(|direction| self.neighbour(node, axis, direction)))
    }

    fn extend(&mut self) {
        let is_lost = self.total == 0.0;
        let reach = if is_lost { SEARCHED } else { FARTHEST };
        let weighty = self.terms.iter().filter(|&(_, &term)| match is_lost {
            true => !term.is_nan(),
            false => term > self.peak - self.rule.depth,
        });
        let new = weighty.flat_map(|(&node, _)| self.neighbours(node)).filter(|node| !self.terms.contains_key(node));
        let new: BTreeSet<Node> = new.filter(|&node| self.rule.squared_norm(node) <= reach * reach).collect();
        self.wanted = new.into_iter().collect();
    }

    /// Halves the spacing along an axis.
    pub(super) fn refine(&mut self, axis: usize) {
        self.steps[axis] = (self.steps[axis] / 2).max(1);
        self.extend();
    }

    /// The change from halving the nodes vanishes by chance for a peak half way between two, so the width counts too.
    fn is_too_coarse(&self, axis: usize) -> bool {
        if self.rule.is_noisy {
            let place = |node: Node| f64::from(node[axis]) / f64::from(self.steps[axis]);
            let mean: f64 = self.weights().map(|(node, weight)| weight * place(node)).sum();
            return self.weights().map(|(node, weight)| weight * (place(node) - mean).powi(2)).sum::<f64>() < 0.6;
        }
        let curvature = |(node, weight): (Node, f64)| {
            let [before, after] = [-1, 1].map(|direction| self.terms.get(&self.neighbour(node, axis, direction)));
            let sides = before.zip(after).map(|(before, after)| before + after).filter(|sides| !sides.is_nan());
            sides.map_or(0.0, |sides| weight * (2.0 * self.terms[&node] - sides).clamp(0.0, 40.0))
        };
        self.weights().map(curvature).sum::<f64>() > 1.25 || self.change_from_halving(axis) > self.rule.tolerance
    }

    fn change_from_halving(&self, axis: usize) -> f64 {
        let step = if self.rule.is_lattice() { self.steps[axis] } else { SAMPLE_SIZE / 2 };
        self.weights()
            .map(|(node, weight)| if node[axis] / step % 2 == 0 { weight } else { -weight })
            .sum::<f64>()
            .abs()
    }

    fn weight(&self, node: Node) -> f64 {
        self.terms.get(&node).filter(|term| term.is_finite()).map_or(0.0, |term| (term - self.peak).exp() / self.total)
    }

    /// Each node that has any, with its posterior weight.
    pub(super) fn weights(&self) -> impl Iterator<Item = (Node, f64)> {
        let weights = self.terms.iter().map(|(&node, term)| (node, (term - self.peak).exp() / self.total));
        weights.filter(|&(_, weight)| weight > 0.0)
    }

    /// For each node that is missing from the sum, how much weight it may have.
    fn gaps(&self) -> impl Iterator<Item = (Node, f64)> {
        let failed = self.terms.iter().filter(|(_, term)| term.is_nan());
        failed.map(|(&node, _)| match self.rule.is_lattice() {
            true => (node, self.neighbours(node).map(|next| self.weight(next)).fold(0.0, f64::max)),
            false => (node, 1.0),
        })
    }

    /// The logarithm of the integral, or else the node whose failure is the reason that there is none.
    pub(super) fn log_value(&self) -> Result<f64, Node> {
        if let Some((node, _)) = self.gaps().find(|&(_, weight)| weight > NEGLIGIBLE || self.total == 0.0) {
            return Err(node);
        }
        let width = |step: &i32| f64::from(*step) * UNIT / std::f64::consts::TAU.sqrt();
        let volume = match self.rule.is_lattice() {
            true => self.steps[..self.rule.effects].iter().map(width).product(),
            false => 1.0 / f64::from(SAMPLE_SIZE),
        };
        if self.total > 0.0 { Ok(self.peak + (self.total * volume).ln()) } else { Err([0; 3]) }
    }

    /// An estimate of the relative error: the change from leaving out every second node, and what may lie beyond them.
    pub(super) fn error(&self) -> f64 {
        if !self.rule.is_lattice() {
            return self.change_from_halving(0).max(self.weights().map(|(_, weight)| weight).fold(0.0, f64::max));
        }
        let outermost = self.weights().filter(|&(node, _)| self.rule.squared_norm(node).sqrt() > FARTHEST - 0.8);
        let halving: f64 = (0..self.rule.effects).map(|axis| self.change_from_halving(axis)).sum();
        halving + self.gaps().chain(outermost).map(|(_, weight)| weight).sum::<f64>()
    }

    /// The posterior of one effect, as increasing values with their weights.
    ///
    /// On a lattice, cubics through the logarithms of the weights fill in between the nodes, which is exact for a normal.
    pub(super) fn marginal(&self, axis: usize) -> Vec<(f64, f64)> {
        const PARTS: usize = 16;
        if !self.rule.is_lattice() {
            let mut points: Vec<_> = self.weights().map(|(node, w)| (self.rule.coordinate(node, axis), w)).collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            return points;
        }
        let (step, mut sums) = (self.steps[axis], BTreeMap::<i32, f64>::new());
        self.weights().for_each(|(node, weight)| *sums.entry(node[axis]).or_default() += weight);
        let mut points = Vec::new();
        for (&place, weight) in &sums {
            let log = |offset: i32| sums.get(&(place + offset * step)).map(|weight| weight.ln());
            let (here, Some(next)) = (weight.ln(), log(1)) else { continue };
            let bend = |outer: Option<f64>, middle: f64, inner: f64| outer.map(|outer| outer - 2.0 * middle + inner);
            let (left, right) = (bend(log(-1), here, next), bend(log(2), next, here));
            let [left, right] = [left.or(right), right.or(left)].map(|bend| bend.unwrap_or(0.0).clamp(-8.0, 8.0));
            for u in (0..PARTS).map(|part| (part as f64 + 0.5) / PARTS as f64) {
                let log = here + u * (next - here) - u * (1.0 - u) * ((2.0 - u) * left + (1.0 + u) * right) / 6.0;
                points.push(((f64::from(place) + u * f64::from(step)) * UNIT, log.exp()));
            }
        }
        if points.is_empty() {
            points.extend(sums.iter().map(|(&place, &weight)| (f64::from(place) * UNIT, weight)));
        }
        points
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn integrate(effects: usize, log_likelihood: impl Fn(&[f64]) -> f64) -> Integral {
        let rule = Rule { effects, tolerance: 0.01, depth: 9.0, is_noisy: false, combs: [false; 3] };
        by_rule(rule, log_likelihood)
    }

    fn by_rule(rule: Rule, log_likelihood: impl Fn(&[f64]) -> f64) -> Integral {
        let effects = rule.effects;
        let mut integral = Integral::new(rule);
        while !integral.wanted().is_empty() {
            integral.supply(|node| log_likelihood(&(0..effects).map(|k| rule.coordinate(node, k)).collect::<Vec<_>>()));
        }
        integral
    }

    fn log_normal(x: f64, variance: f64) -> f64 {
        -0.5 * (x * x / variance + (std::f64::consts::TAU * variance).ln())
    }

    #[test]
    fn a_normal_likelihood_of_any_width_and_place_has_its_closed_form() {
        for sd in [3.0, 0.7, 0.1, 0.004] {
            for y in [0.0, 0.4, -1.234, 7.0] {
                let integral = integrate(1, |z| log_normal(y - z[0], sd * sd));
                assert!((integral.log_value().unwrap() - log_normal(y, 1.0 + sd * sd)).abs() < 1e-5, "{sd} {y}");
                assert!(integral.nodes() < 45, "{sd} {y}: {}", integral.nodes());
            }
        }
    }

    #[test]
    fn several_effects_that_the_data_see_only_together_are_integrated() {
        for (effects, sd, within) in [(2, 0.15, 1e-3), (3, 0.8, 2e-3), (5, 1.0, 0.02)] {
            let integral = integrate(effects, |z| log_normal(1.0 - z.iter().sum::<f64>(), sd * sd));
            let error = integral.log_value().unwrap() - log_normal(1.0, effects as f64 + sd * sd);
            assert!(error.abs() < within, "{effects}: {error}");
        }
    }

    #[test]
    fn every_tooth_of_a_comb_is_found_or_else_a_doubt_is_raised() {
        let rule = Rule { effects: 1, tolerance: 0.01, depth: 9.0, is_noisy: false, combs: [true; 3] };
        for shift in [0.0, 0.13, 0.31, 0.52] {
            let teeth = [(-1.1, -30.0), (0.0, -20.0), (0.9, -2.0), (2.3, 0.0), (3.4, -12.0)];
            let comb = |z: &[f64]| {
                let tooth = |(at, log): (f64, f64)| log + log_normal(z[0] - at - shift, 4e-4);
                teeth.map(tooth).into_iter().fold(f64::NEG_INFINITY, f64::max)
            };
            let exact: f64 = teeth.iter().map(|(at, log)| (log + log_normal(at + shift, 1.0004)).exp()).sum();
            let integral = by_rule(rule, comb);
            assert!((integral.log_value().unwrap() - exact.ln()).abs() < 1e-3 && !integral.may_miss_peaks(), "{shift}");
            assert!(by_rule(Rule { effects: 2, ..rule }, comb).may_miss_peaks());
        }
    }

    #[test]
    fn a_failure_counts_only_where_the_posterior_is() {
        let failing_above = |edge: f64| integrate(1, |z| if z[0] > edge { f64::NAN } else { 0.0 }).log_value();
        assert!(failing_above(4.5).unwrap().abs() < 1e-5);
        assert!(failing_above(1.0).is_err());
        let tail = integrate(1, |z| if z[0] > 2.0 { 0.0 } else { f64::NEG_INFINITY });
        assert!((tail.log_value().unwrap() - 0.02275_f64.ln()).abs() < 0.02);
    }
}
