//! One image or signal in memory.

use std::fmt::Display;

use ndarray::{Array1, Array2, Array3, ArrayD, Axis};
use ocdl_data::{Images, Original, OutputFormat, Printable, Raster, Writer};
use ocdl_math::Shape;
use ocdl_settings::Axes;

use crate::{Error, ErrorKind, Result};

const MAX_VALUE: f32 = 1e9;

/// An image or a signal. A result remembers how its source was stored, and is stored alike.
///
/// Arrays of float32 convert to it: a signal, rows and columns, or rows, columns and channels.
/// White is 1, and NaN marks a missing value.
pub struct Image {
    pub(crate) raster: Raster,
    pub(crate) original: Original,
    pub(crate) name: Name,
    /// Why it cannot be coded. A file would have been refused for that when it was read.
    pub(crate) fault: Option<&'static str>,
}

/// What a message about an image begins with.
#[derive(Default)]
pub(crate) struct Name(String);

impl Name {
    pub fn of(name: impl Display) -> Self {
        Self(format!("{}: ", Printable(name)))
    }

    pub fn prefix(&self) -> &str {
        &self.0
    }

    pub fn warn(&self, message: impl Display) {
        tracing::warn!("{}{message}", self.0);
    }
}

/// The images of one file or array.
#[non_exhaustive]
pub struct Stack {
    /// There is one at least.
    pub images: Vec<Image>,
    /// The axis along which one array has them, unless the source is one image.
    pub axis: Option<usize>,
}

impl Stack {
    pub(crate) fn of(all: &Images) -> Result<Self> {
        let images = (0..all.len()).map(|index| all.decode(index).map(Image::of));
        Ok(Self { images: images.collect::<Result<_, _>>()?, axis: all.axis() })
    }
}

impl Image {
    pub(crate) fn of((raster, original): (Raster, Original)) -> Self {
        Self { raster, original, name: Name::default(), fault: None }
    }

    /// One of which no result is made, so that it does not matter how it was stored.
    pub(crate) fn of_raster(raster: Raster) -> Self {
        let (rows, columns) = raster.size();
        let original = Original::of_floats((rows, columns, raster.channels()), None);
        Self::of((raster, original))
    }

    pub(crate) fn like(original: Original, values: Array3<f32>) -> Self {
        Self::of((Raster::of_values(values), original))
    }

    pub(crate) fn named(self, name: impl Display) -> Self {
        Self { name: Name::of(name), ..self }
    }

    /// Its rows, columns and channels, in which white is 1.
    pub fn values(&self) -> Array3<f32> {
        let channels = self.raster.channels();
        self.raster.signal(channels) + Array1::from_shape_fn(channels, |c| self.original.offset(c))
    }

    /// The array that its `.npy` file holds, as float32. It has the axes, the units and any alpha
    /// of its source, but an unsigned picture of up to 16 bits lies on 0..1.
    pub fn to_array(&self) -> ArrayD<f32> {
        self.original.to_floats(self.raster.signal(self.raster.channels()).view())
    }

    /// The axes of its source, unless they are those of a picture.
    pub fn axes(&self) -> Option<Axes> {
        self.original.axes()
    }

    /// The bytes of a file with this `extension`, such as `png` or `npy`, unless that cannot hold
    /// it.
    pub fn to_file(&self, extension: &str) -> Result<Vec<u8>> {
        let format = OutputFormat::of(extension)?;
        format.check(&self.original, &self.raster)?;
        let mut writer = Writer::new(format, None);
        writer.push(&self.original, &self.raster)?;
        Ok(writer.finish()?)
    }

    /// Refuses it unless filters of `shape` can code it, and passes on what there is to say.
    pub(crate) fn admit(&self, shape: Shape, assumes_white: bool) -> Result<()> {
        if let Some(fault) = self.fault {
            return Err(Error::new(ErrorKind::Unusable, fault));
        }
        self.raster.notes_for(shape, assumes_white).for_each(|note| self.warn(note));
        Ok(self.raster.check_fits(shape)?)
    }

    pub(crate) fn warn(&self, message: impl Display) {
        self.name.warn(message);
    }

    fn of_floats(values: Array3<f32>, axes: Option<Axes>) -> Self {
        let is_unbounded = values.iter().any(|value| value.abs() > MAX_VALUE);
        let fault = (values.is_empty().then_some("the image has no pixels"))
            .or(is_unbounded.then_some("the image holds values that are infinite or beyond ±1e9"));
        Self { fault, ..Self::like(Original::of_floats(values.dim(), axes), values) }
    }
}

impl From<Array3<f32>> for Image {
    fn from(values: Array3<f32>) -> Self {
        Self::of_floats(values, None)
    }
}

impl From<Array2<f32>> for Image {
    fn from(values: Array2<f32>) -> Self {
        values.insert_axis(Axis(2)).into()
    }
}

impl From<Array1<f32>> for Image {
    fn from(values: Array1<f32>) -> Self {
        Self::of_floats(values.insert_axis(Axis(0)).insert_axis(Axis(2)), "x".parse().ok())
    }
}
