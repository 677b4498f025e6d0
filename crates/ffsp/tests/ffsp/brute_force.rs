//! Random networks on finitely many states, their simulation, and a filter and smoother that list every state.
//!
//! Nothing here uses the crates under test, beyond writing the same network as a model file.

use std::collections::BTreeMap;

use crn_model::{JointPmf, Model, Record, Row};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// No count passes this, since a reaction that would pass it cannot fire.
pub(crate) const CAP: i64 = 11;
const MOST_FIRINGS: i64 = 40;

/// A, B and the firings of the first reaction since the last row.
pub(crate) type State = [i64; 3];
pub(crate) type Vector = BTreeMap<State, f64>;

pub(crate) struct Dice(pub Xoshiro256PlusPlus);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub(crate) fn uniform(&mut self) -> f64 {
        ((self.0.next_u64() >> 11) as f64 + 0.5) / (1_u64 << 53) as f64
    }

    pub(crate) fn below(&mut self, n: usize) -> usize {
        (self.uniform() * n as f64) as usize
    }

    pub(crate) fn normal(&mut self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }
}

struct Reaction {
    from: [i64; 2],
    to: [i64; 2],
    rate: f64,
    /// The species that inhibits it.
    inhibitor: Option<usize>,
}

impl Reaction {
    fn propensity(&self, x: State, light: f64) -> f64 {
        let fits = (0..2).all(|i| x[i] >= self.from[i] && x[i] - self.from[i] + self.to[i] <= CAP);
        let ways: f64 = (0..2).map(|i| (x[i] as f64).powi(self.from[i] as i32)).product();
        if fits { self.rate * light * ways / self.inhibitor.map_or(1.0, |i| 1.0 + x[i] as f64) } else { 0.0 }
    }

    fn text(&self, light: &str) -> String {
        let terms = |side: [i64; 2]| {
            ["A", "B"]
                .iter()
                .zip(side)
                .filter(|term| term.1 > 0)
                .map(|(name, n)| format!("{n} {name}"))
                .collect::<Vec<_>>()
                .join(" + ")
        };
        let mut law = format!("{} * {light} * A^{} * B^{}", self.rate, self.from[0], self.from[1]);
        for (i, name) in ["A", "B"].iter().enumerate() {
            law += &format!(" * min(1, max(0, {} - {name}))", CAP + 1 + self.from[i] - self.to[i]);
            if self.inhibitor == Some(i) {
                law += &format!(" / (1 + {name})");
            }
        }
        format!("{{ equation = \"{} -> {}\", propensity = \"{law}\" }}", terms(self.from), terms(self.to))
    }
}

/// A network, what is observed of it, and a simulated record.
pub(crate) struct Case {
    reactions: Vec<Reaction>,
    pub events: bool,
    /// 0 normal, 1 Laplace, 2 Poisson.
    snapshot: Option<usize>,
    stream: bool,
    count: bool,
    /// The time, then B, the snapshot, the stream and the count. NaN is a blank.
    rows: Vec<[f64; 5]>,
}

/// The second reaction runs at this share of its rate from this time on.
const DIMMING: (f64, f64) = (0.9, 0.3);

fn factorial(n: i64) -> f64 {
    (1..=n).map(|k| k as f64).product()
}

fn binomial(k: i64, n: i64, p: f64) -> f64 {
    if k > n {
        0.0
    } else {
        factorial(n) / factorial(k) / factorial(n - k) * p.powi(k as i32) * (1.0 - p).powi((n - k) as i32)
    }
}

fn normal(miss: f64, sd: f64) -> f64 {
    (-0.5 * (miss / sd).powi(2)).exp() / (sd * std::f64::consts::TAU.sqrt())
}

