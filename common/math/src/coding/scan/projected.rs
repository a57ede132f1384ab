//! The exact scan for filters of low [rank](crate::rank), which projects the channels first.
//!
//! Each pixel of a window is projected onto the weights of every factor, and each factor's waveform
//! is then correlated with its own projection. So a filter costs its channels plus its pixels, and
//! not their product.

use bytemuck::Zeroable;

use super::bank::FILTERS_AT_ONCE;
use super::direct::{Correlate, Direct};
use super::projector::Projector;
use super::{Bank, Gains, Match, Patches};
use crate::coding::tiles::window::WindowLayout;
use crate::rank;
use crate::simd::Aligned;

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
    projector: Projector,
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
        let (row, line) = (shape.width * rank, layout.stride / channels * rank);
        let taps = (0..pixels * rank).map(|tap| (tap / row * line + tap % row) as u32).collect();
        let projector = Projector::new(weights, channels, bank.simd);
        Some(Self { layout, rank, padded, projector, waveforms, taps })
    }

    /// That of a scan of so many `patches`.
    pub fn cost(&self, patches: usize) -> usize {
        let lanes = self.layout.shape.filters.next_multiple_of(FILTERS_AT_ONCE);
        lanes * (self.rank * self.layout.longest_window() + TAP_COST * patches * self.taps.len())
    }

    pub fn scan(
        &self,
        direct: &Direct,
        Patches { window, offsets }: Patches,
        gains: Gains,
        matches: &mut [Match],
        Buffers([for_window, for_guide]): &mut Buffers,
    ) {
        let project = |window: &[f32], buffer| {
            let stride = self.layout.stride;
            self.projector.project(
                &window[..self.layout.rows_of(window.len()) * stride],
                stride,
                buffer,
            )
        };
        let window = project(window, for_window);
        let gains = if let Gains::Guide(guide) = gains {
            Gains::Guide(project(guide, for_guide))
        } else {
            gains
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
