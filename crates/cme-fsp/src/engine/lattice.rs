//! The directions in which the hidden state can differ, which is how conservation laws and observed counts remove
//! dimensions.

use crn_model::{Error, ErrorKind, Result};

/// The whole combinations of some vectors, with a basis in Hermite normal form.
///
/// A state is a base plus a combination of the basis. Its coordinates are listed with the fast axis last: the one along
/// which states lie side by side in memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Lattice {
    width: usize,
    /// Each vector with the position of its first non-zero entry, which is positive. Those positions increase.
    basis: Vec<(usize, Vec<i64>)>,
    fast: usize,
}

/// `target -= times * vector`.
fn subtract(target: &mut [i64], times: i64, vector: &[i64]) -> Result<()> {
    for (entry, &step) in target.iter_mut().zip(vector) {
        let exact = i128::from(*entry) - i128::from(times) * i128::from(step);
        *entry = i64::try_from(exact).ok().filter(|entry| entry.unsigned_abs() < 1 << 53).ok_or_else(|| {
            Error::new(ErrorKind::Limit, "the counts pass the range of exact arithmetic")
                .with_help("use the method `lna`")
        })?;
    }
    Ok(())
}

impl Lattice {
    /// The lattice that holds only the zero vector.
    pub fn point(width: usize) -> Self {
        Self { width, basis: Vec::new(), fast: 0 }
    }

    /// Widens the lattice so that it holds a vector, which is used up.
    pub fn include(&mut self, vector: &mut [i64]) -> Result<()> {
        let mut changed = false;
        while let Some(lead) = vector.iter().position(|&entry| entry != 0) {
            let at = self.basis.partition_point(|known| known.0 < lead);
            if self.basis.get(at).is_none_or(|known| known.0 != lead) {
                let sign = vector[lead].signum();
                self.basis.insert(at, (lead, vector.iter().map(|entry| sign * entry).collect()));
                changed = true;
                break;
            }
            let known = &mut self.basis[at].1;
            subtract(vector, vector[lead].div_euclid(known[lead]), known)?;
            if vector[lead] != 0 {
                known.swap_with_slice(vector);
                changed = true;
            }
        }
        // Clearing the entries above each pivot makes each coordinate the count of one species, where it can be.
        for later in (1..self.basis.len()).filter(|_| changed) {
            let (earlier, [(lead, vector), ..]) = self.basis.split_at_mut(later) else { continue };
            for (_, other) in earlier {
                let times = other[*lead].div_euclid(vector[*lead]);
                subtract(other, times, vector)?;
            }
        }
        Ok(())
    }

    /// The entries of a state: the species, then the counters of firings.
    pub fn width(&self) -> usize {
        self.width
    }

    pub fn rank(&self) -> usize {
        self.basis.len()
    }

    /// The number of coordinates. A single point has one, which is always 0.
    pub fn axes(&self) -> usize {
        self.rank().max(1)
    }

    /// The same lattice with the given axis moved to the end.
    #[must_use]
    pub fn with_fast_axis(&self, axis: usize) -> Self {
        Self { fast: self.basis_index(axis), ..self.clone() }
    }

    fn basis_index(&self, axis: usize) -> usize {
        if axis + 1 == self.axes() { self.fast } else { axis + usize::from(axis >= self.fast) }
    }

    /// The change of the state for one step along an axis. It is empty for a single point.
    pub fn direction(&self, axis: usize) -> &[i64] {
        self.basis.get(self.basis_index(axis)).map_or(&[], |known| &known.1)
    }

    pub fn fast_direction(&self) -> &[i64] {
        self.direction(self.axes() - 1)
    }

    /// Whether an entry of the state differs between points of the lattice.
    pub fn varies(&self, entry: usize) -> bool {
        self.basis.iter().any(|known| known.1[entry] != 0)
    }

    /// The coordinates of a real vector in the span of the lattice, which is used up.
    pub(super) fn real_coordinates(&self, vector: &mut [f64], coordinates: &mut [f64]) {
        for (index, (lead, known)) in self.basis.iter().enumerate() {
            let times = vector[*lead] / known[*lead] as f64;
            vector.iter_mut().zip(known).for_each(|(entry, &step)| *entry -= times * step as f64);
            coordinates[self.axis_of(index)] = times;
        }
    }

    fn axis_of(&self, index: usize) -> usize {
        if index == self.fast { self.rank() - 1 } else { index - usize::from(index > self.fast) }
    }

    /// Splits a vector into coordinates and a remainder, which replaces it. Vectors that differ by a member of the
    /// lattice leave the same remainder, and members leave zero.
    pub fn split(&self, vector: &mut [i64], coordinates: &mut Vec<i64>) -> Result<()> {
        coordinates.clear();
        coordinates.resize(self.axes(), 0);
        for (index, (lead, known)) in self.basis.iter().enumerate() {
            let times = vector[*lead].div_euclid(known[*lead]);
            subtract(vector, times, known)?;
            coordinates[self.axis_of(index)] = times;
        }
        Ok(())
    }
}
