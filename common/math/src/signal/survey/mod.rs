//! What a few regions say of a corpus before anything is learned.
//!
//! A [`Survey`] has their values, and tells what should go to the lowpass part. Its [`Details`] are
//! what is left, and tell the channels' units, the noise and the events. All of it is judged by order
//! statistics, so that junk does not decide. Nothing depends on the unit or the offset of the data, and
//! flat stretches are no evidence of anything.

mod channels;
mod details;
mod events;
mod hum;
mod kinds;
mod noise;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::details::{Details, Levels};
use super::flat::{self, is_flat};
use super::split::Splitter;
use crate::Shape;
use crate::dictionary::dot;
use crate::quantile::quantile;

/// The share of an excerpt's values that lies beyond each of its ends, as hot pixels do.
const BEYOND_AN_END: f64 = 0.002;
/// The share of the excerpts that do not exceed the span of the data. Junk may fill the rest.
const WITHIN_THE_SPAN: f64 = 0.8;
/// An order statistic takes about this many values of an excerpt.
const ENOUGH_VALUES: usize = 4096;
/// In a scene, the contrast between squares of three filters a side is over this share of that between
/// squares of one. It is about 1.3 in photographs, and a third where patterns stand on their own.
const SCENE: f32 = 0.55;
const LARGEST_RATIO: f32 = 1.5;
/// The excerpts together must show that in so many places.
const FEWEST_PLACES: usize = 9;
/// Hum is looked for in so many stretches of single channels.
const STRETCHES: usize = 64;

/// Where the values of a channel lie, but for a few wild ones.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ValueRange {
    /// The usual value.
    pub offset: f32,
    /// Its size in single precision, from which a large offset may have been taken first.
    pub size: f32,
    /// The distance from dark to bright within a region.
    pub span: f32,
}

/// Regions of a corpus.
#[derive(Clone, Debug)]
pub struct Survey {
    shape: Shape,
    /// None is flat.
    excerpts: Vec<Array3<f32>>,
    /// What each lacks in each channel.
    offsets: Vec<Vec<f32>>,
}

impl Survey {
    /// An empty one, for filters of `shape`.
    pub fn new(shape: Shape) -> Self {
        Self { shape, excerpts: Vec::new(), offsets: Vec::new() }
    }

    /// Adds the `values` of a region, which have the channels of the filters and room for one. They lack
    /// the `offset` of each channel.
    pub fn add(&mut self, values: Array3<f32>, offset: impl Fn(usize) -> f32) {
        if !is_flat(values.view()) {
            self.excerpts.push(values);
            self.offsets.push((0..self.shape.channels).map(offset).collect());
        }
    }

    /// Adds all regions of another survey for the same filters.
    pub fn append(&mut self, other: Self) {
        self.excerpts.extend(other.excerpts);
        self.offsets.extend(other.offsets);
    }

    /// Whether it has no region in which the data varies.
    pub fn is_flat(&self) -> bool {
        self.excerpts.is_empty()
    }

    /// That of each channel.
    pub fn ranges(&self) -> Vec<ValueRange> {
        let of_channel = |channel: usize| {
            let own = |(values, offsets): (&Array3<f32>, &Vec<f32>)| {
                let [low, middle, high] = range(values.index_axis(Axis(2), channel))?;
                Some([middle + offsets[channel], middle.abs(), high - low])
            };
            let all: Vec<_> = self.excerpts.par_iter().zip(&self.offsets).filter_map(own).collect();
            let over_all = |place: usize, share: f64| {
                let mut values: Vec<f32> = all.iter().map(|range| range[place]).collect();
                quantile(&mut values, share).unwrap_or(0.0)
            };
            ValueRange {
                offset: over_all(0, 0.5),
                size: over_all(1, 0.5),
                span: over_all(2, WITHIN_THE_SPAN),
            }
        };
        (0..self.shape.channels).map(of_channel).collect()
    }

