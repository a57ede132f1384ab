//! How much of a residual may be taken for noise.

use ndarray::{Array, Array3, Axis, Dimension};

/// The largest local mean square of a residual that passes for noise and faint texture.
const MOST_ENERGY: f32 = 3.0;

/// Scales a `residual` down wherever it is too large to be noise of unit variance. Around a star or
/// a steep edge, a few rounds of coding leave far more than noise, and that must not be removed.
pub(super) fn plausible(residual: Array3<f32>) -> Array3<f32> {
    let reaches = if residual.dim().0 == 1 { [0, 12] } else { [2, 2] };
    let energy = running_means(residual.pow2(), reaches);
    residual * energy.mapv_into(|energy| MOST_ENERGY / energy.max(MOST_ENERGY))
}

/// The mean of the `values` within these `reaches` of each, along the first two axes.
pub(super) fn running_means<D: Dimension>(
    mut values: Array<f32, D>,
    reaches: [usize; 2],
) -> Array<f32, D> {
    for (axis, reach) in [Axis(0), Axis(1)].into_iter().zip(reaches).filter(|(_, reach)| *reach > 0)
    {
        for mut line in values.lanes_mut(axis) {
            let own = line.to_vec();
            for (place, mean) in line.iter_mut().enumerate() {
                let near = &own[place.saturating_sub(reach)..own.len().min(place + reach + 1)];
                *mean = near.iter().sum::<f32>() / near.len() as f32;
            }
        }
    }
    values
}
