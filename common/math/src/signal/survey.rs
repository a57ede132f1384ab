//! What a few regions say of a corpus before anything is learned: the scale of each channel, and a λ.
//!
//! All of it is judged on disjoint blocks of a filter's size, by order statistics, so that junk does
//! not decide. Nothing depends on the unit or the offset of the data.

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis, s};
use rayon::prelude::*;

use super::noise::floor_of;
use crate::quantile::{median, quantile};
use crate::{ChannelScales, Coder, Shape};

/// A block holds more than noise if its energy is this many times that of the noise.
const ABOVE_NOISE: f32 = 2.0;
/// A block is an outlier if its norm is this many times the median of those. The contrast within
/// pictures ranges far more widely than the events of a signal do.
const FENCE_IN_SIGNALS: f32 = 4.0;
const FENCE_IN_PICTURES: f32 = 16.0;
/// A channel's scale is the level that this share of its blocks does not exceed.
const SCALE_QUANTILE: f64 = 0.75;

/// Regions of a corpus, and the levels of their channels.
#[derive(Clone, Debug)]
pub struct Survey {
    shape: Shape,
    /// Highpassed. None is flat.
    signals: Vec<Array3<f32>>,
    /// For each channel, the root mean square of each block in which the data varies.
    levels: Vec<Vec<f32>>,
    /// The largest magnitude of each region before the highpass.
    magnitudes: Vec<f32>,
}

impl Survey {
    /// An empty one, for filters of `shape`.
    pub fn new(shape: Shape) -> Self {
        let levels = vec![Vec::new(); shape.channels];
        Self { shape, signals: Vec::new(), levels, magnitudes: Vec::new() }
    }

    /// Adds a region: its `values`, and their `high` part. Both have the channels of the filters.
    pub fn add(&mut self, values: ArrayView3<'_, f32>, high: Array3<f32>) {
        let size = (self.shape.height, self.shape.width);
        let planes = values.axis_iter(Axis(2)).zip(high.axis_iter(Axis(2)));
        for ((values, high), levels) in planes.zip(&mut self.levels) {
            let blocks = values.exact_chunks(size).into_iter().zip(high.exact_chunks(size));
            levels.extend(blocks.filter(|(values, _)| varies(*values)).map(|(_, high)| rms(high)));
        }
        self.magnitudes.push(values.fold(0.0, |peak, value| value.abs().max(peak)));
        if !is_flat(values) {
            self.signals.push(high);
        }
    }

    /// Adds all regions of another survey for the same filters.
    pub fn append(&mut self, other: Self) {
        self.levels.iter_mut().zip(other.levels).for_each(|(own, more)| own.extend(more));
        self.signals.extend(other.signals);
        self.magnitudes.extend(other.magnitudes);
    }

    /// Whether it has no region in which the data varies.
    pub fn is_flat(&self) -> bool {
        self.signals.is_empty()
    }

    /// The largest magnitude in a typical region before the highpass, if there is a region.
    pub fn magnitude(&self) -> Option<f32> {
        median(&mut self.magnitudes.clone())
    }

    /// The typical size of each channel's highpass part where that channel varies, if it ever does.
    pub fn levels(&self) -> Vec<Option<f32>> {
        let level = |levels: &Vec<f32>| quantile(&mut levels.clone(), SCALE_QUANTILE);
        self.levels.iter().map(|levels| level(levels).filter(|&level| level > 0.0)).collect()
    }

    /// Each channel's share of the energy, but for outliers.
    pub fn energy_shares(&self) -> Vec<f64> {
        let energy = |(level, blocks): (Option<f32>, &Vec<f32>)| {
            f64::from(level.unwrap_or(0.0)).powi(2) * blocks.len() as f64
        };
        let energies: Vec<f64> = self.levels().into_iter().zip(&self.levels).map(energy).collect();
        let total = energies.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        energies.iter().map(|energy| energy / total).collect()
    }

    /// The scales that bring all channels to the level of the middle one.
    pub fn channel_scales(&self) -> ChannelScales {
        let levels = self.levels();
        let middle = median(&mut levels.iter().flatten().copied().collect::<Vec<_>>());
        let scale = |level: &Option<f32>| level.zip(middle).map_or(1.0, |(own, of)| own / of);
        let scales: Vec<f32> = levels.iter().map(|level| scale(level).clamp(1e-30, 1e30)).collect();
        scales.try_into().expect("one within range for each channel")
    }

    /// Balances its signals, which must have a channel for each of `scales`.
    pub fn balance(&mut self, scales: &ChannelScales) {
        self.signals.iter_mut().for_each(|signal| scales.balance(signal));
    }

    /// The standard deviation of white noise in a typical region, over all channels.
    pub fn noise(&self) -> f32 {
        let mut floors: Vec<f32> =
            self.signals.par_iter().filter_map(|s| floor_of(s.view())).collect();
        median(&mut floors).unwrap_or(0.0)
    }

    /// The smallest λ at which `coder` gives zero codes, unless all regions are flat.
    pub fn largest_lambda(&self, coder: &Coder<'_>) -> Option<f32> {
        largest(
            self.signals.par_iter().map(|signal| coder.largest_useful_lambda(signal.view()).ok()),
        )
    }

