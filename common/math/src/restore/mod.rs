//! Denoising and inpainting with a learned dictionary.
//!
//! Both code the highpass part with an open boundary, and average over those of the image's mirror
//! images that suit the dictionary. Both bring the data to a fixed scale first, so that scaling the
//! input just scales the result.

mod colour;
mod mirrors;
mod refit;
mod residual;
mod smoothing;
mod spikes;
#[cfg(test)]
mod tests;
mod wiener;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ndarray::{Array1, Array3, ArrayView3, Axis, azip};

use crate::signal::flat::flat_areas;
use crate::{
    Boundary, CanSpare, ChannelScales, Coder, Coding, CodingError, Dictionary, Effort, Noise, Simd,
    Split, Splitter,
};

/// λ for noise of unit variance and 32 filters. It keeps what correlates by more than about 3.4.
const DENOISING_LAMBDA: f32 = 40.0;
/// More filters fit more of the noise by chance, so λ grows with this power of their number.
const LAMBDA_GROWTH: f32 = 0.23;
/// The share of the sparse estimate in the result. The rest is the Wiener filter that it guides.
const SPARSE_SHARE: f32 = 0.3;
/// A signal is also coded with this plain λ and refitted, which has this share in the result.
const REFITTED_LAMBDA: f32 = 3.0;
const REFITTED_SHARE: f32 = 0.7;
/// λ for a highpass part of unit variance.
const INPAINTING_LAMBDA: f32 = 0.2;
/// Further rounds lower the functional, but not the error.
const PICTURE_ROUNDS: usize = 2;
const SIGNAL_ROUNDS: usize = 3;
const INPAINTING_ROUNDS: usize = 4;
/// Long filters overlap much, and so take more rounds to leave a sparse code.
const SPARSE_SIGNAL_ROUNDS: usize = 8;
/// Beside the largest value, anything smaller is rounding error.
const ROUNDING: f32 = 1e-6;
/// The coder takes no values much beyond this many σ.
const MAX_CONTRAST: f32 = 1e9;

/// A dictionary made ready for restoring images.
///
/// A grey dictionary takes each channel on its own, and a colour one is seen in grey for a grey image.
#[derive(Clone, Debug)]
pub struct Restorer {
    /// With filters of unit norm, so that λ follows from the data alone.
    dictionary: Dictionary,
    splitter: Splitter,
    scales: Option<ChannelScales>,
    simd: Simd,
    stop: Arc<AtomicBool>,
    can_spare: CanSpare,
}

impl Restorer {
    /// `splitter` is the one that the dictionary was learned with.
    pub fn new(dictionary: &Dictionary, splitter: Splitter, simd: Simd) -> Self {
        Self {
            dictionary: dictionary.clone().normalised(),
            splitter,
            scales: None,
            simd,
            stop: Arc::default(),
            can_spare: |_| true,
        }
    }

    /// The same restorer, for a dictionary that was learned on channels divided by `scales`. Images
    /// and results stay in the data's own units. Scales that do not fit the dictionary are ignored.
    #[must_use]
    pub fn with_scales(self, scales: Option<ChannelScales>) -> Self {
        Self { scales: scales.filter(|scales| scales.fit(self.dictionary.shape())), ..self }
    }

