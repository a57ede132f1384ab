//! Denoising and inpainting with a learned dictionary.
//!
//! Both code the highpass part with an open boundary. A sparse code is a noisy estimator, and a
//! dictionary is not symmetric, so both average over the image's four mirror images.

use ndarray::{Array3, ArrayView3, Axis, azip, s};

use crate::{Boundary, Coder, Coding, CodingError, Dictionary, Effort, Simd, Split, highpass};

/// λ as a multiple of σ³, which keeps what correlates by more than about 3.1 σ.
const DENOISING_PENALTY: f32 = 30.0;
const INPAINTING_LAMBDA: f32 = 0.0125;
/// Further rounds lower the functional, but not the error.
const DENOISING_ROUNDS: usize = 3;
const INPAINTING_ROUNDS: usize = 4;
/// The direction of the rows and of the columns.
const MIRRORS: [(isize, isize); 4] = [(1, 1), (-1, -1), (1, -1), (-1, 1)];

/// Estimates the standard deviation of white Gaussian noise, from the median response to fourth
/// differences along both axes, where pictures have little energy. Returns `None` if the image has
/// no five known values in a line.
pub fn estimate_noise(image: ArrayView3<'_, f32>) -> Option<f32> {
    const DIFFERENCE: [f32; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
    const MEDIAN_OF_UNIT_NOISE: f32 = 0.674_489_8;
    let norm = DIFFERENCE.iter().map(|k| k * k).sum::<f32>().sqrt();
    let long = [Axis(0), Axis(1)].into_iter().filter(|&axis| image.len_of(axis) >= 5);
    let mut response = None;
    for axis in long {
        let source: ArrayView3<'_, f32> =
            response.as_ref().map_or(image.view(), |r: &Array3<f32>| r.view());
        let shifted = |k: usize| source.slice_axis(axis, (k..source.len_of(axis) - 4 + k).into());
        let mut sum = Array3::zeros(shifted(0).dim());
        (0..5).for_each(|k| sum.scaled_add(DIFFERENCE[k] / norm, &shifted(k)));
        response = Some(sum);
    }
    let mut sizes: Vec<f32> = response?.iter().filter(|v| !v.is_nan()).map(|v| v.abs()).collect();
    let middle = sizes.len().checked_sub(1)? / 2;
    Some(*sizes.select_nth_unstable_by(middle, f32::total_cmp).1 / MEDIAN_OF_UNIT_NOISE)
}

/// A dictionary made ready for restoring images.
#[derive(Clone, Debug)]
pub struct Restorer {
    /// With filters of unit norm, so that λ follows from the noise alone.
    dictionary: Dictionary,
    mu: f32,
    simd: Simd,
}

impl Restorer {
    /// `mu` is the highpass setting that the dictionary was learned with.
    pub fn new(dictionary: &Dictionary, mu: f32, simd: Simd) -> Self {
        Self { dictionary: dictionary.clone().normalised(), mu, simd }
    }

    /// Removes white Gaussian noise of standard deviation `sigma`. Missing values stay missing.
    ///
    /// Each coefficient's penalty is divided by its squared correlation with the noisy image, which
    /// removes what is weak without shrinking what is strong.
    pub fn denoise(
        &self,
        image: ArrayView3<'_, f32>,
        sigma: f32,
    ) -> Result<Array3<f32>, CodingError> {
        if sigma < 1e-5 {
            return Ok(image.to_owned());
        }
        let coder = self.coder(DENOISING_PENALTY * sigma.powi(3), DENOISING_ROUNDS);
        let noise = mean_over_mirrors(highpass(image, self.mu).high.view(), |high| {
            Ok(coder.solve_guided(high)?.residual)
        })?;
        Ok(&image - &noise)
    }

    /// Fills in the missing values of `image`, and keeps the others.
    pub fn inpaint(&self, image: ArrayView3<'_, f32>) -> Result<Array3<f32>, CodingError> {
        let coder = self.coder(INPAINTING_LAMBDA, INPAINTING_ROUNDS);
        let Split { low, high } = highpass(image, self.mu);
        let mut filled = low
            + mean_over_mirrors(high.view(), |high| {
                Ok(coder.solve(high)?.code.synthesise(&self.dictionary))
            })?;
        azip!((value in &mut filled, &known in image) if !known.is_nan() { *value = known });
        Ok(filled)
    }

    fn coder(&self, lambda: f32, rounds: usize) -> Coder<'_> {
        let (boundary, effort) = (Boundary::Open, Effort::Iterations(rounds));
        Coder::new(
            &self.dictionary,
            Coding { boundary, effort, simd: self.simd, ..Coding::new(lambda) },
        )
    }
}

/// Applies `estimate` to each mirror image, crops its margin, mirrors it back, and averages.
fn mean_over_mirrors(
    image: ArrayView3<'_, f32>,
    estimate: impl Fn(ArrayView3<'_, f32>) -> Result<Array3<f32>, CodingError> + Sync,
) -> Result<Array3<f32>, CodingError> {
    let (rows, columns, _) = image.dim();
    let mut mean = Array3::zeros(image.dim());
    for (down, across) in MIRRORS {
        let mirror = s![..;down, ..;across, ..];
        let estimate = estimate(image.slice(mirror))?;
        mean.slice_mut(mirror)
            .scaled_add(1.0 / MIRRORS.len() as f32, &estimate.slice(s![..rows, ..columns, ..]));
    }
    Ok(mean)
}
