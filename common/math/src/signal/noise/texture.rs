//! Telling a picture that is all texture, such as a lattice or a crowd of particles, from a noisy one.
//!
//! Its quietest blocks are as alike as those of noise. But they are all that it has, or they repeat.

use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use super::blocks::Corner;
use super::pictures::SIDE;
use crate::quantile::quantile;

/// A scene stands out from its noise by this factor in energy, in this share of the blocks at least.
const CONTRAST: f32 = 12.0;
const LOUD: f64 = 0.02;
const QUIET_ONE_IN: usize = 4;
const MOST_QUIET: usize = 48;
/// Noise correlates by less than this at these distances.
const MOST_CORRELATION: f32 = 0.25;
const LAGS: std::ops::Range<isize> = 12..27;

/// Whether the quiet ones of the blocks at `corners` hold what `plane` is a picture of.
pub(super) fn is_texture(plane: ArrayView2<'_, f32>, corners: &[Corner]) -> bool {
    let moments = |&(top, left): &Corner| {
        let block = plane.slice(s![top..top + SIDE, left..left + SIDE]);
        (block.var(0.0), block.mean().unwrap_or(0.0), (top, left))
    };
    let mut blocks: Vec<_> = corners.iter().map(moments).collect();
    blocks.sort_by(|a, b| a.0.total_cmp(&b.0));
    let quiet = &blocks[..blocks.len() / QUIET_ONE_IN];
    let middle = blocks.iter().map(|block| block.1).sum::<f32>() / blocks.len() as f32;
    let mut energies: Vec<f32> =
        blocks.iter().map(|(variance, mean, _)| variance + (mean - middle).powi(2)).collect();
    if quantile(&mut energies, 1.0 - LOUD).unwrap_or(0.0) < CONTRAST * quiet[quiet.len() / 2].0 {
        return true;
    }

    let some: Vec<Corner> =
        quiet.iter().step_by(quiet.len().div_ceil(MOST_QUIET)).map(|block| block.2).collect();
    // Short periods show along the axes, and long ones on a coarse grid.
    let grid = (0..LAGS.end)
        .step_by(3)
        .flat_map(|down| (-LAGS.end..LAGS.end).step_by(3).map(move |right| (down, right)));
    let grid = grid.filter(|&(down, right)| LAGS.contains(&down.max(right.abs())));
    let lags: Vec<_> = LAGS.flat_map(|lag| [(0, lag), (lag, 0)]).chain(grid).collect();
    let own: Vec<_> = some.iter().map(|&corner| slopes(plane, corner)).collect();
    let correlation = |(down, right): (isize, isize)| {
        let pairs = some.iter().zip(&own).filter_map(|((top, left), own)| {
            let (own, other) = (
                own.as_ref()?,
                slopes(plane, (top.checked_add_signed(down)?, left.checked_add_signed(right)?))?,
            );
            Some((own * other).sum())
        });
        let (sum, count) = pairs.fold((0.0, 1.0), |(sum, count), own| (sum + own, count + 1.0));
        f32::abs(sum / count)
    };
    lags.into_par_iter().any(|lag| correlation(lag) > MOST_CORRELATION)
}

/// How the slopes of a block vary along both axes, with a norm of one. Even shading has no part in that.
fn slopes(plane: ArrayView2<'_, f32>, (top, left): Corner) -> Option<Array2<f32>> {
    (top + SIDE <= plane.nrows() && left + SIDE <= plane.ncols()).then_some(())?;
    let block = plane.slice(s![top..top + SIDE, left..left + SIDE]);
    let [down, across] = [block, block.t()].map(|block| {
        let steps = block.diff(1, Axis(0));
        &steps - steps.mean().unwrap_or(0.0)
    });
    let both = ndarray::concatenate![Axis(0), down, across];
    let norm = both.pow2().sum().sqrt();
    (norm > 0.0).then(|| both / norm)
}
