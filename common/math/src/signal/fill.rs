//! Smooth interpolation of missing values, which the lowpass needs everywhere.
//!
//! Missing values approximately minimise `‖∇u‖²` given the known ones: a coarse-to-fine pyramid
//! carries the far field, and a few Gauss–Seidel sweeps settle each level.

use ndarray::{Array2, ArrayView2, CowArray, Ix2};

const SWEEPS: usize = 6;

/// `image` with every NaN replaced. An image with no known value becomes zero.
pub(crate) fn fill_missing(image: ArrayView2<'_, f32>) -> CowArray<'_, f32, Ix2> {
    if !image.fold(false, |any, v| any | v.is_nan()) {
        return image.into();
    }
    let (height, width) = image.dim();
    if height * width == 1 {
        return Array2::zeros((1, 1)).into();
    }
    let coarse = halve(image);
    let coarse = fill_missing(coarse.view());
    let mut filled = Array2::from_shape_fn((height, width), |(i, j)| match image[[i, j]] {
        value if value.is_nan() => coarse[[i / 2, j / 2]],
        value => value,
    });
    for _ in 0..SWEEPS {
        for i in 0..height {
            let (above, below) = (i.saturating_sub(1), (i + 1).min(height - 1));
            for j in (0..width).filter(|&j| image[[i, j]].is_nan()) {
                let (left, right) = (j.saturating_sub(1), (j + 1).min(width - 1));
                let around = filled[[above, j]]
                    + filled[[below, j]]
                    + filled[[i, left]]
                    + filled[[i, right]];
                filled[[i, j]] = around / 4.0;
            }
        }
    }
    filled.into()
}

/// The mean of the known values in each 2×2 block: NaN where there is none.
fn halve(image: ArrayView2<'_, f32>) -> Array2<f32> {
    let (height, width) = image.dim();
    Array2::from_shape_fn((height.div_ceil(2), width.div_ceil(2)), |(i, j)| {
        let block = [(0, 0), (0, 1), (1, 0), (1, 1)].into_iter();
        let known = block.filter_map(|(p, q)| image.get((2 * i + p, 2 * j + q)));
        let (sum, count) =
            known.filter(|v| !v.is_nan()).fold((0.0, 0.0), |(sum, n), v| (sum + v, n + 1.0));
        sum / count
    })
}
