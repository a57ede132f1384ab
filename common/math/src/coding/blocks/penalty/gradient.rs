//! Smooth maps, `h(x) = ½ Σ ‖∇xₘ‖²` (Wohlberg, *Convolutional Sparse Representations as an Image
//! Model for Impulse Noise Restoration*, 2016).
//!
//! With its n neighbours summing to t, a coefficient has the derivative `nx − t`. Weights must be
//! the same throughout a map.

use super::{Block, Term};

pub(in crate::coding) struct Gradient;

impl Term for Gradient {
    const IS_QUADRATIC: bool = true;
    const JOINS_NEIGHBOURS: bool = true;

    /// Two neighbours that are both non-zero share their difference.
    #[inline(always)]
    fn value(block: &Block, values: &[f32]) -> f32 {
        let share = |other: f32| if other == 0.0 { 0.5 } else { 0.25 };
        let add = |sum, other| sum + share(other) * (values[0] - other).powi(2);
        if values[0] == 0.0 { 0.0 } else { block.mu * block.maps.fold_around(block.site, 0.0, add) }
    }

    #[inline(always)]
    fn prox(block: &Block, step: f32, values: &mut [f32]) {
        let (count, sum) = neighbours(block);
        values[0] += step * block.mu * sum;
        block.shrink(step, values);
        values[0] /= 1.0 + step * block.mu * count;
    }

    #[inline(always)]
    fn subtract_gradient(block: &Block, values: &[f32], correlations: &mut [f32]) {
        correlations[0] -= derivative(block, values[0]);
    }
}

#[inline(always)]
fn neighbours(block: &Block) -> (f32, f32) {
    let add = |(count, sum), value| (count + 1.0, sum + value);
    if block.mu == 0.0 { (0.0, 0.0) } else { block.maps.fold_around(block.site, (0.0, 0.0), add) }
}

/// Differences are taken first, since a smooth map is large beside them.
#[inline(always)]
fn derivative(block: &Block, own: f32) -> f32 {
    let add = |sum, value| sum + (own - value);
    if block.mu == 0.0 { 0.0 } else { block.mu * block.maps.fold_around(block.site, 0.0, add) }
}
