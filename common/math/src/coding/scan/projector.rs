//! Projecting the channels of each pixel onto many sets of weights, which lie across lanes.

use pulp::WithSimd;

use super::Bank;
use super::direct::{Correlate, Direct, vectors_per_block};
use crate::coding::tiles::window::WindowLayout;
use crate::simd::Aligned;
use crate::{Shape, Simd};

pub(crate) struct Projector {
    simd: Simd,
    channels: usize,
    /// Each *component* has many sets of weights, which are packed as filters of one pixel.
    components: Vec<Direct>,
}

impl Projector {
    /// Each of the `components`, of which there is one at least, has as many sets of weights for so many
    /// `channels`.
    pub fn new(components: Vec<Vec<f32>>, channels: usize, simd: Simd) -> Self {
        let pack = |values: Vec<f32>| {
            let shape = Shape { filters: values.len() / channels, height: 1, width: 1, channels };
            let layout = WindowLayout::new(shape, (1, 1));
            Direct::new(&Bank { values, layout, simd, nonnegative: false, may_round: false })
        };
        Self { simd, channels, components: components.into_iter().map(pack).collect() }
    }

    /// Those of a component, which are its sets and then zeros.
    pub fn lanes(&self) -> usize {
        self.components[0].padded
    }

    /// The projections of the whole pixels in each row of `values`, by pixel, component and lane. Rows are
    /// `stride` apart.
    pub fn project<'a>(&self, values: &[f32], stride: usize, buffer: &'a mut Aligned) -> &'a [f32] {
        self.simd.wide(Project { own: self, values, stride, buffer })
    }
}

struct Project<'a, 'b> {
    own: &'a Projector,
    values: &'a [f32],
    stride: usize,
    buffer: &'b mut Aligned,
}

impl<'b> WithSimd for Project<'_, 'b> {
    type Output = &'b [f32];

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) -> &'b [f32] {
        let Self { own, values, stride, buffer } = self;
        let step = own.lanes() / S::F32_LANES;
        let line = stride / own.channels * own.components.len() * step;
        let projection = buffer.vectors::<S::f32s>(values.len() / stride * line);
        for (row, sums) in values.chunks_exact(stride).zip(projection.chunks_exact_mut(line)) {
            for first in (0..step).step_by(vectors_per_block(S::F32_LANES)) {
                match (S::F32_LANES, step - first) {
                    (1, _) => {
                        project::<S, 4, { vectors_per_block(1) }>(simd, own, first, row, sums)
                    }
                    (_, 1) => project::<S, 8, 1>(simd, own, first, row, sums),
                    (8, _) => {
                        project::<S, 6, { vectors_per_block(8) }>(simd, own, first, row, sums)
                    }
                    _ => project::<S, 8, { vectors_per_block(16) }>(simd, own, first, row, sums),
                }
            }
        }
        bytemuck::cast_slice(projection)
    }
}

/// Does that for one `row`, and the block at the `first` vector of lanes.
#[inline(always)]
fn project<S: pulp::Simd, const PIXELS: usize, const VECTORS: usize>(
    simd: S,
    own: &Projector,
    first: usize,
    row: &[f32],
    projection: &mut [S::f32s],
) {
    let (step, columns) = (own.lanes() / S::F32_LANES, row.len() / own.channels);
    for left in (0..columns).step_by(PIXELS) {
        let pixels: [usize; PIXELS] = std::array::from_fn(|pixel| (left + pixel).min(columns - 1));
        let starts = pixels.map(|pixel| (pixel * own.channels) as u32);
        for (index, weights) in own.components.iter().enumerate() {
            let sums = weights.correlate::<S, PIXELS, VECTORS>(simd, first, row, starts);
            for (pixel, sums) in pixels.into_iter().zip(sums) {
                let place = (pixel * own.components.len() + index) * step + first;
                projection[place..][..VECTORS].copy_from_slice(&sums);
            }
        }
    }
}
