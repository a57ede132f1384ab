//! What a decoder delivers: samples in their stored type, scale and orientation.

use image::metadata::Orientation;
use ndarray::{ArrayD, ArrayViewD, Axis, Ix3, Slice};
use ocdl_settings::axes::{C, N};
use ocdl_settings::flag::AXES;
use ocdl_settings::{Axes, Rate};

use crate::array::{Element, Kind, RawArray};
use crate::reading::undecodable;
use crate::{ImageError, Note};

/// Interleaved samples.
#[derive(Clone)]
pub(crate) enum Samples {
    U8(Vec<u8>),
    U16(Vec<u16>),
    F32(Vec<f32>),
}

/// Evaluates `$body` with `$values` bound to the samples, whatever their type.
macro_rules! with_samples {
    ($samples:expr, $values:ident => $body:expr) => {
        match $samples {
            Samples::U8($values) => $body,
            Samples::U16($values) => $body,
            Samples::F32($values) => $body,
        }
    };
}
pub(crate) use with_samples;

impl Samples {
    pub fn of(element: Element, bytes: Vec<u8>) -> Self {
        match (element.kind(), element.size()) {
            (Kind::Unsigned, 1) => Self::U8(bytes),
            (Kind::Unsigned, 2) => Self::U16(element.read(&bytes, |value| value as u16)),
            _ => Self::F32(element.read(&bytes, |value| value as f32)),
        }
    }

    /// An empty one of the same type.
    pub fn alike(&self) -> Self {
        match self {
            Self::U8(_) => Self::U8(Vec::new()),
            Self::U16(_) => Self::U16(Vec::new()),
            Self::F32(_) => Self::F32(Vec::new()),
        }
    }

    /// Adds `more`, which its type can hold.
    pub fn extend(&mut self, more: &[f32]) {
        match self {
            Self::U8(values) => values.extend(more.iter().map(|&value| value as u8)),
            Self::U16(values) => values.extend(more.iter().map(|&value| value as u16)),
            Self::F32(values) => values.extend(more),
        }
    }

    pub fn for_each_pixel(&self, step: usize, mut visit: impl FnMut(&[f32])) {
        fn widen<T: Copy + Into<f32>>(samples: &[T], pixel: &mut [f32]) {
            pixel.iter_mut().zip(samples).for_each(|(value, &sample)| *value = sample.into());
        }
        let mut pixel = vec![0.0; step];
        with_samples!(self, values => values.chunks_exact(step).for_each(|samples| {
            widen(samples, &mut pixel);
            visit(&pixel);
        }));
    }
}

/// The range of the type that the samples had in the file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Range {
    Unsigned { bits: u32 },
    Signed { bits: u32 },
    Float,
}

impl Range {
    pub fn of(element: Element, bits: u32) -> Self {
        match element.kind() {
            Kind::Bool => Self::Unsigned { bits: 1 },
            Kind::Unsigned => Self::Unsigned { bits },
            Kind::Signed => Self::Signed { bits },
            Kind::Float => Self::Float,
        }
    }

    /// The stored values of black and white.
    pub fn ends(self) -> (f32, f32) {
        match self {
            Self::Unsigned { bits } => (0.0, (bits as f32).exp2() - 1.0),
            Self::Signed { bits } => {
                (-(bits as f32 - 1.0).exp2(), (bits as f32 - 1.0).exp2() - 1.0)
            }
            Self::Float => (0.0, 1.0),
        }
    }

    pub fn is_wider_than_a_byte(self) -> bool {
        !matches!(self, Self::Unsigned { bits: ..=8 } | Self::Signed { bits: ..=8 })
    }
}

#[derive(Clone)]
pub(crate) struct Decoded {
    /// Rows, columns and samples per pixel.
    pub size: (usize, usize, usize),
    pub samples: Samples,
    /// Whether each sample is a channel. Otherwise they are grey or RGB, then perhaps alpha.
    pub are_bands: bool,
    pub range: Range,
    pub orientation: Orientation,
    pub more_pages: bool,
    /// For an array: its axes, and whether they were named rather than guessed.
    pub axes: Option<(Axes, bool)>,
    /// For a recording: its frames in a second.
    pub sample_rate: Option<Rate>,
    /// Whether it is audio, which has its own full scale.
    pub is_audio: bool,
    /// Those that the file gives its channels, if any.
    pub channel_names: Vec<String>,
    /// What its reader had to guess.
    pub note: Option<Note>,
    /// Whether the file labels the last of the bands as alpha.
    pub last_may_be_alpha: bool,
    /// What has been taken off the samples of each channel, if anything.
    pub offsets: Vec<f32>,
}

