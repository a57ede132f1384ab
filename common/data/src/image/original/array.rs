//! Results as arrays, with the axes of their source.

use ndarray::{ArrayD, ArrayView3, ArrayView4};
use ocdl_settings::Axes;

use crate::array::{Element, Form, RawArray};
use crate::image::{Colours, Number, Original};

impl Original {
    /// The image with these `values`, and with its alpha and further bands. Unsigned pictures of up to
    /// 16 bits lie on 0..1, recordings within ±1, and all else is in its own units.
    pub fn to_floats(&self, values: ArrayView3<'_, f32>) -> ArrayD<f32> {
        let array = self.as_floats(Element::F32).arranged(values);
        array.read(|value| value as f32).expect("its shape is that of its values")
    }

    /// The same in its own type, unless it is scaled, may need NaN for no data, or has floats that stand
    /// for others.
    pub(crate) fn to_array(&self, values: ArrayView3<'_, f32>) -> RawArray {
        self.as_array(self.storage.is_scaled).arranged(values)
    }

    /// The same in its own units, even if it is scaled.
    pub(crate) fn to_own_array(&self, values: ArrayView3<'_, f32>) -> RawArray {
        self.as_array(false).arranged(values)
    }

    fn as_array(&self, is_scaled: bool) -> Self {
        let storage = &self.storage;
        let is_direct = storage.colours == Colours::Direct && !storage.is_multiplied;
        let needs_floats =
            is_scaled || storage.no_data.is_some() || storage.is_float() && !is_direct;
        match storage.number {
            Number::Plain(_) if !needs_floats => self.plain(),
            number => self.as_floats(number.floats()),
        }
    }

    fn as_floats(&self, element: Element) -> Self {
        let (plain, storage) = (self.plain(), &self.storage);
        match storage.is_scaled {
            true => plain.converted(element, f64::from(storage.white).recip(), 1.0),
            false => plain.converted(element, 1.0, storage.opaque()),
        }
    }

    /// The samples of a plain image with these `values`, along its axes.
    pub(crate) fn arranged(&self, values: ArrayView3<'_, f32>) -> RawArray {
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
