//! Estimating the noise of an image or a signal. No estimate depends on the data's unit or offset.
//!
//! Real noise grows with brightness, is shared between channels, and is coloured. So it is described
//! in three steps: a [`Law`] makes the variance of each channel constant, a [`Basis`] turns the channels
//! into components with independent noises, and each of those has a spectrum.

mod blocks;
mod brightness;
mod channels;
mod counts;
mod differences;
mod estimate;
mod grain;
mod law;
mod pictures;
mod signals;
mod summary;
#[cfg(test)]
mod tests;
mod texture;

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, ArrayView3, Axis};

use self::channels::Basis;
pub(crate) use self::channels::mixed;
use self::law::Law;
pub(crate) use self::pictures::SIDE;
pub use self::summary::NoiseSummary;

/// The coder takes no values much beyond this many σ.
const MAX_CONTRAST: f32 = 1e9;

/// The noise of an image.
#[derive(Clone, Debug, PartialEq)]
pub struct Noise(pub(crate) Kind);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    Gaussian(Gaussian),
    /// That of counts so sparse that most are zero, with this standard deviation on average.
    Counts(f32),
}

/// Noise that is about normal once it is stabilised.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Gaussian {
    /// That of each channel.
    pub laws: Vec<Law>,
    /// From the stabilised channels to components with noise of unit variance. Whatever lies outside
    /// those has none.
    pub basis: Basis,
    /// The variance of each component in even bands along each axis, from zero to the highest
    /// frequency. White noise has one band.
    pub spectra: Vec<Array2<f32>>,
    /// Whether those were measured. A level that a user gives may be that of noise of any colour.
    pub is_measured: bool,
}

/// Why no estimate of the noise can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum NoiseError {
    /// There are no five known values in a line.
    #[error("too few pixels to estimate the noise")]
    TooFewValues,
    /// The signal never pauses, and its spectrum has no level floor. White noise is no larger than this.
    #[error(
        "the noise cannot be told from the signal, which never pauses and whose spectrum shows no level floor; it is at most {0:.2e}"
    )]
    NoFloor(f32),
}

impl Noise {
    /// Estimates it from `image` alone.
    pub fn of(image: ArrayView3<'_, f32>) -> Result<Self, NoiseError> {
        Ok(Self(match counts::sigma(image) {
            Some(sigma) => Kind::Counts(sigma),
            None => Kind::Gaussian(estimate::gaussian(image)?),
        }))
    }

    /// White noise of standard deviation `sigma` in each channel of `image`. Channels that are all the
    /// same have the same noise.
    pub fn white(image: ArrayView3<'_, f32>, sigma: f32) -> Self {
        let (rows, columns, channels) = image.dim();
        let is_rgb =
            channels == 3 && rows.min(columns) >= SIDE && channels::are_missing_together(image);
        let basis = match (channels > 1 && channels::are_equal(image), is_rgb) {
            (true, _) => Basis::shared(channels),
            (_, true) => Basis::opponent(),
            _ => Basis::identity(channels),
        };
        let (law, variance) =
            if sigma > 0.0 { (Law::constant(sigma), 1.0) } else { (Law::constant(1.0), 0.0) };
        let spectra = vec![white(variance); basis.mixing.nrows()];
        let measured = Gaussian::new(image, vec![law; channels], basis, spectra);
        Self(Kind::Gaussian(Gaussian { is_measured: false, ..measured }))
    }
}

impl Gaussian {
    /// Brings each component to unit variance, and leaves out those with next to no noise.
    fn new(
        image: ArrayView3<'_, f32>,
        laws: Vec<Law>,
        basis: Basis,
        spectra: Vec<Array2<f32>>,
    ) -> Self {
        let peak = |(plane, law): (ArrayView2<'_, f32>, &Law)| {
            plane.fold(0.0, |peak, v| v.abs().max(peak)) / law.usual()
        };
        let peaks: Array1<f32> = image.axis_iter(Axis(2)).zip(&laws).map(peak).collect();
        let sigma = |(spectrum, weights): (&Array2<f32>, ArrayView1<'_, f32>)| {
            let (sigma, peak) = (spectrum.mean().unwrap_or(0.0).sqrt(), weights.abs().dot(&peaks));
            if sigma > peak / MAX_CONTRAST { sigma } else { 0.0 }
        };
        let sigmas: Vec<f32> = spectra.iter().zip(basis.mixing.rows()).map(sigma).collect();
        let kept = spectra.into_iter().zip(&sigmas).filter(|(_, sigma)| **sigma > 0.0);
        let spectra = kept.map(|(spectrum, sigma)| spectrum / sigma.powi(2)).collect();
        Self { laws, basis: basis.divided_by(&sigmas), spectra, is_measured: true }
    }

    /// `image`, with the variance of each channel's noise made constant.
    pub fn stabilised(&self, image: ArrayView3<'_, f32>) -> Array3<f32> {
        let mut stabilised = image.as_standard_layout().into_owned();
        self.laws
            .iter()
            .zip(stabilised.axis_iter_mut(Axis(2)))
            .for_each(|(law, plane)| law.stabilise(plane));
        stabilised
    }
}

/// The spectrum of white noise.
fn white(variance: f32) -> Array2<f32> {
    Array2::from_elem((1, 1), variance)
}
