//! Giving back what the ℓ1 penalty takes from the strong coefficients of a signal.
//!
//! With filters of unit norm, each non-zero x gets the penalty λ / (1 + |x|/λ), and a few sweeps of coordinate descent solve for
//! those alone. This is one step of Candès, Wakin and Boyd's reweighted ℓ1.

use ndarray::{Array1, Array3, ArrayView3, aview1, azip, s};

use crate::dictionary::dot;
use crate::{Coder, Solution};

const SWEEPS: usize = 3;

/// The residual that is left of a `solution`, which `coder` gave for `signal` with an open boundary.
/// Both the signal and the filters have one row.
pub(super) fn residual(
    coder: &Coder<'_>,
    signal: ArrayView3<'_, f32>,
    solution: Solution,
) -> Array3<f32> {
    let (shape, lambda, len) = (coder.dictionary.shape(), coder.lambda(), signal.dim().1);
    let (grid, values) = (solution.code.grid().1, len * shape.channels);
    let known: Array1<f32> = signal.iter().map(|value| f32::from(!value.is_nan())).collect();
    let mut left: Array1<f32> = solution.residual.iter().copied().take(values).collect();
    let curvatures: Vec<f32> = coder.dictionary.filters().map(|d| dot(d, d) as f32).collect();
    let coefficients = solution.code.coefficients();
    let mut current: Vec<f32> = coefficients.iter().map(|c| c.value).collect();
    for _ in 0..SWEEPS {
        for (c, value) in coefficients.iter().zip(&mut current) {
            // A filter that starts in the margin reaches round into the start of the signal.
            let column = c.column as usize;
            let (start, hidden) = if column < len { (column, 0) } else { (0, grid - column) };
            let taps = &coder.dictionary.filter(c.filter as usize)[hidden * shape.channels..];
            let span = start * shape.channels..values.min(start * shape.channels + taps.len());
            let taps = aview1(&taps[..span.len()]);
            let (mut near, known) = (left.slice_mut(s![span.clone()]), known.slice(s![span]));
            // A step that goes by the whole filter is safe where values are missing too.
            let curvature = curvatures[c.filter as usize];
            let free = *value + taps.dot(&near) / curvature;
            let penalty = lambda / curvature / (1.0 + curvature * c.value.abs() / lambda);
            let step = free - free.clamp(-penalty, penalty) - *value;
            azip!((r in &mut near, &tap in taps, &known in known) *r -= step * tap * known);
            *value += step;
        }
    }
    left.into_shape_with_order(signal.dim()).expect("one for each value")
}
