//! Denoising and inpainting of one image.

use ndarray::{Array3, ArrayView2, ArrayView3, Axis, concatenate};
use ocdl_math::{Noise, Restorer, is_flat};
use ocdl_settings::flag::{MASK, SIGMA};

use super::noise::description;
use super::sigma::{self, Room};
use crate::{Error, Image, Model, Result};

impl Model {
    /// Removes noise. Without `sigma` it is estimated, with its dependence on brightness, its colour and
    /// what the channels share of it, and it is an error if no estimate can be trusted.
    ///
    /// `sigma` says instead that it is white and even, with this standard deviation where white is 1. A
    /// level that the values cannot hold is an error.
    pub fn denoise(&self, image: &Image, sigma: Option<f32>) -> Result<Image> {
        sigma::check_range(sigma)?;
        if let Some((sigma, room)) = sigma.and_then(|sigma| Some((sigma, Room::of(image)?))) {
            room.check(sigma)?;
        }
        self.denoise_telling(image, sigma, true)
    }

    /// Does that for a `sigma` that has been checked, and logs the estimate if it `is_told`.
    pub(crate) fn denoise_telling(
        &self,
        image: &Image,
        sigma: Option<f32>,
        is_told: bool,
    ) -> Result<Image> {
        let restorer = self.restorer(image)?;
        let estimate = |part: ArrayView3<'_, f32>, first: usize| {
            let noise = Noise::of(part)
                .map_err(|why| Error::of_option(SIGMA, format!("{why}; pass {SIGMA}")))?;
            let summary = noise.summary();
            if is_told {
                description(&summary, image, first)
                    .iter()
                    .for_each(|line| tracing::info!("{line}"));
            }
            if summary.sigma() == 0.0 && !is_flat(part) {
                image.warn(format_args!(
                    "no noise was found, so none is removed; if there is some, pass {SIGMA}"
                ));
            }
            Ok::<_, Error>(noise)
        };
        self.by_parts(image, self.all_bands(image), |part, first| {
            let noise = sigma
                .map_or_else(|| estimate(part, first), |sigma| Ok(Noise::white(part, sigma)))?;
            Ok(restorer.denoise(part, &noise)?)
        })
    }

    /// Fills in the pixels that are NaN or transparent, or that `mask` marks, and keeps the others.
    pub fn inpaint(&self, image: &Image, mask: Option<ArrayView2<'_, bool>>) -> Result<Image> {
        let restorer = self.restorer(image)?;
        let values = self.all_bands(image);
        let (height, width, _) = values.dim();
        if let Some((rows, columns)) =
            mask.map(|mask| mask.dim()).filter(|&size| size != (height, width))
        {
            let misfit =
                format!("is {rows}x{columns}, and must be {height}x{width} like the image");
            return Err(Error::of_option(MASK, format!("{MASK} {misfit}")));
        }
        let is_missing = |((i, j, _), value): &((usize, usize, usize), &f32)| {
            value.is_nan() || mask.is_some_and(|mask| mask[[*i, *j]])
        };
        match values.indexed_iter().filter(is_missing).count() {
            0 => image.warn(
                format!("no pixel is missing, so the image is unchanged; {MASK} marks missing pixels by non-zero values"),
            ),
            all if all == values.len() => {
                return Err(Error::of_option(MASK, format!("every pixel is missing; {MASK} must be zero where pixels are known")));
            }
            _ => {}
        }
        let mut filled =
            self.by_parts(image, values, |part, _| Ok(restorer.inpaint(part, mask)?))?;
        if let Some(roomier) = filled.original.with_headroom_for(filled.values().view()) {
            tracing::info!(
                "{}the mended peaks exceed full scale, so the result is in floats",
                image.prefix()
            );
            filled.original = roomier;
        }
        Ok(filled)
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
    /// restored apart unless they share the filters' channels. `restore` is told where each part begins.
    fn by_parts(
        &self,
        image: &Image,
        mut bands: Array3<f32>,
        restore: impl Fn(ArrayView3<'_, f32>, usize) -> Result<Array3<f32>>,
    ) -> Result<Image> {
        let are_apart = image.raster.has_bands() && self.dictionary.shape().channels() == 1;
        let channels = self.channels_of(image);
        let (mut own, mut further) = bands.view_mut().split_at(Axis(2), channels);
        let parts = own.axis_chunks_iter_mut(Axis(2), if are_apart { 1 } else { channels });
        let mut first = 0;
        for mut part in parts.chain(further.axis_chunks_iter_mut(Axis(2), 1)) {
            let restored = restore(part.view(), first)?;
            part.assign(&restored);
            first += part.dim().2;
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
