//! Averaging an estimate over mirror images.
//!
//! A sparse code is a noisy estimator, and each mirror image gives another. But the mirror image of a
//! pattern that rises sharply and dies away is not in its dictionary, and is coded far worse. So a
//! mirror image counts only if the dictionary is about symmetric under it, as far as this image shows.

use ndarray::{Array3, ArrayView3, Axis, s};

use crate::{Coder, CodingError, Solution};

/// The direction of the rows and of the columns. A signal has only the first two.
const MIRRORS: [(isize, isize); 4] = [(1, 1), (-1, -1), (1, -1), (-1, 1)];
/// By how much a mirror image's functional may exceed the upright one's, as a share of that one's
/// penalty. The misfit would hide the difference, since most of it is noise.
const MOST_EXCESS: f64 = 0.15;

/// Codes each mirror image by `solve`, takes an `estimate` from it and its solution, crops the margin,
/// mirrors it back, and averages. If the `coder` is grey, it does so for each channel.
pub(super) fn mean(
    coder: &Coder<'_>,
    image: ArrayView3<'_, f32>,
    solve: impl Fn(ArrayView3<'_, f32>) -> Result<Solution, CodingError>,
    estimate: impl Fn(ArrayView3<'_, f32>, Solution) -> Array3<f32>,
) -> Result<Array3<f32>, CodingError> {
    let (rows, columns, channels) = image.dim();
    let together = if coder.dictionary.shape().channels == 1 { 1 } else { channels.max(1) };
    let mirrors = if rows == 1 { &MIRRORS[..2] } else { &MIRRORS };
    let mut means = Array3::zeros(image.dim());
    let planes = image.axis_chunks_iter(Axis(2), together);
    for (plane, mut mean) in planes.zip(means.axis_chunks_iter_mut(Axis(2), together)) {
        let (mut count, mut bound) = (0.0, None);
        for &(down, across) in mirrors {
            let mirror = s![..;down, ..;across, ..];
            let solution = solve(plane.slice(mirror))?;
            let bound = *bound.get_or_insert_with(|| highest_functional(&solution));
            if solution.functional <= bound {
                let mut sum = mean.slice_mut(mirror);
                sum += &estimate(plane.slice(mirror), solution).slice(s![..rows, ..columns, ..]);
                count += 1.0;
            }
        }
        mean /= count;
    }
    Ok(means)
}

/// That of a mirror image that counts, given the solution for the `upright` one.
fn highest_functional(upright: &Solution) -> f64 {
    let misfit = upright.residual.iter().map(|&r| f64::from(r).powi(2)).sum::<f64>() / 2.0;
    upright.functional + MOST_EXCESS * (upright.functional - misfit).max(0.0)
}
