//! Images in `.npy`, `.npz` and `.mat` files.

use std::io::{Cursor, Read, Seek};

use bytes::Bytes;
use ndarray::ArrayView3;
use ocdl_settings::axes::{N, Y};
use ocdl_settings::flag::ARRAY;
use ocdl_settings::{Axes, Layout, Reading};

use super::address::Cut;
use super::file::{Encoded, Header, ImageFile, only_or};
use super::format::{Description, Format, Holds, Index, Opened, Part, Parts, Place, Sink, Stack};
use super::pieces;
use crate::array::{Container, RawArray, Variable};
use crate::image::{Decoded, exact};
use crate::reading::{check_bytes, undecodable};
use crate::store::Source;
use crate::{FormatError, Original, Raster};

/// The cut whose bytes are bare values, and whose details are their form.
const VALUES: &str = "values";

impl Format for Container {
    fn describe(&self) -> Description {
        let (name, extensions, written): (_, &[_], &[_]) = match self {
            Self::Npy => (".npy", &["npy"], &["npy"]),
            Self::Npz => (".npz", &["npz"], &[]),
            Self::Mat => (".mat", &["mat"], &[]),
        };
        Description { name, holds: Holds::Array, extensions, written, is_lossy: false }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        Self::of(head) == Some(*self)
    }

    fn open(&self, file: Bytes, reading: Reading, layout: &Layout) -> Opened {
        let variable = find(*self, Cursor::new(&file), layout)?;
        open(file, variable, reading, layout)
    }

    fn open_stack(&self, file: &Bytes, reading: Reading, layout: &Layout) -> Opened<Option<Stack>> {
        if !layout.may_have_stacks() {
            return Ok(None);
        }
        let mut variable = find(*self, Cursor::new(file), layout)?;
        let (axes, _) = variable.form.fit(layout)?;
        if !axes.has(N) {
            return Ok(None);
        }
        check_bytes(reading.limits, variable.form.bytes())?;
        let array = variable.load(file)?;
        Ok(Some(Stack {
            count: axes.extent(N, &array.form.shape),
            bytes: array.form.bytes(),
            axis: axes.position(N),
            companions: Ok(Vec::new()),
            guesses: 0,
            image: Box::new(move |index| {
                ImageFile::of_array(array.image(axes, index)?, reading, &axes.into())
            }),
        }))
    }

    fn index(&self, file: &mut dyn Source, place: Place, layout: &Layout) -> Opened<Option<Index>> {
        let fitted = |mut variable: Variable| Ok((variable.form.fit(layout)?.0, variable));
        let (axes, variable) = match find(*self, file, layout).and_then(fitted) {
            // What is wrong with a file that need be no stack shows when it is read.
            Err(_) if !layout.has_stacks() => return Ok(None),
            found => found?,
        };
        if !axes.has(N) {
            let is_signal = axes.extent(Y, &variable.form.shape) == 1;
            let is_divided = place.in_pieces && is_signal && variable.check_len(place.len).is_ok();
            let starts = variable.start().zip(place.start).filter(|_| is_divided);
            return Ok(
                starts.and_then(|(start, base)| pieces::index(variable.form, axes, start, base))
            );
        }
        let (all, one) = (&variable.form, variable.form.of_one(axes));
        if all.values() == 0 {
            return Err(undecodable("it has no pixels"));
        }
        let (stated, are_apart) = (axes.extent(N, &all.shape), all.has_contiguous_images(axes));
        let Some(start) = variable.start().filter(|_| place.start.is_some() && are_apart) else {
            variable.check_len(place.len)?;
            return Ok(Some(Index::new(stated, stated, Parts::Whole(all.bytes()))));
        };
        let (cut, len) = (Cut::new(VALUES, &one), one.bytes());
        let part = move |index: u64| (cut.clone(), start + index * len..start + (index + 1) * len);
        let count = stated.min(place.len.saturating_sub(start) / len);
        Ok(Some(Index::new(count, stated, Parts::Apart(Box::new(part)))))
    }

    fn open_part(
        &self,
        cut: &Cut,
        bytes: &Bytes,
        reading: Reading,
        layout: &Layout,
    ) -> Option<Part> {
        let Some(form) = cut.of_kind(VALUES) else { return pieces::open(cut, bytes, reading) };
        // Only axes with an n have made such a cut.
        let axes = layout.axes.or(layout.expected.and_then(|model| model.axes))?;
        Some(Part::Ready(ImageFile::of_array(
            RawArray { form, data: bytes.clone() },
            reading,
            &axes.into(),
        )))
    }

