//! Sparse coding of one image.

use std::borrow::Cow;

use ndarray::{Array3, Axis};
use ocdl_data::CodedImage;
use ocdl_math::{Coder, Coding, Penalty, Region, Split, Weights};
use ocdl_settings::flag::LAMBDA;

use super::verdict::{Shortfall, Unit};
use crate::{Codes, CodingOptions, Error, Image, Model, Result};

/// Weights on both terms of a penalty. The default has none.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PenaltyWeights<'a> {
    /// What λ is multiplied by: nothing, one set for all channels, or one for each channel that a
    /// grey dictionary codes.
    pub lambda: &'a [Weights<'a>],
    /// What μ is multiplied by.
    pub mu: Weights<'a>,
}

impl<'a> PenaltyWeights<'a> {
    fn for_planes(&self, count: usize) -> Result<Vec<Weights<'a>>> {
        match *self.lambda {
            [] => Ok(vec![Weights::Uniform; count]),
            [shared] => Ok(vec![shared; count]),
            _ if self.lambda.len() == count => Ok(self.lambda.to_vec()),
            _ => Err(Error::invalid(format!(
                "the weights are for {} channels, and {count} are coded apart",
                self.lambda.len()
            ))),
        }
    }
}

impl Model {
    /// The codes of `image`. A grey dictionary codes each channel on its own.
    pub fn encode(&self, image: &Image, options: &CodingOptions) -> Result<Codes> {
        self.encode_weighted(image, options, PenaltyWeights::default())
    }

    /// Does that with `weights` on both terms, which may differ from channel to channel.
    pub fn encode_weighted(
        &self,
        image: &Image,
        options: &CodingOptions,
        weights: PenaltyWeights<'_>,
    ) -> Result<Codes> {
        if let Cow::Owned(model) = self.suited_to(image, options.needs_lambda()) {
            return model.encode_weighted(image, options, weights);
        }
        let (coder, channels) =
            (Coder::new(&self.dictionary, self.coding(options)?), self.channels_to_code(image));
        let of_planes =
            weights.for_planes(channels.div_ceil(self.dictionary.shape().channels()))?;
        let each = of_planes.iter().map(|&own| coder.with_weights(own).pieces(image.raster.size()));
        let pieces = each.min_by_key(Vec::len).unwrap_or_default();
        self.admit(image, &pieces, channels)?;
        let codes = match pieces.len() {
            2.. => self.encode_pieces(image, &pieces, options, &of_planes)?,
            _ => self.encode_whole(image, options, of_planes, weights.mu)?,
        };
        if codes.nonzeros() == 0 {
            let advice = format!("lower {LAMBDA}, unless the image is flat");
            tracing::warn!(name: "zero_codes", "{}every coefficient is zero; {advice}", image.name.prefix());
        }
        Ok(codes)
    }

    /// With these `weights` for each plane, and those on the second term.
    fn encode_whole(
        &self,
        image: &Image,
        options: &CodingOptions,
        weights: Vec<Weights<'_>>,
        mu_weights: Weights<'_>,
    ) -> Result<Codes> {
        let (shape, mut coding) = (self.dictionary.shape(), self.coding(options)?);
        let values = image.raster.signal(self.channels_to_code(image));
        let original = image.original.without(values.dim().2, || values.clone());
        let missing = values.iter().any(|v| v.is_nan()).then(|| values.mapv(f32::is_nan));
        let Split { low, high } = self.split(values);
        Unit::of(self, &high).check(self, &image.name, options);
        let planes = high.axis_chunks_iter(Axis(2), shape.channels());
        let planes: Vec<_> = planes.zip(weights.iter().copied()).collect();
        if options.lambda_ratio.is_some() {
            let largest = self.largest_in(
                &image.raster,
                &[Region::whole(image.raster.size())],
                coding,
                &weights,
            );
            coding = self.coding(&options.with_ratio_of(largest))?;
        }
        let coder = self.equip(Coder::new(&self.dictionary, coding)).with_mu_weights(mu_weights);
        let (mut codes, mut functional, mut gap) = (Vec::new(), 0.0, None);
        // Planes that need not be coded together hold their residuals one at a time.
        let together = if coding.penalty == Penalty::Joint { planes.len() } else { 1 };
        for planes in planes.chunks(together) {
            let solutions = coder.solve_planes(planes)?;
            Shortfall::from(&solutions[0]).warn(&image.name, coding.effort);
            for solution in solutions {
                functional += solution.functional;
                gap = solution.gap.map(|own| own.max(gap.unwrap_or(0.0)));
                codes.push(solution.code);
            }
        }
        let stored = CodedImage {
            planes: codes,
            filters: shape.filters(),
            lowpass: low,
            missing,
            original,
            channel_scales: self.settings.channel_scales.clone(),
            dictionary: Some(CodedImage::checksum(&self.dictionary)),
        };
        Ok(Codes { functional: Some(functional), gap, stored })
    }

    /// The smallest λ that gives `image` zero codes, unless all do.
    pub(crate) fn largest_useful_lambda(
        &self,
        image: &Image,
        options: &CodingOptions,
    ) -> Result<Option<f32>> {
        let (coding, channels) = (self.coding(options)?, self.channels_to_code(image));
        let pieces = Coder::new(&self.dictionary, coding).pieces(image.raster.size());
        self.admit(image, &pieces, channels)?;
        let weights = vec![Weights::Uniform; channels / self.dictionary.shape().channels()];
        Ok(self.largest_in(&image.raster, &pieces, coding, &weights))
    }

    /// A dictionary in colour sees a grey image in colour.
    fn channels_to_code(&self, image: &Image) -> usize {
        self.channels_of(image).max(self.dictionary.shape().channels())
    }

    /// Checks `image`, which is to be coded in these `pieces` with so many `channels`.
    pub(super) fn admit(&self, image: &Image, pieces: &[Region], channels: usize) -> Result<()> {
        image.admit(self.dictionary.shape(), self.settings.assumes_white())?;
        Self::ask_to_split(pieces, channels)
    }

    /// Splits `values` by the highpass, and balances the high part.
    pub(super) fn split(&self, values: Array3<f32>) -> Split {
        let mut split = self.settings.splitter(self.dictionary.shape()).split(values.view());
        self.settings.balance(&mut split.high);
        split
    }

    /// Refuses settings with which nothing could be encoded.
    pub fn check(&self) -> Result<()> {
        self.coding(&CodingOptions::default()).map(drop)
    }

    /// The checked settings, but for any ratio.
    pub(crate) fn coding(&self, options: &CodingOptions) -> Result<Coding> {
        let coding = options.resolve(self.with_simd(self.settings.coding))?;
        self.settings.check(self.dictionary.shape())?;
        Ok(coding)
    }
}