    /// The same, where blocks that are far louder than the others do not count.
    pub fn largest_lambda_but_for_outliers(&self, coder: &Coder<'_>) -> Option<f32> {
        let Shape { height, width, .. } = self.shape;
        let levels: Vec<_> = self.signals.iter().map(|signal| self.block_levels(signal)).collect();
        let least = ABOVE_NOISE.sqrt() * self.noise();
        let mut active: Vec<f32> =
            levels.iter().flatten().copied().filter(|&l| l > least).collect();
        let factor = if height == 1 { FENCE_IN_SIGNALS } else { FENCE_IN_PICTURES };
        let fence = median(&mut active).map_or(f32::MAX, |level| factor * level);
        let of_signal = |(signal, levels): (&Array3<f32>, &Array2<f32>)| {
            let (mut rest, (rows, columns, _)) = (signal.clone(), signal.dim());
            // An outlier's edge may lie in the next block.
            let near = |block: usize, size: usize, len: usize| {
                block.saturating_sub(1) * size..len.min((block + 2) * size)
            };
            for ((i, j), _) in levels.indexed_iter().filter(|(_, level)| **level > fence) {
                rest.slice_mut(s![near(i, height, rows), near(j, width, columns), ..]).fill(0.0);
            }
            coder.largest_useful_lambda(rest.view()).ok()
        };
        largest(self.signals.par_iter().zip(&levels).map(of_signal))
            .or_else(|| self.largest_lambda(coder))
    }

    /// The root mean square of each block, over all channels. Those at the far edges may be smaller.
    fn block_levels(&self, signal: &Array3<f32>) -> Array2<f32> {
        let (Shape { height, width, .. }, (rows, columns, _)) = (self.shape, signal.dim());
        let mut sums = Array2::<f64>::zeros((rows.div_ceil(height), columns.div_ceil(width)));
        for (band, mut sums) in signal.axis_chunks_iter(Axis(0), height).zip(sums.rows_mut()) {
            for (block, sum) in band.axis_chunks_iter(Axis(1), width).zip(&mut sums) {
                *sum = block.fold(0.0, |sum, &value| sum + square(value));
            }
        }
        sums.mapv(|sum| (sum / self.shape.taps() as f64).sqrt() as f32)
    }
}

fn largest(lambdas: impl ParallelIterator<Item = Option<f32>>) -> Option<f32> {
    lambdas.flatten().filter(|&lambda| lambda > 0.0).reduce_with(f32::max)
}

/// Whether each channel of `image` has one value wherever it is known.
pub fn is_flat(image: ArrayView3<'_, f32>) -> bool {
    !image.axis_iter(Axis(2)).any(varies)
}

/// Whether two known values differ.
fn varies(values: ArrayView2<'_, f32>) -> bool {
    let mut known = values.iter().filter(|value| !value.is_nan());
    known.next().is_some_and(|first| known.any(|value| value != first))
}

/// Zero for a missing value.
fn square(value: f32) -> f64 {
    if value.is_nan() { 0.0 } else { f64::from(value).powi(2) }
}

fn rms(values: ArrayView2<'_, f32>) -> f32 {
    let known = values.iter().filter(|value| !value.is_nan()).count().max(1);
    (values.fold(0.0, |sum, &value| sum + square(value)) / known as f64).sqrt() as f32
}

#[cfg(test)]
mod tests {
    use ndarray::arr1;

    use super::*;
    use crate::testing::{gaussian, planted_code};
    use crate::{Coding, Dictionary};

    fn survey_of(signal: &Array3<f32>, shape: Shape) -> Survey {
        let mut survey = Survey::new(shape);
        survey.add(signal.view(), signal.clone());
        survey
    }

    #[test]
    fn a_burst_does_not_raise_lambda_and_rare_events_are_no_outliers() {
        let dictionary = Dictionary::random(Shape::new(2, 1, 32, 1).unwrap(), 0);
        let (coder, shape) = (Coder::new(&dictionary, Coding::default()), dictionary.shape());
        for events in [100, 8] {
            let mut signal = planted_code((1, 20_000), 2, events, 0).synthesise(&dictionary);
            signal += &(gaussian(signal.dim(), 0) * 0.01);
            let clean = survey_of(&signal, shape).largest_lambda(&coder).unwrap();
            signal.slice_mut(s![.., 900..1000, ..]).assign(&(gaussian((1, 100, 1), 1) * 10.0));
            let dirty = survey_of(&signal, shape);
            assert!(dirty.largest_lambda(&coder).unwrap() > 5.0 * clean);
            assert_eq!(dirty.largest_lambda_but_for_outliers(&coder), Some(clean));
        }
    }

    #[test]
    fn channel_scales_follow_the_units_whatever_else_a_channel_holds() {
        let units = [1e-13, 1.0, 50.0];
        let mut signal = gaussian((1, 8000, 3), 0) * arr1(&units);
        signal[[0, 77, 0]] = -9999.0;
        signal.slice_mut(s![.., ..3000, 2]).fill(f32::NAN);
        let survey = survey_of(&signal, Shape::new(1, 1, 32, 3).unwrap());
        let scales = survey.channel_scales();
        assert!(
            scales.values().iter().zip(units).all(|(own, unit)| (own / unit - 1.0).abs() < 0.05)
        );
        assert!(survey.energy_shares()[2] > 0.999);
    }
}
