//! Sparse coding of one image.

use std::time::Instant;

use ndarray::{ArrayView3, Axis};
use ocdl_math::{Boundary, Coder, Coding, Effort, Solution, Solver, Split, Weights, highpass};
use serde::{Deserialize, Serialize};

use crate::{Codes, Image, Model, Result, check};

/// For the image and the result, which are held beside the coder's memory.
const COPIES_PER_PIXEL: u64 = 16;

/// How to code. What is left out is the model's.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CodingOptions {
    /// The weight of the ℓ1 penalty.
    pub lambda: Option<f32>,
    /// In place of that, its share of the smallest that gives zero codes.
    pub lambda_ratio: Option<f32>,
    /// Whether no coefficient may be negative.
    pub nonnegative_codes: Option<bool>,
    /// The algorithm.
    pub solver: Solver,
    /// What lies beyond the edge.
    pub boundary: Option<Boundary>,
    /// The relative duality gap at which to stop. With no rule for stopping, it is 10⁻³.
    pub tolerance: Option<f32>,
    /// Stop sooner instead, once a cautious estimate of the relative error is below this.
    pub accuracy: Option<f32>,
    /// Stop after this many iterations instead.
    pub iterations: Option<u16>,
}

impl CodingOptions {
    /// The same with `lambda` in place of a ratio, given the `largest` λ of any use. Data that has
    /// none gets zero codes with any λ.
    pub(crate) fn with_ratio_of(mut self, largest: Option<f32>) -> Self {
        if let Some((ratio, largest)) = self.lambda_ratio.take().zip(largest) {
            self.lambda = Some(ratio * largest);
            tracing::info!("--lambda-ratio {ratio} gives --lambda {}", ratio * largest);
        }
        self
    }

    fn effort(&self) -> Result<Option<Effort>> {
        let &Self { tolerance, accuracy, iterations, .. } = self;
        check::within("--tolerance", tolerance, 1e-12..=1.0)?;
        check::within("--accuracy", accuracy, 1e-5..=1.0)?;
        check::within("--iterations", iterations, 1..=u16::MAX)?;
        let rules = [
            ("--tolerance", tolerance.map(|gap| Effort::Gap(gap.into()))),
            ("--accuracy", accuracy.map(|error| Effort::Accuracy(error.into()))),
            ("--iterations", iterations.map(|count| Effort::Iterations(count.into()))),
        ];
        check::at_most_one(&rules.map(|(flag, rule)| (flag, rule.is_some())))?;
        Ok(rules.into_iter().find_map(|(_, rule)| rule))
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
        let channels = image.raster.channels().max(shape.channels());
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
            let solution = self.solve(image, plane, coding, weights)?;
            functional += solution.functional;
            gap = solution.gap.map(|own| own.max(gap.unwrap_or(0.0)));
            codes.push(solution.code);
        }
        let (form, dictionary) = (image.form, self.dictionary.clone());
        let stored = ocdl_data::Codes {
            planes: codes,
            filters: shape.filters(),
            lowpass: low,
            encoding: form.encoding,
        };
        let codes = Codes { functional: Some(functional), gap, stored, form, dictionary };
        if codes.nonzeros() == 0 {
            image.warn("every coefficient is zero; lower --lambda, unless the image is flat");
        }
        Ok(codes)
    }

    /// Scores `image` as training would see it: in grey, if the dictionary is.
    pub(crate) fn score(&self, image: &Image, coding: Coding) -> Result<Score> {
        let high = self.split(image, self.dictionary.shape().channels())?.high;
        let started = Instant::now();
        let Solution { code, residual, functional, gap, .. } =
            self.solve(image, high.view(), coding, Weights::Uniform)?;
        let seconds = started.elapsed().as_secs_f64();
        let known = high.iter().filter(|value| !value.is_nan()).count().max(1);
        let error = residual.iter().map(|&r| f64::from(r).powi(2)).sum::<f64>() / known as f64;
        let psnr = -10.0 * error.max(1e-20).log10();
        Ok(Score { functional, nonzeros: code.coefficients().len(), psnr, gap, seconds })
    }

    /// Checks `image`, and splits it by the highpass. With one channel it is seen in grey.
    pub(crate) fn split(&self, image: &Image, channels: usize) -> Result<Split> {
        image.admit(self.dictionary.shape())?;
        Ok(highpass(image.raster.signal(channels).view(), self.highpass))
    }

    /// Refuses settings with which nothing could be encoded.
    pub fn check(&self) -> Result<()> {
        self.coding(&CodingOptions::default()).map(drop)
    }

    /// The checked settings, but for any ratio.
    pub(crate) fn coding(&self, options: &CodingOptions) -> Result<Coding> {
        let &CodingOptions { lambda, lambda_ratio, .. } = options;
        check::at_most_one(&[
            ("--lambda", lambda.is_some()),
            ("--lambda-ratio", lambda_ratio.is_some()),
        ])?;
        check::within("--lambda-ratio", lambda_ratio, check::RATIO)?;
        check::within("--highpass", Some(self.highpass), check::HIGHPASS)?;
        let mut coding = Coding::new(lambda.unwrap_or(self.lambda));
        check::within("--lambda", Some(coding.lambda), check::POSITIVE)?;
        coding.effort = options.effort()?.unwrap_or(coding.effort);
        coding.boundary = options.boundary.unwrap_or(self.boundary);
        coding.nonnegative = options.nonnegative_codes.unwrap_or(self.nonnegative_codes);
        (coding.solver, coding.simd) = (options.solver, self.simd);
        Ok(coding)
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
        let solution = self
            .stoppable(Coder::new(&self.dictionary, coding))
            .with_weights(weights)
            .solve(high)?;
        if let (Some(gap), Effort::Gap(tolerance)) = (solution.gap, coding.effort)
            && gap > tolerance
        {
            image.warn(format_args!("the duality gap stalled at {gap:.1e}, above --tolerance"));
        }
        Ok(solution)
    }
}
