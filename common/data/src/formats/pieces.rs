//! Reading a long recording in pieces.

use std::io::SeekFrom;

use bytes::Bytes;
use ocdl_settings::axes::{C, X};
use ocdl_settings::{Axes, Rate, Reading};
use serde::{Deserialize, Serialize};

use super::address::Cut;
use super::arrays::of_array_at;
use super::format::{Index, Part, Parts};
use crate::array::{Form, RawArray, Variable};
use crate::reading::{check_bytes, damaged, undecodable};
use crate::store::Source;

/// A recording of more bytes than this is read in pieces.
pub(crate) const LONG_RECORDING: u64 = 2 << 20;
/// A piece has about this many bytes, and frames within these bounds.
const PIECE_BYTES: u64 = 1 << 20;
const PIECE_FRAMES: (u64, u64) = (1 << 15, 1 << 18);

/// The cut whose details are a [`Piece`].
const PIECE: &str = "piece";

/// Those of a piece, if a frame has so many bytes. The last piece takes the rest too.
pub(super) fn frames_in_a_piece(frame_bytes: u64) -> u64 {
    (PIECE_BYTES / frame_bytes).next_power_of_two().clamp(PIECE_FRAMES.0, PIECE_FRAMES.1)
}

/// A stretch of an array of bare values.
#[derive(Serialize, Deserialize)]
struct Piece {
    form: Form,
    axes: Axes,
    /// If its channels lie apart: where its first starts in the object, and how far on each next one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    apart: Option<[u64; 2]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rate: Option<Rate>,
}

/// The pieces of a `signal` with these `axes`, unless it is short. Its values are at `start`
/// in a file, which is at `base` in its object.
pub(super) fn index(signal: Variable, axes: Axes, start: u64, base: u64) -> Option<Index> {
    let Variable { form, rate, .. } = signal;
    let (time, frames) = (axes.position(X)?, axes.extent(X, &form.shape));
    let (size, channels) = (form.element.size() as u64, axes.extent(C, &form.shape).max(1));
    let are_apart = channels > 1 && (axes.position(C)? < time) != form.is_fortran;
    let (step, frame) =
        (frames_in_a_piece(size * channels), if are_apart { size } else { size * channels });
    let count = frames / step;
    let piece = move |index: u64| {
        let (first, mut form) = (index * step, form.clone());
        form.shape[time] = if index + 1 == count { frames - first } else { step };
        let bytes = start + first * frame..start + (first + form.shape[time]) * frame;
        let apart = are_apart.then_some([base + bytes.start, frames * size]);
        (Cut::new(PIECE, Piece { form, axes, apart, rate }), bytes)
    };
    (count > 1).then(|| Index { count, fault: None, step, parts: Parts::Apart(Box::new(piece)) })
}

/// Opens one of those. Its `bytes` are those of its first channel, if the others lie apart.
pub(super) fn open(cut: &Cut, bytes: &Bytes, reading: Reading) -> Option<Part> {
    let (Piece { form, axes, apart, rate }, first) = (cut.of_kind(PIECE)?, bytes.clone());
    let layout = axes.into();
    let Some([start, stride]) = apart else {
        return Some(Part::Ready(of_array_at(
            rate,
            RawArray { form, data: first },
            reading,
            &layout,
        )));
    };
    let open = move |file: &mut dyn Source, _| {
        check_bytes(reading.limits, form.bytes())?;
        if first.is_empty() || !form.bytes().is_multiple_of(first.len() as u64) {
            return Err(undecodable("a piece does not match its array"));
        }
        let mut data = vec![0; form.bytes() as usize];
        data[..first.len()].copy_from_slice(&first);
        for (channel, values) in (0..).zip(data.chunks_exact_mut(first.len())).skip(1) {
            file.seek(SeekFrom::Start(channel * stride)).map_err(damaged)?;
            file.read_exact(values).map_err(damaged)?;
        }
        of_array_at(rate, RawArray { form, data: data.into() }, reading, &layout)
    };
    Some(Part::Scattered { start, open: Box::new(open) })
}
