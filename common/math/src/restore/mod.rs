//! Denoising and inpainting with a learned dictionary.
//!
//! Both code the highpass part with an open boundary. A sparse code is a noisy estimator, and a
//! dictionary is not symmetric, so both average over the image's four mirror images. Both bring the
//! data to a fixed scale first, so that scaling the input just scales the result.

mod colour;
mod noise;
#[cfg(test)]
mod tests;
mod wiener;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ndarray::{Array3, ArrayView3, Axis, azip, s};

pub use self::noise::estimate_noise;
use crate::{Boundary, Coder, Coding, CodingError, Dictionary, Effort, Simd, Split, highpass};

/// λ for noise of unit variance and 32 filters. It keeps what correlates by more than about 3.4.
const DENOISING_LAMBDA: f32 = 40.0;
/// More filters fit more of the noise by chance, so λ grows with this power of their number.
const LAMBDA_GROWTH: f32 = 0.23;
/// The share of the sparse estimate in the result. The rest is the Wiener filter that it guides.
const SPARSE_SHARE: f32 = 0.3;
/// λ for a highpass part of unit variance.
const INPAINTING_LAMBDA: f32 = 0.2;
/// Further rounds lower the functional, but not the error.
const PICTURE_ROUNDS: usize = 2;
const SIGNAL_ROUNDS: usize = 3;
const INPAINTING_ROUNDS: usize = 4;
/// Beside the largest value, anything smaller is rounding error.
const ROUNDING: f32 = 1e-6;
/// The coder takes no values much beyond this many σ.
const MAX_CONTRAST: f32 = 1e9;
/// The direction of the rows and of the columns.
const MIRRORS: [(isize, isize); 4] = [(1, 1), (-1, -1), (1, -1), (-1, 1)];

/// A dictionary made ready for restoring images.
///
/// A grey dictionary takes each channel on its own, and a colour one is seen in grey for a grey image.
#[derive(Clone, Debug)]
pub struct Restorer {
    /// With filters of unit norm, so that λ follows from the data alone.
    dictionary: Dictionary,
    mu: f32,
    simd: Simd,
    stop: Arc<AtomicBool>,
}

impl Restorer {
    /// `mu` is the highpass setting that the dictionary was learned with.
    pub fn new(dictionary: &Dictionary, mu: f32, simd: Simd) -> Self {
        Self { dictionary: dictionary.clone().normalised(), mu, simd, stop: Arc::default() }
    }

