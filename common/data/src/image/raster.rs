//! Decoded pixels in their stored type and orientation.
//!
//! Training uses a few regions of a large photograph, so scaling, colour conversion and rotation
//! happen only for the pixels that are asked for.

use std::fmt;

use image::metadata::Orientation;
use ndarray::{Array2, Array3, ArrayView1, ArrayView3, Axis, s};
use ocdl_math::Region;
use serde::{Deserialize, Serialize};

use super::{Depth, Encoding, ImageError, undecodable};

const GREY: [f32; 3] = [0.299, 0.587, 0.114];

/// Interleaved samples: grey or RGB, then perhaps alpha.
pub(super) enum Samples {
    U8(Vec<u8>),
    U16(Vec<u16>),
    F32(Vec<f32>),
}

/// The range of the type that the samples had in the file.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Range {
    Unsigned { bits: u32 },
    Signed { bits: u32 },
    Float,
}

/// What a decoder delivers.
pub(super) struct Stored {
    /// Rows, columns and samples per pixel.
    pub size: (usize, usize, usize),
    pub samples: Samples,
    pub range: Range,
    pub orientation: Orientation,
    pub more_pages: bool,
}

/// Something about a readable image that its owner should know.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Note {
    /// Only the first of several pages or frames is read.
    MorePages,
    /// The values use a small part of their range.
    Dim,
    /// The values lie far outside 0..1.
    Bright,
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::MorePages => "several pages or frames, of which only the first is read; split the file to use all",
            Self::Dim => {
                "values fill under an eighth of their range, as with 12 bits in a 16-bit file; \
                 set --white-level to the value of white, such as 4095"
            }
            Self::Bright => "values lie far outside 0..1, as with floats in the thousands; set --white-level to the value of white",
        })
    }
}

/// A decoded image.
pub struct Raster {
    stored: Stored,
    /// The stored values of 0 and 1.
    black: f32,
    white: f32,
    scale_note: Option<Note>,
}

impl Raster {
    pub(super) fn new(stored: Stored, white_level: Option<f32>) -> Result<Self, ImageError> {
        let (rows, columns, step) = stored.size;
        let len = match &stored.samples {
            Samples::U8(values) => values.len(),
            Samples::U16(values) => values.len(),
            Samples::F32(values) => values.len(),
        };
        if len != rows * columns * step || !(1..=4).contains(&step) {
            return Err(undecodable("its pixels do not match its header"));
        }
        let (black, white) = match (stored.range, white_level) {
            (
                Range::Unsigned { bits: 9.. } | Range::Signed { bits: 9.. } | Range::Float,
                Some(white),
            ) => (0.0, white),
            (Range::Unsigned { bits }, _) => (0.0, (bits as f32).exp2() - 1.0),
            (Range::Signed { bits }, _) => {
                (-(bits as f32 - 1.0).exp2(), (bits as f32 - 1.0).exp2() - 1.0)
            }
            (Range::Float, None) => (0.0, 1.0),
        };
        let levels = match &stored.samples {
            Samples::U8(_) => None,
            Samples::U16(values) => Some(levels(values, step, white - black)),
            Samples::F32(values) => Some(levels(values, step, white - black)),
        };
        let has_range = stored.range != Range::Float || white_level.is_some();
        let scale_note = match levels {
            Some((1e9.., _)) => return Err(ImageError::NotFinite),
            Some((8.0.., _)) => Some(Note::Bright),
            // A few hot pixels do not make an image bright.
            Some((f32::MIN_POSITIVE.., lit)) if has_range && lit <= len / 1000 => Some(Note::Dim),
            _ => None,
        };
        Ok(Self { stored, black, white, scale_note })
    }

    /// Rows and columns, with the orientation applied.
    pub fn size(&self) -> (usize, usize) {
        let (rows, columns, _) = self.stored.size;
        if self.turns().0 { (columns, rows) } else { (rows, columns) }
    }

    /// 1 for grey and 3 for colour. Alpha is not counted.
    pub fn channels(&self) -> usize {
        if self.stored.size.2 < 3 { 1 } else { 3 }
    }

    /// What the user should be told about this image.
    pub fn notes(&self) -> impl Iterator<Item = Note> + use<> {
        self.stored.more_pages.then_some(Note::MorePages).into_iter().chain(self.scale_note)
    }

    /// How to store results so that they match this image.
    pub fn encoding(&self) -> Encoding {
        match self.stored.range {
            Range::Unsigned { bits: ..=8 } | Range::Signed { bits: ..=8 } => Encoding::default(),
            Range::Unsigned { bits: 16 } => Encoding { depth: Depth::Sixteen, white: self.white },
            _ => Encoding {
                depth: Depth::Float,
                white: if self.black == 0.0 { self.white } else { 1.0 },
            },
        }
    }

