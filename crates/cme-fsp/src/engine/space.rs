//! A finite set of states, as tiles of eight neighbours along the fast axis.
//!
//! Tiles can take any shape: a diagonal band, two distant modes, or the few corners that a promoter's states use. Within
//! a tile each reaction is still a constant offset into the vector, so it costs one unaligned vector load.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use crn_model::engine::Column;

use super::{LANES, Lattice, Limits};

const STRIDE: i64 = LANES as i64;

/// Marks a tile that is not in the set.
pub(super) const MISSING: u32 = u32::MAX;

/// A sorted set of tiles. The key of a tile is the coordinates of its first state, with the last divided by eight.
#[derive(Debug)]
pub struct Space {
    lattice: Arc<Lattice>,
    keys: Vec<i64>,
}

/// Where the states of each tile land when all are moved by the same coordinates.
#[derive(Clone)]
pub(super) struct Links {
    /// Lane `l` lands in lane `l + turn` of the first tile, or past its end in the second.
    pub turn: usize,
    pub tiles: Vec<[u32; 2]>,
}

impl Links {
    /// The links of the opposite move, on the same set.
    pub(super) fn reversed(&self) -> Self {
        let mut tiles = vec![[MISSING; 2]; self.tiles.len()];
        for (source, &[first, second]) in self.tiles.iter().enumerate() {
            for (target, side) in [(first, usize::from(self.turn > 0)), (second, 0)] {
                if target != MISSING {
                    tiles[target as usize][side] = source as u32;
                }
            }
        }
        Self { turn: (LANES - self.turn) % LANES, tiles }
    }

    /// Where a tile lands in a vector with one more tile at each end, and the lanes that land inside the set.
    #[inline]
    pub(super) fn run(&self, tile: usize) -> Option<(usize, Range<usize>)> {
        let turn = self.turn;
        match self.tiles[tile] {
            [MISSING, MISSING] => None,
            [MISSING, second] => Some((second as usize * LANES + turn, LANES - turn..LANES)),
            [first, MISSING] => Some(((first as usize + 1) * LANES + turn, 0..LANES - turn)),
            [first, _] => Some(((first as usize + 1) * LANES + turn, 0..LANES)),
        }
    }

    /// The slots of each tile that land in one tile, and that tile.
    fn parts(&self) -> impl Iterator<Item = (Range<usize>, u32)> + '_ {
        let (edge, count) = (LANES - self.turn, if self.turn > 0 { 2 } else { 1 });
        self.tiles.iter().enumerate().flat_map(move |(tile, &[first, second])| {
            let start = tile * LANES;
            [(start..start + edge, first), (start + edge..start + LANES, second)].into_iter().take(count)
        })
    }

    /// The slots that land outside the set.
    pub(super) fn unlinked(&self) -> impl Iterator<Item = usize> + '_ {
        self.parts().filter(|part| part.1 == MISSING).flat_map(|part| part.0)
    }

    /// The longest stretches of slots that move as a whole, each with the slot where it lands.
    pub(super) fn stretches(&self) -> Vec<(Range<usize>, usize)> {
        let mut stretches: Vec<(Range<usize>, usize)> = Vec::new();
        self.parts().filter(|part| part.1 != MISSING).for_each(|(sources, tile)| {
            let target = tile as usize * LANES + (sources.start + self.turn) % LANES;
            match stretches.last_mut() {
                Some((last, first)) if (last.end, *first + last.len()) == (sources.start, target) => {
                    last.end = sources.end
                }
                _ => stretches.push((sources, target)),
            }
        });
        stretches
    }

    #[inline]
    pub(super) fn target(&self, state: usize) -> Option<usize> {
        let lane = state % LANES + self.turn;
        let tile = self.tiles[state / LANES][lane / LANES];
        (tile != MISSING).then(|| tile as usize * LANES + lane % LANES)
    }
}