    /// The same restorer, which gives up soon after `flag` is set.
    #[must_use]
    pub fn stopped_by(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// The same restorer, whose coder is [asking](Coder::asking) `can_spare` for its memory.
    #[must_use]
    pub fn asking(self, can_spare: CanSpare) -> Self {
        Self { can_spare, ..self }
    }

    /// Removes white Gaussian noise of standard deviation `sigma`. Missing values stay missing, and
    /// flat areas, which have no noise, stay as they are.
    ///
    /// Each coefficient's penalty is divided by its squared correlation with the noisy image, which
    /// removes what is weak without shrinking what is strong. In a picture, that estimate then
    /// guides a Wiener filter, which gives back faint texture and cleans the lowpass part. In a
    /// signal, it is blended with a plain sparse code whose strong coefficients have been refitted.
    pub fn denoise(
        &self,
        image: ArrayView3<'_, f32>,
        sigma: f32,
    ) -> Result<Array3<f32>, CodingError> {
        self.remove(image, &Noise::White(vec![sigma; image.dim().2]))
    }

    /// Does that for any `noise`. Sparse counts are smoothed instead, since no filter could see a
    /// pattern in them.
    pub fn remove(
        &self,
        image: ArrayView3<'_, f32>,
        noise: &Noise,
    ) -> Result<Array3<f32>, CodingError> {
        let sigmas = match noise {
            Noise::Counts(_) => return peak(image).map(|_| smoothing::rates(image)),
            Noise::White(sigmas) if sigmas.len() == image.dim().2 => sigmas,
            Noise::White(sigmas) => return Err(CodingError::Channels(image.dim().2, sigmas.len())),
        };
        // Channels without noise stay as they are, and the others are divided by theirs.
        let mut gains = Vec::new();
        for (plane, &sigma) in image.axis_chunks_iter(Axis(2), 1).zip(sigmas) {
            let is_noisy = sigma > peak(plane)? / MAX_CONTRAST;
            gains.push(if is_noisy { f64::from(sigma).recip() } else { 0.0 });
        }
        let noisy: Vec<usize> = (0..gains.len()).filter(|&c| gains[c] > 0.0).collect();
        let mut clean = image.to_owned();
        if !noisy.is_empty() {
            let sigmas = noisy.iter().map(|&c| sigmas[c]).collect();
            let part = self.remove_white(
                &*self.suited_to(image, gains)?,
                image.select(Axis(2), &noisy).as_standard_layout().view(),
                sigmas,
            )?;
            for (&c, plane) in noisy.iter().zip(part.axis_iter(Axis(2))) {
                clean.index_axis_mut(Axis(2), c).assign(&plane);
            }
        }
        Ok(clean)
    }

    /// `dictionary` suits the channels of `image` once they are divided by their `sigmas`.
    fn remove_white(
        &self,
        dictionary: &Dictionary,
        image: ArrayView3<'_, f32>,
        sigmas: Array1<f32>,
    ) -> Result<Array3<f32>, CodingError> {
        let (mut noisy, flat) = (&image / &sigmas, flat_areas(image));
        // The cliff at the edge of a masked background would cost the pixels beside it.
        azip!((mut pixel in noisy.rows_mut(), flat in flat.rows()) if flat.iter().all(|&is| is) {
            pixel.fill(f32::NAN);
        });
        let growth = (dictionary.shape().filters as f32 / 32.0).powf(LAMBDA_GROWTH);
        let is_picture = image.dim().0.min(image.dim().1) >= wiener::SIDE;
        let rounds = if is_picture { PICTURE_ROUNDS } else { SIGNAL_ROUNDS };
        let coder = self.coder(dictionary, DENOISING_LAMBDA * growth, rounds);
        let is_colour = is_picture && colour::is_rgb(image);
        let turned = |image: Array3<f32>| if is_colour { colour::opponent(image) } else { image };

        // The filters of a colour dictionary are in RGB, and a grey one gains from the other basis.
        let is_grey = dictionary.shape().channels == 1;
        let coded = if is_grey { turned(noisy) } else { noisy };
        let Split { low, high } = self.splitter.split(coded.view());
        let noise = mirrors::mean(
            &coder,
            high.view(),
            |high| coder.solve_guided(high),
            |_, found| found.residual,
        )?;
        let mut noise = residual::plausible(noise);
        if image.dim().0 == 1 {
            let coder = self.coder(dictionary, REFITTED_LAMBDA, SPARSE_SIGNAL_ROUNDS);
            let refitted = |high: ArrayView3<'_, f32>, found| refit::residual(&coder, high, found);
            let other = mirrors::mean(&coder, high.view(), |high| coder.solve(high), refitted)?;
            noise = (1.0 - REFITTED_SHARE) * noise + REFITTED_SHARE * residual::plausible(other);
        }
        let mut parts = [coded, low + high - noise];
        if !is_grey {
            parts = parts.map(turned);
        }
        let [noisy, mut clean] = parts;
        if is_picture {
            let filtered = wiener::filter(noisy.view(), clean.view(), 1.0);
            clean = SPARSE_SHARE * clean + (1.0 - SPARSE_SHARE) * filtered;
        }
        let mut clean = turned(clean) * sigmas;
        azip!((value in &mut clean, &own in image, &is_flat in &flat) {
            *value = if is_flat { own } else { *value };
        });
        Ok(clean)
    }

    /// Fills in the missing values of `image`, and keeps the others.
    pub fn inpaint(&self, image: ArrayView3<'_, f32>) -> Result<Array3<f32>, CodingError> {
        peak(image)?;
        let scales = self.scales.as_ref().filter(|scales| scales.values().len() == image.dim().2);
        let mut known = image.to_owned();
        scales.inspect(|scales| scales.balance(&mut known));
        let mut filled = self.fill(known)?;
        scales.inspect(|scales| scales.restore(&mut filled));
        azip!((value in &mut filled, &known in image) if !known.is_nan() { *value = known });
        Ok(filled)
    }

    /// An estimate of every value from the `known` ones.
    fn fill(&self, mut known: Array3<f32>) -> Result<Array3<f32>, CodingError> {
        let dictionary = self.in_grey_for(known.view());
        let rounds = if known.dim().0 == 1 { SPARSE_SIGNAL_ROUNDS } else { INPAINTING_ROUNDS };
        let coder = self.coder(&dictionary, INPAINTING_LAMBDA, rounds);
        let mut split = self.splitter.split(known.view());
        let spikes = spikes::find(known.view(), split.high.view());
        if !spikes.is_empty() {
            spikes.into_iter().for_each(|place| known[place] = f32::NAN);
            split = self.splitter.split(known.view());
        }
        let Split { low, high } = split;
        let least = ROUNDING * peak(known.view())?;
        let scale = spread(high.view()).max(least).max(f32::MIN_POSITIVE);
        let detail = mirrors::mean(
            &coder,
            (high / scale).view(),
            |high| coder.solve(high),
            |_, found| found.code.synthesise(&dictionary),
        )?;
        Ok(low + detail * scale)
    }

    fn in_grey_for(&self, image: ArrayView3<'_, f32>) -> Cow<'_, Dictionary> {
        match (image.dim().2, self.dictionary.shape().channels) {
            (1, 3) => Cow::Owned(colour::grey_filters(&self.dictionary)),
            _ => Cow::Borrowed(&self.dictionary),
        }
    }

    /// The dictionary for `image` once its channels have been multiplied by `gains`.
    fn suited_to(
        &self,
        image: ArrayView3<'_, f32>,
        mut gains: Vec<f64>,
    ) -> Result<Cow<'_, Dictionary>, CodingError> {
        let dictionary = self.in_grey_for(image);
        match dictionary.shape().channels {
            1 => return Ok(dictionary),
            channels if channels != gains.len() => {
                return Err(CodingError::Channels(gains.len(), channels));
            }
            _ => {}
        }
        let scales = self.scales.iter().flat_map(ChannelScales::values);
        gains.iter_mut().zip(scales).for_each(|(gain, &scale)| *gain *= f64::from(scale));
        let are_equal = gains.iter().all(|&gain| gain == gains[0]);
        Ok(if are_equal { dictionary } else { Cow::Owned(dictionary.with_gains(&gains)) })
    }

    fn coder<'a>(&'a self, dictionary: &'a Dictionary, lambda: f32, rounds: usize) -> Coder<'a> {
        let (boundary, effort) = (Boundary::Open, Effort::Iterations(rounds));
        Coder::new(dictionary, Coding { boundary, effort, simd: self.simd, ..Coding::new(lambda) })
            .stopped_by(&self.stop)
            .asking(self.can_spare)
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
