//! The elastic net, `h(x) = ½‖x‖²` (Zou and Hastie 2005).

use super::{Block, Term};

pub(in crate::coding) struct ElasticNet;

impl Term for ElasticNet {
    const IS_QUADRATIC: bool = true;

    #[inline(always)]
    fn value(block: &Block, values: &[f32]) -> f32 {
        0.5 * block.mu * values[0] * values[0]
    }

    #[inline(always)]
    fn prox(block: &Block, step: f32, values: &mut [f32]) {
        block.shrink(step, values);
        values[0] /= 1.0 + step * block.mu;
    }

    #[inline(always)]
    fn subtract_gradient(block: &Block, values: &[f32], correlations: &mut [f32]) {
        correlations[0] -= block.mu * values[0];
    }
}
