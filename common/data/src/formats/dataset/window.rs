//! Dividing a dataset into images or pieces, and reading one of those.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use ocdl_settings::axes::{C, N, X, Y};
use ocdl_settings::{Axes, Layout, Rate, Reading};
use serde::{Deserialize, Serialize};

use super::{DatasetFormat, Fitted, Origin, Wanted};
use crate::Note;
use crate::formats::address::Cut;
use crate::formats::format::{Index, Opened, Parts, Place, Stack};
use crate::formats::pieces::{LONG_RECORDING, frames_in_a_piece};
use crate::reading::undecodable;
use crate::store::Source;

/// Images that share their chunks are read together, up to so many bytes.
const MAX_SLAB_BYTES: u64 = 256 << 20;
/// Values that lie apart in shorter runs than this are read with all between them.
const SHORT_RUN: u64 = 16 << 10;
/// An address has so many bytes of its file, which is what a fingerprint sees.
const TOKEN_BYTES: u64 = 4096;

/// The details of the cut for an image along `n`, or else for a piece along `x`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Window {
    /// Where the file lies in its object, unless it must be read whole.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<[u64; 2]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    array: Option<String>,
    axes: Axes,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rate: Option<Rate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<Note>,
    /// Where the image starts,
    pub first: u64,
    /// and how long it is. The last of a slab takes the rest too.
    step: u64,
    /// The places that are read together with it,
    pub slab: [u64; 2],
    /// and the bytes of each.
    bytes: u64,
}

impl Fitted {
    /// Its images, or its pieces as a `.npy` or WAV file of the same values has them.
    pub(super) fn index(&self, place: Place, is_ranged: bool) -> Option<Index> {
        let (axes, shape) = (self.axes, &self.form.shape);
        let size = match self.dataset.origin {
            Origin::Audio(codec) => codec.size(),
            _ => self.form.element.size(),
        };
        let is_long = self.form.values().saturating_mul(size as u64) >= LONG_RECORDING;
        let (axis, step) = match axes.position(N) {
            Some(axis) => (axis, 1),
            None if place.in_pieces && is_long && axes.extent(Y, shape) == 1 => {
                (axes.position(X)?, frames_in_a_piece(size as u64 * axes.extent(C, shape)))
            }
            None => return None,
        };
        let (len, bytes) = (shape[axis], self.form.bytes() / shape[axis]);
        let count = len / step;
        (step == 1 || count > 1).then_some(())?;

        let file = place.start.filter(|_| is_ranged).map(|start| [start, start + place.len]);
        let together = if file.is_some() {
            self.together(axis, step).min(MAX_SLAB_BYTES / bytes).max(1)
        } else {
            len
        };
        let (array, rate, note) = (self.dataset.name.clone(), self.dataset.rate, self.dataset.note);
        let part = move |index: u64| {
            // The parts that lie within one chunk. One that lies across two is read on its own.
            let chunk = index * step / together;
            let parts = (chunk * together).div_ceil(step)..count.min((chunk + 1) * together / step);
            let parts = if parts.contains(&index) { parts } else { index..index + 1 };
            let slab =
                [parts.start * step, if parts.end == count { len } else { parts.end * step }];
            let window = Window {
                file,
                array: array.clone(),
                axes,
                rate,
                note,
                first: index * step,
                step,
                slab,
                bytes,
            };
            let token = place.len.saturating_sub(TOKEN_BYTES) / count * index;
            let own = if file.is_some() {
                token..place.len.min(token + TOKEN_BYTES)
            } else {
                0..place.len
            };
            (Cut::new(Window::KIND, window), own)
        };
        Some(Index { count, fault: None, step, parts: Parts::Apart(Box::new(part)) })
    }

    /// How many places along an `axis` cost no more to read than a `step` of them.
    fn together(&self, axis: usize, step: u64) -> u64 {
        let len = self.form.shape[axis];
        let (run, is_slowest) =
            (self.form.run(axis), self.form.run(axis) == self.form.bytes() / len);
        match &self.dataset.chunk {
            _ if len == 1 => 1,
            Some(chunk) => chunk[self.stored_axis(axis)],
            None if !is_slowest && run * step < SHORT_RUN => len,
            None => 1,
        }
    }
}

impl Window {
    pub const KIND: &str = "window";

    /// Its own places, if its image starts at `first`.
    fn places(&self, first: u64) -> Range<u64> {
        let end = self.slab[1];
        first..if end.saturating_sub(first) / 2 < self.step { end } else { first + self.step }
    }

    /// Whether other images are read with it.
    pub fn is_shared(&self) -> bool {
        self.places(self.first) != (self.slab[0]..self.slab[1])
    }

    /// The bytes of the values that are read for it.
    pub fn bytes(&self) -> u64 {
        self.slab[1].saturating_sub(self.slab[0]).saturating_mul(self.bytes)
    }

    /// The same without the other images, if those would exceed a `limit` on bytes.
    pub fn within(self, limit: u64) -> Self {
        let Range { start, end } = self.places(self.first);
        if self.file.is_some() && self.bytes() > limit {
            Self { slab: [start, end], ..self }
        } else {
            self
        }
    }

    /// The images of its slab, each by where it starts. One that is not read by ranges keeps its
    /// `file`, and decodes only what is asked for.
    pub fn open(
        self,
        format: &dyn DatasetFormat,
        file: Box<dyn Source>,
        reading: Reading,
        layout: &Layout,
    ) -> Opened<Stack> {
        let name = self.array.as_deref().or(layout.array.as_deref());
        let mut dataset = format.find(file, Wanted { name, needs_rate: false, ..layout.into() })?;
        (dataset.rate, dataset.note) = (self.rate, self.note);
        let mut fitted = dataset.fit(&Layout { axes: Some(self.axes), ..layout.clone() })?;
        let axis =
            fitted.axes.position(N).or(fitted.axes.position(X)).expect("there is always an x");
        let [start, end] = self.slab;
        if !(start..end).contains(&self.first) || end > fitted.form.shape[axis] {
            return Err(undecodable("its array is shorter than when it was indexed"));
        }
        if self.file.is_none() {
            let (bytes, fitted) = (fitted.dataset.reader.memory(), Mutex::new(fitted));
            return Ok(Stack::plain(end, bytes, None, move |first| {
                let mut fitted = fitted.lock().unwrap_or_else(PoisonError::into_inner);
                fitted.read(Some((axis, self.places(first))), reading)?.image(None, reading)
            }));
        }
        let slab = fitted.read(Some((axis, start..end)), reading)?;
        Ok(Stack::plain(end, slab.bytes(), None, move |first| {
            let own = self.places(first);
            slab.image(Some((axis, own.start - start..own.end - start)), reading)
        }))
    }
}