    /// The same restorer, which gives up soon after `flag` is set.
    #[must_use]
    pub fn stopped_by(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// Removes white Gaussian noise of standard deviation `sigma`. Missing values stay missing, and
    /// flat areas, which have no noise, stay as they are.
    ///
    /// Each coefficient's penalty is divided by its squared correlation with the noisy image, which
    /// removes what is weak without shrinking what is strong. In a picture, that estimate then
    /// guides a Wiener filter, which gives back faint texture and cleans the lowpass part.
    pub fn denoise(
        &self,
        image: ArrayView3<'_, f32>,
        sigma: f32,
    ) -> Result<Array3<f32>, CodingError> {
        if sigma <= peak(image)? / MAX_CONTRAST {
            return Ok(image.to_owned());
        }
        let (dictionary, flat) = (self.suited_to(image), noise::flat_areas(image));
        let mut noisy = &image / sigma;
        // The cliff at the edge of a masked background would cost the pixels beside it.
        azip!((mut pixel in noisy.rows_mut(), flat in flat.rows()) if flat.iter().all(|&is| is) {
            pixel.fill(f32::NAN);
        });
        let growth = (dictionary.shape().filters as f32 / 32.0).powf(LAMBDA_GROWTH);
        let is_picture = image.dim().0.min(image.dim().1) >= wiener::SIDE;
        let rounds = if is_picture { PICTURE_ROUNDS } else { SIGNAL_ROUNDS };
        let coder = self.coder(&dictionary, DENOISING_LAMBDA * growth, rounds);
        let is_colour = is_picture && colour::is_rgb(image);
        let turned = |image: Array3<f32>| if is_colour { colour::opponent(image) } else { image };

        // The filters of a colour dictionary are in RGB, and a grey one gains from the other basis.
        let is_grey = dictionary.shape().channels == 1;
        let coded = if is_grey { turned(noisy) } else { noisy };
        let Split { low, high } = highpass(coded.view(), self.mu);
        let noise =
            mean_over_mirrors(&coder, high.view(), |high| Ok(coder.solve_guided(high)?.residual))?;
        let mut parts = [coded, low + high - noise::plausible(noise)];
        if !is_grey {
            parts = parts.map(turned);
        }
        let [noisy, mut clean] = parts;
        if is_picture {
            let filtered = wiener::filter(noisy.view(), clean.view(), 1.0);
            clean = SPARSE_SHARE * clean + (1.0 - SPARSE_SHARE) * filtered;
        }
        let mut clean = turned(clean) * sigma;
        azip!((value in &mut clean, &own in image, &is_flat in &flat) {
            *value = if is_flat { own } else { *value };
        });
        Ok(clean)
    }

    /// Fills in the missing values of `image`, and keeps the others.
    pub fn inpaint(&self, image: ArrayView3<'_, f32>) -> Result<Array3<f32>, CodingError> {
        let (dictionary, least) = (self.suited_to(image), ROUNDING * peak(image)?);
        let coder = self.coder(&dictionary, INPAINTING_LAMBDA, INPAINTING_ROUNDS);
        let Split { low, high } = highpass(image, self.mu);
        let scale = spread(high.view()).max(least).max(f32::MIN_POSITIVE);
        let detail = mean_over_mirrors(&coder, (high / scale).view(), |high| {
            Ok(coder.solve(high)?.code.synthesise(&dictionary))
        })?;
        let mut filled = low + detail * scale;
        azip!((value in &mut filled, &known in image) if !known.is_nan() { *value = known });
        Ok(filled)
    }

    fn suited_to(&self, image: ArrayView3<'_, f32>) -> Cow<'_, Dictionary> {
        match (image.dim().2, self.dictionary.shape().channels) {
            (1, 3) => Cow::Owned(colour::grey_filters(&self.dictionary)),
            _ => Cow::Borrowed(&self.dictionary),
        }
    }

    fn coder<'a>(&'a self, dictionary: &'a Dictionary, lambda: f32, rounds: usize) -> Coder<'a> {
        let (boundary, effort) = (Boundary::Open, Effort::Iterations(rounds));
        Coder::new(dictionary, Coding { boundary, effort, simd: self.simd, ..Coding::new(lambda) })
            .stopped_by(&self.stop)
    }
}

fn peak(image: ArrayView3<'_, f32>) -> Result<f32, CodingError> {
    let peak = image.fold(0.0, |peak, value| value.abs().max(peak));
    if peak <= 1e10 { Ok(peak) } else { Err(CodingError::NotFinite) }
}

/// The standard deviation of the known values.
fn spread(values: ArrayView3<'_, f32>) -> f32 {
    let known = || values.iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value));
    let count = known().count().max(1) as f64;
    let mean = known().sum::<f64>() / count;
    (known().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt() as f32
}

/// Applies `estimate` to each mirror image, crops its margin, mirrors it back, and averages. If the
/// `coder` is grey, it does so for each channel.
fn mean_over_mirrors(
    coder: &Coder<'_>,
    image: ArrayView3<'_, f32>,
    estimate: impl Fn(ArrayView3<'_, f32>) -> Result<Array3<f32>, CodingError>,
) -> Result<Array3<f32>, CodingError> {
    let (rows, columns, channels) = image.dim();
    let together = if coder.dictionary.shape().channels == 1 { 1 } else { channels.max(1) };
    let mut means = Array3::zeros(image.dim());
    let planes = image.axis_chunks_iter(Axis(2), together);
    for (plane, mut mean) in planes.zip(means.axis_chunks_iter_mut(Axis(2), together)) {
        for (down, across) in MIRRORS {
            let mirror = s![..;down, ..;across, ..];
            let estimate = estimate(plane.slice(mirror))?;
            mean.slice_mut(mirror)
                .scaled_add(1.0 / MIRRORS.len() as f32, &estimate.slice(s![..rows, ..columns, ..]));
        }
    }
    Ok(means)
}
