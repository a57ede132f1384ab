//! Denoising and inpainting of one image.

use ndarray::{ArrayView2, azip};
use ocdl_math::Restorer;

use crate::{Error, Image, Model, Result, check};

impl Model {
    /// Removes white Gaussian noise. `sigma` is its standard deviation where white is 1, and is
    /// estimated if it is left out.
    pub fn denoise(&self, image: &Image, sigma: Option<f32>) -> Result<Image> {
        Self::check_sigma(sigma)?;
        let restorer = self.restorer(image)?;
        let sigma = sigma.map_or_else(|| image.noise(), Ok)?;
        Ok(Image::like(image.form, restorer.denoise(image.values().view(), sigma)?))
    }

    /// Fills in the pixels that are NaN or transparent, or that `mask` marks, and keeps the others.
    pub fn inpaint(&self, image: &Image, mask: Option<ArrayView2<'_, bool>>) -> Result<Image> {
        let (restorer, mut values) = (self.restorer(image)?, image.values());
        if let Some(mask) = mask {
            let ((height, width, _), (rows, columns)) = (values.dim(), mask.dim());
            if (rows, columns) != (height, width) {
                return Err(Error::invalid(format!(
                    "--mask is {rows}x{columns}, and must be {height}x{width} like the image"
                )));
            }
            azip!((mut pixel in values.rows_mut(), &missing in mask) if missing { pixel.fill(f32::NAN) });
        }
        match values.iter().filter(|value| value.is_nan()).count() {
            0 => image.warn(
                "no pixel is missing, so the image is unchanged; --mask marks missing pixels by non-zero values",
            ),
            all if all == values.len() => {
                return Err(Error::invalid("every pixel is missing; --mask must be zero where pixels are known"));
            }
            _ => values = restorer.inpaint(values.view())?,
        }
        Ok(Image::like(image.form, values))
    }

    pub(crate) fn check_sigma(sigma: Option<f32>) -> Result<()> {
        check::within("--sigma", sigma, 0.0..=1e9)
    }

    fn restorer(&self, image: &Image) -> Result<Restorer> {
        check::within("--highpass", Some(self.highpass), check::HIGHPASS)?;
        image.admit(self.dictionary.shape())?;
        Ok(Restorer::new(&self.dictionary, self.highpass, self.simd))
    }
}