impl Case {
    pub(crate) fn random(seed: u64, only_events: bool) -> Self {
        let mut dice = Dice::new(seed);
        let sides = [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2]];
        let birth = |i: usize, rate| Reaction { from: [0, 0], to: sides[1 + i], rate, inhibitor: None };
        let mut reactions = vec![birth(0, 1.0 + 2.0 * dice.uniform()), birth(1, 0.5 + dice.uniform())];
        while reactions.len() < 5 {
            let (from, to) = (sides[dice.below(5)], sides[dice.below(6)]);
            let rate = (0.2 + dice.uniform()) / 3.0_f64.powi((from[0] + from[1]) as i32 - 1).max(1.0);
            reactions.extend((from != to).then(|| Reaction {
                from,
                to,
                rate,
                inhibitor: Some(dice.below(4)).filter(|&i| i < 2),
            }));
        }
        let events = only_events || dice.below(2) == 0;
        let (stream, count) = (!only_events && dice.below(3) == 0, !only_events && dice.below(4) == 0);
        let snapshot =
            Some(dice.below(if events || stream || count { 6 } else { 3 })).filter(|&law| law < 3 && !only_events);
        let mut case = Self { reactions, events, snapshot, stream, count, rows: Vec::new() };
        case.simulate(&mut dice);
        case
    }

    fn rates(&self, x: State, time: f64) -> impl Iterator<Item = (State, f64)> + Clone {
        self.reactions.iter().enumerate().map(move |(j, reaction)| {
            let moved = |i: usize| x[i] + reaction.to[i] - reaction.from[i];
            let light = if j == 1 && time >= DIMMING.0 { DIMMING.1 } else { 1.0 };
            ([moved(0), moved(1), x[2] + i64::from(j == 0 && self.count)], reaction.propensity(x, light))
        })
    }

    fn simulate(&mut self, dice: &mut Dice) {
        let mut x = [(0..4).map(|_| i64::from(dice.uniform() < 0.4)).sum(), 2, 0];
        let (mut time, mut level, mut measured) = (0.0, 0.0, 0.0);
        self.rows.push([0.0, 2.0, f64::NAN, 0.0, f64::NAN]);
        for stop in [0.3, 0.5, DIMMING.0, 1.2, 2.0] {
            loop {
                let total: f64 = self.rates(x, time).map(|rate| rate.1).sum();
                let next = time - dice.uniform().ln() / total;
                if next >= stop {
                    break;
                }
                let mut left = dice.uniform() * total;
                let chosen = self.rates(x, time).find(|rate| {
                    left -= rate.1;
                    left < 0.0
                });
                let (before, after) = (x, chosen.unwrap().0);
                (time, x) = (next, after);
                if self.events && after[1] != before[1] {
                    self.rows.push([time, x[1] as f64, f64::NAN, f64::NAN, f64::NAN]);
                    x[2] = 0;
                }
            }
            time = stop;
            if stop != DIMMING.0 {
                let signal = (x[0] + x[1]) as f64;
                let snapshot = if self.snapshot == Some(2) {
                    (signal + dice.normal()).round().max(0.0)
                } else {
                    signal + dice.normal()
                };
                level += x[0] as f64 * (time - measured) + 0.7 * (time - measured).sqrt() * dice.normal();
                let seen: i64 = (0..x[2]).map(|_| i64::from(dice.uniform() < 0.6)).sum();
                self.rows.push([time, x[1] as f64, if stop == 0.5 { f64::NAN } else { snapshot }, level, seen as f64]);
                (measured, x[2]) = (time, 0);
            }
        }
    }

    pub(crate) fn model(&self) -> Model {
        let mut text = "[species]\nA = \"binomial(4, 0.4)\"\nB = 2\n[inputs]\n".to_owned();
        text += &format!("light = {{ times = [0, {}], values = [1, {}] }}\n[reactions]\n", DIMMING.0, DIMMING.1);
        for (j, reaction) in self.reactions.iter().enumerate() {
            text += &format!("r{j} = {}\n", reaction.text(if j == 1 { "light" } else { "1" }));
        }
        let noise = ["normal(1 + 0.1 * signal)", "laplace(1.5)", "poisson"][self.snapshot.unwrap_or(0)];
        let columns = [
            "B = { kind = \"events\" }\n".to_owned(),
            format!("y = {{ kind = \"snapshot\", signal = \"0.5 + A + B\", noise = \"{noise}\" }}\n"),
            "z = { kind = \"stream\", signal = \"A\", noise = \"normal(0.7)\" }\n".to_owned(),
            "n = { kind = \"count\", reactions = [\"r0\"], noise = \"binomial(0.6)\" }\n".to_owned(),
        ];
        text += "[observations]\n";
        text.extend(columns.into_iter().zip(self.observed()).filter_map(|(column, used)| used.then_some(column)));
        Model::from_toml(&text).unwrap()
    }

    fn observed(&self) -> [bool; 4] {
        [self.events, self.snapshot.is_some(), self.stream, self.count]
    }

    pub(crate) fn record(&self, model: &Model) -> Record {
        let mut record = Record::new(model, "c1");
        for row in &self.rows {
            let values: Vec<f64> =
                row[1..].iter().zip(self.observed()).filter_map(|(&value, used)| used.then_some(value)).collect();
            record.push(&Row::new(row[0], &values)).unwrap();
        }
        record
    }

    /// The states that are possible once B has been seen to be `b`.
    fn states(&self, b: f64) -> Vec<State> {
        let pairs =
            (0..=CAP).flat_map(|a| (0..=CAP).map(move |b| (a, b))).filter(|pair| !self.events || pair.1 == b as i64);
        pairs.flat_map(|(a, b)| (0..=if self.count { MOST_FIRINGS } else { 0 }).map(move |n| [a, b, n])).collect()
    }

    /// exp(tA) or its transpose between two rows, by Taylor series over short steps.
    fn propagate(&self, vector: &Vector, row: usize, transposed: bool) -> Vector {
        let (from, to, states) = (self.rows[row - 1][0], self.rows[row][0], self.states(self.rows[row - 1][1]));
        let mut values: Vec<f64> = states.iter().map(|x| vector.get(x).copied().unwrap_or(0.0)).collect();
        let mut stretches = [(from, to.min(DIMMING.0)), (from.max(DIMMING.0), to)];
        if transposed {
            stretches.reverse();
        }
        for (from, to) in stretches.into_iter().filter(|(from, to)| from < to) {
            let mut entries = Vec::new();
            for (i, &x) in states.iter().enumerate() {
                entries.push((i, i, -self.rates(x, from).map(|rate| rate.1).sum::<f64>()));
                entries.extend(
                    self.rates(x, from).filter_map(|(y, rate)| Some((states.binary_search(&y).ok()?, i, rate))),
                );
            }
            let steps = (entries.iter().map(|entry| -entry.2).fold(1.0, f64::max) * (to - from) * 2.0).ceil();
            for _ in 0..steps as usize {
                let mut term = values.clone();
                for k in 1..=24 {
                    let mut next = vec![0.0; term.len()];
                    for &(target, source, rate) in &entries {
                        let (target, source) = if transposed { (source, target) } else { (target, source) };
                        next[target] += rate * term[source] * (to - from) / steps / f64::from(k);
                    }
                    values.iter_mut().zip(&next).for_each(|(value, term)| *value += term);
                    term = next;
                }
            }
        }
        states.into_iter().zip(values).collect()
    }

    fn likelihood(&self, x: State, row: usize) -> f64 {
        let [time, _, y, z, n] = self.rows[row];
        let signal = 0.5 + (x[0] + x[1]) as f64;
        let snapshot = match self.snapshot.filter(|_| !y.is_nan()) {
            None => 1.0,
            Some(0) => normal(y - signal, 1.0 + 0.1 * signal),
            Some(1) => (-(y - signal).abs() * 2.0_f64.sqrt() / 1.5).exp() / (1.5 * 2.0_f64.sqrt()),
            Some(_) => signal.powf(y) * (-signal).exp() / factorial(y as i64),
        };
        let previous = self.rows[..row].iter().rfind(|row| !row[3].is_nan()).filter(|_| self.stream && !z.is_nan());
        let stream = previous
            .map_or(1.0, |last| normal(z - last[3] - x[0] as f64 * (time - last[0]), 0.7 * (time - last[0]).sqrt()));
        snapshot * stream * if self.count && !n.is_nan() { binomial(n as i64, x[2], 0.6) } else { 1.0 }
    }

    /// What a row does to each state: where it leads, before its counter restarts, and with what weight.
    fn row_map(&self, row: usize) -> Vec<(State, State, f64)> {
        let (before, now) = (self.rows[row - 1][1], self.rows[row][1]);
        let mut map = Vec::new();
        for x in self.states(before) {
            let jumps = self.rates(x, self.rows[row][0]).filter(|(y, rate)| y[1] == now as i64 && *rate > 0.0);
            let targets: Vec<(State, f64)> =
                if self.events && now != before { jumps.collect() } else { vec![(x, 1.0)] };
            map.extend(targets.into_iter().map(|(y, rate)| (x, [y[0], y[1], 0], rate * self.likelihood(y, row))));
        }
        map
    }

    /// The log-likelihood, and the filter and the smoother at each row.
    pub(crate) fn solve(&self) -> (f64, Vec<JointPmf>, Vec<JointPmf>) {
        let mut filters: Vec<Vector> = vec![(0..=4).map(|a| ([a, 2, 0], binomial(a, 4, 0.4))).collect()];
        for row in 1..self.rows.len() {
            let (prior, mut posterior) = (self.propagate(&filters[row - 1], row, false), Vector::new());
            self.row_map(row)
                .into_iter()
                .for_each(|(x, y, weight)| *posterior.entry(y).or_default() += weight * prior[&x]);
            filters.push(posterior);
        }
        let last = &filters[filters.len() - 1];
        let mut future: Vector = last.keys().map(|&x| (x, 1.0)).collect();
        let mut smoothers = vec![law(last, None)];
        for row in (1..self.rows.len()).rev() {
            let mut before = Vector::new();
            self.row_map(row)
                .into_iter()
                .for_each(|(x, y, weight)| *before.entry(x).or_default() += weight * future.get(&y).unwrap_or(&0.0));
            future = self.propagate(&before, row, true);
            smoothers.insert(0, law(&filters[row - 1], Some(&future)));
        }
        (last.values().sum::<f64>().ln(), filters.iter().map(|filter| law(filter, None)).collect(), smoothers)
    }
}

fn law(filter: &Vector, future: Option<&Vector>) -> JointPmf {
    let weights = || {
        filter.iter().map(|(x, mass)| (x, mass * future.map_or(1.0, |future| future.get(x).copied().unwrap_or(0.0))))
    };
    let (total, mut joint) = (weights().map(|entry| entry.1).sum::<f64>(), JointPmf::default());
    weights().for_each(|(x, weight)| joint.push(&x[..2], weight / total));
    joint
}
