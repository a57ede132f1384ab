//! Gathering the images of a result in one array, which a format then encodes.

use ndarray::ArrayView3;

use super::format::Sink;
use crate::array::RawArray;
use crate::{FormatError, Original};

/// Gives an image's array, with these values.
type ToArray = fn(&Original, ArrayView3<'_, f32>) -> RawArray;
/// Gives the file of an array, whose first image was stored like this and which has its images
/// along this axis.
type Encode = fn(RawArray, (&Original, Option<usize>)) -> Result<Vec<u8>, FormatError>;

pub(super) struct Arrays {
    images: Vec<RawArray>,
    first: Option<Original>,
    axis: Option<usize>,
    to_array: ToArray,
    encode: Encode,
}

impl Arrays {
    pub fn sink(axis: Option<usize>, to_array: ToArray, encode: Encode) -> Box<dyn Sink> {
        Box::new(Self { images: Vec::new(), first: None, axis, to_array, encode })
    }
}

impl Sink for Arrays {
    fn push(
        &mut self,
        original: &Original,
        values: ArrayView3<'_, f32>,
    ) -> Result<(), FormatError> {
        self.first.get_or_insert_with(|| original.clone());
        self.images.push((self.to_array)(original, values));
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FormatError> {
        let first = self.first.expect("a file has an image");
        (self.encode)(stack(self.images, self.axis)?, (&first, self.axis))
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
