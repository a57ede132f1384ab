//! Sparse coefficient maps, and synthesis `Σₘ dₘ ∗ xₘ` from them.

use ndarray::Array3;
use rayon::prelude::*;

use crate::Dictionary;
use crate::simd::add_scaled;
use crate::values::flat_mut;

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
        let mut signal = Array3::zeros((self.grid.0, self.grid.1, dictionary.shape().channels));
        self.add_to(flat_mut(&mut signal), dictionary, 1.0);
        signal
    }

    /// Adds that signal times `sign` to the `values` of another.
    #[inline(always)]
    pub(crate) fn add_to(&self, values: &mut [f32], dictionary: &Dictionary, sign: f32) {
        let (shape, (rows, columns)) = (dictionary.shape(), self.grid);
        let line = columns * shape.channels;
        for c in &self.coefficients {
            let filter = dictionary.filter(c.filter as usize);
            for (p, taps) in filter.chunks_exact(shape.row()).enumerate() {
                let target = &mut values[(c.row as usize + p) % rows * line..][..line];
                let (mut start, mut rest) = (c.column as usize * shape.channels, taps);
                while !rest.is_empty() {
                    let (now, wrapped) = rest.split_at(rest.len().min(line - start));
                    add_scaled(&mut target[start..], sign * c.value, now);
                    (start, rest) = (0, wrapped);
                }
            }
        }
    }
}

fn order(c: &Coefficient) -> (u64, u32) {
    (u64::from(c.row) << 32 | u64::from(c.column), c.filter)
}
