//! One image or signal in memory.

use std::fmt::Display;

use ndarray::{Array1, Array2, Array3, ArrayD, Axis};
use ocdl_data::{Axes, Depth, Encoding, OutputFormat, Printable, Raster};
use ocdl_math::{Shape, estimate_noise};

use crate::{Error, ErrorKind, Result};

const MAX_VALUE: f32 = 1e9;

/// An image or a signal. A result remembers the depth and the axes of its source, and is stored
/// alike.
///
/// Arrays of float32 convert to it: a signal, rows and columns, or rows, columns and channels.
/// White is 1, and NaN marks a missing value.
pub struct Image {
    pub(crate) raster: Raster,
    pub(crate) form: Form,
    /// What messages call it.
    name: Option<String>,
    /// Why it cannot be coded. A file would have been refused for that when it was read.
    fault: Option<&'static str>,
}

/// How an image was stored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Form {
    pub encoding: Encoding,
    pub axes: Option<Axes>,
    pub sample_rate: Option<u32>,
}

impl Image {
    pub(crate) fn of(raster: Raster) -> Self {
        let form = Form {
            encoding: raster.encoding(),
            axes: raster.axes(),
            sample_rate: raster.sample_rate(),
        };
        Self { raster, form, name: None, fault: None }
    }

    pub(crate) fn like(form: Form, values: Array3<f32>) -> Self {
        Self { raster: Raster::of_values(values), form, name: None, fault: None }
    }

    pub(crate) fn named(self, name: impl Display) -> Self {
        Self { name: Some(Printable(name).to_string()), ..self }
    }

    /// Its rows, columns and channels.
    pub fn values(&self) -> Array3<f32> {
        self.raster.signal(self.raster.channels())
    }

    /// The array that its `.npy` file holds, which has the axes of its source.
    pub fn to_array(&self) -> ArrayD<f32> {
        self.form.encoding.array(self.values().view(), self.form.axes)
    }

    /// The axes of its source, unless they are those of a picture.
    pub fn axes(&self) -> Option<Axes> {
        self.form.axes
    }

    /// The bytes of a file with this `extension`, such as `png` or `npy`.
    pub fn to_file(&self, extension: &str) -> Result<Vec<u8>> {
        self.encode(OutputFormat::of(extension)?)
    }

    pub(crate) fn encode(&self, format: OutputFormat) -> Result<Vec<u8>> {
        let Form { encoding, axes, sample_rate } = self.form;
        Ok(format.encode_at(self.values().view(), encoding, axes, sample_rate)?)
    }

    /// An estimate of the standard deviation of its noise over all channels, or else an upper bound
    /// on that.
    pub fn noise(&self) -> Option<f32> {
        estimate_noise(self.values().view())
    }

    /// Refuses it unless filters of `shape` can code it, and passes on what there is to say.
    pub(crate) fn admit(&self, shape: Shape) -> Result<()> {
        if let Some(fault) = self.fault {
            return Err(Error::new(ErrorKind::Unusable, fault));
        }
        self.raster.notes_for(shape).for_each(|note| self.warn(note));
        Ok(self.raster.check_fits(shape)?)
    }

    pub(crate) fn warn(&self, message: impl Display) {
        tracing::warn!("{}{message}", self.prefix());
    }

    /// What a message about it begins with.
    pub(crate) fn prefix(&self) -> String {
        self.name.as_ref().map_or_else(String::new, |name| format!("{name}: "))
    }
}

impl From<Array3<f32>> for Image {
    fn from(values: Array3<f32>) -> Self {
        let encoding = Encoding { depth: Depth::Float, white: 1.0 };
        let is_unbounded = values.iter().any(|value| value.abs() > MAX_VALUE);
        let fault = (values.is_empty().then_some("the image has no pixels"))
            .or(is_unbounded.then_some("the image holds values that are infinite or beyond ±1e9"));
        Self { fault, ..Self::like(Form { encoding, axes: None, sample_rate: None }, values) }
    }
}

impl From<Array2<f32>> for Image {
    fn from(values: Array2<f32>) -> Self {
        values.insert_axis(Axis(2)).into()
    }
}

impl From<Array1<f32>> for Image {
    fn from(values: Array1<f32>) -> Self {
        let mut image = Self::from(values.insert_axis(Axis(0)));
        image.form.axes = "x".parse().ok();
        image
    }
}
