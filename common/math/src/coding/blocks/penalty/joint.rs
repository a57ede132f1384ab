//! Joint sparsity, `h(x) = Σ ‖xᵢ‖₂` with the norm taken across planes (Wohlberg, *Convolutional
//! Sparse Representation of Color Images*, 2016).

use super::{Block, Term, norm};

pub(in crate::coding) struct Joint;

impl Term for Joint {
    const JOINS_PLANES: bool = true;
    const IS_QUADRATIC: bool = false;

    #[inline(always)]
    fn value(block: &Block, values: &[f32]) -> f32 {
        block.mu * norm(values)
    }

    #[inline(always)]
    fn prox(block: &Block, step: f32, values: &mut [f32]) {
        block.shrink(step, values);
        let (length, cut) = (norm(values), step * block.mu);
        let kept = if length > cut { 1.0 - cut / length } else { 0.0 };
        values.iter_mut().for_each(|value| *value *= kept);
    }

    #[inline(always)]
    fn dual_radius(mu: f32) -> f32 {
        mu
    }
}
