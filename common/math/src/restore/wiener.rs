//! Empirical Wiener filtering in a sliding cosine transform (Ghael, Sayeed and Baraniuk 1997).
//!
//! Each coefficient of each block of the noisy image is multiplied by `p² / (p² + σ²)`, where p is
//! the same coefficient of a pilot estimate, and σ that of the noise in its band. Blocks overlap, and
//! each counts by the inverse of the noise that it lets through.
//!
//! A second pilot may come from thresholding the same transform. p² is then the product of the two.

use std::array::from_fn;
use std::f32::consts::PI;

use ndarray::{Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use crate::Simd;
use crate::cosine::Cosines;
use crate::signal::fill::fill_missing;
use crate::signal::noise::SIDE;
use crate::simd::larger;

const STRIDE: usize = 3;
/// The mirrored margin, in which every pixel lies in equally many blocks.
const MARGIN: usize = SIDE - STRIDE;
/// Rows of blocks that are worked on side by side.
const ROWS_AT_ONCE: usize = 32;
/// The share of the pilot in the result.
const PILOT_SHARE: f32 = 0.15;
/// The pilot's lowpass part still has its noise, so this many times the power of that is taken off p².
/// Coloured noise has most of its power there, and varies more from place to place.
const LEAK: f32 = 2.0;
const LEAK_IF_COLOURED: f32 = 8.0;
/// The second pilot keeps the waves that exceed this many σ, in blocks at this stride.
const THRESHOLD: f32 = 2.9;
const SECOND_STRIDE: usize = 4;

type Block = crate::cosine::Block<SIDE>;

struct Filtered {
    waves: Block,
    /// The variance of the noise that is left in them.
    noise: f32,
}

pub(super) struct Filter {
    cosines: Cosines<SIDE>,
    /// It fades a block towards its edges.
    window: Block,
    /// The variance of the noise in each band.
    levels: Block,
    /// The power in each band of the pilot that may be the noise of its lowpass part.
    leaks: Block,
    simd: Simd,
}

impl Filter {
    /// For noise of this `spectrum`, and a pilot that has kept the lowpass part of strength `mu`.
    pub fn new(spectrum: &Array2<f32>, mu: f32, simd: Simd) -> Self {
        let leak = if spectrum.len() == 1 { LEAK } else { LEAK_IF_COLOURED };
        let spectrum = spectrum.broadcast((SIDE, SIDE)).expect("it has one band or all");
        let levels: Block = from_fn(|i| from_fn(|j| spectrum[[i, j]].max(1e-12)));
        let fade = |k: usize| 0.3 + 0.7 * (PI * (k as f32 + 0.5) / SIDE as f32).sin();
        let curvature = |k: usize| 2.0 - 2.0 * (PI * k as f32 / SIDE as f32).cos();
        let lowpass =
            |i, j| if mu > 0.0 { (1.0 + mu * (curvature(i) + curvature(j))).recip() } else { 0.0 };
        Self {
            cosines: Cosines::new(),
            window: from_fn(|i| from_fn(|j| fade(i) * fade(j))),
            leaks: from_fn(|i| from_fn(|j| leak * lowpass(i, j).powi(2) * levels[i][j])),
            levels,
            simd,
        }
    }

    /// The planes have [`SIDE`] pixels a side at least, and the result is arbitrary where they are
    /// missing. If the pilot `is_doubted`, only what a second one confirms counts.
    pub fn apply(
        &self,
        noisy: ArrayView2<'_, f32>,
        pilot: ArrayView2<'_, f32>,
        is_doubted: bool,
    ) -> Array2<f32> {
        let inner = s![MARGIN..MARGIN + noisy.nrows(), MARGIN..MARGIN + noisy.ncols()];
        let [noisy, pilot] = [noisy, pilot].map(|plane| padded(fill_missing(plane).view()));
        let second = is_doubted.then(|| {
            self.slide(
                noisy.dim(),
                SECOND_STRIDE,
                #[inline(always)]
                |corner| self.thresholded(self.cosines.forward(noisy.view(), corner)),
            )
        });
        let clean = self.slide(
            noisy.dim(),
            STRIDE,
            #[inline(always)]
            |corner| {
                let guide = self.cosines.forward(pilot.view(), corner);
                let other = match &second {
                    Some(second) => self.cosines.forward(second.view(), corner),
                    None => guide,
                };
                self.shrunk(self.cosines.forward(noisy.view(), corner), [guide, other])
            },
        );
        clean.slice_move(inner)
    }

    #[inline(always)]
    fn thresholded(&self, mut waves: Block) -> Filtered {
        let (mean, mut passed) = (std::mem::take(&mut waves[0][0]), [0.0; SIDE]);
        for (waves, levels) in waves.iter_mut().zip(&self.levels) {
            for j in 0..SIDE {
                let gain = f32::from(waves[j] * waves[j] > THRESHOLD * THRESHOLD * levels[j]);
                waves[j] *= gain;
                passed[j] += gain * levels[j];
            }
        }
        self.with_mean(waves, mean, passed)
    }

    #[inline(always)]
    fn shrunk(&self, mut waves: Block, [mut guide, other]: [Block; 2]) -> Filtered {
        let (mean, mut passed) = (waves[0][0], [0.0; SIDE]);
        guide[0][0] = 0.0;
        for i in 0..SIDE {
            for j in 0..SIDE {
                let (pilot, level) = ((guide[i][j] + other[i][j]) / 2.0, self.levels[i][j]);
                let power = larger(guide[i][j] * other[i][j] - self.leaks[i][j], 0.0);
                let (gain, kept) = (power / (power + level), power / (pilot * pilot + 1e-30));
                waves[i][j] = (1.0 - PILOT_SHARE) * gain * waves[i][j] + PILOT_SHARE * kept * pilot;
                passed[j] += gain * gain * level;
            }
        }
        self.with_mean(waves, mean, passed)
    }

    /// The `mean` of a block always passes, with its noise.
    #[inline(always)]
    fn with_mean(&self, mut waves: Block, mean: f32, passed: [f32; SIDE]) -> Filtered {
        waves[0][0] = mean;
        Filtered { waves, noise: self.levels[0][0] + passed.iter().sum::<f32>() }
    }

    /// The weighted mean of the blocks that `filtered` gives, one at every `stride`, on a plane of `size`.
    #[inline(always)]
    fn slide(
        &self,
        size: (usize, usize),
        stride: usize,
        filtered: impl Fn((usize, usize)) -> Filtered + Sync,
    ) -> Array2<f32> {
        let mut totals = [(); 2].map(|()| Array2::<f32>::zeros(size));
        let tops: Vec<usize> = (0..=size.0 - SIDE).step_by(stride).collect();
        for tops in tops.chunks(ROWS_AT_ONCE) {
            let band = |&top| {
                self.simd.vectorize(
                    #[inline(always)]
                    || self.band(top, size.1, stride, &filtered),
                )
            };
            for (top, band) in tops.iter().zip(tops.par_iter().map(band).collect::<Vec<_>>()) {
                for (total, own) in totals.iter_mut().zip(band) {
                    let mut target = total.slice_axis_mut(Axis(0), (*top..top + SIDE).into());
                    target += &own;
                }
            }
        }
        let [sums, weights] = totals;
        sums / weights
    }

    /// The weighted estimates and the weights of the row of blocks at `top`.
    #[inline(always)]
    fn band(
        &self,
        top: usize,
        columns: usize,
        stride: usize,
        filtered: &impl Fn((usize, usize)) -> Filtered,
    ) -> [Array2<f32>; 2] {
        let [mut sums, mut weights] = [(); 2].map(|()| vec![0.0; SIDE * columns]);
        for left in (0..=columns - SIDE).step_by(stride) {
            let Filtered { waves, noise } = filtered((top, left));
            let (clean, trust) = (self.cosines.inverse(&waves), noise.recip());
            for (i, (clean, window)) in clean.iter().zip(&self.window).enumerate() {
                let place = i * columns + left..i * columns + left + SIDE;
                let (sums, weights) = (&mut sums[place.clone()], &mut weights[place]);
                for j in 0..SIDE {
                    let weight = trust * window[j];
                    sums[j] += weight * clean[j];
                    weights[j] += weight;
                }
            }
        }
        [sums, weights]
            .map(|all| Array2::from_shape_vec((SIDE, columns), all).expect("sized to fit"))
    }
}

fn padded(plane: ArrayView2<'_, f32>) -> Array2<f32> {
    let mirrored = |index: usize, len: usize| {
        let index = (index + 2 * len - MARGIN) % (2 * len);
        index.min(2 * len - 1 - index)
    };
    let (rows, columns) = plane.dim();
    let [down, across] = [rows, columns].map(|len| {
        (0..(len + 2 * MARGIN).next_multiple_of(SIDE)).map(|k| mirrored(k, len)).collect::<Vec<_>>()
    });
    Array2::from_shape_fn((down.len(), across.len()), |(i, j)| plane[[down[i], across[j]]])
}
