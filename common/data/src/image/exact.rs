//! An image's samples as its file has them, for a result to be made of.

use bytes::Bytes;
use image::ImageFormat;
use ndarray::{ArrayViewD, IxDyn, ShapeBuilder};
use ocdl_settings::Axes;

use super::stored::{Range, Samples, Stored};
use super::{Body, Raster, metadata};
use crate::ImageError;
use crate::array::{Element, Kind, RawArray};
use crate::output::{Number, Original, Storage};
use crate::reading::undecodable;

impl Body {
    /// `raster` is what it has been decoded to.
    pub(super) fn into_original(self, raster: &Raster) -> Result<Original, ImageError> {
        let stored = &raster.stored;
        let mut original = match self {
            Self::Common(bytes, format) => of_picture(&bytes, format, stored)?,
            Self::Tiff(data, pages, _) => pages.original(&data, stored)?,
            Self::Frames(data, frames, recording) => frames.original(data, recording),
            Self::Array(file, variable, place) => {
                let mut original =
                    of_array(variable.load(&file)?.image(place.axes, place.index)?, place.axes)?;
                let has_alpha = raster.channels() < stored.size.2;
                original.storage.alpha = has_alpha.then_some(stored.size.2 - 1);
                original.storage.shape = place.shape;
                original
            }
        };
        let storage = &mut original.storage;
        // The decoders of PNG and PNM spread few levels over a whole type.
        let spread = match (storage.top, stored.range) {
            (Some(top), Range::Unsigned { bits }) if storage.is_narrow() => {
                f64::from(top) / (f64::from(bits).exp2() - 1.0)
            }
            _ => 1.0,
        };
        (storage.black, storage.white) = (raster.black, (f64::from(raster.white) * spread) as f32);
        if stored.range == (Range::Unsigned { bits: 8 }) && storage.number.size() > 1 {
            storage.top = Some(255);
        }
        storage.is_scaled = storage.is_narrow() && (!stored.is_signal() || storage.top == Some(1));
        Ok(original)
    }
}

/// The one image of an `array` with these `axes`.
pub(super) fn of_array(array: RawArray, axes: Axes) -> Result<Original, ImageError> {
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
pub(super) fn of_pixels(stored: &Stored, no_data: Option<f32>) -> Original {
    let (rows, columns, step) = stored.size;
    let element = if stored.range.is_wider_than_a_byte() { Element::U16 } else { Element::U8 };
    let samples: Bytes = match &stored.samples {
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
        orientation: stored.orientation.to_exif(),
        ..Storage::new(Number::Plain(element), step)
    };
    Original { size: (rows, columns), samples: Some(samples), storage }
}

fn of_picture(bytes: &[u8], format: ImageFormat, stored: &Stored) -> Result<Original, ImageError> {
    let mut original = of_pixels(stored, None);
    let full = original.storage.opaque();
    if let (Some(top), Number::Plain(element)) =
        (metadata::top(bytes, format).filter(|&top| f64::from(top) < full), original.storage.number)
    {
        original = original.converted(element, f64::from(top) / full, top.into());
        original.storage.top = Some(top);
    }
    // Decoders give every GIF alpha, and a BMP's palette of greys three channels.
    let has_palette = format == ImageFormat::Bmp && matches!(bytes.get(28..30), Some([..=8, 0]));
    if let Samples::U8(values) = &stored.samples {
        let pixels = || values.chunks_exact(stored.size.2);
        let kept = match stored.size.2 {
            4 if format == ImageFormat::Gif && !original.is_translucent() => Some(3),
            3 if has_palette && pixels().all(|rgb| rgb[0] == rgb[1] && rgb[1] == rgb[2]) => Some(1),
            _ => None,
        };
        if let Some(kept) = kept {
            original.samples = Some(pixels().flat_map(|pixel| &pixel[..kept]).copied().collect());
            (original.storage.samples, original.storage.alpha) = (kept, None);
        }
    }
    let mut metadata = metadata::read(bytes, format)?;
    // Inks have become RGB.
    metadata.profile.take_if(|profile| profile.0.get(16..20) == Some(b"CMYK"));
    original.storage.metadata = metadata;
    Ok(original)
}
