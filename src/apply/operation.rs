//! What can be done to a file.

use ndarray::Array2;
use ocdl_data::{Location, OutputFormat, Search};
use ocdl_math::Noise;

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

/// That of a result, unless it is codes.
pub(super) type Format = Option<OutputFormat>;

impl Operation {
    /// The format of a result that is called `name`.
    pub(super) fn format_of(&self, name: &str) -> Result<Format> {
        match self {
            Self::Encode(_) if name.to_ascii_lowercase().ends_with(".npz") => Ok(None),
            Self::Encode(_) => Err(Error::invalid("the name must end in .npz")),
            _ => Ok(Some(OutputFormat::of(name)?)),
        }
    }

    pub(super) fn mask(&self) -> Option<&Location> {
        if let Self::Inpaint(mask) = self { mask.as_ref() } else { None }
    }
}

/// An operation, with the model that does it and the way in which its inputs are read.
#[derive(Clone)]
pub(super) struct Work {
    pub model: Model,
    pub operation: Operation,
    pub search: Search,
}

impl Work {
    /// About how much memory it takes for each pixel. This checks its options too.
    pub fn bytes_per_pixel(&self) -> Result<u64> {
        let Self { model, operation, .. } = self;
        let options =
            if let Operation::Encode(options) = operation { *options } else { Default::default() };
        if let Operation::Denoise(sigma) = *operation {
            Model::check_sigma(sigma)?;
        }
        Ok(model.bytes_per_pixel(model.coding(&options)?))
    }

    /// The file that `image` gives. With `is_verbose`, what was found on the way is logged.
    pub fn of_image(
        &self,
        image: &Image,
        mask: Option<&Array2<bool>>,
        format: Format,
        is_verbose: bool,
    ) -> Result<Vec<u8>> {
        format
            .iter()
            .try_for_each(|&format| check_channels(format, self.model.channels_of(image)))?;
        let restored = match self.operation {
            Operation::Encode(options) => {
                let codes = self.model.encode(image, &options)?;
                if let Some(functional) = codes.functional.filter(|_| is_verbose) {
                    tracing::info!("{} non-zeros, functional {functional:.4}", codes.nonzeros());
                }
                return Ok(codes.to_file());
            }
            Operation::Denoise(sigma) => {
                let tell: fn(&Noise) = if is_verbose { tell_of } else { |_| {} };
                self.model.denoise_telling(image, sigma, tell)
            }
            _ => self.model.inpaint(image, mask.map(|mask| mask.view())),
        };
        restored?.encode(format.expect("only codes have no format"))
    }

    /// The file that the `codes` called `name` give.
    pub fn of_codes(&self, codes: &[u8], name: &str, format: Format) -> Result<Vec<u8>> {
        let format = format.expect("only codes have no format");
        let image = self.model.decode(&self.model.read_codes(codes, name)?)?;
        check_channels(format, image.raster.channels())?;
        image.encode(format)
    }
}

fn tell_of(noise: &Noise) {
    let text = |&sigma: &f32| {
        let digits = if sigma > 0.0 { 2 - sigma.log10().floor() as i32 } else { 0 };
        format!("{sigma:.*}", digits.max(4) as usize)
    };
    match noise {
        Noise::Counts(_) => {
            tracing::info!(
                "the values are sparse counts, so they are smoothed; if they are not, pass --sigma"
            )
        }
        Noise::White(sigmas) if sigmas.iter().any(|&sigma| sigma != sigmas[0]) => {
            let each: Vec<_> = sigmas.iter().map(text).collect();
            tracing::info!("estimated --sigma {}, by channel", each.join(", "));
        }
        _ => tracing::info!("estimated --sigma {}", text(&noise.sigma())),
    }
}

fn check_channels(format: OutputFormat, channels: usize) -> Result<()> {
    let remedy = "give --out that extension, or for a corpus pass --format npy";
    format.check_channels(channels).map_err(|e| Error::from(e).hinting(remedy))
}
