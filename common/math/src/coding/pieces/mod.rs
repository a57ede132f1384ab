//! Coding a long signal piece by piece, in memory that does not grow with its length.
//!
//! Each piece is coded alone, with open ends. The coefficients around each [`seam`] are then solved
//! for again, while those further away stay as they are. The result is one code for the whole
//! signal, whose functional is exact and whose gap is proven.

mod seam;
mod tally;
#[cfg(test)]
mod tests;

use ndarray::{Array3, ArrayView3, s};
use rayon::prelude::*;

use self::tally::Tally;
use super::coder::{descend, largest_score};
use super::{Boundary, Coder, CodingError, Effort, Solution, Weights};
use crate::{Coefficient, Region, Shape};

/// A piece has about so many values, and room for so many filters at least.
const VALUES: usize = 1 << 19;
const FILTERS: usize = 256;
/// A seam reaches so many filters into each of its pieces.
const REACH: usize = 12;
/// The share of the error that is left to the pieces.
const GAP_SHARE: f64 = 0.7;
const ACCURACY_SHARE: f64 = 0.9;

impl Shape {
    /// The pieces in which an image of `(rows, columns)` is worked on. Only a long signal has
    /// several.
    pub fn pieces(self, (rows, columns): (usize, usize)) -> Vec<Region> {
        let len = (VALUES / self.channels).max(FILTERS * self.width);
        let count = if rows == 1 { (columns / len).max(1) } else { 1 };
        let end = |index: usize| (index as u128 * columns as u128 / count as u128) as usize;
        let piece = |k| Region { top: 0, left: end(k), height: rows, width: end(k + 1) - end(k) };
        (0..count).map(piece).collect()
    }
}

impl Coder<'_> {
    /// The [largest useful λ](Coder::largest_useful_lambda) of those filters that lie wholly inside a `piece`
    /// of a signal, to which its ends mean nothing.
    pub fn largest_lambda_inside(&self, piece: ArrayView3<'_, f32>) -> Result<f32, CodingError> {
        let problem = seam::inside(self, piece)?;
        problem.unless_stopped(largest_score(&problem))
    }

    /// [Those](Shape::pieces) of an image of this `size`, for a [`Stitcher`]. It stays whole unless
    /// the settings [allow pieces](crate::Coding::allows_pieces), and with weights of zero or one
    /// for each coefficient.
    pub fn pieces(&self, size: (usize, usize)) -> Vec<Region> {
        let Self { coding, weights, .. } = self;
        let is_whole = !coding.allows_pieces()
            || weights.has_free()
            || matches!(weights, Weights::Coefficients(_));
        if is_whole { vec![Region::whole(size)] } else { self.dictionary.shape().pieces(size) }
    }
}

/// Makes one code of the [pieces](Coder::pieces) of a signal that has several. All calls take one
/// coder.
pub struct Stitcher {
    len: usize,
    /// The first piece, while a circular signal has yet to be closed.
    first: Option<Piece>,
    last: Option<Piece>,
    tally: Tally,
}

/// All of a [`Solution`] for a whole signal, but its code and its residual.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stitched {
    /// The rows and columns of the code's maps.
    pub grid: (usize, usize),
    /// The value of the functional.
    pub functional: f64,
    /// The energy of the residual in each channel.
    pub energies: Vec<f64>,
    /// See [`Solution::gap`].
    pub gap: Option<f64>,
    /// See [`Solution::estimate`].
    pub estimate: Option<f64>,
    /// See [`Solution::violation`].
    pub violation: Option<f32>,
}

#[derive(Clone)]
struct Piece {
    start: usize,
    signal: Array3<f32>,
    solution: Solution,
}

impl Stitcher {
    /// For a signal of this length.
    pub fn new(len: usize) -> Self {
        Self { len, first: None, last: None, tally: Tally::default() }
    }

