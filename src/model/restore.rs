//! Denoising and inpainting of one image.

use ndarray::{Array3, ArrayView2, ArrayView3, Axis, azip};
use ocdl_data::flag::{HIGHPASS, MASK, SIGMA};
use ocdl_math::{Noise, Restorer, is_flat};

use crate::{Error, Image, Model, Result, check};

impl Model {
    /// Removes white Gaussian noise. `sigma` is its standard deviation where white is 1. Left out, the
    /// noise is estimated for each channel, and it is an error if no estimate can be trusted.
    pub fn denoise(&self, image: &Image, sigma: Option<f32>) -> Result<Image> {
        self.denoise_telling(image, sigma, |_| {})
    }

    /// Does that, and calls `tell` with each estimate.
    pub(crate) fn denoise_telling(
        &self,
        image: &Image,
        sigma: Option<f32>,
        tell: impl Fn(&Noise),
    ) -> Result<Image> {
        Self::check_sigma(sigma)?;
        let restorer = self.restorer(image)?;
        let denoise = |part: ArrayView3<'_, f32>| {
            if let Some(sigma) = sigma {
                return Ok(restorer.denoise(part, sigma)?);
            }
            let noise = Noise::of(part)
                .map_err(|why| Error::of_option(SIGMA, format!("{why}; pass {SIGMA}")))?;
            tell(&noise);
            if noise.sigma() == 0.0 && !is_flat(part) {
                image.warn(format_args!(
                    "no noise was found, so none is removed; if there is some, pass {SIGMA}"
                ));
            }
            Ok(restorer.remove(part, &noise)?)
        };
        Ok(Image::like(
            image.form,
            self.by_parts(image, image.raster.signal(self.channels_of(image)), denoise)?,
        ))
    }

    /// Fills in the pixels that are NaN or transparent, or that `mask` marks, and keeps the others.
    pub fn inpaint(&self, image: &Image, mask: Option<ArrayView2<'_, bool>>) -> Result<Image> {
        let restorer = self.restorer(image)?;
        let mut values = image.raster.signal(self.channels_of(image));
        if let Some(mask) = mask {
            let ((height, width, _), (rows, columns)) = (values.dim(), mask.dim());
            if (rows, columns) != (height, width) {
                let misfit =
                    format!("is {rows}x{columns}, and must be {height}x{width} like the image");
                return Err(Error::of_option(MASK, format!("{MASK} {misfit}")));
            }
            azip!((mut pixel in values.rows_mut(), &missing in mask) if missing { pixel.fill(f32::NAN) });
        }
        match values.iter().filter(|value| value.is_nan()).count() {
            0 => image.warn(
                format!("no pixel is missing, so the image is unchanged; {MASK} marks missing pixels by non-zero values"),
            ),
            all if all == values.len() => {
                return Err(Error::of_option(MASK, format!("every pixel is missing; {MASK} must be zero where pixels are known")));
            }
            _ => values = self.by_parts(image, values, |part| Ok(restorer.inpaint(part)?))?,
        }
        Ok(Image::like(image.form, values))
    }

    pub(crate) fn check_sigma(sigma: Option<f32>) -> Result<()> {
        check::within(SIGMA, sigma, 0.0..=1e9)
    }

    /// Bands may each have their own scale and noise, so a grey dictionary restores them apart.
    fn by_parts(
        &self,
        image: &Image,
        mut values: Array3<f32>,
        restore: impl Fn(ArrayView3<'_, f32>) -> Result<Array3<f32>>,
    ) -> Result<Array3<f32>> {
        let are_apart = image.raster.has_bands() && self.dictionary.shape().channels() == 1;
        let together = if are_apart { 1 } else { values.dim().2 };
        for mut part in values.axis_chunks_iter_mut(Axis(2), together) {
            let restored = restore(part.view())?;
            part.assign(&restored);
        }
        Ok(values)
    }

    fn restorer(&self, image: &Image) -> Result<Restorer> {
        check::within(HIGHPASS, Some(self.highpass), check::HIGHPASS)?;
        image.admit(self.dictionary.shape())?;
        self.check_default_highpass();
        let restorer = Restorer::new(&self.dictionary, self.highpass, self.simd);
        Ok(restorer.with_scales(self.channel_scales.clone()).stopped_by(self.stop.clone()))
    }
}
