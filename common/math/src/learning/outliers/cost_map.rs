//! The local cost `½r² + λ|x|` of a coded signal, by which outliers are found.
//!
//! Each |x| counts at its filter's centre. The cost is summed over every window of a filter's size,
//! and a place takes the largest sum of the windows that hold it. Places are cells of a quarter of
//! a filter a side, so this takes the same short time for filters of any size. Costs are in units
//! of λ², and so do not depend on the unit of the data.

use ndarray::{Array3, ArrayView3};

use crate::simd::add_scaled;
use crate::values::{flat, squares};
use crate::{Coder, Coefficient, Solution};

const CELLS_IN_A_FILTER: usize = 4;
/// Keeps sums of costs finite.
const LARGEST_COST: f32 = 1e30;

/// How one axis of a circular grid is cut into cells. The last may be smaller.
#[derive(Clone, Copy)]
struct Cells {
    len: usize,
    filter: usize,
    /// The values in a cell.
    size: usize,
    count: usize,
}

impl Cells {
    fn new(len: usize, filter: usize) -> Self {
        let size = filter.div_ceil(CELLS_IN_A_FILTER);
        Self { len, filter, size, count: len.div_ceil(size) }
    }

    /// The cells of a window.
    fn span(self) -> usize {
        self.filter.div_ceil(self.size)
    }

    /// The cell at the centre of a filter that starts at `first`.
    fn centre(self, first: usize) -> u32 {
        let centre = first + self.filter / 2;
        (if centre < self.len { centre } else { centre - self.len }) as u32 / self.size as u32
    }
}

pub(crate) struct CostMap {
    down: Cells,
    across: Cells,
    /// The cost within each cell, by rows.
    pub own: Vec<f32>,
    /// The cost around each cell.
    pub local: Vec<f32>,
    /// Positive where a window around the cell holds a non-zero.
    activity: Vec<f32>,
}

impl CostMap {
    pub fn of(solution: &Solution, coder: &Coder<'_>) -> Self {
        let (lambda, shape) = (coder.lambda(), coder.dictionary.shape());
        let (rows, columns) = solution.code.grid();
        let (down, across) = (Cells::new(rows, shape.height), Cells::new(columns, shape.width));
        let (own, local, activity) = Default::default();
        let mut map = Self { down, across, own, local, activity };

        let mut sizes = vec![0.0; down.count * across.count];
        for c in solution.code.coefficients() {
            sizes[map.cell_of(c)] += c.value.abs() / lambda;
        }
        map.own = map.by_cell(&squares(solution.residual.view(), lambda, coder.simd()));
        map.own
            .iter_mut()
            .zip(&sizes)
            .for_each(|(own, x)| *own = (0.5 * *own + x).min(LARGEST_COST));
        (map.local, map.activity) = (map.around(&map.own), map.around(&sizes));
        map
    }

    /// For each cell, the largest norm of `signal` in a window that holds it, in units of λ.
    pub fn norms(&self, signal: ArrayView3<'_, f32>, coder: &Coder<'_>) -> Vec<f32> {
        let energies = self.by_cell(&squares(signal, coder.lambda(), coder.simd()));
        self.around(&energies).into_iter().map(f32::sqrt).collect()
    }

    /// The sums of some `values`, which begin at the top left.
    fn by_cell(&self, values: &Array3<f32>) -> Vec<f32> {
        let (_, columns, channels) = values.dim();
        let mut sums = vec![0.0; self.down.count * self.across.count];
        let mut line = vec![0.0; columns * channels];
        let bands = flat(values).chunks(self.down.size * line.len());
        for (band, sums) in bands.zip(sums.chunks_exact_mut(self.across.count)) {
            line.fill(0.0);
            band.chunks_exact(line.len()).for_each(|row| add_scaled(&mut line, 1.0, row));
            let cells = line.chunks(self.across.size * channels);
            sums.iter_mut().zip(cells).for_each(|(sum, cell)| *sum = cell.iter().sum());
        }
        sums
    }

    /// The cell at the centre of a filter whose top left corner is at `row` and `column`.
    pub fn cell_at(&self, row: usize, column: usize) -> usize {
        self.down.centre(row) as usize * self.across.count + self.across.centre(column) as usize
    }

    pub fn cell_of(&self, c: &Coefficient) -> usize {
        self.cell_at(c.row as usize, c.column as usize)
    }

    /// The first row and column of a `cell`.
    pub fn corner(&self, cell: usize) -> (usize, usize) {
        (cell / self.across.count * self.down.size, cell % self.across.count * self.across.size)
    }

    /// The local costs of the cells that are near a non-zero.
    pub fn active(&self) -> impl Iterator<Item = f32> {
        self.local.iter().zip(&self.activity).filter(|(_, x)| **x > 0.0).map(|(cost, _)| *cost)
    }

    /// For each cell, the largest sum of `values` over a window that holds it.
    fn around(&self, values: &[f32]) -> Vec<f32> {
        let (width, all) = (self.across.count, values.len());
        let (down, across) = (self.down.span(), self.across.span());
        let add = |sum: f32, value: f32| sum + value;
        let larger = |one: f32, other: f32| if other > one { other } else { one };
        let sums = combine(values, width, 1..across, add);
        let sums = combine(&sums, all, (1..down).map(|rows| rows * width), add);
        let largest = combine(&sums, width, (1..across).map(|back| width - back), larger);
        combine(&largest, all, (1..down).map(|back| all - back * width), larger)
    }
}

/// Joins each value with those that lie `shifts` further along its circular line of `len`.
fn combine(
    values: &[f32],
    len: usize,
    shifts: impl Iterator<Item = usize>,
    join: impl Fn(f32, f32) -> f32,
) -> Vec<f32> {
    let mut joined = values.to_vec();
    for shift in shifts {
        for (target, source) in joined.chunks_exact_mut(len).zip(values.chunks_exact(len)) {
            let ((near, wrapped), (behind, ahead)) =
                (target.split_at_mut(len - shift), source.split_at(shift));
            near.iter_mut().zip(ahead).for_each(|(own, &other)| *own = join(*own, other));
            wrapped.iter_mut().zip(behind).for_each(|(own, &other)| *own = join(*own, other));
        }
    }
    joined
}
