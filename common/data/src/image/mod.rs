//! Reading images. The content decides the format, and sizes are checked before allocating.

mod common;
mod exact;
pub(crate) mod foreign;
mod images;
pub(crate) mod jpeg;
mod metadata;
mod note;
mod raster;
pub(crate) mod stack;
mod stored;
mod survey;
pub(crate) mod tiff;
mod turns;
pub(crate) mod wav;

use std::io::Cursor;

use bytes::Bytes;
use image::ImageFormat;
use ocdl_math::Shape;
use ocdl_settings::axes::{C, N, X, Y};
use ocdl_settings::flag::{ARRAY, AXES, MAX_PIXELS};
use ocdl_settings::{Axes, Layout, Reading};

pub use self::images::Images;
pub use self::note::{Note, differing_rates};
pub use self::raster::Raster;
use self::stored::Stored;
pub(crate) use self::tiff::is_no_data;
pub(crate) use self::turns::Turns;
use crate::ImageError;
use crate::array::{Container, RawArray, Variable};
use crate::output::Recording;
use crate::reading::{catching_panics, check_bytes, undecodable, unsuitable};

/// The shares of red, green and blue in grey.
pub(crate) const GREY: [f32; 3] = [0.299, 0.587, 0.114];
/// Enough of the start of a file to tell its format.
const HEAD_BYTES: u64 = 4096;
/// In the limit on pixels, this many channels count as one.
const CHANNELS_IN_A_PIXEL: u64 = 4;

#[derive(Clone, Copy)]
enum Format {
    Common(ImageFormat),
    Tiff,
    Wav,
    Arrays(Container),
}

impl Format {
    fn of(head: &[u8]) -> Result<Self, ImageError> {
        use ImageFormat::{Bmp, Gif, Jpeg, Png, Pnm, WebP};
        match (head, image::guess_format(head), Container::of(head)) {
            ([], ..) => Err(ImageError::Empty),
            _ if tiff::is_tiff(head) => Ok(Self::Tiff),
            _ if wav::is_wav(head) => Ok(Self::Wav),
            (_, Ok(format @ (Png | Jpeg | WebP | Bmp | Gif | Pnm)), _) => Ok(Self::Common(format)),
            (.., Some(container)) => Ok(Self::Arrays(container)),
            _ => Err(foreign::refusal(head).unwrap_or(ImageError::Unknown)),
        }
    }
}

/// Why a file that starts with `head` could not be used even if it were not too large.
pub(crate) fn fault_besides_size(head: &[u8], layout: &Layout) -> Option<ImageError> {
    let fault = catching_panics(|| match Format::of(head)? {
        Format::Arrays(npy @ Container::Npy) => {
            npy.find(Cursor::new(head), None, "")?.form.fit(layout.axes).map(drop)
        }
        _ => Ok(()),
    });
    fault.err().filter(|fault| matches!(fault, ImageError::Unsuitable(_)))
}

/// What an image cannot do without, of the `working` memory that a dense code takes. The coder asks for
/// the rest as its code grows.
pub(crate) fn least_of(working: u64) -> u64 {
    working / 4
}

fn choose_array() -> String {
    format!("choose one with {ARRAY}")
}

/// What a header says.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub height: u64,
    pub width: u64,
    /// The number of channels, unless they are grey or RGB.
    pub bands: Option<u64>,
    /// Whether it is an array of one row.
    pub is_signal: bool,
    /// About how much memory decoding takes.
    bytes: u64,
}

impl Header {
    fn of_array(axes: Axes, shape: &[u64], is_named: bool, bytes: u64) -> Self {
        let [height, width, channels] = [Y, X, C].map(|letter| axes.extent(letter, shape));
        let bands = (is_named && axes.has(C)).then_some(channels);
        Self { height, width, bands, is_signal: height == 1, bytes }
    }
}

#[derive(Clone)]
enum Body {
    Common(Bytes, ImageFormat),
    /// With the image, if it has been cut from a page that is decoded already.
    Tiff(Bytes, tiff::Selection, Option<Stored>),
    Frames(Bytes, wav::Frames, Recording),
    Array(Bytes, Variable, InArray),
}

/// Where an image is in an array.
#[derive(Clone)]
struct InArray {
    axes: Axes,
    /// Whether those were named, rather than guessed.
    is_named: bool,
    /// Along `n`.
    index: u64,
    /// The shape of an array of one image, if it has axes of length one beyond its letters.
    shape: Option<Vec<u64>>,
}

/// A file whose header has been read and found within the limits.
#[derive(Clone)]
pub struct ImageFile {
    body: Body,
    pub(crate) header: Header,
    white_level: Option<f32>,
}

impl ImageFile {
    /// Reads the header.
    pub fn open(bytes: Bytes, reading: Reading) -> Result<Self, ImageError> {
        Self::open_as(bytes, reading, &Layout::default(), None)
    }

    /// Reads the header of the image at `index` along the `n` of `layout`, or of the only one.
    pub fn open_as(
        bytes: Bytes,
        reading: Reading,
        layout: &Layout,
        index: Option<u64>,
    ) -> Result<Self, ImageError> {
        check_bytes(reading.limits, bytes.len() as u64)?;
        catching_panics(|| match Format::of(&bytes)? {
            Format::Common(format) => {
                let header = common::header(&bytes, format)?;
                Self::new(Body::Common(bytes, format), header, reading)
            }
            Format::Tiff => {
                let pages = tiff::Document::read(Cursor::new(&bytes), layout.axes)?.image(index)?;
                Self::of_pages(bytes, pages, reading)
            }
            Format::Wav => {
                let wav::Contents { frames, data, fault, recording } =
                    wav::Contents::read(Cursor::new(&bytes), bytes.len() as u64)?;
                fault.map_or(Ok(()), Err)?;
                let data = bytes.slice(data.start as usize..data.end as usize);
                Self::of_frames(data, frames, recording, reading)
            }
            Format::Arrays(container) => {
                let name = layout.array.as_deref();
                let variable = container.find(Cursor::new(&bytes), name, &choose_array())?;
                Self::of_variable(bytes, variable, reading, (layout.axes, index))
            }
        })
    }

