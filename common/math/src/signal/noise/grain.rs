//! The mean and the fine detail of small blocks of one channel.

use ndarray::{Array1, Array2, ArrayView2, ArrayView3, Axis, s};

use super::blocks::{self, Mark};
use crate::cosine::{Cosines, wave};
use crate::quantile::{median, quantile, ranked};

const SIDE: usize = 8;
/// The length of a block of a signal.
const LENGTH: usize = SIDE * SIDE;
const MOST_IN_A_PICTURE: usize = 8192;
const MOST_IN_A_SIGNAL: usize = 2048;
/// So many blocks make the dark end, and the bright one.
const END: usize = 24;
/// Fine detail lies beyond this share of the highest frequency along an axis.
const FINE: f32 = 0.55;
/// It is white if its coarsest third is within this factor of its finest.
const WHITE: f32 = 2.0;
/// Real noise scatters by this much more than chance, in the logarithm of a block's energy.
const SLACK: f32 = 0.2;

/// A block, or a crowd of them.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub mean: f64,
    /// That of its fine detail.
    pub energy: f64,
}

pub(super) struct Grain {
    /// By rising mean.
    pub blocks: Vec<Point>,
    /// The standard deviation of the logarithm of the energy of noise.
    pub spread: f32,
    /// Whether the spectrum of the fine detail is level.
    pub is_white: bool,
    /// The standard deviation within an even block of the dark end or of the bright, whichever is more.
    pub unevenness: f64,
}

/// A row for each block.
struct Moments {
    means: Array1<f32>,
    variances: Array1<f32>,
    /// Those of the fine waves, from coarse to fine.
    powers: Array2<f32>,
}

impl Grain {
    /// That of `plane`, which is in standard layout, unless it has too few usable blocks.
    pub fn of(plane: ArrayView2<'_, f32>, marks: ArrayView3<'_, Mark>) -> Option<Self> {
        let Moments { means, variances, powers } = if plane.nrows() == 1 {
            Moments::of_signal(plane, marks)
        } else {
            Moments::of_picture(plane, marks)
        };
        if means.len() < 2 * END {
            return None;
        }
        let energies = |powers: ArrayView2<'_, f32>| {
            powers.map_axis(Axis(1), |own| own.mean().unwrap_or(0.0).max(1e-20))
        };
        let all = energies(powers.view());
        let middle = median(&mut all.to_vec())?;
        let shape = all.mapv(|own| if own <= middle { own.recip() } else { 0.0 }).dot(&powers);
        let third = shape.len() / 3;
        let is_white =
            shape.slice(s![..third]).sum() < WHITE * shape.slice(s![shape.len() - third..]).sum();
        // White noise shows as well in the finest third, where thin lines and dots do not.
        let first = if is_white { shape.len() - third } else { 0 };
        let (shape, energies) = (shape.slice(s![first..]), energies(powers.slice(s![.., first..])));
        let spread = SLACK.hypot((2.0 * shape.dot(&shape)).sqrt() / shape.sum());

        let order = ranked(means.view());
        let even = |end: &[usize]| quantile(&mut variances.select(Axis(0), end).to_vec(), 0.25);
        let unevenness = even(&order[..END])?.max(even(&order[order.len() - END..])?).sqrt().into();
        let point =
            |block: usize| Point { mean: means[block].into(), energy: energies[block].into() };
        let blocks = order.into_iter().map(point).collect();
        spread.is_finite().then_some(Self { blocks, spread, is_white, unevenness })
    }
}

impl Moments {
    fn of_signal(plane: ArrayView2<'_, f32>, marks: ArrayView3<'_, Mark>) -> Self {
        let first = (FINE * LENGTH as f32) as usize;
        let waves =
            Array2::from_shape_fn((LENGTH, LENGTH - first), |(i, k)| wave(LENGTH, first + k, i));
        let corners = blocks::corners(marks, (1, LENGTH), MOST_IN_A_SIGNAL);
        let mut values =
            Array2::from_shape_fn((corners.len(), LENGTH), |(k, i)| plane[[0, corners[k].1 + i]]);
        let means = values.sum_axis(Axis(1)) / LENGTH as f32;
        values -= &means.view().insert_axis(Axis(1));
        let variances = values.pow2().sum_axis(Axis(1)) / LENGTH as f32;
        Self { means, variances, powers: values.dot(&waves).pow2() }
    }

    fn of_picture(plane: ArrayView2<'_, f32>, marks: ArrayView3<'_, Mark>) -> Self {
        let frequency = |wave: &usize| (wave / SIDE).pow(2) + (wave % SIDE).pow(2);
        let is_fine = |wave: &usize| frequency(wave) as f32 >= FINE * FINE * LENGTH as f32;
        let mut fine: Vec<usize> = (0..LENGTH).filter(is_fine).collect();
        fine.sort_by_key(frequency);
        let (cosines, corners) =
            (Cosines::<SIDE>::new(), blocks::corners(marks, (SIDE, SIDE), MOST_IN_A_PICTURE));
        let spectra = cosines.of_blocks(plane, &corners);
        let powers = spectra.pow2();
        Self {
            means: &spectra.column(0) / SIDE as f32,
            variances: powers.slice(s![.., 1..]).sum_axis(Axis(1)) / LENGTH as f32,
            powers: Array2::from_shape_fn((corners.len(), fine.len()), |(k, wave)| {
                powers[[k, fine[wave]]]
            }),
        }
    }
}
