//! Results as arrays, with the axes of their source.

use ndarray::{ArrayD, ArrayView3, ArrayView4};
use ocdl_settings::Axes;

use super::{Colours, Number, Original};
use crate::FormatError;
use crate::array::{Element, Form, RawArray};

impl Original {
    /// The image with these `values`, and with its alpha and further bands. Unsigned pictures of up to
    /// 16 bits lie on 0..1, recordings within ±1, and all else is in its own units.
    pub fn to_floats(&self, values: ArrayView3<'_, f32>) -> ArrayD<f32> {
        let array = self.as_floats(Element::F32).arranged(values);
        array.read(|value| value as f32).expect("its shape is that of its values")
    }

    /// The same in its own type, unless it is scaled, may need NaN for no data, or has floats that stand
    /// for others.
    pub(super) fn to_array(&self, values: ArrayView3<'_, f32>) -> RawArray {
        let storage = &self.storage;
        let is_direct = storage.colours == Colours::Direct && !storage.is_multiplied;
        let needs_floats =
            storage.is_scaled || storage.no_data.is_some() || storage.is_float() && !is_direct;
        match storage.number {
            Number::Plain(_) if !needs_floats => self.plain(),
            number => self.as_floats(number.floats()),
        }
        .arranged(values)
    }

    fn as_floats(&self, element: Element) -> Self {
        let (plain, storage) = (self.plain(), &self.storage);
        match storage.is_scaled {
            true => plain.converted(element, f64::from(storage.white).recip(), 1.0),
            false => plain.converted(element, 1.0, storage.opaque()),
        }
    }

    /// The samples of a plain image with these `values`, along its axes.
    pub(super) fn arranged(&self, values: ArrayView3<'_, f32>) -> RawArray {
        let (storage, samples) = (&self.storage, self.samples_with(values));
        let Number::Plain(element) = storage.number else { unreachable!("it has been converted") };
        let shape = (self.size.0, self.size.1, storage.samples, element.size());
        let view = ArrayView4::from_shape(shape, &samples).expect("one sample for each place");
        let candidates = storage.axes.into_iter().chain([Axes::GREY, Axes::COLOUR]);
        let array = candidates.filter_map(|axes| axes.restore(view.into_dyn())).next();
        let array = array.expect("every image has rows, columns and channels");
        let own: Vec<u64> = array.shape()[..array.ndim() - 1].iter().map(|&n| n as u64).collect();
        let count = |shape: &[u64]| shape.iter().try_fold(1u64, |all, &len| all.checked_mul(len));
        let stated = storage.shape.clone().filter(|shape| count(shape) == count(&own));
        let turned = (!array.is_standard_layout()).then(|| array.iter().copied().collect());
        let form = Form { element, class: None, is_fortran: false, shape: stated.unwrap_or(own) };
        RawArray { form, data: turned.unwrap_or(samples).into() }
    }
}

/// One array of `images`, which lie along its `axis`. Without one, there is only one image.
pub(super) fn stack(
    mut images: Vec<RawArray>,
    axis: Option<usize>,
) -> Result<RawArray, FormatError> {
    let Some(axis) = axis else { return Ok(images.swap_remove(0)) };
    let mut form = images[0].form.clone();
    if images.iter().any(|image| image.form != form) {
        return Err(unlike_pages());
    }
    let axis = axis.min(form.shape.len());
    let runs: u64 = form.shape[..axis].iter().product();
    let run = (form.bytes() / runs) as usize;
    form.shape.insert(axis, images.len() as u64);
    let mut data = Vec::with_capacity(form.bytes() as usize);
    for start in (0..runs as usize).map(|index| index * run) {
        images.iter().for_each(|image| data.extend_from_slice(&image.data[start..][..run]));
    }
    Ok(RawArray { form, data: data.into() })
}

pub(super) fn unlike_pages() -> FormatError {
    FormatError::new(".npy cannot hold pages that differ in size or type; write .tif")
}
