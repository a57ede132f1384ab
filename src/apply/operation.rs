//! What can be done to a file.

use ndarray::Array2;
use ocdl_data::{Location, OutputFormat};

use crate::{CodingOptions, Error, Image, Model, Result};

/// The largest file of codes.
pub(super) const MAX_CODES_BYTES: u64 = 16 << 30;

/// What [`Engine::apply`](crate::Engine::apply) does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operation {
    /// Turns images into `.npz` files of codes.
    Encode(CodingOptions),
    /// Turns those back into images.
    Decode,
    /// Removes noise of this standard deviation, or of one that is estimated for each image.
    Denoise(Option<f32>),
    /// Fills in missing pixels. A mask is non-zero where further ones are missing, and is one image
    /// for all, or a corpus with the same keys.
    Inpaint(Option<Location>),
}

/// The kind of file that a result is.
#[derive(Clone, Copy)]
pub(super) enum Format {
    Codes,
    Image(OutputFormat),
}

impl Operation {
    pub(super) fn check(&self, model: &Model) -> Result<()> {
        model.coding(&self.coding())?;
        if let Self::Denoise(sigma) = self { Model::check_sigma(*sigma) } else { Ok(()) }
    }

    /// The format of a result that is called `name`.
    pub(super) fn format_of(&self, name: &str) -> Result<Format> {
        match self {
            Self::Encode(_) if name.to_ascii_lowercase().ends_with(".npz") => Ok(Format::Codes),
            Self::Encode(_) => Err(Error::invalid("the name must end in .npz")),
            _ => Ok(Format::Image(OutputFormat::of(name)?)),
        }
    }

    pub(super) fn coding(&self) -> CodingOptions {
        if let Self::Encode(options) = self { *options } else { CodingOptions::default() }
    }

    pub(super) fn mask(&self) -> Option<&Location> {
        if let Self::Inpaint(mask) = self { mask.as_ref() } else { None }
    }

    /// The file that `image` gives. With `is_verbose`, what was found on the way is logged.
    pub(super) fn of_image(
        &self,
        (model, image): (&Model, &Image),
        mask: Option<&Array2<bool>>,
        format: Format,
        is_verbose: bool,
    ) -> Result<Vec<u8>> {
        let Format::Image(format) = format else {
            let codes = model.encode(image, &self.coding())?;
            if let Some(functional) = codes.functional.filter(|_| is_verbose) {
                tracing::info!("{} non-zeros, functional {functional:.4}", codes.nonzeros());
            }
            return Ok(codes.to_file());
        };
        check_channels(format, image)?;
        let restored = match *self {
            Self::Denoise(sigma) => {
                let is_estimated = sigma.is_none() && is_verbose && !image.raster.has_bands();
                let estimate = is_estimated.then(|| image.noise()).flatten().inspect(|sigma| {
                    let digits = if *sigma > 0.0 { 2 - sigma.log10().floor() as i32 } else { 0 };
                    tracing::info!("estimated --sigma {sigma:.*}", digits.max(4) as usize);
                });
                model.denoise(image, sigma.or(estimate))
            }
            _ => model.inpaint(image, mask.map(|mask| mask.view())),
        };
        restored?.encode(format)
    }
}

/// The file that the `codes` called `name` give.
pub(super) fn of_codes(
    model: &Model,
    (codes, name): (&[u8], &str),
    format: Format,
) -> Result<Vec<u8>> {
    let Format::Image(format) = format else { unreachable!("only encoding writes codes") };
    let image = model.decode(&model.read_codes(codes, name)?)?;
    check_channels(format, &image)?;
    image.encode(format)
}

fn check_channels(format: OutputFormat, image: &Image) -> Result<()> {
    let remedy = "give --out that extension, or for a corpus pass --format npy";
    format
        .check_channels(image.raster.channels())
        .map_err(|error| Error::from(error).hinting(remedy))
}
