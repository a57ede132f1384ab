//! The highpass parts of a survey, and the levels that λ is set among.

use ndarray::{Array2, Array3, ArrayView3, Axis, Zip, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::channels::{self, Blocks};
use super::events::{self, Event};
use super::kinds;
use super::noise::Background;
use crate::quantile::{median, quantile};
use crate::signal::flat::flat_areas;
use crate::signal::split::Splitter;
use crate::{ChannelScales, Coder, Dictionary, Shape};

/// Noise is taken at the level that this share of the excerpts does not exceed, so that it holds in the
/// loud files too. Junk may fill the rest.
const LOUD_FILES: f64 = 0.8;
/// The share of a scene's blocks that are fainter than its strong edges.
const BELOW_THE_EDGES: f64 = 0.99;
/// A block holds more than noise if its energy is this many times that of the noise.
const ABOVE_NOISE: f32 = 2.0;
/// A block is an outlier if its norm is this many times the median of those. The contrast within
/// pictures ranges far more widely than the events of a signal do.
const FENCE_IN_SIGNALS: f32 = 4.0;
const FENCE_IN_PICTURES: f32 = 16.0;

/// One region.
#[derive(Clone, Debug)]
pub(super) struct Excerpt {
    /// Its highpass part, which is zero where it is missing.
    pub high: Array3<f32>,
    /// The pixels that are missing, or that lie in an area which is flat in every channel.
    pub is_void: Array2<bool>,
}

impl Excerpt {
    /// The norm of each block of this `size`, and whether it has a void pixel.
    pub fn blocks(&self, size: (usize, usize)) -> Array2<(f32, bool)> {
        let blocks = self.high.exact_chunks((size.0, size.1, self.high.dim().2));
        let norms = Zip::from(blocks).map_collect(norm).remove_axis(Axis(2));
        let voids = Zip::from(self.is_void.exact_chunks(size));
        voids.and(&norms).map_collect(|void, &norm| (norm, void.iter().any(|&is| is)))
    }

    /// Whether what varies in it is mostly shorter than a filter, and stands on a flat ground. Such
    /// data has no noise. Otherwise what is flat is a gap.
    pub fn has_flat_ground(&self, shape: Shape) -> bool {
        let size = (shape.height, shape.width);
        let whole = self.is_void.exact_chunks(size).into_iter().filter(|b| b.iter().all(|is| !is));
        2 * whole.count() * size.0 * size.1 < self.is_void.iter().filter(|&&is| !is).count()
    }
}

pub(super) fn norm(values: ArrayView3<'_, f32>) -> f32 {
    values.fold(0.0, |sum, &value| sum + f64::from(value).powi(2)).sqrt() as f32
}

/// The sizes of things in the highpass part, each as a filter of unit norm would see it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Levels {
    /// The standard deviation of the white noise that is there at least.
    pub floor: f32,
    /// That of the noise through a filter which has the spectrum of the loudest places.
    pub noise: f32,
    /// That of white noise at the level of each of some even bands, from the lowest frequencies up.
    pub spectrum: Vec<f32>,
    /// The norm of a window that the filters will have to explain, with its noise.
    pub window: f32,
    /// How many events stand out from the noise.
    pub events: usize,
    /// The norm of a usual one, or of the faintest kind if that is less, without the noise.
    pub event: Option<f32>,
    /// How many kinds of them recur.
    pub kinds: usize,
}

/// The highpass parts of the regions of a [`Survey`](super::Survey).
#[derive(Clone, Debug)]
pub struct Details {
    shape: Shape,
    excerpts: Vec<Excerpt>,
    /// Those of each excerpt, by channel. There are none for one channel.
    blocks: Vec<Vec<Blocks>>,
}

impl Details {
    pub(super) fn new(shape: Shape, values: Vec<Array3<f32>>, splitter: &Splitter) -> Self {
        let split = |values: Array3<f32>| {
            let mut high = splitter.split(values.view()).high;
            let mut flat = flat_areas(values.view());
            Zip::from(&mut high).and(&mut flat).for_each(|value, is_flat| {
                if value.is_nan() {
                    (*value, *is_flat) = (0.0, true);
                }
            });
            let blocks = channels::blocks(&high, &values, shape);
            let is_void = flat.fold_axis(Axis(2), true, |all, is_flat| all & is_flat);
            (Excerpt { high, is_void }, blocks)
        };
        let (excerpts, blocks) = values.into_par_iter().map(split).unzip();
        Self { shape, excerpts, blocks }
    }

    /// The scales that bring every channel to the level of the middle one.
    pub fn scales_for_each_channel(&self) -> ChannelScales {
        channels::for_each(&self.blocks, self.shape.channels)
    }

    /// The scales that bring channels of plainly different units to one level, if there are such.
    pub fn scales_for_units(&self) -> Option<ChannelScales> {
        channels::for_units(&self.blocks, self.shape.channels)
    }

    /// Balances them. They must have a channel for each of `scales`.
    pub fn balance(&mut self, scales: &ChannelScales) {
        self.excerpts.iter_mut().for_each(|excerpt| scales.balance(&mut excerpt.high));
    }

