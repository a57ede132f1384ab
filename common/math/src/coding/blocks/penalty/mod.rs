//! Penalties that add a second term to the ℓ1 norm:
//!
//! ```text
//! g(x) = λ Σ wᵢ|xᵢ| + μ h(x)
//! ```
//!
//! A solver sees g one [`Block`] at a time, with all other blocks held still. A new penalty is a
//! variant of [`Penalty`](crate::Penalty) and an implementation of [`Term`].

mod elastic_net;
mod gradient;
mod joint;

pub(super) use self::elastic_net::ElasticNet;
pub(super) use self::gradient::Gradient;
pub(super) use self::joint::Joint;
use super::maps::{Maps, Site};
use crate::simd::{larger, smaller};

/// The coefficients of one filter at one position, of which each plane has one.
pub(super) struct Block<'a> {
    pub maps: &'a Maps,
    pub site: Site,
    /// λw, by plane.
    pub thresholds: &'a [f32],
    /// μv.
    pub mu: f32,
    pub nonnegative: bool,
}

impl Block<'_> {
    /// The proximal step of `step` times the ℓ1 term.
    #[inline(always)]
    pub fn shrink(&self, step: f32, values: &mut [f32]) {
        for (value, threshold) in values.iter_mut().zip(self.thresholds) {
            let lower = if self.nonnegative { f32::NEG_INFINITY } else { -step * threshold };
            *value -= smaller(larger(*value, lower), step * threshold);
        }
    }
}

/// The second term, μh.
pub(super) trait Term {
    /// Whether it ties the planes together. Otherwise a block has one value.
    const JOINS_PLANES: bool = false;
    /// Whether it is a sum of squares. Those enter the dual bound as further residuals do.
    const IS_QUADRATIC: bool;
    /// Whether it ties a coefficient to those beside it in its map.
    const JOINS_NEIGHBOURS: bool = false;

    /// The share of a block with these `values`. It is zero if they are.
    fn value(block: &Block, values: &[f32]) -> f32;

    /// Replaces the target t in `values` by the x that minimises `½‖x − t‖² + step · g(x)`.
    fn prox(block: &Block, step: f32, values: &mut [f32]);

    /// The first half of the dual: takes the term's gradient at `values`, if it is smooth, from the
    /// residual's `correlations`. A gradient is zero where a block and its neighbours are.
    #[inline(always)]
    fn subtract_gradient(_block: &Block, _values: &[f32], _correlations: &mut [f32]) {}

    /// The second half: the norm by which the rest may exceed the thresholds at a dual point.
    #[inline(always)]
    fn dual_radius(_mu: f32) -> f32 {
        0.0
    }
}

#[inline(always)]
pub(super) fn norm(values: &[f32]) -> f32 {
    match values {
        [value] => value.abs(),
        _ => values.iter().map(|value| value * value).sum::<f32>().sqrt(),
    }
}