/// Turns the coordinates of a state into the key of its tile, and returns its lane.
pub(super) fn to_key(coordinates: &mut [i64]) -> usize {
    let fast = &mut coordinates[coordinates.len() - 1];
    let lane = fast.rem_euclid(STRIDE);
    *fast = fast.div_euclid(STRIDE);
    lane as usize
}

impl Space {
    /// The set of the given keys, which may be in any order and may repeat.
    pub fn new(lattice: Arc<Lattice>, keys: &[i64]) -> Self {
        let mut sorted: Vec<&[i64]> = keys.chunks_exact(lattice.axes()).collect();
        sorted.dedup();
        sorted.sort();
        sorted.dedup();
        Self { keys: sorted.concat(), lattice }
    }

    #[must_use]
    pub fn with_tiles(&self, keys: &[i64]) -> Self {
        Self::new(Arc::clone(&self.lattice), &[&self.keys, keys].concat())
    }

    #[must_use]
    pub fn retaining(&self, keeps: impl Fn(usize) -> bool) -> Self {
        let keys = (0..self.tiles()).filter(|&tile| keeps(tile)).flat_map(|tile| self.key(tile)).copied().collect();
        Self { lattice: Arc::clone(&self.lattice), keys }
    }

    pub fn lattice(&self) -> &Arc<Lattice> {
        &self.lattice
    }

    pub fn tiles(&self) -> usize {
        self.keys.len() / self.lattice.axes()
    }

    /// The length of a vector over the set. A tile at an edge also has lanes with negative counts, which stay empty.
    pub fn slots(&self) -> usize {
        self.tiles() * LANES
    }

    pub fn key(&self, tile: usize) -> &[i64] {
        let axes = self.lattice.axes();
        &self.keys[tile * axes..][..axes]
    }

    pub fn find(&self, key: &[i64]) -> Option<usize> {
        let (mut low, mut high) = (0, self.tiles());
        while low < high {
            let middle = (low + high) / 2;
            match self.key(middle).cmp(key) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Some(middle),
            }
        }
        None
    }

    /// The slot of a state, if the set holds it.
    pub fn locate(&self, base: &[i64], state: &[i64]) -> Option<usize> {
        let (mut rest, mut key): (Vec<i64>, _) =
            (state.iter().zip(base).map(|(x, base)| x - base).collect(), Vec::new());
        self.lattice.split(&mut rest, &mut key).ok().filter(|()| rest.iter().all(|&entry| entry == 0))?;
        let lane = to_key(&mut key);
        Some(self.find(&key)? * LANES + lane)
    }

    /// Writes the counts of the first state of the tile with this key.
    pub(super) fn corner(&self, base: &[i64], key: &[i64], state: &mut [i64]) {
        state.copy_from_slice(base);
        for (axis, &steps) in key.iter().enumerate() {
            let steps = if axis + 1 == key.len() { steps * STRIDE } else { steps };
            state.iter_mut().zip(self.lattice.direction(axis)).for_each(|(count, step)| *count += steps * step);
        }
    }

    /// Writes the counts of the state in a slot.
    pub fn state(&self, base: &[i64], slot: usize, state: &mut [i64]) {
        self.corner(base, self.key(slot / LANES), state);
        let lane = (slot % LANES) as i64;
        state.iter_mut().zip(self.lattice.fast_direction()).for_each(|(count, step)| *count += lane * step);
    }

    /// For each tile, the tile of `other` whose key is greater by `shift`. Both are sorted, so this is a merge.
    pub(super) fn matches<'a>(&'a self, other: &'a Self, shift: &'a [i64]) -> impl Iterator<Item = u32> + 'a {
        let (mut at, mut others) = (0, other.keys.chunks_exact(shift.len()).peekable());
        self.keys.chunks_exact(shift.len()).map(move |key| {
            while let Some(theirs) = others.peek() {
                let mut gaps = theirs.iter().zip(key).zip(shift).map(|((theirs, own), step)| theirs - own - step);
                let gap = gaps.find(|&gap| gap != 0).unwrap_or(0);
                if gap > 0 {
                    break;
                }
                others.next();
                at += 1;
                if gap == 0 {
                    return at - 1;
                }
            }
            MISSING
        })
    }

    pub(super) fn links(&self, coordinates: impl Iterator<Item = i64>) -> Links {
        self.links_into(self, coordinates)
    }

    pub(super) fn links_into(&self, other: &Self, coordinates: impl Iterator<Item = i64>) -> Links {
        let mut shift: Vec<i64> = coordinates.collect();
        let turn = to_key(&mut shift);
        let mut tiles: Vec<[u32; 2]> = self.matches(other, &shift).map(|first| [first, MISSING]).collect();
        if turn > 0 {
            shift[self.lattice.axes() - 1] += 1;
            tiles.iter_mut().zip(self.matches(other, &shift)).for_each(|(pair, second)| pair[1] = second);
        }
        Links { turn, tiles }
    }

    /// A vector over another set on the same lattice, laid over this one. Tiles that this one lacks are dropped.
    pub fn adopt(&self, from: &Self, values: &[f64]) -> Vec<f64> {
        let mut adopted = vec![0.0; if values.is_empty() { 0 } else { self.slots() }];
        let zero = vec![0; self.lattice.axes()];
        for (tile, source) in adopted.chunks_exact_mut(LANES).zip(self.matches(from, &zero)) {
            if source != MISSING {
                tile.copy_from_slice(&values[source as usize * LANES..][..LANES]);
            }
        }
        adopted
    }

    /// The greatest number of states that a line along one axis could meet.
    pub(super) fn longest_extent(&self) -> usize {
        let axes = self.lattice.axes();
        let extent = |axis: usize| {
            let along = || self.keys.iter().skip(axis).step_by(axes);
            let tiles = along().max().zip(along().min()).map_or(1, |(high, low)| (high - low + 1) as usize);
            if axis + 1 == axes { tiles * LANES } else { tiles }
        };
        (0..axes).map(extent).max().unwrap_or(1).min(self.slots())
    }
}

