//! Sparse coding of one image.

use std::time::Instant;

use ndarray::{ArrayView3, Axis};
use ocdl_data::flag::{ACCURACY, HIGHPASS, LAMBDA, LAMBDA_RATIO, TOLERANCE};
use ocdl_math::{Coder, Coding, Effort, Solution, Split, Weights, highpass};
use serde::Serialize;

use crate::{Codes, CodingOptions, Image, Model, Result, check};

/// For the image and the result, which are held beside the coder's memory.
const COPIES_PER_PIXEL: u64 = 16;
const PERFECT_PSNR: f64 = 200.0;

impl CodingOptions {
    /// The same with `lambda` in place of a ratio, given the `largest` λ of any use. Data that has
    /// none gets zero codes with any λ.
    pub(crate) fn with_ratio_of(mut self, largest: Option<f32>) -> Self {
        if let Some((ratio, largest)) = self.lambda_ratio.take().zip(largest) {
            self.lambda = Some(ratio * largest);
            tracing::info!("{LAMBDA_RATIO} {ratio} gives {LAMBDA} {}", ratio * largest);
        }
        self
    }
}

/// How well one image was coded.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The value of the objective.
    pub functional: f64,
    /// The number of non-zero coefficients.
    pub nonzeros: usize,
    /// That of the reconstruction, in dB. A perfect one scores 200, since JSON has no infinity.
    pub psnr: f64,
    /// A proven bound on the functional's relative distance from the optimum, if one was asked for.
    pub gap: Option<f64>,
    /// The time in the solver.
    pub seconds: f64,
}

impl Model {
    /// The codes of `image`. A grey dictionary codes each channel on its own.
    pub fn encode(&self, image: &Image, options: &CodingOptions) -> Result<Codes> {
        self.encode_weighted(image, options, Weights::Uniform)
    }

    /// Does that with `weights` on the penalty.
    pub fn encode_weighted(
        &self,
        image: &Image,
        options: &CodingOptions,
        weights: Weights<'_>,
    ) -> Result<Codes> {
        let (shape, mut coding) = (self.dictionary.shape(), self.coding(options)?);
        let channels = self.channels_of(image).max(shape.channels());
        let Split { low, high } = self.split(image, channels)?;
        let planes = || high.axis_chunks_iter(Axis(2), shape.channels());
        if options.lambda_ratio.is_some() {
            let coder = Coder::new(&self.dictionary, coding).with_weights(weights);
            let of_planes = planes().filter_map(|plane| coder.largest_useful_lambda(plane).ok());
            let largest = of_planes.filter(|&lambda| lambda > 0.0).reduce(f32::max);
            coding = self.coding(&options.with_ratio_of(largest))?;
        }
        let (mut codes, mut functional, mut gap) = (Vec::new(), 0.0, None);
        for plane in planes() {
            self.check_default_lambda(options, plane);
            let solution = self.solve(image, plane, coding, weights)?;
            functional += solution.functional;
            gap = solution.gap.map(|own| own.max(gap.unwrap_or(0.0)));
            codes.push(solution.code);
        }
        let (form, dictionary) = (image.form, self.dictionary.clone());
        let (filters, encoding) = (shape.filters(), form.encoding);
        let stored = ocdl_data::Codes { planes: codes, filters, lowpass: low, encoding };
        let (functional, channel_scales) = (Some(functional), self.channel_scales.clone());
        let codes = Codes { functional, gap, stored, form, channel_scales, dictionary };
        if codes.nonzeros() == 0 {
            let advice = format!("lower {LAMBDA}, unless the image is flat");
            tracing::warn!(name: "zero_codes", "{}every coefficient is zero; {advice}", image.prefix());
        }
        Ok(codes)
    }

    /// Scores `image` as training would see it: in grey, if the dictionary is.
    pub(crate) fn score(&self, image: &Image, options: &CodingOptions) -> Result<Score> {
        let high = self.split(image, self.dictionary.shape().channels())?.high;
        self.check_default_lambda(options, high.view());
        let (coding, started) = (self.coding(options)?, Instant::now());
        let Solution { code, mut residual, functional, gap, .. } =
            self.solve(image, high.view(), coding, Weights::Uniform)?;
        let seconds = started.elapsed().as_secs_f64();
        self.channel_scales.iter().for_each(|scales| scales.restore(&mut residual));
        let known = high.iter().filter(|value| !value.is_nan()).count().max(1);
        let error = residual.iter().map(|&r| f64::from(r).powi(2)).sum::<f64>() / known as f64;
        let psnr = if error > 0.0 { -10.0 * error.log10() } else { PERFECT_PSNR };
        Ok(Score { functional, nonzeros: code.coefficients().len(), psnr, gap, seconds })
    }

    /// Checks `image`, splits it by the highpass, and balances the high part. With one channel it is seen in grey.
    fn split(&self, image: &Image, channels: usize) -> Result<Split> {
        image.admit(self.dictionary.shape())?;
        self.check_default_highpass();
        let mut split = highpass(image.raster.signal(channels).view(), self.highpass);
        self.channel_scales.iter().for_each(|scales| scales.balance(&mut split.high));
        Ok(split)
    }

    /// Refuses settings with which nothing could be encoded.
    pub fn check(&self) -> Result<()> {
        self.coding(&CodingOptions::default()).map(drop)
    }

    /// The checked settings, but for any ratio.
    pub(crate) fn coding(&self, options: &CodingOptions) -> Result<Coding> {
        check::within(HIGHPASS, Some(self.highpass), check::HIGHPASS)?;
        options.resolve(self.with_simd(self.own_coding()))
    }

    /// About how much memory working on an image takes for each of its pixels.
    pub(crate) fn bytes_per_pixel(&self, coding: Coding) -> u64 {
        coding.bytes_per_pixel(self.dictionary.shape()) + COPIES_PER_PIXEL
    }

    fn solve(
        &self,
        image: &Image,
        high: ArrayView3<'_, f32>,
        coding: Coding,
        weights: Weights<'_>,
    ) -> Result<Solution> {
        let coder = self.equip(Coder::new(&self.dictionary, coding)).with_weights(weights);
        let solution = coder.solve(high)?;
        match (coding.effort, solution.gap, solution.estimate) {
            (Effort::Gap(asked), Some(gap), _) if gap > asked => {
                image.warn(format_args!("the duality gap stalled at {gap:.1e}, above {TOLERANCE}"));
            }
            (Effort::Gap(asked) | Effort::Accuracy(asked), _, Some(error)) if error > asked => {
                let flag = if let Effort::Gap(_) = coding.effort { TOLERANCE } else { ACCURACY };
                image.warn(format_args!("the solver gave up at an estimated error of {error:.1e}, above {flag}; the code may be further off still"));
            }
            _ => {}
        }
        Ok(solution)
    }
}
