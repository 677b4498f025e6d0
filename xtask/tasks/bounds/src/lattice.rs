//! A box of states, and non-negative linear maps on it.

/// A sum of terms, each of which weights every state and moves it by a fixed number of places.
#[derive(Default)]
pub(crate) struct Map(pub Vec<(isize, Vec<f64>)>);

impl Map {
    /// The image of a vector under the map, or under its transpose.
    pub(crate) fn apply(&self, vector: &[f64], transpose: bool) -> Vec<f64> {
        let mut image = vec![0.0; vector.len()];
        for (shift, weights) in &self.0 {
            let (from, to) = if *shift >= 0 { (0, shift.unsigned_abs()) } else { (shift.unsigned_abs(), 0) };
            let (read, write) = if transpose { (to, from) } else { (from, to) };
            if from + to < vector.len() {
                let terms = weights[from..].iter().zip(&vector[read..]);
                image[write..].iter_mut().zip(terms).for_each(|(sum, (weight, value))| *sum += weight * value);
            }
        }
        image
    }
}

/// All states whose coordinates lie from zero to below the given sizes. The first coordinate varies fastest.
#[derive(Clone)]
pub(crate) struct Lattice {
    pub sizes: Vec<usize>,
    /// For each axis, its coordinate in every state.
    pub coordinates: Vec<Vec<f64>>,
    strides: Vec<usize>,
}

impl Lattice {
    pub(crate) fn new(sizes: Vec<usize>) -> Self {
        let strides: Vec<usize> = (0..sizes.len()).map(|axis| sizes[..axis].iter().product()).collect();
        let len: usize = sizes.iter().product();
        let column = |(size, stride): (&usize, &usize)| (0..len).map(|i| (i / stride % size) as f64).collect();
        Self { coordinates: sizes.iter().zip(&strides).map(column).collect(), sizes, strides }
    }

    pub(crate) fn len(&self) -> usize {
        self.coordinates[0].len()
    }

    /// The place of a state, if it is in the box. Coordinates that are left off the end are zero.
    pub(crate) fn place(&self, state: impl IntoIterator<Item = i64>) -> Option<usize> {
        let offset = |(axis, count): (usize, i64)| {
            usize::try_from(count)
                .ok()
                .filter(|&count| count < self.sizes[axis])
                .map(|count| count * self.strides[axis])
        };
        state.into_iter().enumerate().map(offset).sum()
    }

    /// The term of a [`Map`] that changes some coordinates. What would leave the box is lost.
    pub(crate) fn term(&self, change: &[(usize, i64)], mut weights: Vec<f64>) -> (isize, Vec<f64>) {
        for &(axis, by) in change {
            let inside = 0.0..self.sizes[axis] as f64;
            for (weight, count) in weights.iter_mut().zip(&self.coordinates[axis]) {
                *weight = if inside.contains(&(count + by as f64)) { *weight } else { 0.0 };
            }
        }
        (change.iter().map(|&(axis, by)| by as isize * self.strides[axis] as isize).sum(), weights)
    }
}
