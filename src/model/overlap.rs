//! Restoring a long recording in pieces that overlap, and fading from each to the next.

use ndarray::{Array3, ArrayView1, ArrayView2, Axis, azip, concatenate, s};
use ocdl_data::Raster;
use ocdl_math::{Region, is_flat};
use rayon::prelude::*;

use crate::{Model, Result};

/// A piece sees so many filters beyond each end, and so many values at least.
const MARGIN: (usize, usize) = (12, 8192);
/// The noise of a recording is estimated from so many stretches, which together are as long as two
/// pieces.
const EXCERPTS: usize = 32;
/// Further ones are added until each channel varies in so many.
const OF_A_CHANNEL: usize = 4;

/// The pieces of an image. A picture or a short signal has one.
pub(super) struct Overlap {
    pub pieces: Vec<Region>,
    /// The half of it next to a cut is faded.
    margin: usize,
}

impl Model {
    pub(super) fn overlap(&self, raster: &Raster) -> Overlap {
        let (shape, pieces) =
            (self.dictionary.shape(), self.dictionary.shape().pieces(raster.size()));
        let margin = (MARGIN.0 * shape.width()).max(MARGIN.1 / shape.channels());
        let margin = margin.max(2 * self.settings.splitter(shape).margin(1));
        Overlap { margin: margin.min(pieces[0].width / 4), pieces }
    }
}

impl Overlap {
    pub fn is_whole(&self) -> bool {
        self.pieces.len() == 1
    }

    /// Stretches from all over a `raster` in so many `channels`, with a missing value after each. They show
    /// each channel where it varies, and any dropout of some channels, since both decide how all of it is treated.
    pub fn excerpts(&self, raster: &Raster, channels: usize) -> Array3<f32> {
        let (side, len) = (2 * self.pieces[0].width / EXCERPTS, raster.size().1);
        let spread =
            raster.varying_regions(side, EXCERPTS, 0).into_iter().map(|region| (region, true));
        let others = (0..len).step_by(side).filter(|_| channels > 1);
        let others = others.map(|left| {
            (Region { top: 0, left: left.min(len - side), height: 1, width: side }, false)
        });
        let (mut all, mut shown, mut has_dropout) = (Vec::new(), vec![0; channels], false);
        for (region, is_taken) in spread.chain(others) {
            let values = raster.region(region, channels);
            let is_partial = |pixel: ArrayView1<'_, f32>| {
                pixel.iter().any(|own| own.is_nan() != pixel[0].is_nan())
            };
            let is_dropout = !has_dropout
                && values.fold(false, |any, own| any | own.is_nan())
                && values.rows().into_iter().any(is_partial);
            let varies =
                |&c: &usize| shown[c] < OF_A_CHANNEL && !is_flat(values.slice(s![.., .., c..=c]));
            let new: Vec<usize> = (0..channels).filter(varies).collect();
            if is_taken || is_dropout || !new.is_empty() {
                new.into_iter().for_each(|c| shown[c] += 1);
                has_dropout |= is_dropout;
                all.push(values);
            }
        }
        let gap = Array3::from_elem((1, 1, channels), f32::NAN);
        let parts: Vec<_> = all.iter().flat_map(|own| [own.view(), gap.view()]).collect();
        concatenate(Axis(1), &parts).expect("they have one row").as_standard_layout().into_owned()
    }

    /// Joins the pieces whose cut lies in a long gap of `raster`, or of its `mask`, since they
    /// would not see its far side. Only the channels that `have_values` count.
    pub fn bridge_gaps(
        &mut self,
        raster: &Raster,
        mask: Option<ArrayView2<'_, bool>>,
        have_values: &[bool],
    ) {
        let has_values = |left: usize| {
            let region = Region { top: 0, left, height: 1, width: self.margin / 2 };
            let own = known_by_channel(raster.region(region, have_values.len()), region, mask);
            own.iter().zip(have_values).all(|(&count, &has)| count > 0 || !has)
        };
        self.pieces.dedup_by(|next, last| {
            let is_joined =
                !(has_values(next.left - self.margin) && has_values(next.left + self.margin / 2));
            last.width += if is_joined { next.width } else { 0 };
            is_joined
        });
    }

    /// All of a `raster` in so many `channels`, once `restore` has changed the values of each
    /// region.
    pub fn restored(
        &self,
        raster: &Raster,
        channels: usize,
        restore: impl Fn(&mut Array3<f32>, Region) -> Result<()> + Sync,
    ) -> Result<Array3<f32>> {
        let (len, fade) = (raster.size().1, self.margin / 2);
        let work = |piece: &Region| {
            let (left, end) = (
                piece.left.saturating_sub(self.margin),
                len.min(piece.left + piece.width + self.margin),
            );
            let region = Region { left, width: end - left, ..*piece };
            let mut values = raster.region(region, channels);
            restore(&mut values, region).map(|()| (left, values))
        };
        Model::ask_for_result((1, len, channels))?;
        let mut whole = Array3::zeros((1, len, channels));
        for few in self.pieces.chunks(rayon::current_num_threads()) {
            for (piece, result) in few.iter().zip(few.par_iter().map(work).collect::<Vec<_>>()) {
                let (left, values) = result?;
                let faded =
                    if piece.left == 0 { 0..0 } else { piece.left - fade..piece.left + fade };
                for column in faded.clone() {
                    let share = ((column - faded.start) as f32 + 0.5) / faded.len() as f32;
                    let new = values.slice(s![0, column - left, ..]);
                    azip!((old in whole.slice_mut(s![0, column, ..]), &new in new) *old += share * (new - *old));
                }
                let end = len.min(piece.left + piece.width + fade);
                whole.slice_mut(s![.., faded.end..end, ..]).assign(&values.slice(s![
                    ..,
                    faded.end - left..end - left,
                    ..
                ]));
            }
        }
        Ok(whole)
    }
}

/// How many of the `values` of a `region` are known in each channel, and are not marked by `mask`.
pub(super) fn known_by_channel(
    values: Array3<f32>,
    region: Region,
    mask: Option<ArrayView2<'_, bool>>,
) -> Vec<usize> {
    let mut counts = vec![0; values.dim().2];
    let values = values.as_standard_layout();
    let pixels = values.as_slice().expect("made standard").chunks_exact(counts.len());
    for (index, pixel) in pixels.enumerate() {
        if mask.is_none_or(|mask| !mask[[index / region.width, region.left + index % region.width]])
        {
            counts
                .iter_mut()
                .zip(pixel)
                .for_each(|(count, value)| *count += usize::from(!value.is_nan()));
        }
    }
    counts
}