/// The counts of every state of a set, entry by entry.
#[derive(Debug)]
pub struct Grid {
    /// Empty for an entry that is the same in every state.
    counts: Vec<Vec<f64>>,
    /// Whether each slot is a state: no count is negative, and it is inside any fixed truncation.
    pub valid: Vec<bool>,
}

impl Grid {
    pub fn new(space: &Space, base: &[i64], limits: &Limits) -> Self {
        let (lattice, slots) = (space.lattice(), space.slots());
        let column = |entry| if lattice.varies(entry) { Vec::with_capacity(slots) } else { Vec::new() };
        let mut counts: Vec<Vec<f64>> = (0..base.len()).map(column).collect();
        let mut corner = base.to_vec();
        for tile in 0..space.tiles() {
            space.corner(base, space.key(tile), &mut corner);
            for ((column, &first), &step) in counts.iter_mut().zip(&corner).zip(lattice.fast_direction()) {
                if column.capacity() > 0 {
                    column.extend_from_slice(
                        &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0].map(|lane| first as f64 + lane * step as f64),
                    );
                }
            }
        }
        let mut valid = vec![true; slots];
        for column in &counts {
            valid.iter_mut().zip(column).for_each(|(valid, &count)| *valid &= count >= 0.0);
        }
        if lattice.rank() == 0 {
            valid.iter_mut().skip(1).for_each(|valid| *valid = false);
        }
        if !limits.walls.is_empty() {
            for (slot, valid) in valid.iter_mut().enumerate() {
                *valid &= limits.admits(|i| counts[i].get(slot).copied().unwrap_or(base[i] as f64));
            }
        }
        Self { counts, valid }
    }

    /// One column for each entry of the state.
    pub fn columns<'a>(&'a self, base: &[i64]) -> Vec<Column<'a>> {
        let column = |(counts, &base): (&'a Vec<f64>, &i64)| {
            if counts.is_empty() { Column::Constant(base as f64) } else { Column::Values(counts) }
        };
        self.counts.iter().zip(base).map(column).collect()
    }
}
