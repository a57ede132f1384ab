//! Denoising and inpainting of one image.

use ndarray::{Array3, ArrayView2, ArrayView3, Axis, azip, concatenate};
use ocdl_math::{Noise, Restorer, is_flat};
use ocdl_settings::flag::{MASK, SIGMA};

use super::sigma::{self, Room};
use crate::{Error, Image, Model, Result};

impl Model {
    /// Removes white Gaussian noise. `sigma` is its standard deviation where white is 1. Left out, the
    /// noise is estimated for each channel, and it is an error if no estimate can be trusted. So is a
    /// level that the values cannot hold.
    pub fn denoise(&self, image: &Image, sigma: Option<f32>) -> Result<Image> {
        sigma::check_range(sigma)?;
        if let Some((sigma, room)) = sigma.and_then(|sigma| Some((sigma, Room::of(image)?))) {
            room.check(sigma)?;
        }
        self.denoise_telling(image, sigma, |_| {})
    }

    /// Does that for a `sigma` that has been checked, and calls `tell` with each estimate.
    pub(crate) fn denoise_telling(
        &self,
        image: &Image,
        sigma: Option<f32>,
        tell: impl Fn(&Noise),
    ) -> Result<Image> {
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
        self.by_parts(image, self.all_bands(image), denoise)
    }

    /// Fills in the pixels that are NaN or transparent, or that `mask` marks, and keeps the others.
    pub fn inpaint(&self, image: &Image, mask: Option<ArrayView2<'_, bool>>) -> Result<Image> {
        let restorer = self.restorer(image)?;
        let mut values = self.all_bands(image);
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
            _ => {}
        }
        self.by_parts(image, values, |part| match part.iter().any(|value| value.is_nan()) {
            true => Ok(restorer.inpaint(part)?),
            false => Ok(part.to_owned()),
        })
    }

    /// The channels of `image`, and then any further bands that its file has.
    fn all_bands(&self, image: &Image) -> Array3<f32> {
        let channels = image.raster.signal(self.channels_of(image));
        match image.original.bands_beyond(channels.dim().2) {
            further if further.is_empty() => channels,
            further => concatenate![Axis(2), channels, further].as_standard_layout().into_owned(),
        }
    }

    /// The image with all its bands restored. Those may each have their own scale and noise, so they are
    /// restored apart unless they share the filters' channels.
    fn by_parts(
        &self,
        image: &Image,
        mut bands: Array3<f32>,
        restore: impl Fn(ArrayView3<'_, f32>) -> Result<Array3<f32>>,
    ) -> Result<Image> {
        let are_apart = image.raster.has_bands() && self.dictionary.shape().channels() == 1;
        let channels = self.channels_of(image);
        let (mut own, mut further) = bands.view_mut().split_at(Axis(2), channels);
        let parts = own.axis_chunks_iter_mut(Axis(2), if are_apart { 1 } else { channels });
        for mut part in parts.chain(further.axis_chunks_iter_mut(Axis(2), 1)) {
            let restored = restore(part.view())?;
            part.assign(&restored);
        }
        if further.is_empty() {
            return Ok(Image::like(image.original.clone(), bands));
        }
        Ok(Image::like(image.original.with_bands_beyond(channels, further.view()), own.to_owned()))
    }

    fn restorer(&self, image: &Image) -> Result<Restorer> {
        self.settings.check(self.dictionary.shape())?;
        image.admit(self.dictionary.shape(), false)?;
        self.ask_to_restore(image)?;
        let settings = &self.suited_to(image, false).settings;
        let restorer =
            Restorer::new(&self.dictionary, settings.splitter(self.dictionary.shape()), self.simd)
                .asking(ocdl_platform::can_spare);
        Ok(restorer.with_scales(settings.channel_scales.clone()).stopped_by(self.stop.clone()))
    }
}
