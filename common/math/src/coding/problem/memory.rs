//! The memory that coding takes.
//!
//! How dense a code is shows only while it is solved. So a caller sets aside enough for a dense
//! one, and a solver asks before each thing that it adds, so that it refuses only what would not
//! fit.

use super::{CanSpare, Problem};
use crate::Shape;
use crate::coding::settings::DENSEST;
use crate::coding::{Coding, CodingError, Penalty, Solver, Weights, gram};

/// For each value: the parts of the highpass, and what a solver holds.
const VALUE_BYTES: usize = 16 + SOLVER_BYTES;
/// For each value: the signal, its mask, the residuals, and the windows and screens of the tiles.
const SOLVER_BYTES: usize = 48;
/// For each value, and once more for each pixel: the working set of a dense code, with its copies.
const DENSE_BYTES: usize = 96;
/// A member of the working set.
const ENTRY_BYTES: usize = 20;
/// A non-zero of a code, which is held twice while it is gathered.
const COEFFICIENT_BYTES: usize = 32;
/// The planes that a joint penalty is expected to tie together.
const COLOURS: usize = 3;

impl Coding {
    /// About the most memory that it takes to highpass and code each pixel of an image. That is for
    /// a dense code, and a sparse one takes as little as a quarter of it.
    pub fn bytes_per_pixel(&self, shape: Shape) -> u64 {
        let is_joint = self.has_second_term() && self.penalty == Penalty::Joint;
        let planes = if is_joint && shape.channels == 1 { COLOURS } else { 1 };
        let maps = if self.has_second_term() {
            planes * maps_bytes(shape)
        } else if self.solver == Solver::Admm || self.prefers_admm(shape, DENSEST) {
            admm_bytes(shape)
        } else {
            0
        };
        (planes * shape.channels * (VALUE_BYTES + DENSE_BYTES) + DENSE_BYTES + maps) as u64
    }
}

/// For each pixel of a plane, under a second term.
fn maps_bytes(shape: Shape) -> usize {
    size_of::<f32>() * shape.filters
}

/// For each pixel.
fn admm_bytes(Shape { filters, channels, .. }: Shape) -> usize {
    filters * (16 + 4 * channels) + 4 * channels * channels
}

/// Asks for what any solver holds of a signal with so many `values`.
pub(crate) fn ask_to_pose(can_spare: CanSpare, values: usize) -> Result<(), CodingError> {
    ask(can_spare, values * SOLVER_BYTES)
}

fn ask(can_spare: CanSpare, bytes: usize) -> Result<(), CodingError> {
    if can_spare(bytes as u64) { Ok(()) } else { Err(CodingError::OutOfMemory(bytes as u64)) }
}

impl Problem<'_> {
    pub fn ask_for_admm(&self) -> Result<(), CodingError> {
        self.ask_besides_solver(1, self.pixels() * admm_bytes(self.shape))
    }

    /// For so many `planes` like this one, under a second term.
    pub fn ask_for_maps(&self, planes: usize) -> Result<(), CodingError> {
        self.ask_besides_solver(planes, self.pixels() * maps_bytes(self.shape) + self.free_bytes())
    }

    pub fn ask_for_descent(&self) -> Result<(), CodingError> {
        let has_gains = matches!(self.weights, Weights::Coefficients(_));
        // They are laid out like windows, which have margins.
        let gains = if has_gains { self.pixels() * maps_bytes(self.shape) * 3 / 2 } else { 0 };
        let table =
            if gram::suits(self) { gram::table_len(self.shape) * size_of::<f32>() } else { 0 };
        self.ask_besides_solver(1, gains * self.shape.channels + table + self.free_bytes())
    }

    /// Whether there is room for a round that adds a member at each pixel to a working set of so
    /// many `entries`, and for their codes on so many `planes`. If not, the solver is stopped.
    pub fn has_room_to_grow(&self, entries: usize, planes: usize) -> bool {
        let copies = entries * (ENTRY_BYTES + planes * COEFFICIENT_BYTES);
        let bytes = (self.pixels() * ENTRY_BYTES + copies) as u64;
        let has_room = (self.can_spare)(bytes);
        if !has_room {
            self.refused_bytes.get_or_init(|| bytes);
        }
        has_room
    }

    fn ask_besides_solver(&self, planes: usize, bytes: usize) -> Result<(), CodingError> {
        ask(self.can_spare, planes * (self.signal.len() * SOLVER_BYTES + bytes))
    }

    /// Coefficients without a penalty are in the working set from the start.
    fn free_bytes(&self) -> usize {
        let is_free = |weight: &&f32| **weight == 0.0;
        let free = match self.weights {
            Weights::Uniform => 0,
            Weights::Filters(weights) => self.pixels() * weights.iter().filter(is_free).count(),
            Weights::Coefficients(weights) => weights.iter().filter(is_free).count(),
        };
        free * (ENTRY_BYTES + COEFFICIENT_BYTES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;
    use crate::{Coder, Dictionary, Effort};

    const SIDE: usize = 64;

    /// Solves with room for 64 bytes a pixel at a time.
    fn solve(coding: Coding) -> Result<usize, CodingError> {
        let dictionary = Dictionary::random(Shape::new(8, 4, 4, 1).unwrap(), 0);
        let coder = Coder::new(&dictionary, Coding { effort: Effort::Iterations(10), ..coding });
        let signal = noise((SIDE, SIDE, 1), 0);
        let solution =
            coder.asking(|bytes| bytes <= (64 * SIDE * SIDE) as u64).solve(signal.view())?;
        assert_eq!(solution.code, coder.solve(signal.view())?.code);
        Ok(solution.code.coefficients().len())
    }

    #[test]
    fn a_sparse_code_is_solved_where_dense_ones_and_whole_maps_are_refused() {
        let sparse = Coding::new(0.6);
        assert!(solve(sparse).unwrap() > 0);
        let joint = Coding { penalty: Penalty::Joint, mu: 0.1, ..sparse };
        for coding in [Coding::new(0.001), Coding { solver: Solver::Admm, ..sparse }, joint] {
            assert!(matches!(solve(coding), Err(CodingError::OutOfMemory(_))), "{coding:?}");
        }
    }
}
