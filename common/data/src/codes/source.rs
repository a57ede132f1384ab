//! What a file of codes says of their source.
//!
//! A few plain numbers describe most sources. Any other also has its whole [`Storage`] as JSON, and
//! those of its samples that were not coded.

use ndarray::{Array1, arr0, aview1};
use ocdl_settings::Axes;

use super::file::Arrays;
use crate::FormatError;
use crate::array::{Element, npy};
use crate::image::{Codec, Number, Original, Recording, Storage};

/// The rows, columns and channels of the coded values.
type Shape = (usize, usize, usize);

/// The plain numbers.
struct Summary {
    bits: u8,
    white: f32,
    axes: Option<Axes>,
    rate: Option<u32>,
}

impl Summary {
    fn of(storage: &Storage) -> Self {
        let is_narrow = storage.is_narrow();
        Self {
            bits: if is_narrow { 8 * storage.number.size() as u8 } else { 32 },
            white: if storage.black == 0.0 { storage.white } else { 1.0 },
            axes: storage.axes.filter(|&axes| axes != Axes::COLOUR),
            rate: storage.metadata.recording.as_ref().map(|recording| recording.rate),
        }
    }

    /// Files from other programs lack these arrays.
    fn read(arrays: &mut Arrays<'_, '_>) -> Result<Self, FormatError> {
        let (bits, white) = match arrays.number("bits")? {
            Some(bits) => (bits as u8, arrays.number("white")?.unwrap_or(f64::NAN) as f32),
            None => (8, 255.0),
        };
        if !matches!(bits, 8 | 16 | 32) || !white.is_normal() {
            return Err(FormatError::new("bits must be 8, 16 or 32, and white a number"));
        }
        let letters = arrays.optional("axes", |v| char::from(v as u8)).unwrap_or_default();
        let axes = letters.and_then(|all| all.into_iter().collect::<String>().parse().ok());
        Ok(Self { bits, white, axes, rate: arrays.number("sample_rate")?.map(|rate| rate as u32) })
    }

    /// That of an image which has no more to it than this.
    fn storage(&self, (rows, _, channels): Shape) -> Storage {
        let recording =
            self.rate.filter(|_| rows == 1).map(|rate| Recording { rate, ..Default::default() });
        let (number, white) = match (self.bits, &recording) {
            (_, Some(_)) => (Number::Audio(Codec::F32), 1.0),
            (8, _) => (Number::Plain(Element::U8), 255.0),
            (16, _) => (Number::Plain(Element::U16), self.white),
            _ => (Number::Plain(Element::F32), self.white),
        };
        let mut storage = Storage { white, axes: self.axes, ..Storage::new(number, channels) };
        (storage.is_scaled, storage.metadata.recording) = (storage.is_narrow(), recording);
        storage
    }
}

/// The files of `bits`, `white`, `axes`, `sample_rate`, `storage` and `kept`, where they are needed.
pub(super) fn arrays(original: &Original, shape: Shape) -> [Option<Vec<u8>>; 6] {
    let (storage, summary) = (&original.storage, Summary::of(&original.storage));
    let json = || serde_json::to_vec(storage).expect("it is plain data");
    [
        Some(npy::encode(&arr0(i64::from(summary.bits)))),
        Some(npy::encode(&arr0(summary.white))),
        summary.axes.map(|axes| npy::encode(&Array1::from_iter(axes.letters()))),
        summary.rate.map(|rate| npy::encode(&arr0(i64::from(rate)))),
        (*storage != summary.storage(shape)).then(|| npy::encode(&aview1(&json()))),
        original.samples.as_ref().map(|samples| npy::encode(&aview1(samples))),
    ]
}

pub(super) fn read(arrays: &mut Arrays<'_, '_>, shape: Shape) -> Result<Original, FormatError> {
    let damaged = || FormatError::new("storage or kept does not describe an image like lowpass");
    let storage = match arrays.raw("storage")? {
        Some(json) => serde_json::from_slice(&json.data).map_err(|_| damaged())?,
        None => Summary::read(arrays)?.storage(shape),
    };
    let samples = arrays.raw("kept")?.map(|kept| kept.data);
    let mut original = Original { size: (shape.0, shape.1), samples, storage };
    original.size = original.turns().size(original.size);
    (original.storage.is_sound() && original.suits(shape)).then_some(original).ok_or_else(damaged)
}