impl Decoded {
    /// An upright picture.
    pub fn new(size: (usize, usize, usize), samples: Samples, range: Range) -> Self {
        let (orientation, (are_bands, more_pages, axes, sample_rate, last_may_be_alpha)) =
            (Orientation::NoTransforms, Default::default());
        Self {
            size,
            samples,
            are_bands,
            range,
            orientation,
            more_pages,
            axes,
            sample_rate,
            is_audio: false,
            channel_names: Vec::new(),
            note: None,
            last_may_be_alpha,
            offsets: Vec::new(),
        }
    }

    /// Whether it is an array of one row.
    pub fn is_signal(&self) -> bool {
        self.size.0 == 1 && self.axes.is_some()
    }

    /// An `array` of one image, which fits `axes`.
    pub fn of_array(array: &RawArray, axes: Axes, is_named: bool) -> Result<Self, ImageError> {
        let meant = array.form.meant();
        let range = Range::of(meant, 8 * meant.size() as u32);
        let (size, samples) = match range {
            Range::Unsigned { bits: ..=8 } => arranged(array.read(|v| v as u8)?, axes, Samples::U8),
            Range::Unsigned { bits: 16 } => arranged(array.read(|v| v as u16)?, axes, Samples::U16),
            _ => arranged(array.read(|v| v as f32)?, axes, Samples::F32),
        };
        let (are_bands, axes) = (is_named && axes.has(C), Some((axes.of_one(), is_named)));
        Ok(Self { are_bands, axes, ..Self::new(size, samples, range) })
    }

    /// The image at `index`, with the rows, the columns and the samples taken as `axes`.
    pub fn image_along(&self, axes: Axes, index: u64) -> Result<Self, ImageError> {
        fn one<T: Copy>(
            values: &[T],
            (rows, columns, step): (usize, usize, usize),
            (axes, index): (Axes, usize),
        ) -> Option<ArrayD<T>> {
            let shape = match axes.len() {
                1 if rows == 1 || columns == 1 => vec![rows * columns],
                len => [rows, columns, step].get(..len)?.to_vec(),
            };
            let mut array = ArrayViewD::from_shape(shape, values).ok()?;
            if let Some(axis) = axes.position(N).map(Axis) {
                (index < array.len_of(axis)).then_some(())?;
                array.slice_axis_inplace(axis, Slice::from(index..=index));
            }
            (axes.len() > 1 || array.len() == values.len()).then(|| array.to_owned())
        }
        let place = (axes, index as usize);
        let (size, samples) = match &self.samples {
            Samples::U8(all) => one(all, self.size, place).map(|a| arranged(a, axes, Samples::U8)),
            Samples::U16(all) => {
                one(all, self.size, place).map(|a| arranged(a, axes, Samples::U16))
            }
            Samples::F32(all) => {
                one(all, self.size, place).map(|a| arranged(a, axes, Samples::F32))
            }
        }
        .ok_or_else(|| undecodable(format!("{AXES} {axes} does not fit its pages")))?;
        let (are_bands, axes) = (axes.has(C), Some((axes.of_one(), true)));
        let more_pages = self.more_pages;
        Ok(Self { are_bands, axes, more_pages, ..Self::new(size, samples, self.range) })
    }
}

fn arranged<T: Copy>(
    array: ArrayD<T>,
    axes: Axes,
    wrap: fn(Vec<T>) -> Samples,
) -> ((usize, usize, usize), Samples) {
    let image = axes.arrange(array).into_dimensionality::<Ix3>().expect("an axis for each letter");
    let image =
        if image.is_standard_layout() { image } else { image.as_standard_layout().into_owned() };
    (image.dim(), wrap(image.into_raw_vec_and_offset().0))
}
