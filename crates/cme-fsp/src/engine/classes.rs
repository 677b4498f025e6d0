//! Which states communicate, on which a stationary distribution depends.

use sprs::{CsMat, TriMat};

use super::Generator;

/// The groups of reachable states that no reaction connects, as different conserved totals make them.
pub(super) struct Classes {
    /// The class of each slot, if it can be reached.
    of: Vec<Option<usize>>,
    /// The initial mass of each class.
    masses: Vec<f64>,
    /// The transitions out of reachable states, stored by their target and by their source.
    sources: CsMat<f64>,
    targets: CsMat<f64>,
}

/// Marks everything that `neighbours` leads to from `seeds`. `mark` says whether a slot was new.
fn flood<I: IntoIterator<Item = usize>>(
    seeds: impl IntoIterator<Item = usize>,
    neighbours: impl Fn(usize) -> I,
    mut mark: impl FnMut(usize) -> bool,
) {
    let mut stack: Vec<usize> = seeds.into_iter().filter(|&slot| mark(slot)).collect();
    while let Some(slot) = stack.pop() {
        stack.extend(neighbours(slot).into_iter().filter(|&next| mark(next)));
    }
}

impl Generator {
    /// Which nodes can be reached, within the set, from the slots that have mass.
    pub(super) fn reachable(&self, mass: &[f64]) -> Vec<bool> {
        let (mut marked, mut stack) =
            (vec![false; self.nodes()], Vec::from_iter((0..mass.len()).filter(|&slot| mass[slot] > 0.0)));
        stack.iter().for_each(|&slot| marked[slot] = true);
        while let Some(node) = stack.pop() {
            self.targets(node, |next, _| stack.extend((!std::mem::replace(&mut marked[next], true)).then_some(next)));
        }
        marked
    }
}

fn linked(links: &CsMat<f64>, slot: usize) -> impl Iterator<Item = usize> {
    links.indices()[links.indptr().outer_inds_sz(slot)].iter().copied()
}

impl Classes {
    pub(super) fn new(generator: &Generator, start: &[f64]) -> Self {
        let slots = generator.nodes();
        let (seeds, reached) = ((0..start.len()).filter(|&slot| start[slot] > 0.0), generator.reachable(start));
        let mut entries = TriMat::new((slots, slots));
        for (source, target, rate) in generator.transitions().filter(|transition| reached[transition.0]) {
            entries.add_triplet(target, source, rate);
        }
        let targets: CsMat<f64> = entries.to_csc();
        let sources = targets.to_csr();
        let (mut of, mut masses) = (vec![None; slots], Vec::new());
        for seed in seeds {
            let class = of[seed].unwrap_or(masses.len());
            masses.resize(masses.len().max(class + 1), 0.0);
            masses[class] += start[seed];
            flood(
                [seed],
                |slot| linked(&targets, slot).chain(linked(&sources, slot)),
                |slot| of[slot].replace(class).is_none(),
            );
        }
        Self { of, masses, sources, targets }
    }

    /// The likeliest slot of each class.
    fn modes(&self, mass: &[f64]) -> Vec<usize> {
        let mut modes = vec![None::<usize>; self.masses.len()];
        for (slot, class) in
            self.of[..mass.len()].iter().enumerate().filter_map(|(slot, class)| Some((slot, (*class)?)))
        {
            modes[class] = modes[class].filter(|&mode| mass[mode] >= mass[slot]).or(Some(slot));
        }
        modes.into_iter().flatten().collect()
    }

    /// The likeliest slot of each class that has more mass than `least`.
    pub(super) fn main_modes(&self, mass: &[f64], least: f64) -> impl Iterator<Item = usize> {
        self.modes(mass).into_iter().filter(move |&slot| self.of[slot].is_some_and(|class| self.masses[class] > least))
    }

    fn spread(links: &CsMat<f64>, seeds: impl IntoIterator<Item = usize>) -> Vec<bool> {
        let mut marked = vec![false; links.rows()];
        flood(seeds, |slot| linked(links, slot), |slot| !std::mem::replace(&mut marked[slot], true));
        marked
    }

    /// Whether every state leads back to the likeliest one of its class, or out of the set. If not, the distribution is
    /// only one of several, or only a long-lived transient.
    pub(super) fn all_return(&self, generator: &Generator, mass: &[f64]) -> bool {
        let returns =
            Self::spread(&self.sources, self.modes(mass).into_iter().chain(generator.exit_nodes().map(|exit| exit.0)));
        self.of.iter().zip(returns).all(|(class, returns)| class.is_none() || returns)
    }

    /// For each class, its mass and the nodes that lead to its likeliest one and can be reached from there.
    pub(super) fn recurrent(&self, mass: &[f64]) -> Vec<(f64, Vec<usize>)> {
        let modes = self.modes(mass);
        let [after, before] = [&self.targets, &self.sources].map(|links| Self::spread(links, modes.iter().copied()));
        let mut classes: Vec<_> = self.masses.iter().map(|&mass| (mass, Vec::new())).collect();
        for slot in (0..self.of.len()).filter(|&slot| after[slot] && before[slot]) {
            self.of[slot].iter().for_each(|&class| classes[class].1.push(slot));
        }
        classes
    }

    /// Whether every state that can be reached is recurrent.
    pub(super) fn are_irreducible(&self, mass: &[f64]) -> bool {
        self.recurrent(mass).iter().map(|class| class.1.len()).sum::<usize>() == self.of.iter().flatten().count()
    }

    /// Whether nothing leads out of the set, from any state that can be reached.
    pub(super) fn are_closed(&self, generator: &Generator) -> bool {
        generator.walls.is_empty() && generator.exit_nodes().all(|(node, _)| self.of[node].is_none())
    }
}