    /// The whole image with 1 or 3 `channels`, scaled to 0..1. Transparent pixels are NaN.
    pub fn signal(&self, channels: usize) -> Array3<f32> {
        self.region(Region::whole(self.size()), channels)
    }

    /// A part of [`Raster::signal`], which `region` must lie inside.
    pub fn region(&self, region: Region, channels: usize) -> Array3<f32> {
        self.convert(region, channels, true)
    }

    /// Like [`Raster::region`], but transparent pixels keep their colour.
    pub fn opaque_region(&self, region: Region, channels: usize) -> Array3<f32> {
        self.convert(region, channels, false)
    }

    /// The image as a mask: where it stores anything but zero, and is not transparent.
    pub fn into_mask(mut self) -> Array2<bool> {
        (self.black, self.white) = (0.0, 1.0);
        let is_set = |pixel: ArrayView1<'_, f32>| pixel.iter().any(|value| value.abs() > 0.0);
        self.signal(self.channels()).map_axis(Axis(2), is_set)
    }

    fn convert(&self, region: Region, channels: usize, use_alpha: bool) -> Array3<f32> {
        let values = match &self.stored.samples {
            Samples::U8(values) => self.convert_from(values, region, channels, use_alpha),
            Samples::U16(values) => self.convert_from(values, region, channels, use_alpha),
            Samples::F32(values) => self.convert_from(values, region, channels, use_alpha),
        };
        Array3::from_shape_vec((region.height, region.width, channels), values)
            .expect("1 or 3 channels")
    }

    fn convert_from<T: Copy + Into<f32>>(
        &self,
        samples: &[T],
        region: Region,
        channels: usize,
        use_alpha: bool,
    ) -> Vec<f32> {
        let mut view =
            ArrayView3::from_shape(self.stored.size, samples).expect("checked when made");
        let (transpose, flip_rows, flip_columns) = self.turns();
        if transpose {
            view.swap_axes(0, 1);
        }
        [(0, flip_rows), (1, flip_columns)]
            .into_iter()
            .filter(|f| f.1)
            .for_each(|f| view.invert_axis(Axis(f.0)));
        let view = view.slice(s![
            region.top..region.top + region.height,
            region.left..region.left + region.width,
            ..
        ]);

        let step = self.stored.size.2;
        let scaled = |value: T| (value.into() - self.black) / (self.white - self.black);
        let mut values = Vec::with_capacity(region.height * region.width * channels);
        for row in view.outer_iter() {
            let row = row.as_standard_layout();
            let row = row.as_slice().expect("made standard");
            let (start, pixels) = (values.len(), row.chunks_exact(step));
            match (self.channels(), channels) {
                _ if step == channels => values.extend(row.iter().copied().map(scaled)),
                (1, 1) => values.extend(pixels.map(|p| scaled(p[0]))),
                (1, _) => values.extend(pixels.flat_map(|p| [scaled(p[0]); 3])),
                (_, 1) => values
                    .extend(pixels.map(|p| (0..3).map(|c| GREY[c] * scaled(p[c])).sum::<f32>())),
                _ => values.extend(pixels.flat_map(|p| [p[0], p[1], p[2]].map(scaled))),
            }
            if use_alpha && step.is_multiple_of(2) {
                let pairs = values[start..].chunks_exact_mut(channels).zip(row.chunks_exact(step));
                pairs
                    .filter(|(_, p)| p[step - 1].into() == 0.0)
                    .for_each(|(pixel, _)| pixel.fill(f32::NAN));
            }
        }
        values
    }

    /// Whether to transpose, then to reverse the rows, and the columns.
    fn turns(&self) -> (bool, bool, bool) {
        match self.stored.orientation {
            Orientation::NoTransforms => (false, false, false),
            Orientation::FlipHorizontal => (false, false, true),
            Orientation::FlipVertical => (false, true, false),
            Orientation::Rotate180 => (false, true, true),
            Orientation::Rotate90FlipH => (true, false, false),
            Orientation::Rotate90 => (true, false, true),
            Orientation::Rotate270 => (true, true, false),
            Orientation::Rotate270FlipH => (true, true, true),
        }
    }
}

/// The largest magnitude as a share of `range`, and how many exceed an eighth of it. Alpha and NaN
/// do not count.
fn levels<T: Copy + Into<f32>>(samples: &[T], step: usize, range: f32) -> (f32, usize) {
    let add = |(peak, lit): (f32, usize), &value: &T| {
        let size = value.into().abs();
        (peak.max(size), lit + usize::from(size > range / 8.0))
    };
    let (peak, lit) = match step {
        2 | 4 => {
            samples.chunks_exact(step).flat_map(|pixel| &pixel[..step - 1]).fold((0.0, 0), add)
        }
        _ => samples.iter().fold((0.0, 0), add),
    };
    (peak / range, lit)
}
