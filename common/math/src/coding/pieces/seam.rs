//! Solving again for the stretch in which two pieces meet.
//!
//! A proof needs one dual point for the whole signal. Those of the pieces are right but for their
//! ends, and that of the seam is right in its middle. They are joined halfway, where they nearly
//! agree. What correlates too much across those joints is coded away, and a scan has the last word.

use ndarray::{Array3, ArrayView3, Axis, azip, concatenate, s};

use super::tally::Tally;
use super::{Piece, REACH, columns_of, on_grid};
use crate::coding::coder::descend;
use crate::coding::problem::Problem;
use crate::{Boundary, Coder, CodingError, Coefficient, Effort, SparseCode};

/// The joints are mended to a gap of this share of the square of the tolerance. So little is left
/// to code there that this bounds the largest violation, at a small share of the tolerance itself.
const MENDING: f64 = 0.1;

/// The coefficients whose filters lie within the seam of a `left` and a `right` piece, in a signal
/// of this length, and what its values add to the whole.
pub(super) fn join(
    coder: &Coder<'_>,
    left: &Piece,
    right: &Piece,
    len: usize,
) -> Result<(Vec<Coefficient>, Tally), CodingError> {
    let width = coder.dictionary.shape().width;
    let (reach, end) = (REACH * width, left.signal.dim().1);
    let joined = |[left, right]: [&Array3<f32>; 2]| {
        let both = concatenate![
            Axis(1),
            left.slice(s![.., end - reach..end, ..]),
            right.slice(s![.., ..reach, ..])
        ];
        both.as_standard_layout().into_owned()
    };
    let signal = joined([&left.signal, &right.signal]);

    // The filters that reach in from both sides stay.
    let (first, beyond) = ((right.start - reach) as isize, (right.start + reach) as isize);
    let before = left.placed().filter(|(at, _)| (first - width as isize..first).contains(at));
    let after = right.placed().filter(|(at, _)| (beyond - width as isize + 1..beyond).contains(at));
    let fixed = before.chain(after).map(|(at, own)| (at - first, own));
    let grid = 2 * reach + width;
    let fixed = SparseCode::sorted((1, grid), on_grid(fixed, grid)).synthesise(coder.dictionary);
    let mut problem = inside(coder, (&signal - &fixed.slice(s![.., ..2 * reach, ..])).view())?;
    problem.wants_dual = left.solution.dual.is_some();
    let solution = descend(&problem)?;
    let placed = solution.code.coefficients().iter().map(|&own| (first + own.column as isize, own));
    let coefficients = on_grid(placed, columns_of(coder, len));

    let (mut dual, mut peak) = (None, 1.0);
    if let (Some(left), Some(own), Some(right), Effort::Gap(tolerance)) =
        (&left.solution.dual, &solution.dual, &right.solution.dual, coder.coding.effort)
    {
        let (dual, middle) =
            (dual.insert(joined([left, right])), s![.., reach / 2..2 * reach - reach / 2, ..]);
        dual.slice_mut(middle).assign(&own.slice(middle));
        peak = mend(coder, dual, &signal, tolerance)?;
    }
    let values = [signal.view(), solution.residual.view()];
    let tally =
        Tally::of(coder, &coefficients, values, dual.as_ref().map(|own| own.view()), &solution);
    Ok((coefficients, tally.with_peak(peak)))
}

/// The problem of those filters that lie wholly inside a `signal`.
pub(super) fn inside<'a>(
    coder: &Coder<'a>,
    signal: ArrayView3<'_, f32>,
) -> Result<Problem<'a>, CodingError> {
    let mut closed = *coder;
    closed.coding.boundary = Boundary::Circular;
    let mut problem = closed.pose_with_offsets(signal)?;
    problem.columns -= problem.shape.width - 1;
    Ok(problem)
}

/// Makes the `dual` point of a `signal` nearly feasible, but changes nothing that a filter from
/// outside could see. Gives its largest correlation, as a multiple of λ.
fn mend(
    coder: &Coder<'_>,
    dual: &mut Array3<f32>,
    signal: &Array3<f32>,
    tolerance: f64,
) -> Result<f32, CodingError> {
    let (mut mender, reach) = (*coder, coder.dictionary.shape().width - 1);
    mender.coding.effort = Effort::Gap(MENDING * tolerance * tolerance);
    let inner = s![.., reach..signal.dim().1 - reach, ..];
    let mut known = dual.slice(inner).to_owned();
    azip!((value in &mut known, own in signal.slice(inner)) if own.is_nan() { *value = f32::NAN });
    dual.slice_mut(inner).assign(&descend(&inside(&mender, known.view())?)?.residual);
    Ok(coder.largest_lambda_inside(dual.view())? / coder.coding.lambda)
}