    /// Takes an `array` as its `.npy` file would be read.
    pub fn of_array(
        array: RawArray,
        reading: Reading,
        axes: Option<Axes>,
    ) -> Result<Self, ImageError> {
        Self::of_variable(array.data, Variable::plain(array.form, 0), reading, (axes, None))
    }

    pub(crate) fn of_pages(
        data: Bytes,
        pages: tiff::Selection,
        reading: Reading,
    ) -> Result<Self, ImageError> {
        let header = pages.header();
        Self::new(Body::Tiff(data, pages, None), header, reading)
    }

    pub(crate) fn of_frames(
        data: Bytes,
        frames: wav::Frames,
        recording: Recording,
        reading: Reading,
    ) -> Result<Self, ImageError> {
        let header = frames.header(data.len() as u64);
        Self::new(Body::Frames(data, frames, recording), header, reading)
    }

    pub(crate) fn of_variable(
        file: Bytes,
        mut variable: Variable,
        reading: Reading,
        (named, index): (Option<Axes>, Option<u64>),
    ) -> Result<Self, ImageError> {
        let stated = variable.form.shape.clone();
        let axes = variable.form.fit(named)?;
        let (form, one) = (&variable.form, variable.form.of_one(axes));
        variable.check_len(file.len() as u64)?;
        check_bytes(reading.limits, form.bytes())?;
        let index = only_or(index, axes.extent(N, &form.shape))?;
        // Its values, and the copy that turning them makes.
        let bytes = variable.unpacked_bytes() + one.bytes() + 8 * one.values();
        let header = Header::of_array(axes, &form.shape, named.is_some(), bytes);
        // MATLAB pads every shape to two axes.
        let has_more_axes = stated.len() > axes.len() && !axes.has(N) && form.class.is_none();
        let (is_named, shape) = (named.is_some(), has_more_axes.then_some(stated));
        Self::new(
            Body::Array(file, variable, InArray { axes, is_named, index, shape }),
            header,
            reading,
        )
    }

    fn new(body: Body, header: Header, reading: Reading) -> Result<Self, ImageError> {
        let (Header { height, width, bands, .. }, limit) = (header, reading.limits.max_pixels);
        let (pixels, channels) = (height.saturating_mul(width), bands.unwrap_or(1));
        if pixels == 0 || channels == 0 {
            Err(undecodable("it has no pixels"))
        } else if pixels > limit {
            Err(ImageError::TooManyPixels(height, width, limit))
        } else if channels > Shape::MAX_CHANNELS as u64 {
            Err(too_many_channels(channels))
        } else if pixels.saturating_mul(channels) / CHANNELS_IN_A_PIXEL > limit {
            Err(unsuitable(format!(
                "too large: {height}x{width} pixels of {channels} channels, of which \
                 {CHANNELS_IN_A_PIXEL} count as a pixel, and the limit is {limit}; raise {MAX_PIXELS}"
            )))
        } else {
            Ok(Self { body, header, white_level: reading.white_level })
        }
    }

    /// Its result is to be a file of its own, although it is one of a stack.
    pub(crate) fn apart(mut self) -> Self {
        if let Body::Tiff(_, pages, _) = &mut self.body {
            pages.set_apart();
        }
        self
    }

    /// About how many bytes [`ImageFile::decode`] needs.
    pub(crate) fn memory(&self) -> u64 {
        self.header.bytes
    }

    /// Decodes the image.
    pub fn decode(self) -> Result<Raster, ImageError> {
        self.decode_with_room_for(0)
    }

    /// Does that only if `working` more bytes can be had too.
    pub(crate) fn decode_with_room_for(self, working: u64) -> Result<Raster, ImageError> {
        let white_level = self.white_level;
        Raster::new(self.into_stored(working)?, white_level)
    }

    fn into_stored(self, working: u64) -> Result<Stored, ImageError> {
        let memory = self.memory().saturating_add(working);
        if !ocdl_platform::can_spare(memory) {
            return Err(ImageError::OutOfMemory(memory.try_into().unwrap_or(usize::MAX)));
        }
        catching_panics(|| match self.body {
            Body::Common(bytes, format) => common::decode(&bytes, format, self.header),
            Body::Frames(data, frames, _) => Ok(frames.decode(&data)),
            Body::Tiff(data, pages, decoded) => decoded.map_or_else(|| pages.decode(&data), Ok),
            Body::Array(file, variable, InArray { axes, is_named, index, .. }) => {
                let array = variable.load(&file)?.image(axes, index)?;
                Stored::of_array(&array, axes, is_named)
            }
        })
    }
}

/// The `index` of one of `count` images, which may be left out if there is only one.
fn only_or(index: Option<u64>, count: u64) -> Result<u64, ImageError> {
    match index {
        None if count > 1 => Err(unsuitable(format!(
            "it holds {count} images along n, and one is needed; save that one on its own"
        ))),
        _ if index.unwrap_or(0) >= count => Err(undecodable("it has too few images")),
        _ => Ok(index.unwrap_or(0)),
    }
}

fn too_many_channels(channels: u64) -> ImageError {
    unsuitable(format!(
        "{channels} channels, and the limit is {}; check {AXES}, or keep fewer",
        Shape::MAX_CHANNELS
    ))
}