    /// Whether they are pictures that have as much structure beyond the size of a filter as within it,
    /// as photographs do. Pictures that are too small to tell are taken for such.
    pub fn is_scene(&self) -> bool {
        let side = self.shape.height.max(self.shape.width);
        let places = FEWEST_PLACES.div_ceil(self.excerpts.len().max(1));
        let ratio = |values: &Array3<f32>| {
            let grey = values.fold_axis(Axis(2), 0.0, |sum, value| sum + value);
            let [low, _, high] = range(grey.view())?;
            let small = means(grey.mapv(|value| value.clamp(low, high) - low).view(), side);
            let ratio = contrast(&means(small.view(), 3), places)? / contrast(&small, places)?;
            ratio.is_finite().then_some(ratio.min(LARGEST_RATIO))
        };
        let ratios: Vec<f32> = self.excerpts.par_iter().filter_map(ratio).collect();
        let are_pictures = self.excerpts.iter().any(|values| values.dim().0 > 1);
        are_pictures && dot(&ratios, &ratios) >= f64::from(SCENE * SCENE) * ratios.len() as f64
    }

    /// The frequencies of any hum that `splitter` leaves in signals, in cycles for each value.
    pub fn hum(&self, splitter: &Splitter) -> Vec<f32> {
        let signals: Vec<_> = self.excerpts.iter().filter(|values| values.dim().0 == 1).collect();
        let channels = self.shape.channels;
        let count = (signals.len() * channels).min(STRETCHES);
        // Both advance, so that every part of the data and every group of channels has its turn.
        let stretch = |place: usize| {
            let channel =
                if channels <= count { place % channels } else { place * channels / count };
            let values =
                signals[place * signals.len() / count].slice(s![.., .., channel..=channel]);
            let mut high = splitter.split(values).high.into_raw_vec_and_offset().0;
            let runs = flat::runs(values.slice(s![0, .., 0]));
            runs.into_iter().for_each(|run| high[run].fill(f32::NAN));
            high
        };
        hum::find((0..count).into_par_iter().map(stretch).collect(), self.shape.width)
    }

    /// What `splitter` leaves of them to be coded.
    pub fn split(self, splitter: &Splitter) -> Details {
        Details::new(self.shape, self.excerpts, splitter)
    }
}

/// The two ends of the known `values`, and their median between those.
fn range(values: ArrayView2<'_, f32>) -> Option<[f32; 3]> {
    let mut rng = fastrand::Rng::with_seed(0);
    let (rows, columns) = values.dim();
    let mut known: Vec<f32> = match values.len() {
        ..=ENOUGH_VALUES => values.iter().copied().collect(),
        _ => {
            (0..ENOUGH_VALUES).map(|_| values[[rng.usize(..rows), rng.usize(..columns)]]).collect()
        }
    };
    known.retain(|value| !value.is_nan());
    let [low, middle, high] =
        [BEYOND_AN_END, 0.5, 1.0 - BEYOND_AN_END].map(|share| quantile(&mut known, share));
    Some([low?, middle?, high?])
}

/// Those of the known values in squares of this `side`.
fn means(values: ArrayView2<'_, f32>, side: usize) -> Array2<f32> {
    Array2::from_shape_fn((values.nrows() / side, values.ncols() / side), |(i, j)| {
        let square = values.slice(s![i * side..(i + 1) * side, j * side..(j + 1) * side]);
        let add = |(sum, count), &value: &f32| match value.is_nan() {
            true => (sum, count),
            false => (sum + value, count + 1.0),
        };
        let (sum, count) = square.fold((0.0, 0.0), add);
        sum / count
    })
}

/// The root mean square of the Laplacian, which is blind to even shading, if so many `places` have one.
fn contrast(values: &Array2<f32>, places: usize) -> Option<f32> {
    let laplacian = |w: ArrayView2<'_, f32>| {
        f64::from(4.0 * w[[1, 1]] - w[[0, 1]] - w[[2, 1]] - w[[1, 0]] - w[[1, 2]]).powi(2)
    };
    let squares = values.windows((3, 3)).into_iter().map(laplacian);
    let squares: Vec<f64> = squares.filter(|square| !square.is_nan()).collect();
    (squares.len() >= places)
        .then(|| (squares.iter().sum::<f64>() / squares.len() as f64).sqrt() as f32)
}
