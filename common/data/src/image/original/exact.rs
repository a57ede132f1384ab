//! An image's samples as its file has them, for a result to be made of.

use bytes::Bytes;
use ndarray::{ArrayViewD, IxDyn, ShapeBuilder};
use ocdl_settings::Axes;

use crate::ImageError;
use crate::array::{Element, Kind, RawArray};
use crate::image::{Decoded, Number, Original, Range, Raster, Samples, Storage};
use crate::reading::undecodable;

impl Original {
    /// Takes its scale from the `raster` that it has been decoded to.
    pub(crate) fn scale_like(&mut self, raster: &Raster) {
        let (decoded, storage) = (&raster.decoded, &mut self.storage);
        // The decoders of PNG and PNM spread few levels over a whole type.
        let spread = match (storage.top, decoded.range) {
            (Some(top), Range::Unsigned { bits }) if storage.is_narrow() => {
                f64::from(top) / (f64::from(bits).exp2() - 1.0)
            }
            _ => 1.0,
        };
        (storage.black, storage.white) = (raster.black, (f64::from(raster.white) * spread) as f32);
        storage.offsets.clone_from(&decoded.offsets);
        if decoded.range == (Range::Unsigned { bits: 8 }) && storage.number.size() > 1 {
            storage.top = Some(255);
        }
        storage.is_scaled = storage.is_narrow() && (!decoded.is_signal() || storage.top == Some(1));
    }
}

/// The one image of an `array` with these `axes`.
pub(crate) fn of_array(array: RawArray, axes: Axes) -> Result<Original, ImageError> {
    let (form, meant) = (&array.form, array.form.meant());
    let element = if meant.kind() == Kind::Bool { Element::U8 } else { meant.little_endian() };
    let data = if form.element == element { array.data.clone() } else { array.bytes_as(element) };

    // The bytes of a sample are an axis of their own, which varies fastest.
    let mut shape: Vec<usize> = form.shape.iter().map(|&len| len as usize).collect();
    let (mut strides, mut stride) = (vec![1; shape.len() + 1], element.size());
    for step in 0..shape.len() {
        let axis = if form.is_fortran { step } else { shape.len() - 1 - step };
        (strides[axis], stride) = (stride, stride * shape[axis]);
    }
    shape.push(element.size());
    let view = ArrayViewD::from_shape(IxDyn(&shape).strides(IxDyn(&strides)), &data);
    let view = axes.arrange(view.map_err(undecodable)?);
    let (size, step) = ((view.shape()[0], view.shape()[1]), view.shape()[2]);
    let turned = (!view.is_standard_layout()).then(|| view.iter().copied().collect());

    let is_usual = axes.of_one() == if step > 1 { Axes::COLOUR } else { Axes::GREY };
    let storage = Storage {
        top: (meant.kind() == Kind::Bool).then_some(1),
        axes: (!is_usual).then_some(axes.of_one()),
        ..Storage::new(Number::Plain(element), step)
    };
    Ok(Original { size, samples: Some(turned.unwrap_or(data)), storage })
}

/// The grey or RGB pixels that a decoder has made, where NaN stands for `no_data`.
pub(crate) fn of_pixels(decoded: &Decoded, no_data: Option<f32>) -> Original {
    let (rows, columns, step) = decoded.size;
    let element = if decoded.range.is_wider_than_a_byte() { Element::U16 } else { Element::U8 };
    let samples: Bytes = match &decoded.samples {
        Samples::U8(values) => values.clone().into(),
        Samples::U16(values) => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
        Samples::F32(values) => {
            let known = |&value: &f32| no_data.filter(|_| value.is_nan()).unwrap_or(value).into();
            element.write(values.iter().map(known)).into()
        }
    };
    let storage = Storage {
        alpha: step.is_multiple_of(2).then_some(step - 1),
        no_data,
        orientation: decoded.orientation.to_exif(),
        ..Storage::new(Number::Plain(element), step)
    };
    Original { size: (rows, columns), samples: Some(samples), storage }
}