    fn check_head(&self, head: &[u8], layout: &Layout) -> Opened<()> {
        match self {
            Self::Npy => find(*self, Cursor::new(head), layout)?.form.fit(layout).map(drop),
            Self::Npz | Self::Mat => Ok(()),
        }
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        Box::new(Arrays { images: Vec::new(), axis })
    }

    #[cfg(test)]
    fn example(&self, images: ArrayView3<'_, u8>, _: &mut Vec<(String, Vec<u8>)>) -> Vec<u8> {
        let npy = crate::array::npy::encode(&images);
        match self {
            Self::Npy => npy,
            Self::Npz => crate::array::npz::encode([("images", npy)], |_| true),
            // Level 5, with one variable of the class uint8 that is called `a`.
            Self::Mat => {
                let (len, [n, y, x]) =
                    (images.len() as u32, <[_; 3]>::from(images.dim()).map(|n| n as u32));
                let words = [14, 56 + len, 6, 8, 9, 0, 5, 12, n, y, x, 0, 0x1_0001, 97, 2, len];
                let head =
                    [&[b' '; 124][..], b"\0\x01IM", words.map(u32::to_le_bytes).as_flattened()]
                        .concat();
                head.into_iter().chain(images.t().iter().copied()).collect()
            }
        }
    }
}

fn find(container: Container, file: impl Read + Seek, layout: &Layout) -> Opened<Variable> {
    container.find(file, layout.array.as_deref(), &format!("choose one with {ARRAY}"))
}

/// An array of one image.
struct Array {
    file: Bytes,
    variable: Variable,
    axes: Axes,
    /// Whether those were named or are certain.
    are_named: bool,
    /// Its shape, if that has axes of length one beyond its letters.
    shape: Option<Vec<u64>>,
    is_plain: bool,
}

impl ImageFile {
    /// Takes an `array` as its `.npy` file would be read.
    pub fn of_array(array: RawArray, reading: Reading, layout: &Layout) -> Opened {
        open(array.data, Variable::plain(array.form, 0), reading, layout)
    }
}

fn open(file: Bytes, mut variable: Variable, reading: Reading, layout: &Layout) -> Opened {
    let stated = variable.form.shape.clone();
    let (axes, are_named) = variable.form.fit(layout)?;
    variable.check_len(file.len() as u64)?;
    check_bytes(reading.limits, variable.form.bytes())?;
    only_or(None, axes.extent(N, &variable.form.shape))?;
    // MATLAB pads every shape to two axes.
    let has_more_axes = stated.len() > axes.len() && !axes.has(N) && variable.form.class.is_none();
    let (shape, is_plain) = (has_more_axes.then_some(stated), reading.plain);
    ImageFile::new(Array { file, variable, axes, are_named, shape, is_plain }, reading)
}

impl Encoded for Array {
    fn header(&self) -> Header {
        let form = &self.variable.form;
        // Its values, and the copy that turning them makes.
        let memory = self.variable.unpacked_bytes() + form.bytes() + 8 * form.values();
        let header = Header::of_array(self.axes, &form.shape, self.are_named);
        Header { memory, stored_bytes: form.bytes(), ..header }
    }

    fn decode(&self) -> Opened<Decoded> {
        let array = self.variable.clone().load(&self.file)?;
        let decoded = Decoded::of_array(&array, self.axes, self.are_named)?;
        if self.is_plain { Ok(decoded) } else { decoded.without_offsets(&array, self.axes) }
    }

    fn original(&self, raster: &Raster, _: bool) -> Opened<Original> {
        let mut original = exact::of_array(self.variable.clone().load(&self.file)?, self.axes)?;
        let samples = raster.decoded.size.2;
        original.storage.alpha = (raster.channels() < samples).then_some(samples - 1);
        original.storage.shape.clone_from(&self.shape);
        Ok(original)
    }
}

/// The images of a `.npy` file, which lie along its `axis`.
struct Arrays {
    images: Vec<RawArray>,
    axis: Option<usize>,
}

impl Sink for Arrays {
    fn push(
        &mut self,
        original: &Original,
        values: ArrayView3<'_, f32>,
    ) -> Result<(), FormatError> {
        self.images.push(original.to_array(values));
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FormatError> {
        Ok(stack(self.images, self.axis)?.to_file())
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
