//! Sparse coefficient maps, and synthesis `Σₘ dₘ ∗ xₘ` from them.

use ndarray::Array3;
use rayon::prelude::*;

use crate::Dictionary;

/// One non-zero of the coefficient maps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coefficient {
    /// The row of the filter's top left corner.
    pub row: u32,
    /// The column of the filter's top left corner.
    pub column: u32,
    /// The filter's index in the dictionary.
    pub filter: u32,
    /// The filter's amplitude.
    pub value: f32,
}

/// Coefficient maps on a circular grid, sorted by row, column and filter.
#[derive(Clone, Debug, PartialEq)]
pub struct SparseCode {
    grid: (usize, usize),
    coefficients: Vec<Coefficient>,
}

impl SparseCode {
    /// Sorts `coefficients`. Returns `None` if one lies outside the `(rows, columns)` of `grid`.
    pub fn new(grid: (usize, usize), coefficients: Vec<Coefficient>) -> Option<Self> {
        let inside = |c: &Coefficient| (c.row as usize) < grid.0 && (c.column as usize) < grid.1;
        coefficients.iter().all(inside).then(|| Self::sorted(grid, coefficients))
    }

    pub(crate) fn sorted(grid: (usize, usize), mut coefficients: Vec<Coefficient>) -> Self {
        coefficients.sort_unstable_by_key(order);
        Self { grid, coefficients }
    }

    /// Does the same on the threads of the current pool.
    pub(crate) fn sorted_in_parallel(
        grid: (usize, usize),
        mut coefficients: Vec<Coefficient>,
    ) -> Self {
        coefficients.par_sort_unstable_by_key(order);
        Self { grid, coefficients }
    }

    /// The rows and columns of each map.
    pub fn grid(&self) -> (usize, usize) {
        self.grid
    }

    /// The non-zeros.
    pub fn coefficients(&self) -> &[Coefficient] {
        &self.coefficients
    }

    /// The signal that this code stands for, on the whole grid.
    ///
    /// # Panics
    ///
    /// If a coefficient names a filter that `dictionary` does not have.
    pub fn synthesise(&self, dictionary: &Dictionary) -> Array3<f32> {
        let shape = dictionary.shape();
        let (rows, columns) = self.grid;
        let line = columns * shape.channels;
        let mut values = vec![0.0; rows * line];
        for c in &self.coefficients {
            let filter = dictionary.filter(c.filter as usize);
            for (p, taps) in filter.chunks_exact(shape.row()).enumerate() {
                let target = &mut values[(c.row as usize + p) % rows * line..][..line];
                let (mut start, mut rest) = (c.column as usize * shape.channels, taps);
                while !rest.is_empty() {
                    let (now, wrapped) = rest.split_at(rest.len().min(line - start));
                    target[start..].iter_mut().zip(now).for_each(|(s, d)| *s += c.value * d);
                    (start, rest) = (0, wrapped);
                }
            }
        }
        Array3::from_shape_vec((rows, columns, shape.channels), values).expect("sized to fit")
    }
}

fn order(c: &Coefficient) -> (u64, u32) {
    (u64::from(c.row) << 32 | u64::from(c.column), c.filter)
}
