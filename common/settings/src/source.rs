//! Which files are read, and how they become values.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::axes::N;
use crate::check::{POSITIVE, Result, require, within};
use crate::flag::{MAX_PIXELS, RATE, WHITE_LEVEL};
use crate::rate::{RATES, are_alike};
use crate::{Axes, Location, units};

const MOST_PIXELS: u64 = 2_000_000_000;

/// Which files are read, and how they become values. A model's or a run's own white level and limits
/// are the defaults.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Images"))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Local file with one key per line, relative to DATA, read in place of a listing
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE"))]
    pub manifest: Option<PathBuf>,
    /// Use only keys that match this glob, in which * matches slashes too; repeatable
    #[cfg_attr(feature = "cli", arg(long, value_name = "GLOB"))]
    pub include: Vec<String>,
    /// Leave out keys that match this glob; repeatable
    #[cfg_attr(feature = "cli", arg(long, value_name = "GLOB"))]
    pub exclude: Vec<String>,
    /// Axes of arrays and TIFF pages: n (separate images), y, x and c (channels), as in nyx, yxn,
    /// cyx or ncx [default: the model's, or x, xc, yx or yxc as the shape suggests]
    #[cfg_attr(feature = "cli", arg(long, value_name = "LETTERS"))]
    pub axes: Option<Axes>,
    /// The array to read in files that have several: a name or a glob, a/b in HDF5 and Zarr, a.b in a
    /// MATLAB struct; or the channels of EDF and CSV files, as in C3,C4 or 256Hz
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub array: Option<String>,
    /// Stored value of white in files of more than 8 bits, such as 4095 for 12-bit data
    #[cfg_attr(feature = "cli", arg(long, value_name = "VALUE"))]
    pub white_level: Option<f32>,
    /// Values in a second, for signals whose files do not say
    #[cfg_attr(feature = "cli", arg(long, value_name = "HZ"))]
    pub rate: Option<f64>,
    /// Largest file to read [default: 2GiB]
    #[cfg_attr(feature = "cli", arg(long, value_name = "SIZE", value_parser = units::bytes))]
    #[serde(deserialize_with = "units::as_bytes")]
    pub max_bytes: Option<u64>,
    /// Most pixels in an image [default: 160000000]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", value_parser = units::count))]
    #[serde(deserialize_with = "units::as_count")]
    pub max_pixels: Option<u64>,
}

impl ReadOptions {
    /// Which files count.
    pub fn selection(&self) -> Selection {
        let absolute = |path| std::path::absolute(&path).unwrap_or(path);
        let Self { manifest, include, exclude, .. } = self.clone();
        Selection { manifest: manifest.map(absolute), include, exclude }
    }

    /// As it is given, before any model has a say.
    pub fn layout(&self) -> Layout {
        Layout { axes: self.axes, array: self.array.clone(), ..Layout::default() }
    }

    /// How files become values. What is left out is as in `defaults`.
    pub fn reading(&self, defaults: Reading) -> Result<Reading> {
        let limits = Limits {
            max_bytes: self.max_bytes.unwrap_or(defaults.limits.max_bytes),
            max_pixels: self.max_pixels.unwrap_or(defaults.limits.max_pixels),
        };
        let (white_level, rate) =
            (self.white_level.or(defaults.white_level), defaults.rate.or(self.rate));
        within(RATE, self.rate, RATES)?;
        if let Some(why) = self.rate.and_then(|rate| defaults.objection_to(rate)) {
            require(false, RATE, format_args!("says that the data have {why}"))?;
        }
        let reading = Reading { limits, white_level, rate, ..defaults };
        reading.check().map(|()| reading)
    }
}

/// A corpus, and what is taken from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// Where it is.
    pub data: Location,
    /// Which of its files count.
    #[serde(flatten)]
    pub selection: Selection,
    /// What the axes of arrays are.
    #[serde(flatten)]
    pub layout: Layout,
}

impl From<Location> for Source {
    /// All of its files.
    fn from(data: Location) -> Self {
        Self { data, selection: Selection::default(), layout: Layout::default() }
    }
}

/// Which files below a location make the corpus.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selection {
    /// A local file of keys, read in place of a listing.
    pub manifest: Option<PathBuf>,
    /// If there are any of these globs, a key must match one. `*` matches slashes too.
    pub include: Vec<String>,
    /// A key must match none of these globs.
    pub exclude: Vec<String>,
}

/// Which array of a file to read, and what its axes are.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// Left out, an array is one signal or one picture, and so is each page of a TIFF.
    pub axes: Option<Axes>,
    /// The name of the array in files that have several, or a glob that matches it.
    pub array: Option<String>,
    /// What decides where no axes are named.
    #[serde(skip)]
    pub expected: Option<Expected>,
    /// Those of a model's channels. A file that names its own is read in this order.
    #[serde(skip)]
    pub channel_names: Vec<String>,
}

/// The data that a model is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expected {
    /// Whether they are signals.
    pub is_signal: bool,
    /// Those of its filters.
    pub channels: usize,
    /// Those that its own data had, unless they were a picture's usual ones.
    pub axes: Option<Axes>,
}

impl From<Axes> for Layout {
    fn from(axes: Axes) -> Self {
        Self { axes: Some(axes), ..Self::default() }
    }
}

impl Layout {
    /// Whether an array may have separate images, be it only because a model's own data had.
    pub fn may_have_stacks(&self) -> bool {
        self.axes.or(self.expected.and_then(|model| model.axes)).is_some_and(|axes| axes.has(N))
    }

    /// The axes of a TIFF. Its pages are separate images, unless that is named or a model needs them as
    /// its channels.
    pub fn axes_of_pages(&self) -> Option<Axes> {
        let of_bands = self.expected.filter(|model| model.channels > 1 && !model.is_signal);
        self.axes.or(of_bands.and_then(|model| model.axes))
    }

    /// Whether it names an axis of separate images.
    pub fn has_stacks(&self) -> bool {
        self.axes.is_some_and(|axes| axes.has(N))
    }
}

/// The largest images that are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// The size of a file.
    pub max_bytes: u64,
    /// Rows times columns.
    pub max_pixels: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_bytes: 2 << 30, max_pixels: 160_000_000 }
    }
}

/// How files become values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// What is refused.
    #[serde(flatten)]
    pub limits: Limits,
    /// The stored value that stands for 1 in files of more than 8 bits. By default it is the
    /// largest that the type holds, and 1 for floats.
    pub white_level: Option<f32>,
    /// The values in a second. A file that states another rate is refused.
    #[serde(default)]
    pub rate: Option<f64>,
    /// Whether the data are taken as photographs are, whatever they hold. Where that is not stored, they
    /// are.
    #[serde(default = "yes")]
    pub plain: bool,
}

fn yes() -> bool {
    true
}

impl Reading {
    /// What is wrong with data of this `rate`, if anything.
    pub fn objection_to(self, rate: f64) -> Option<String> {
        let own = self.rate.filter(|&own| !are_alike(own, rate))?;
        Some(format!(
            "{rate} values a second, and the filters are for {own}; resample the data to that rate, \
             or learn another dictionary for it"
        ))
    }

    pub(crate) fn check(self) -> Result<()> {
        within(RATE, self.rate, RATES)?;
        within(WHITE_LEVEL, self.white_level, POSITIVE)?;
        within(MAX_PIXELS, Some(self.limits.max_pixels), 1..=MOST_PIXELS)
    }
}
