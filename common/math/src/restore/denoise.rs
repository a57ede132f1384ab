//! Removing noise.
//!
//! The image is stabilised and turned into components with noise of unit variance. Each coefficient's
//! penalty is divided by its squared correlation with those, which removes what is weak without
//! shrinking what is strong. In a picture, that estimate then guides a Wiener filter, which gives back
//! faint texture and cleans the lowpass part. In a signal, it is blended with a plain sparse code whose
//! strong coefficients have been refitted, and what both leave is [sifted](leftover).

use std::borrow::Cow;

use ndarray::{Array1, Array2, Array3, ArrayView3, Axis, azip};

use super::{
    Restorer, SPARSE_SIGNAL_ROUNDS, filters, leftover, mirrors, peak, refit, residual, smoothing,
    wiener,
};
use crate::signal::flat::flat_areas;
use crate::signal::noise::{Gaussian, Kind, SIDE, mixed};
use crate::{CodingError, Dictionary, Noise};

/// λ for noise of unit variance and 32 filters. It keeps what correlates by more than about 3.4.
const LAMBDA: f32 = 40.0;
/// More filters fit more of the noise by chance, so λ grows with this power of their number.
const LAMBDA_GROWTH: f32 = 0.23;
/// A signal is also coded with this plain λ and refitted, which has this share in the result.
const REFITTED_LAMBDA: f32 = 3.0;
const REFITTED_SHARE: f32 = 0.7;
/// Further rounds lower the functional, but not the error.
const PICTURE_ROUNDS: usize = 2;
const SIGNAL_ROUNDS: usize = 3;
/// Chance hardly leaves a square without photons that reaches this far from its middle, or a line as large.
const WIDE: usize = 6;

impl Restorer {
    /// Removes `noise`, which is that of this `image`. Missing values stay missing, and flat areas, which
    /// have no noise, stay as they are. Sparse counts are only smoothed, since no filter could see a
    /// pattern in them.
    pub fn denoise(
        &self,
        image: ArrayView3<'_, f32>,
        noise: &Noise,
    ) -> Result<Array3<f32>, CodingError> {
        peak(image)?;
        let noise = match &noise.0 {
            Kind::Counts(_) => return Ok(smoothing::rates(image)),
            Kind::Gaussian(noise) if noise.laws.len() == image.dim().2 => noise,
            Kind::Gaussian(noise) => {
                return Err(CodingError::Channels(image.dim().2, noise.laws.len()));
            }
        };
        if noise.spectra.is_empty() {
            return Ok(image.to_owned());
        }
        let (mut clean, flat) = (noise.stabilised(image), without_noise(image, noise));
        let mut noisy = mixed(clean.view(), &noise.basis.mixing);
        // The cliff at the edge of a masked background would cost the pixels beside it.
        azip!((mut pixel in noisy.rows_mut(), flat in flat.rows()) if flat.iter().all(|&is| is) {
            pixel.fill(f32::NAN);
        });
        let dictionary = self.suited_to(noise)?;
        // Filters that were learned with one λ have learned some of the noise where that is strongest.
        let is_doubted = noise.laws.iter().any(|law| law.extremes().is_some());
        let together = dictionary.shape().channels;
        let parts = noisy.axis_chunks_iter_mut(Axis(2), together);
        for (mut part, spectra) in parts.zip(noise.spectra.chunks(together)) {
            let removed = self.noise_in(
                part.view(),
                &filters::levelled(&dictionary, spectra),
                spectra,
                is_doubted,
            )?;
            part.assign(&removed);
        }
        if image.dim().0 == 1 && noise.is_measured {
            for (line, spectrum) in noisy.lanes_mut(Axis(1)).into_iter().zip(&noise.spectra) {
                leftover::keep_noise(line, spectrum.row(0));
            }
        }
        clean -= &mixed(noisy.view(), &noise.basis.unmixing);

        for (c, law) in noise.laws.iter().enumerate() {
            let (mut clean, own) = (clean.index_axis_mut(Axis(2), c), image.index_axis(Axis(2), c));
            let has_noise = noise.basis.unmixing.row(c).iter().any(|&weight| weight != 0.0);
            law.invert(clean.view_mut(), own);
            azip!((value in clean, &own in own, &is_flat in flat.index_axis(Axis(2), c)) {
                *value = if has_noise && !is_flat { *value } else { own };
            });
        }
        Ok(clean)
    }

