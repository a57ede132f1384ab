//! What can be done to a file.

use ocdl_data::OutputFormat;
use ocdl_settings::Location;

use crate::{CodingOptions, Error, Result};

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
    /// Lists the events of a model's patterns in `.csv` tables. One that is named as the output takes those
    /// of a whole corpus.
    Find,
}

/// That of a result, unless it is codes or a table.
pub(super) type Format = Option<OutputFormat>;

impl Operation {
    /// The format of a result that is called `name`.
    pub(super) fn format_of(&self, name: &str) -> Result<Format> {
        match self {
            Self::Encode(_) if name.to_ascii_lowercase().ends_with(".npz") => Ok(None),
            Self::Encode(_) => Err(Error::invalid("the name must end in .npz")),
            Self::Find if name.to_ascii_lowercase().ends_with(".csv") => Ok(None),
            Self::Find => Err(Error::invalid("the name must end in .csv")),
            _ => Ok(Some(OutputFormat::of(name)?)),
        }
    }

    /// Whether its results may be written in a `format`, as far as that does not depend on them.
    pub(super) fn suits(&self, format: OutputFormat) -> bool {
        !(matches!(self, Self::Inpaint(_)) && format.is_lossy())
    }

    pub(super) fn check_format(&self, format: Format) -> Result<()> {
        match format.is_none_or(|format| self.suits(format)) {
            true => Ok(()),
            false => Err(Error::invalid("JPEG would change the pixels that are known; write .png")),
        }
    }

    /// Whether it takes λ from the model.
    pub(super) fn needs_lambda(&self) -> bool {
        matches!(self, Self::Encode(options) if options.needs_lambda())
    }

    pub(super) fn mask(&self) -> Option<&Location> {
        if let Self::Inpaint(mask) = self { mask.as_ref() } else { None }
    }
}
