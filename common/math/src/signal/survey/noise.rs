//! The noise of one excerpt: the spectrum of its quietest frames, in a cosine transform.

use ndarray::{Array2, Array3, ArrayView3, Axis, s};

use super::details::{Excerpt, norm};
use crate::Shape;
use crate::cosine::wave;
use crate::dictionary::dot;
use crate::quantile::quantile;

/// A frame has half a filter's length, so that some fit between events. These are its limits.
const FRAME_IN_SIGNALS: (usize, usize) = (16, 128);
const FRAME_IN_PICTURES: (usize, usize) = (8, 8);
/// An excerpt has at least so many frames along a side, if need be shorter ones.
const FRAMES_ACROSS: usize = 4;
/// One frame in so many is quiet. The mean of so small a share of a normal variable lies this many
/// standard deviations below that of all.
const QUIET_ONE_IN: usize = 4;
const SHORTFALL: f32 = 1.27;
/// The most frames that are transformed, of the quiet ones and of the loudest.
const MOST_QUIET: usize = 48;
const MOST_LOUD: usize = 8;
const BANDS: usize = 8;

/// Each level is a standard deviation. All are zero where there is no noise.
#[derive(Clone, Debug, Default)]
pub(super) struct Background {
    /// That of one value.
    pub level: f32,
    /// The share of its values that are independent, which is one for white noise.
    pub freedom: f32,
    /// The level of the low bands.
    pub floor: f32,
    /// What a filter sees of it that has the spectrum of the loudest frames.
    pub seen: f32,
    pub bands: Vec<f32>,
}

impl Background {
    pub fn of(excerpt: &Excerpt, shape: Shape) -> Self {
        let (rows, columns, _) = excerpt.high.dim();
        let (least, most) = if rows == 1 { FRAME_IN_SIGNALS } else { FRAME_IN_PICTURES };
        let side = |filter: usize, len: usize| {
            (filter / 2).clamp(least, most).min(len / FRAMES_ACROSS).max(1)
        };
        let size = (side(shape.height, rows), side(shape.width, columns));
        let blocks = excerpt.blocks(size);
        let whole = blocks.indexed_iter().filter(|(_, (norm, is_void))| !is_void && *norm > 0.0);
        let mut frames: Vec<_> = whole.map(|(place, block)| (block.0, place)).collect();
        if frames.len() < QUIET_ONE_IN || excerpt.has_flat_ground(shape) {
            return Self::default();
        }
        frames.sort_by(|a, b| a.0.total_cmp(&b.0));

        let (bases, quiet) =
            ([size.0, size.1].map(cosines), &frames[..frames.len() / QUIET_ONE_IN]);
        let unit = quiet[quiet.len() / 2].0;
        let powers = |(_, (i, j)): (f32, (usize, usize)), unit: Option<f32>| {
            let area = s![i * size.0..(i + 1) * size.0, j * size.1..(j + 1) * size.1, ..];
            let frame = excerpt.high.slice(area);
            transformed((&frame / unit.unwrap_or_else(|| norm(frame))).view(), &bases).pow2()
        };
        let mean = |all: Vec<Array3<f32>>| {
            all.iter().fold(Array3::<f32>::zeros(all[0].dim()), |sum, one| sum + one)
                / all.len() as f32
        };
        let some = quiet.iter().step_by(quiet.len().div_ceil(MOST_QUIET));
        let noise = mean(some.map(|&frame| powers(frame, Some(unit))).collect());
        let loudest = frames.iter().rev().take(MOST_LOUD.min(quiet.len()));
        let filter = mean(loudest.map(|&frame| powers(frame, None)).collect());

        // Frames that were chosen for being quiet have less than the usual noise.
        let independent = noise.sum().powi(2) / noise.pow2().sum();
        let kept = (1.0 - SHORTFALL * (2.0 / independent).sqrt()).max(0.4);
        let sigma = |power: f32| unit * (power / kept).sqrt();
        let bands: Vec<f32> = bands(&noise).into_iter().map(sigma).collect();
        Self {
            level: sigma(noise.sum() / noise.len() as f32),
            freedom: independent / noise.len() as f32,
            floor: quantile(&mut bands.clone(), 0.25).unwrap_or(0.0),
            seen: sigma((&noise * &filter).sum()),
            bands,
        }
    }
}

/// The orthonormal basis of the cosine transform, with a wave in each row.
fn cosines(len: usize) -> Array2<f32> {
    Array2::from_shape_fn((len, len), |(k, n)| wave(len, k, n))
}

fn transformed(frame: ArrayView3<'_, f32>, bases: &[Array2<f32>; 2]) -> Array3<f32> {
    let mut values = frame.to_owned();
    for (axis, basis) in bases.iter().enumerate().filter(|(_, basis)| basis.nrows() > 1) {
        for mut lane in values.lanes_mut(Axis(axis)) {
            let line = lane.to_vec();
            let waves = basis.as_slice().expect("it was made so").chunks_exact(line.len());
            lane.iter_mut().zip(waves).for_each(|(own, wave)| *own = dot(wave, &line) as f32);
        }
    }
    values
}

/// The mean of the `powers` in each band. A bin goes by the higher of its two frequencies.
fn bands(powers: &Array3<f32>) -> Vec<f32> {
    let (rows, columns, _) = powers.dim();
    let mut sums = vec![(0.0, 0.0); BANDS.min(rows.max(columns))];
    for ((i, j, _), power) in powers.indexed_iter() {
        let band = (i * sums.len() / rows).max(j * sums.len() / columns);
        sums[band] = (sums[band].0 + power, sums[band].1 + 1.0);
    }
    sums.into_iter().map(|(sum, count)| sum / count).collect()
}