    /// The dictionary for the components of `noise`, or for each of them.
    fn suited_to(&self, noise: &Gaussian) -> Result<Cow<'_, Dictionary>, CodingError> {
        let (channels, unmixing) = (noise.laws.len(), &noise.basis.unmixing);
        let is_grey = unmixing.ncols() == 1 && unmixing.iter().all(|&own| own == unmixing[[0, 0]]);
        let dictionary = self.in_grey_for(if is_grey && channels == 3 { 1 } else { channels });
        match dictionary.shape().channels {
            1 => return Ok(dictionary),
            own if own != channels => return Err(CodingError::Channels(channels, own)),
            _ => {}
        }
        let scale = |c: usize| self.scales.as_ref().map_or(1.0, |scales| scales.values()[c]);
        let gains = Array1::from_shape_fn(channels, |c| {
            f64::from(scale(c)) / f64::from(noise.laws[c].usual())
        });
        Ok(Cow::Owned(filters::mixed(&dictionary, &(noise.basis.mixing.mapv(f64::from) * gains))))
    }

    /// What is taken for noise in `noisy` components, which have these `spectra`. The `dictionary` may be
    /// [doubted](wiener::Filter::apply).
    fn noise_in(
        &self,
        noisy: ArrayView3<'_, f32>,
        dictionary: &Dictionary,
        spectra: &[Array2<f32>],
        is_doubted: bool,
    ) -> Result<Array3<f32>, CodingError> {
        let (rows, columns, _) = noisy.dim();
        let growth = (dictionary.shape().filters as f32 / 32.0).powf(LAMBDA_GROWTH);
        let is_picture = rows.min(columns) >= SIDE;
        let rounds = if is_picture { PICTURE_ROUNDS } else { SIGNAL_ROUNDS };
        let coder = self.coder(dictionary, LAMBDA * growth, rounds);
        let high = self.splitter.split(noisy).high;
        let guided = |high: ArrayView3<'_, f32>| coder.solve_guided(high);
        let mut noise =
            residual::plausible(mirrors::mean(&coder, high.view(), guided, |_, found| {
                found.residual
            })?);
        if rows == 1 {
            let coder = self.coder(dictionary, REFITTED_LAMBDA, SPARSE_SIGNAL_ROUNDS);
            let refitted = |high: ArrayView3<'_, f32>, found| refit::residual(&coder, high, found);
            let other = mirrors::mean(&coder, high.view(), |high| coder.solve(high), refitted)?;
            noise = (1.0 - REFITTED_SHARE) * noise + REFITTED_SHARE * residual::plausible(other);
        }
        if is_picture {
            for ((mut noise, noisy), spectrum) in
                noise.axis_iter_mut(Axis(2)).zip(noisy.axis_iter(Axis(2))).zip(spectra)
            {
                let filter = wiener::Filter::new(spectrum, self.splitter.mu, self.simd);
                let clean = filter.apply(noisy, (&noisy - &noise).view(), is_doubted);
                noise.assign(&(&noisy - clean));
            }
        }
        Ok(noise)
    }
}

/// The flat areas of `image`. Where the noise depends on brightness, small ones arise by chance among few
/// photons, and do not count.
fn without_noise(image: ArrayView3<'_, f32>, noise: &Gaussian) -> Array3<bool> {
    let mut flat = flat_areas(image);
    let reaches = if image.dim().0 == 1 { [0, 2 * WIDE * (WIDE + 1)] } else { [WIDE, WIDE] };
    for (mut flat, law) in flat.axis_iter_mut(Axis(2)).zip(&noise.laws) {
        if law.extremes().is_some() && flat.iter().any(|&is| is) {
            let near = |mask: Array2<bool>| residual::running_means(mask.mapv(f32::from), reaches);
            let cores = near(flat.to_owned()).mapv(|share| share == 1.0);
            azip!((is_flat in &mut flat, &share in &near(cores)) *is_flat = share > 0.0);
        }
    }
    flat
}
