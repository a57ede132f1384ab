//! What a solver gives.

use ndarray::{Array2, Array3, Axis};

use super::cost::Cost;
use crate::{Coefficient, SparseCode};

/// A code, and how good it is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The coefficients.
    pub code: SparseCode,
    /// The signal less its reconstruction on the code's grid, and zero where data is missing.
    pub residual: Array3<f32>,
    /// The value of the functional.
    pub functional: f64,
    /// A bound on the functional's relative distance from the optimum, under
    /// [`Effort::Gap`](crate::Effort::Gap).
    pub gap: Option<f64>,
    /// An estimate of that distance, under [`Effort::Accuracy`](crate::Effort::Accuracy). Like the
    /// gap, it is above what was asked for if the solver gave up.
    pub estimate: Option<f64>,
    /// Where nearly all of the signal is something that no code fits, such as an offset, those two
    /// say little. The solver then goes on until no correlation with the residual is much above its
    /// penalty. If it gave up on that, this is the largest excess, as a share of the penalty.
    pub violation: Option<f32>,
    /// The point that proves the gap, if the problem wanted it.
    pub(crate) dual: Option<Array3<f32>>,
}

impl Solution {
    pub(crate) fn cost(&self) -> Cost {
        let misfit = Cost::misfit_of(&self.residual);
        Cost { misfit, penalty: self.functional - misfit }
    }
}

/// The mean of one channel, which has been taken out of the signal.
pub(crate) struct Offset {
    pub channel: usize,
    pub mean: f32,
    /// The filter whose map fits it, and what that map is raised by.
    pub carrier: Option<(u32, f32)>,
}

impl Offset {
    /// Makes a `solution` that of the signal as it was.
    pub fn restore(&self, Solution { code, residual, functional, .. }: &mut Solution) {
        if let Some((filter, level)) = self.carrier {
            *code = raised(code, filter, level);
        } else {
            *functional -= Cost::misfit_of(residual);
            residual.index_axis_mut(Axis(2), self.channel).mapv_inplace(|r| r + self.mean);
            *functional += Cost::misfit_of(residual);
        }
    }
}

/// A `code` with `level` added to the whole map of `filter`.
fn raised(code: &SparseCode, filter: u32, level: f32) -> SparseCode {
    let (own, mut all): (Vec<Coefficient>, _) =
        code.coefficients().iter().partition(|c| c.filter == filter);
    let mut map = Array2::from_elem(code.grid(), level);
    own.iter().for_each(|c| map[[c.row as usize, c.column as usize]] += c.value);
    for ((row, column), &value) in map.indexed_iter().filter(|(_, value)| **value != 0.0) {
        all.push(Coefficient { row: row as u32, column: column as u32, filter, value });
    }
    SparseCode::sorted_in_parallel(code.grid(), all)
}