    /// Those of a scene, whose window is one of its strong edges. It has no events.
    pub fn levels_of_scene(&self) -> Levels {
        let size = (self.shape.height, self.shape.width);
        let norms = self.excerpts.par_iter().map(|excerpt| {
            let mut norms: Vec<f32> = excerpt.blocks(size).iter().map(|block| block.0).collect();
            quantile(&mut norms, BELOW_THE_EDGES).unwrap_or(0.0)
        });
        let window = quantile(&mut norms.collect::<Vec<_>>(), LOUD_FILES).unwrap_or(0.0);
        Levels { window, ..levels_of(&self.backgrounds()) }
    }

    /// Those of anything else. The kinds of event that recur take the places of the first filters of
    /// `start`, with the commonest first.
    pub fn levels(&self, start: Option<&mut Dictionary>) -> Levels {
        let (shape, backgrounds) = (self.shape, self.backgrounds());
        let find = |(index, (excerpt, background))| events::find(index, excerpt, background, shape);
        let pairs = self.excerpts.par_iter().zip(&backgrounds).enumerate();
        let events: Vec<Event> = pairs.flat_map_iter(find).collect();
        let kinds = kinds::find(&events, &self.excerpts, shape);
        if let Some(start) = start {
            let pairs = kinds.iter().zip(0..shape.filters);
            pairs.for_each(|(kind, m)| start.filter_mut(m).copy_from_slice(&kind.filter));
        }

        let usual = |of: fn(&Event) -> f32| median(&mut events.iter().map(of).collect::<Vec<_>>());
        let sizes = usual(|event| event.size).into_iter().chain(kinds.iter().map(|kind| kind.size));
        let window = usual(|event| event.norm).or_else(|| {
            let blocks = self.excerpts.iter().flat_map(|e| e.blocks((shape.height, shape.width)));
            let mut norms: Vec<f32> = blocks.map(|b| b.0).filter(|&norm| norm > 0.0).collect();
            quantile(&mut norms, LOUD_FILES)
        });
        Levels {
            window: window.unwrap_or(0.0),
            events: events.len(),
            event: sizes.reduce(f32::min),
            kinds: kinds.len(),
            ..levels_of(&backgrounds)
        }
    }

    fn backgrounds(&self) -> Vec<Background> {
        self.excerpts.par_iter().map(|excerpt| Background::of(excerpt, self.shape)).collect()
    }

    /// The smallest λ at which `coder` gives zero codes, unless all regions are flat.
    pub fn largest_lambda(&self, coder: &Coder<'_>) -> Option<f32> {
        largest(self.excerpts.par_iter().map(|e| coder.largest_useful_lambda(e.high.view()).ok()))
    }

    /// The same, where blocks that are far louder than the others do not count.
    pub fn largest_lambda_but_for_outliers(
        &self,
        coder: &Coder<'_>,
        levels: &Levels,
    ) -> Option<f32> {
        let Shape { height, width, .. } = self.shape;
        let blocks: Vec<_> = self.excerpts.iter().map(|e| e.blocks((height, width))).collect();
        let least = (ABOVE_NOISE * self.shape.taps() as f32).sqrt() * levels.floor;
        let norms = blocks.iter().flatten().map(|block| block.0);
        let mut active: Vec<f32> = norms.filter(|&norm| norm > least).collect();
        let factor = if height == 1 { FENCE_IN_SIGNALS } else { FENCE_IN_PICTURES };
        let fence = median(&mut active).map_or(f32::MAX, |norm| factor * norm);
        let of_excerpt = |(excerpt, blocks): (&Excerpt, &Array2<(f32, bool)>)| {
            let (mut rest, (rows, columns, _)) = (excerpt.high.clone(), excerpt.high.dim());
            // An outlier's edge may lie in the next block, and what is no whole block has no norm.
            rest.slice_mut(s![rows - rows % height.., .., ..]).fill(0.0);
            rest.slice_mut(s![.., columns - columns % width.., ..]).fill(0.0);
            let near = |block: usize, size: usize, len: usize| {
                block.saturating_sub(1) * size..len.min((block + 2) * size)
            };
            for ((i, j), _) in blocks.indexed_iter().filter(|(_, block)| block.0 > fence) {
                rest.slice_mut(s![near(i, height, rows), near(j, width, columns), ..]).fill(0.0);
            }
            coder.largest_useful_lambda(rest.view()).ok()
        };
        largest(self.excerpts.par_iter().zip(&blocks).map(of_excerpt))
            .or_else(|| self.largest_lambda(coder))
    }
}

fn largest(lambdas: impl ParallelIterator<Item = Option<f32>>) -> Option<f32> {
    lambdas.flatten().filter(|&lambda| lambda > 0.0).reduce_with(f32::max)
}

/// Those of the noise alone.
fn levels_of(backgrounds: &[Background]) -> Levels {
    let in_loud_files = |level: &dyn Fn(&Background) -> Option<f32>| {
        quantile(&mut backgrounds.iter().filter_map(level).collect::<Vec<_>>(), LOUD_FILES)
    };
    let band = |band: usize| in_loud_files(&|own| own.bands.get(band).copied());
    Levels {
        floor: in_loud_files(&|own| Some(own.floor)).unwrap_or(0.0),
        noise: in_loud_files(&|own| Some(own.seen)).unwrap_or(0.0),
        spectrum: (0..).map_while(band).collect(),
        ..Levels::default()
    }
}
