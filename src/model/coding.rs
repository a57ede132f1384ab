//! Sparse coding of one image.

use std::borrow::Cow;
use std::time::Instant;

use ndarray::{Array3, ArrayView3, Axis};
use ocdl_data::CodedImage;
use ocdl_math::{Coder, Coding, Effort, Penalty, Solution, Split, Weights};
use ocdl_settings::flag::{ACCURACY, HIGHPASS, LAMBDA, LAMBDA_RATIO, TOLERANCE};
use serde::Serialize;

use crate::{Codes, CodingOptions, Error, Image, Model, Result};

/// For the image and the result, which are held beside the coder's memory.
const COPIES_PER_PIXEL: u64 = 16;
/// Data that suit a λ have few values that are so many times as large.
const DWARFING: f32 = 30.0;
const PERFECT_PSNR: f64 = 200.0;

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
        let (shape, mut coding) = (self.dictionary.shape(), self.coding(options)?);
        let values = self.values_of(image, self.channels_to_code(image))?;
        let (original, has_gaps) =
            (image.original.without(values.view()), values.iter().any(|v| v.is_nan()));
        let missing = has_gaps.then(|| values.mapv(f32::is_nan));
        let Split { low, high } = self.split(values);
        self.check_unit(image, options, &high);
        let planes = high.axis_chunks_iter(Axis(2), shape.channels());
        let planes: Vec<_> = planes.clone().zip(weights.for_planes(planes.len())?).collect();
        if options.lambda_ratio.is_some() {
            let largest = self.largest_of(&planes, coding);
            coding = self.coding(&options.with_ratio_of(largest))?;
        }
        let coder = self.equip(Coder::new(&self.dictionary, coding)).with_mu_weights(weights.mu);
        let (mut codes, mut functional, mut gap) = (Vec::new(), 0.0, None);
        // Planes that need not be coded together hold their residuals one at a time.
        let together = if coding.penalty == Penalty::Joint { planes.len() } else { 1 };
        for planes in planes.chunks(together) {
            let solutions = coder.solve_planes(planes)?;
            warn_if_short(image, coding.effort, &solutions[0]);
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
        let codes = Codes { functional: Some(functional), gap, stored };
        if codes.nonzeros() == 0 {
            let advice = format!("lower {LAMBDA}, unless the image is flat");
            tracing::warn!(name: "zero_codes", "{}every coefficient is zero; {advice}", image.prefix());
        }
        Ok(codes)
    }

    /// The smallest λ that gives `image` zero codes, unless all do.
    pub(crate) fn largest_useful_lambda(
        &self,
        image: &Image,
        options: &CodingOptions,
    ) -> Result<Option<f32>> {
        let high = self.split(self.values_of(image, self.channels_to_code(image))?).high;
        let planes = high.axis_chunks_iter(Axis(2), self.dictionary.shape().channels());
        let planes: Vec<_> = planes.map(|plane| (plane, Weights::Uniform)).collect();
        Ok(self.largest_of(&planes, self.coding(options)?))
    }

    fn largest_of(
        &self,
        planes: &[(ArrayView3<'_, f32>, Weights<'_>)],
        coding: Coding,
    ) -> Option<f32> {
        let coder = Coder::new(&self.dictionary, coding);
        let of_plane = |&(plane, own)| coder.with_weights(own).largest_useful_lambda(plane).ok();
        planes.iter().filter_map(of_plane).filter(|&lambda| lambda > 0.0).reduce(f32::max)
    }

    /// Scores `image` as training would see it: in grey, if the dictionary is.
    pub(crate) fn score(&self, image: &Image, options: &CodingOptions) -> Result<Score> {
        let high = self.split(self.values_of(image, self.dictionary.shape().channels())?).high;
        self.check_unit(image, options, &high);
        let (coding, started) = (self.coding(options)?, Instant::now());
        let solution = self.equip(Coder::new(&self.dictionary, coding)).solve(high.view())?;
        warn_if_short(image, coding.effort, &solution);
        let Solution { code, mut residual, functional, gap, .. } = solution;
        let seconds = started.elapsed().as_secs_f64();
        self.settings.channel_scales.iter().for_each(|scales| scales.restore(&mut residual));
        let known = high.iter().filter(|value| !value.is_nan()).count().max(1);
        let error = residual.iter().map(|&r| f64::from(r).powi(2)).sum::<f64>() / known as f64;
        let psnr = if error > 0.0 { -10.0 * error.log10() } else { PERFECT_PSNR };
        Ok(Score { functional, nonzeros: code.coefficients().len(), psnr, gap, seconds })
    }

    /// A dictionary in colour sees a grey image in colour.
    fn channels_to_code(&self, image: &Image) -> usize {
        self.channels_of(image).max(self.dictionary.shape().channels())
    }

    /// Checks `image`, and gives so many of its `channels`. With one it is seen in grey.
    fn values_of(&self, image: &Image, channels: usize) -> Result<Array3<f32>> {
        image.admit(self.dictionary.shape(), self.settings.assumes_white())?;
        Self::ask_to_split(image, channels)?;
        Ok(image.raster.signal(channels))
    }

    /// Splits `values` by the highpass, and balances the high part.
    fn split(&self, values: Array3<f32>) -> Split {
        let mut split = self.settings.splitter(self.dictionary.shape()).split(values.view());
        self.settings.balance(&mut split.high);
        split
    }

    /// Warns if the model's λ is next to nothing beside the `high` part of `image`. Where it is that of
    /// photographs, the image has a note on its scale instead.
    fn check_unit(&self, image: &Image, options: &CodingOptions, high: &Array3<f32>) {
        let lambda = self.settings.coding.lambda;
        let dwarfing = || high.iter().filter(|value| value.abs() > DWARFING * lambda).count();
        if options.needs_lambda() && !self.settings.assumes_white() && 2 * dwarfing() > high.len() {
            image.warn(format_args!(
                "the values dwarf the model's {LAMBDA} of {lambda}, as if they had another unit than its \
                 own data; convert them, or pass {LAMBDA_RATIO} 0.05"
            ));
        }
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

    /// About how much memory working on an image takes for each of its pixels.
    pub(crate) fn bytes_per_pixel(&self, coding: Coding) -> u64 {
        coding.bytes_per_pixel(self.dictionary.shape()) + COPIES_PER_PIXEL
    }
}

/// Warns unless `solution` is as good as `effort` asked.
fn warn_if_short(image: &Image, effort: Effort, solution: &Solution) {
    if solution.violation.is_some() {
        image.warn(format_args!(
            "the code may be inexact, since nearly all of the data is something that no filter fits, \
             such as an offset; take that out first, as {HIGHPASS} does"
        ));
    }
    match (effort, solution.gap, solution.estimate) {
        (Effort::Gap(asked), Some(gap), _) if gap > asked => {
            image.warn(format_args!("the duality gap stalled at {gap:.1e}, above {TOLERANCE}"));
        }
        (Effort::Gap(asked) | Effort::Accuracy(asked), _, Some(error)) if error > asked => {
            let flag = if let Effort::Gap(_) = effort { TOLERANCE } else { ACCURACY };
            image.warn(format_args!("the solver gave up at an estimated error of {error:.1e}, above {flag}; the code may be further off still"));
        }
        _ => {}
    }
}
