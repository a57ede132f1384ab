//! Images in `.npy`, `.npz` and `.mat` files.

use std::io::Cursor;

use bytes::Bytes;
use ocdl_settings::axes::{N, Y};
use ocdl_settings::{Axes, Layout, Rate, Reading};
use serde::{Deserialize, Serialize};

use super::address::Cut;
use super::file::{Encoded, Header, ImageFile, only_or};
use super::format::{Description, Format, Holds, Index, Opened, Part, Parts, Place, Sink, Stack};
use super::gathering::Arrays;
use super::pieces;
use crate::array::{Container, Form, RawArray, Variable};
use crate::image::{Decoded, Stated, exact};
use crate::reading::{check_bytes, undecodable};
use crate::store::Source;
use crate::{Note, Original, Raster};

/// The cut whose bytes are bare values, and whose details are [`Values`].
const VALUES: &str = "values";

#[derive(Serialize, Deserialize)]
struct Values {
    #[serde(flatten)]
    form: Form,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rate: Option<Rate>,
}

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
        let variable = self.find_data(Cursor::new(&file), layout.array.as_deref())?;
        open(file, variable, reading, layout)
    }

    fn open_stack(&self, file: &Bytes, reading: Reading, layout: &Layout) -> Opened<Option<Stack>> {
        if !layout.may_have_stacks() {
            return Ok(None);
        }
        let mut variable = self.find_data(Cursor::new(file), layout.array.as_deref())?;
        let (axes, _) = variable.fit(layout)?;
        if !axes.has(N) {
            return Ok(None);
        }
        check_bytes(reading.limits, variable.form.bytes())?;
        let (rate, array) = (variable.rate, variable.load(file)?);
        let (count, bytes) = (axes.extent(N, &array.form.shape), array.form.bytes());
        let image =
            move |index| of_array_at(rate, array.image(axes, index)?, reading, &axes.into());
        Ok(Some(Stack::plain(count, bytes, axes.position(N), image)))
    }

    fn index(&self, file: &mut dyn Source, place: Place, layout: &Layout) -> Opened<Option<Index>> {
        let fitted = |mut variable: Variable| Ok((variable.fit(layout)?.0, variable));
        let (axes, variable) = match self.find_data(file, layout.array.as_deref()).and_then(fitted)
        {
            // What is wrong with a file that need be no stack shows when it is read.
            Err(_) if !layout.has_stacks() => return Ok(None),
            found => found?,
        };
        if !axes.has(N) {
            let is_signal = axes.extent(Y, &variable.form.shape) == 1;
            let is_divided = place.in_pieces && is_signal && variable.check_len(place.len).is_ok();
            let starts = variable.start().zip(place.start).filter(|_| is_divided);
            return Ok(starts.and_then(|(start, base)| pieces::index(variable, axes, start, base)));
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
        let (cut, len) =
            (Cut::new(VALUES, Values { form: one.clone(), rate: variable.rate }), one.bytes());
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
        let Some(Values { form, rate }) = cut.of_kind(VALUES) else {
            return pieces::open(cut, bytes, reading);
        };
        // Only axes with an n have made such a cut.
        let axes = layout.axes.or(layout.expected.and_then(|model| model.axes))?;
        Some(Part::Ready(of_array_at(
            rate,
            RawArray { form, data: bytes.clone() },
            reading,
            &axes.into(),
        )))
    }

    fn check_head(&self, head: &[u8], layout: &Layout) -> Opened<()> {
        match self {
            Self::Npy => self.find_data(Cursor::new(head), None)?.fit(layout).map(drop),
            Self::Npz | Self::Mat => Ok(()),
        }
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        Arrays::sink(axis, Original::to_array, |array, _| Ok(array.into_file()))
    }

    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        let npy = crate::array::npy::encode(&images);
        let file: Vec<u8> = match self {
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
        };
        file.into()
    }
}

/// An array of one image.
pub(super) struct Array {
    file: Bytes,
    variable: Variable,
    axes: Axes,
    /// Whether those were named or are certain.
    are_named: bool,
    /// Its shape, if that has axes of length one beyond its letters.
    shape: Option<Vec<u64>>,
    stated: Stated,
    note: Option<Note>,
    is_plain: bool,
}

impl ImageFile {
    /// Takes an `array` as its `.npy` file would be read.
    pub fn of_array(array: RawArray, reading: Reading, layout: &Layout) -> Opened {
        of_array_at(None, array, reading, layout)
    }
}

/// Does that for one whose file may state a `rate`.
pub(super) fn of_array_at(
    rate: Option<Rate>,
    array: RawArray,
    reading: Reading,
    layout: &Layout,
) -> Opened {
    let mut variable = Variable::plain(array.form, 0);
    variable.rate = rate;
    open(array.data, variable, reading, layout)
}

fn open(file: Bytes, mut variable: Variable, reading: Reading, layout: &Layout) -> Opened {
    let shape = Some(variable.form.shape.clone());
    let (axes, are_named) = variable.fit(layout)?;
    variable.check_len(file.len() as u64)?;
    check_bytes(reading.limits, variable.form.bytes())?;
    only_or(None, axes.extent(N, &variable.form.shape))?;
    let stated = Stated { rate: variable.rate.filter(|_| !axes.has(Y)), ..Stated::default() };
    Array { file, variable, axes, are_named, shape, stated, note: None, is_plain: false }
        .open(reading)
}

impl Array {
    /// An `array` that fits its `axes`, and had this `shape` in its file.
    pub fn of(
        array: RawArray,
        (axes, are_named): (Axes, bool),
        shape: Option<Vec<u64>>,
        (stated, note): (Stated, Option<Note>),
    ) -> Self {
        let (file, variable) = (array.data, Variable::plain(array.form, 0));
        Self { file, variable, axes, are_named, shape, stated, note, is_plain: false }
    }

    pub fn open(self, reading: Reading) -> Opened {
        // MATLAB pads every shape to two axes.
        let may_have_more = !self.axes.has(N) && self.variable.form.class.is_none();
        let shape = self.shape.filter(|shape| may_have_more && shape.len() > self.axes.len());
        ImageFile::new(Self { shape, is_plain: reading.plain, ..self }, reading)
    }
}

impl Encoded for Array {
    fn header(&self) -> Header {
        let form = &self.variable.form;
        // Its values, and the copy that turning them makes.
        let memory = self.variable.unpacked_bytes() + form.bytes() + 8 * form.values();
        let header = Header::of_array(self.axes, &form.shape, self.are_named);
        Header { memory, stored_bytes: form.bytes(), rate: self.stated.rate, ..header }
    }

    fn channel_names(&self) -> Vec<String> {
        self.stated.channels_as_read()
    }

    fn decode(&self) -> Opened<Decoded> {
        let array = self.variable.clone().load(&self.file)?;
        let decoded = Decoded {
            sample_rate: self.stated.rate,
            channel_names: self.channel_names(),
            note: self.note,
            ..Decoded::of_array(&array, self.axes, self.are_named)?
        };
        if self.is_plain { Ok(decoded) } else { decoded.without_offsets(&array, self.axes) }
    }

    fn original(&self, raster: &Raster, _: bool) -> Opened<Original> {
        let mut original = exact::of_array(self.variable.clone().load(&self.file)?, self.axes)?;
        let samples = raster.decoded.size.2;
        original.storage.alpha = (raster.channels() < samples).then_some(samples - 1);
        original.storage.shape.clone_from(&self.shape);
        original.storage.metadata.stated = self.stated.clone();
        Ok(original)
    }
}
