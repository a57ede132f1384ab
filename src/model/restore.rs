//! Denoising and inpainting of one image.

use std::ops::Range;

use ndarray::{Array3, ArrayView2, ArrayView3, Axis, concatenate, s};
use ocdl_math::{Noise, Region, Restorer, is_flat};
use ocdl_settings::flag::{MASK, SIGMA};

use super::noise::description;
use super::overlap::{Overlap, known_by_channel};
use super::sigma::{self, Room};
use crate::{Error, Image, Model, Result};

impl Model {
    /// Removes noise. Without `sigma` it is estimated, with its dependence on brightness, its
    /// colour and what the channels share of it, and it is an error if no estimate can be trusted.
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
        let (restorer, overlap) = self.restorer(image)?;
        self.ask_to_restore(image, &overlap.pieces)?;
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
        let sample = match overlap.is_whole() {
            true => self.bands(image, Region::whole(image.raster.size())),
            false => overlap.excerpts(&image.raster, self.channels_of(image)),
        };
        let noise_of = |bands: Range<usize>| {
            let part = sample.slice(s![.., .., bands.clone()]);
            sigma.map_or_else(|| estimate(part, bands.start), |sigma| Ok(Noise::white(part, sigma)))
        };
        let noises = self.parts(image, sample.dim().2).map(noise_of).collect::<Result<Vec<_>>>()?;
        drop(sample);
        let bands = self.by_parts(image, &overlap, |part, index, _| {
            Ok(restorer.denoise(part, &noises[index])?)
        })?;
        Ok(self.result(image, bands))
    }

    /// Fills in the pixels that are NaN or transparent, or that `mask` marks, and keeps the others.
    pub fn inpaint(&self, image: &Image, mask: Option<ArrayView2<'_, bool>>) -> Result<Image> {
        let ((restorer, mut overlap), (height, width)) =
            (self.restorer(image)?, image.raster.size());
        self.ask_to_restore(image, &overlap.pieces)?;
        if let Some((rows, columns)) =
            mask.map(|mask| mask.dim()).filter(|&size| size != (height, width))
        {
            let misfit =
                format!("is {rows}x{columns}, and must be {height}x{width} like the image");
            return Err(Error::of_option(MASK, format!("{MASK} {misfit}")));
        }
        let counts =
            overlap.pieces.iter().map(|&own| known_by_channel(self.bands(image, own), own, mask));
        let known = counts
            .reduce(|all, own| all.iter().zip(own).map(|(a, b)| a + b).collect())
            .unwrap_or_default();
        let values = height * width * known.len();
        match values - known.iter().sum::<usize>() {
            0 => image.warn(
                format!("no pixel is missing, so the image is unchanged; {MASK} marks missing pixels by non-zero values"),
            ),
            all if all == values => {
                return Err(Error::of_option(MASK, format!("every pixel is missing; {MASK} must be zero where pixels are known")));
            }
            _ => {}
        }
        overlap.bridge_gaps(
            &image.raster,
            mask,
            &known.iter().map(|&count| count > 0).collect::<Vec<_>>(),
        );
        self.ask_to_restore(image, &overlap.pieces)?;
        let bands = self.by_parts(image, &overlap, |part, _, Region { left, width, .. }| {
            Ok(restorer
                .inpaint(part, mask.map(|all| all.slice_move(s![.., left..left + width])))?)
        })?;
        let roomier = image.original.with_headroom_for(bands.view());
        let mut filled = self.result(image, bands);
        if let Some(roomier) = roomier {
            tracing::info!(
                "{}the mended peaks exceed full scale, so the result is in floats",
                image.name.prefix()
            );
            filled.original = roomier;
        }
        Ok(filled)
    }

    /// The channels of a `region` of `image`, and then any further bands that its file has. An
    /// image that has those is one region.
    fn bands(&self, image: &Image, region: Region) -> Array3<f32> {
        let channels = image.raster.region(region, self.channels_of(image));
        match image.original.bands_beyond(channels.dim().2) {
            further if further.is_empty() => channels,
            further => concatenate![Axis(2), channels, further].as_standard_layout().into_owned(),
        }
    }

    /// Those of its `bands` that are restored together. They may each have their own scale and
    /// noise, so they are restored apart unless they share the filters' channels.
    fn parts(&self, image: &Image, bands: usize) -> impl Iterator<Item = Range<usize>> {
        let are_apart = image.raster.has_bands() && self.dictionary.shape().channels() == 1;
        let together = if are_apart { 1 } else { self.channels_of(image) };
        std::iter::once(0..together).chain((together..bands).map(|band| band..band + 1))
    }

    /// All bands of `image`, restored. `restore` is told the index of each part, and its region.
    fn by_parts(
        &self,
        image: &Image,
        overlap: &Overlap,
        restore: impl Fn(ArrayView3<'_, f32>, usize, Region) -> Result<Array3<f32>> + Sync,
    ) -> Result<Array3<f32>> {
        let each = |bands: &mut Array3<f32>, region| {
            for (index, own) in self.parts(image, bands.dim().2).enumerate() {
                let mut part = bands.slice_mut(s![.., .., own]);
                let restored = restore(part.view(), index, region)?;
                part.assign(&restored);
            }
            Ok(())
        };
        match overlap.pieces[..] {
            [whole] => {
                let mut bands = self.bands(image, whole);
                each(&mut bands, whole).map(|()| bands)
            }
            _ => overlap.restored(&image.raster, self.channels_of(image), each),
        }
    }

    /// `image` with these `bands`.
    fn result(&self, image: &Image, bands: Array3<f32>) -> Image {
        let channels = self.channels_of(image);
        if bands.dim().2 == channels {
            return Image::like(image.original.clone(), bands);
        }
        let (own, further) = bands.view().split_at(Axis(2), channels);
        Image::like(image.original.with_bands_beyond(channels, further), own.to_owned())
    }

    fn restorer(&self, image: &Image) -> Result<(Restorer, Overlap)> {
        let shape = self.dictionary.shape();
        self.settings.check(shape)?;
        image.admit(shape, false)?;
        let suited = self.suited_to(image, false);
        let restorer = Restorer::new(&self.dictionary, suited.settings.splitter(shape), self.simd)
            .asking(ocdl_platform::can_spare)
            .with_scales(suited.settings.channel_scales.clone());
        let mut overlap = suited.overlap(&image.raster);
        if image.original.has_bands_beyond(self.channels_of(image)) {
            overlap.pieces = vec![Region::whole(image.raster.size())];
        }
        Ok((restorer.stopped_by(self.stop.clone()), overlap))
    }
}
