//! The exact scan for filters of low [rank](crate::rank), which projects the channels first.
//!
//! Each pixel of a window is projected onto the weights of every factor, and each factor's waveform
//! is then correlated with its own projection. So a filter costs its channels plus its pixels, and
//! not their product.

use bytemuck::Zeroable;
use pulp::WithSimd;

use super::bank::FILTERS_AT_ONCE;
use super::direct::{Correlate, Direct, vectors_per_block};
use super::{Bank, Gains, Match, Patches};
use crate::coding::tiles::window::WindowLayout;
use crate::simd::Aligned;
use crate::{Shape, rank};

/// What a tap of a waveform costs, which needs a load for each multiply-add.
const TAP_COST: usize = 2;
/// A rank is of use if it makes the exact scan so many times as cheap.
const LEAST_SAVING: usize = 2;

/// The projections of a window, and of any guide.
#[derive(Default)]
pub(super) struct Buffers([Aligned; 2]);

/// The factors of a dictionary. A *component* has one factor of each filter, across its lanes.
pub(super) struct Projected {
    layout: WindowLayout,
    rank: usize,
    /// The lanes of a component.
    padded: usize,
    /// The filters, by factor, as filters of one pixel.
    weights: Vec<Direct>,
    /// By pixel and component.
    waveforms: Aligned,
    /// The distance of each of those from the start of a patch in a projection, in components.
    taps: Vec<u32>,
}

impl Projected {
    /// Unless a filter has too high a rank. The `direct` scan is of the same `bank`.
    pub fn new(bank: &Bank, direct: &Direct) -> Option<Self> {
        let Bank { layout, .. } = *bank;
        let (shape, padded) = (layout.shape, direct.padded);
        let (pixels, channels) = (shape.height * shape.width, shape.channels);
        let most = shape.taps() / (LEAST_SAVING * (channels + TAP_COST * pixels));
        (most > 0).then_some(())?;
        let factors =
            bank.filters().map(|own| rank::exact(own, channels, most.min(rank::HIGHEST_USEFUL)));
        let factors: Vec<_> = factors.collect::<Option<_>>()?;
        let rank = factors.iter().map(Vec::len).max().filter(|&rank| rank > 0)?;

        let mut waveforms = Aligned::zeroed(pixels * rank * padded);
        let mut weights = vec![vec![0.0; shape.filters * channels]; rank];
        for (m, factors) in factors.iter().enumerate() {
            for (r, factor) in factors.iter().enumerate() {
                weights[r][m * channels..][..channels].copy_from_slice(&factor.weights);
                let lane = waveforms[r * padded + m..].iter_mut().step_by(rank * padded);
                lane.zip(&factor.waveform).for_each(|(tap, value)| *tap = *value);
            }
        }
        let of_pixels = WindowLayout { shape: Shape { height: 1, width: 1, ..shape }, ..layout };
        let pack = |values| Direct::new(&Bank { values, layout: of_pixels, ..*bank });
        let (row, line) = (shape.width * rank, layout.stride / channels * rank);
        let taps = (0..pixels * rank).map(|tap| (tap / row * line + tap % row) as u32).collect();
        let weights = weights.into_iter().map(pack).collect();
        Some(Self { layout, rank, padded, weights, waveforms, taps })
    }

    /// That of a scan of so many `patches`.
    pub fn cost(&self, patches: usize) -> usize {
        let lanes = self.layout.shape.filters.next_multiple_of(FILTERS_AT_ONCE);
        lanes * (self.rank * self.layout.longest_window() + TAP_COST * patches * self.taps.len())
    }

    pub fn scan(
        &self,
        (bank, direct): (&Bank, &Direct),
        Patches { window, offsets }: Patches,
        gains: Gains,
        matches: &mut [Match],
        Buffers([for_window, for_guide]): &mut Buffers,
    ) {
        let window = bank.simd.wide(Project { own: self, window, buffer: for_window });
        let gains = match gains {
            Gains::Guide(window) => {
                Gains::Guide(bank.simd.wide(Project { own: self, window, buffer: for_guide }))
            }
            _ => gains,
        };
        direct.scan_by(self, window, gains, offsets, matches);
    }

    /// The pixels in a row of a window.
    fn columns(&self) -> usize {
        self.layout.stride / self.layout.shape.channels
    }
}

impl Correlate for Projected {
    #[inline(always)]
    fn correlate<S: pulp::Simd, const PATCHES: usize, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
        projection: &[f32],
        starts: [u32; PATCHES],
    ) -> [[S::f32s; VECTORS]; PATCHES] {
        let (projection, step) = (S::as_simd_f32s(projection).0, self.padded / S::F32_LANES);
        let span = self.taps[self.taps.len() - 1] as usize * step + VECTORS;
        let mut patches = [&projection[..span]; PATCHES];
        for (patch, start) in patches.iter_mut().zip(starts) {
            let (row, column) = self.layout.position(start);
            *patch =
                &projection[(row * self.columns() + column) * self.rank * step + first..][..span];
        }
        let mut sums = [[S::f32s::zeroed(); VECTORS]; PATCHES];
        let waveforms = S::as_simd_f32s(&self.waveforms).0.chunks_exact(step);
        for (&tap, waveforms) in self.taps.iter().zip(waveforms) {
            let waveforms = &waveforms[first..][..VECTORS];
            for patch in 0..PATCHES {
                let values = &patches[patch][tap as usize * step..][..VECTORS];
                for vector in 0..VECTORS {
                    sums[patch][vector] =
                        simd.mul_add_e_f32s(values[vector], waveforms[vector], sums[patch][vector]);
                }
            }
        }
        sums
    }
}

/// Gives the projection of a `window`, by pixel and component.
struct Project<'a, 'b> {
    own: &'a Projected,
    window: &'a [f32],
    buffer: &'b mut Aligned,
}

impl<'b> WithSimd for Project<'_, 'b> {
    type Output = &'b [f32];

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) -> &'b [f32] {
        let Self { own, window, buffer } = self;
        let (step, stride) = (own.padded / S::F32_LANES, own.layout.stride);
        let line = own.columns() * own.rank * step;
        let projection = buffer.vectors::<S::f32s>(own.layout.rows_of(window.len()) * line);
        for (row, sums) in window.chunks(stride).zip(projection.chunks_exact_mut(line)) {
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

/// Does that for one `row`, and the block at the `first` vector of filters.
#[inline(always)]
fn project<S: pulp::Simd, const PIXELS: usize, const VECTORS: usize>(
    simd: S,
    own: &Projected,
    first: usize,
    row: &[f32],
    projection: &mut [S::f32s],
) {
    let (step, columns) = (own.padded / S::F32_LANES, own.columns());
    for left in (0..columns).step_by(PIXELS) {
        let pixels: [usize; PIXELS] = std::array::from_fn(|pixel| (left + pixel).min(columns - 1));
        let starts = pixels.map(|pixel| (pixel * own.layout.shape.channels) as u32);
        for (r, weights) in own.weights.iter().enumerate() {
            let sums = weights.correlate::<S, PIXELS, VECTORS>(simd, first, row, starts);
            for (pixel, sums) in pixels.into_iter().zip(sums) {
                projection[(pixel * own.rank + r) * step + first..][..VECTORS]
                    .copy_from_slice(&sums);
            }
        }
    }
}
