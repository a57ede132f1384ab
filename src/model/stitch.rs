//! Coding a long recording in pieces.

use ndarray::{Array3, Axis, s};
use ocdl_data::{CodedImage, Raster};
use ocdl_math::{
    Coder, Coding, Coefficient, Region, SparseCode, Split, Stitched, Stitcher, Weights,
};
use rayon::prelude::*;

use super::verdict::{Shortfall, Unit};
use crate::{Codes, CodingOptions, Image, Model, Result};

/// The work so far on one recording. It has a plane for each channel, if a grey dictionary codes
/// several.
pub(crate) struct Stitching {
    planes: Vec<Stitcher>,
    pub(super) unit: Unit,
}

/// What some pieces give: their lowpass parts, and each plane's coefficients that are final.
type Given = (Vec<Array3<f32>>, Vec<Vec<Coefficient>>);

impl Stitching {
    pub fn new(len: usize, planes: usize) -> Self {
        Self { planes: (0..planes).map(|_| Stitcher::new(len)).collect(), unit: Unit::default() }
    }

    /// Takes the next `pieces`, which lie in `raster` with the values around them.
    pub(super) fn push(
        &mut self,
        model: &Model,
        coders: &[Coder<'_>],
        raster: &Raster,
        pieces: &[Region],
    ) -> Result<Given> {
        let channels = model.dictionary.shape().channels();
        let split = |&piece: &Region| {
            let Split { low, high } = model.split_piece(raster, piece, coders.len() * channels);
            (low, high)
        };
        let (lows, mut highs): (Vec<_>, Vec<_>) = pieces.par_iter().map(split).unzip();
        highs.iter().for_each(|high| self.unit.add(model, high));
        let code = |(index, (stitcher, coder)): (usize, (&mut Stitcher, &Coder<'_>))| {
            let own = |high: &Array3<f32>| {
                high.select(Axis(2), &[index]).as_standard_layout().into_owned()
            };
            let signals = if coders.len() == 1 {
                std::mem::take(&mut highs)
            } else {
                highs.iter().map(own).collect()
            };
            stitcher.push(coder, signals)
        };
        Ok((
            lows,
            self.planes.iter_mut().zip(coders).enumerate().map(code).collect::<Result<_, _>>()?,
        ))
    }

    /// The last coefficients of each plane, and what is known of its code.
    pub(super) fn finish(self, coders: &[Coder<'_>]) -> Result<Vec<(Vec<Coefficient>, Stitched)>> {
        self.planes
            .into_iter()
            .zip(coders)
            .map(|(stitcher, coder)| Ok(stitcher.finish(coder)?))
            .collect()
    }
}

impl Model {
    /// The codes of a long `image` from its `pieces`, with these `weights` for each plane.
    pub(super) fn encode_pieces(
        &self,
        image: &Image,
        pieces: &[Region],
        options: &CodingOptions,
        weights: &[Weights<'_>],
    ) -> Result<Codes> {
        let (shape, raster, mut coding) =
            (self.dictionary.shape(), &image.raster, self.coding(options)?);
        let size = (1, raster.size().1, weights.len() * shape.channels());
        Self::ask_for_result(size)?;
        if options.lambda_ratio.is_some() {
            coding = self
                .coding(&options.with_ratio_of(self.largest_in(raster, pieces, coding, weights)))?;
        }
        let coder = self.equip(Coder::new(&self.dictionary, coding));
        let coders: Vec<_> = weights.iter().map(|&own| coder.with_weights(own)).collect();
        let (mut work, mut all) =
            (Stitching::new(size.1, coders.len()), vec![Vec::new(); coders.len()]);
        let (mut lowpass, mut missing) = (Array3::zeros(size), None);
        for few in pieces.chunks(rayon::current_num_threads()) {
            let (lows, coefficients) = work.push(self, &coders, raster, few)?;
            all.iter_mut().zip(coefficients).for_each(|(all, own)| all.extend(own));
            for (&piece, low) in few.iter().zip(lows) {
                let part = s![.., piece.left..piece.left + piece.width, ..];
                lowpass.slice_mut(part).assign(&low);
                let gaps = raster.region(piece, size.2).mapv(f32::is_nan);
                if gaps.iter().any(|&is| is) {
                    missing
                        .get_or_insert_with(|| Array3::from_elem(size, false))
                        .slice_mut(part)
                        .assign(&gaps);
                }
            }
        }
        work.unit.check(self, &image.name, options);
        let (mut planes, mut functional, mut gap) = (Vec::new(), 0.0, None);
        for (mut own, (rest, stitched)) in all.into_iter().zip(work.finish(&coders)?) {
            Shortfall::from(&stitched).warn(&image.name, coding.effort);
            functional += stitched.functional;
            gap = stitched.gap.map(|own| own.max(gap.unwrap_or(0.0)));
            own.extend(rest);
            planes.push(SparseCode::new(stitched.grid, own).expect("they lie on their grid"));
        }
        let stored = CodedImage {
            planes,
            filters: shape.filters(),
            lowpass,
            missing,
            original: image.original.without(size.2, || raster.signal(size.2)),
            channel_scales: self.settings.channel_scales.clone(),
            dictionary: Some(CodedImage::checksum(&self.dictionary)),
        };
        Ok(Codes { functional: Some(functional), gap, stored })
    }

    /// The smallest λ that gives zero codes in all `pieces` of a `raster`, unless any does. Each
    /// plane has its own `weights`.
    pub(super) fn largest_in(
        &self,
        raster: &Raster,
        pieces: &[Region],
        coding: Coding,
        weights: &[Weights<'_>],
    ) -> Option<f32> {
        let (shape, len) = (self.dictionary.shape(), raster.size().1);
        let of_piece = |&piece: &Region| {
            let width = (piece.width + shape.width() - 1).min(len - piece.left);
            let high = self
                .split_piece(raster, Region { width, ..piece }, weights.len() * shape.channels())
                .high;
            let planes =
                high.axis_chunks_iter(Axis(2), shape.channels()).zip(weights.iter().copied());
            let largest = if pieces.len() > 1 {
                Coder::largest_lambda_inside
            } else {
                Coder::largest_useful_lambda
            };
            let coder = self.equip(Coder::new(&self.dictionary, coding));
            let each =
                planes.filter_map(|(plane, own)| largest(&coder.with_weights(own), plane).ok());
            each.filter(|&lambda| lambda > 0.0).reduce(f32::max)
        };
        pieces.iter().filter_map(of_piece).reduce(f32::max)
    }

    /// Splits a `piece` of a `raster` in so many `channels`, and balances the high part.
    fn split_piece(&self, raster: &Raster, piece: Region, channels: usize) -> Split {
        let mut split =
            raster.split(piece, channels, &self.settings.splitter(self.dictionary.shape()));
        self.settings.balance(&mut split.high);
        split
    }
}
