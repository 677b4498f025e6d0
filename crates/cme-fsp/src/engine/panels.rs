//! A matrix that multiplies many vectors, stored once in the order in which the kernel reads it.
//!
//! A general matrix product rearranges both of its operands at each call, which costs as much as a thin product does.
//! Like that product, this one fuses its multiply-adds where the processor can, so its last digits may differ.

use crn_numerics::dispatch;
use crn_numerics::simd::is_scalar;
use fearless_simd::{Level, f64x8, prelude::*};

use super::LANES;
use super::stencil::Lanes;

/// The vectors that share each load of the matrix. Their sums fill the registers of AVX2.
const GROUP: usize = 6;

/// This many tiles of the matrix stay in the second-level cache while all vectors pass.
const CACHED_TILES: usize = 4096;

/// Panels of eight rows, each column after column.
pub struct Panels {
    columns: usize,
    tiles: Vec<Lanes>,
}

impl Panels {
    /// The matrix with `entry(row, column)`, and with rows of zeros up to a multiple of eight. Neither size is 0.
    pub fn new(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut tiles = vec![Lanes::default(); rows.div_ceil(LANES) * columns];
        for (panel, first) in tiles.chunks_exact_mut(columns).zip((0..).step_by(LANES)) {
            for (column, tile) in panel.iter_mut().enumerate() {
                tile.0.iter_mut().zip(first..rows).for_each(|(value, row)| *value = entry(row, column));
            }
        }
        Self { columns, tiles }
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The length of a product.
    pub fn height(&self) -> usize {
        self.tiles.len() / self.columns * LANES
    }

    /// Multiplies the vectors that start `stride` apart in `vectors`. The products follow each other without gaps.
    pub fn multiply(&self, level: Level, vectors: &[f64], stride: usize, products: &mut Vec<f64>) {
        let (height, panels) = (self.height(), (CACHED_TILES / self.columns).max(1));
        products.resize(vectors.len() / stride * height, 0.0);
        dispatch!(level, simd => {
            for (block, tiles) in self.tiles.chunks(panels * self.columns).enumerate() {
                for (vectors, products) in vectors.chunks(GROUP * stride).zip(products.chunks_mut(GROUP * height)) {
                    let (count, first_row) = (vectors.len() / stride, block * panels * LANES);
                    let group = Group { vectors, last: count - 1, stride, products, height, first_row };
                    group.select(simd, tiles, self.columns);
                }
            }
        });
    }
}

/// The panels whose sums with so many vectors fit in the registers.
const fn room<S: Simd>(vectors: usize) -> usize {
    (if S::f64s::LEN == LANES { 4 * GROUP } else { GROUP }) / vectors
}

struct Group<'a> {
    vectors: &'a [f64],
    /// The index of the last vector.
    last: usize,
    stride: usize,
    products: &'a mut [f64],
    height: usize,
    first_row: usize,
}

impl Group<'_> {
    #[inline(always)]
    fn select<S: Simd>(self, simd: S, tiles: &[Lanes], columns: usize) {
        if !is_scalar::<S>() {
            match self.last {
                0 => return self.multiply::<S, 1>(simd, tiles, columns),
                1 | 2 => return self.multiply::<S, 3>(simd, tiles, columns),
                _ => {}
            }
        }
        self.multiply::<S, GROUP>(simd, tiles, columns);
    }

    /// Takes as many panels at once as the registers have room for, since each sum must wait for its last term.
    #[inline(always)]
    fn multiply<S: Simd, const N: usize>(mut self, simd: S, mut tiles: &[Lanes], columns: usize) {
        let mut left = tiles.len() / columns;
        while left > 0 {
            // The constant tests keep the shapes that do not fit from being compiled.
            let taken = match left {
                4 | 6.. if const { room::<S>(N) >= 4 } => self.panels::<S, N, 4>(simd, tiles, columns),
                3.. if const { room::<S>(N) >= 3 } => self.panels::<S, N, 3>(simd, tiles, columns),
                2.. if const { room::<S>(N) >= 2 } => self.panels::<S, N, 2>(simd, tiles, columns),
                _ => self.panels::<S, N, 1>(simd, tiles, columns),
            };
            (tiles, left) = (&tiles[taken * columns..], left - taken);
            self.first_row += taken * LANES;
        }
    }

    /// Multiplies by the first `P` panels, and returns `P`. A group of fewer than `N` vectors repeats its last.
    #[inline(always)]
    fn panels<S: Simd, const N: usize, const P: usize>(&mut self, simd: S, tiles: &[Lanes], columns: usize) -> usize {
        let (mut vectors, mut panels) = ([&self.vectors[..columns]; N], [&tiles[..columns]; P]);
        for (k, vector) in vectors.iter_mut().enumerate() {
            *vector = &self.vectors[k.min(self.last) * self.stride..][..columns];
        }
        for (p, panel) in panels.iter_mut().enumerate() {
            *panel = &tiles[p * columns..][..columns];
        }
        let mut sums = [[f64x8::splat(simd, 0.0); P]; N];
        for column in 0..columns {
            for (sums, vector) in sums.iter_mut().zip(vectors) {
                for (sum, panel) in sums.iter_mut().zip(panels) {
                    *sum = f64x8::load_array_ref(simd, &panel[column].0).mul_add(vector[column], *sum);
                }
            }
        }
        for (k, sums) in sums.into_iter().enumerate() {
            let products = &mut self.products[k.min(self.last) * self.height + self.first_row..][..P * LANES];
            for (sum, product) in sums.into_iter().zip(products.as_chunks_mut().0) {
                sum.store_array(product);
            }
        }
        P
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_equal_plain_sums_for_every_shape_and_level() {
        let entry = |row: usize, column: usize| ((row * 7 + column * 3) % 11) as f64 - 5.0;
        for (rows, columns, count) in [(1, 1, 1), (9, 5, 2), (16, 3, 5), (35, 20, 13), (90, 4, 7), (20, 3000, 9)] {
            let stride = columns + 2;
            let vectors: Vec<f64> = (0..count * stride).map(|at| (at % 13) as f64).collect();
            for level in crn_numerics::simd::available() {
                let (matrix, mut products) = (Panels::new(rows, columns, entry), Vec::new());
                matrix.multiply(level, &vectors, stride, &mut products);
                assert_eq!(products.len(), count * matrix.height());
                for (vector, product) in vectors.chunks(stride).zip(products.chunks(matrix.height())) {
                    let plain = |row| (0..columns).map(|column| entry(row, column) * vector[column]).sum::<f64>();
                    assert!(
                        product.iter().enumerate().all(|(row, &got)| got == if row < rows { plain(row) } else { 0.0 })
                    );
                }
            }
        }
    }
}