    /// Codes the next `signals` side by side, and gives the coefficients that are final now. Those
    /// come in no order, and do not depend on how many pieces a call is given.
    ///
    /// # Panics
    ///
    /// If a piece is far shorter than [`Coder::pieces`] makes it.
    pub fn push(
        &mut self,
        coder: &Coder<'_>,
        signals: Vec<Array3<f32>>,
    ) -> Result<Vec<Coefficient>, CodingError> {
        let (mut end, coder) = (self.last.as_ref().map_or(0, Piece::end), &stricter(coder));
        let place = |signal: Array3<f32>| {
            end += signal.dim().1;
            (end - signal.dim().1, signal)
        };
        let placed: Vec<_> = signals.into_iter().map(place).collect();
        let solved: Vec<_> =
            placed.into_par_iter().map(|(start, own)| Piece::of(coder, start, own)).collect();
        let earlier = usize::from(self.last.is_some());
        let mut pieces =
            self.last.take().map(Ok).into_iter().chain(solved).collect::<Result<Vec<_>, _>>()?;
        let finish = |index: usize| {
            let middle = pieces[index].middle(coder, self.len);
            let seam = index
                .checked_sub(1)
                .map(|left| seam::join(coder, &pieces[left], &pieces[index], self.len));
            [Some(Ok(middle)), seam].into_iter().flatten()
        };
        let parts: Vec<_> = (earlier..pieces.len()).into_par_iter().flat_map_iter(finish).collect();
        if earlier == 0 && coder.coding.boundary == Boundary::Circular {
            self.first = pieces.first().cloned();
        }
        self.last = pieces.pop();
        let mut all = Vec::new();
        for part in parts {
            let (coefficients, tally) = part?;
            all.extend(coefficients);
            self.tally.add(tally);
        }
        Ok(all)
    }

    /// Gives the last coefficients, once all pieces have been pushed.
    pub fn finish(
        mut self,
        coder: &Coder<'_>,
    ) -> Result<(Vec<Coefficient>, Stitched), CodingError> {
        let (mut rest, strict) = (Vec::new(), &stricter(coder));
        if let (Some(last), Some(first)) = (&self.last, self.first) {
            let (coefficients, tally) =
                seam::join(strict, last, &Piece { start: self.len, ..first }, self.len)?;
            rest = coefficients;
            self.tally.add(tally);
        }
        Ok((rest, self.tally.conclude((1, columns_of(coder, self.len)), coder.coding.effort)))
    }
}

/// Those of the code of a signal of this length.
fn columns_of(coder: &Coder<'_>, len: usize) -> usize {
    len + if coder.coding.boundary == Boundary::Open {
        coder.dictionary.shape().width - 1
    } else {
        0
    }
}

/// A `coder` for the parts of a signal.
fn stricter<'a>(coder: &Coder<'a>) -> Coder<'a> {
    let mut strict = *coder;
    strict.coding.effort = match coder.coding.effort {
        Effort::Gap(tolerance) => Effort::Gap(GAP_SHARE * tolerance),
        Effort::Accuracy(accuracy) => Effort::Accuracy(ACCURACY_SHARE * accuracy),
        fixed => fixed,
    };
    strict
}

impl Piece {
    fn of(coder: &Coder<'_>, start: usize, signal: Array3<f32>) -> Result<Self, CodingError> {
        let mut open = *coder;
        open.coding.boundary = Boundary::Open;
        let mut problem = open.pose_with_offsets(signal.view())?;
        problem.wants_dual = matches!(coder.coding.effort, Effort::Gap(_));
        Ok(Self { start, solution: descend(&problem)?, signal })
    }

    fn end(&self) -> usize {
        self.start + self.signal.dim().1
    }

    /// Each coefficient with the column of the whole signal at which its filter starts.
    fn placed(&self) -> impl Iterator<Item = (isize, Coefficient)> {
        let (len, grid) = (self.signal.dim().1 as isize, self.solution.code.grid().1 as isize);
        self.solution.code.coefficients().iter().map(move |&own| {
            let column = own.column as isize;
            (self.start as isize + if column < len { column } else { column - grid }, own)
        })
    }

    /// What no seam changes of it, in a signal of this length.
    fn middle(&self, coder: &Coder<'_>, len: usize) -> (Vec<Coefficient>, Tally) {
        let width = coder.dictionary.shape().width;
        let is_open = coder.coding.boundary == Boundary::Open;
        let [left, right] = [self.start == 0, self.end() == len]
            .map(|is_end| if is_end && is_open { 0 } else { REACH * width });
        let columns =
            (self.start + left) as isize - (width as isize - 1)..(self.end() - right) as isize;
        let own = self.placed().filter(|(column, _)| columns.contains(column));
        let coefficients = on_grid(own, columns_of(coder, len));
        let part = s![.., left..self.signal.dim().1 - right, ..];
        let dual = self.solution.dual.as_ref().map(|dual| dual.slice(part));
        let values = [self.signal.slice(part), self.solution.residual.slice(part)];
        let tally = Tally::of(coder, &coefficients, values, dual, &self.solution);
        (coefficients, tally)
    }
}

/// Coefficients at these columns of a circular grid that has so many.
fn on_grid(placed: impl Iterator<Item = (isize, Coefficient)>, columns: usize) -> Vec<Coefficient> {
    placed
        .map(|(at, own)| Coefficient { column: at.rem_euclid(columns as isize) as u32, ..own })
        .collect()
}
