//! Dictionary files: SPORCO's arrays.

use std::io::Cursor;

use bytes::Bytes;
use ndarray::{ArrayD, Axis};
use ocdl_math::{Dictionary, Shape};
use ocdl_settings::Limits;

use crate::array::npz::{self, Archive};
use crate::array::{Container, Kind, RawArray, Variable, npy};
use crate::formats::dataset::{Block, Dataset, Wanted};
use crate::formats::list::{fault_besides_size, recognise};
use crate::reading::{catching_panics, check_bytes};
use crate::{FormatError, ImageError};

/// Reads a `.npy`, `.npz` or `.mat` file with one array of shape `(H, W, M)` or `(H, W, C, M)`, and
/// any singleton axes before the last, as SPORCO's `getdict` leaves them.
/// Where a file has several, it is the one called `name`.
pub fn decode_dictionary(file: Bytes, name: Option<&str>) -> Result<Dictionary, FormatError> {
    let unknown = || {
        let known = fault_besides_size(&file, &Default::default()).map(FormatError::of);
        known
            .unwrap_or(FormatError::new("not a .npy, .npz or .mat file; write one with numpy.save"))
    };
    if let Some(array) = catching_panics(|| newer_mat(&file, name)).map_err(FormatError::of)? {
        return array.try_into();
    }
    let container = Container::of(&file).ok_or_else(unknown)?;
    let remedy = "add a colon and the name of one to the file's name";
    let variable = catching_panics(|| container.find(Cursor::new(&file), name, remedy));
    dictionary_of(variable.map_err(FormatError::of)?, &file)
}

/// The array of a `file` that MATLAB saved with `-v7.3`.
fn newer_mat(file: &Bytes, name: Option<&str>) -> Result<Option<RawArray>, ImageError> {
    let format = recognise(file).ok().and_then(|format| format.as_dataset());
    let Some(format) = format.filter(|_| file.starts_with(b"MATLAB")) else { return Ok(None) };
    let wanted = Wanted { name, channels: &[], needs_rate: false };
    let Dataset { form, mut reader, .. } =
        format.find(Box::new(Cursor::new(file.clone())), wanted)?;
    check_bytes(Limits::default(), form.bytes())?;
    let reversed: Vec<u64> = form.shape.iter().rev().copied().collect();
    RawArray::of(form, reader.read(&Block::whole(&reversed))?.into()).map(Some)
}

impl TryFrom<RawArray> for Dictionary {
    type Error = FormatError;

    fn try_from(array: RawArray) -> Result<Self, FormatError> {
        dictionary_of(Variable::plain(array.form, 0), &array.data)
    }
}

fn dictionary_of(variable: Variable, file: &Bytes) -> Result<Dictionary, FormatError> {
    let form = &variable.form;
    let shape = match form.shape[..] {
        [height, width, ref between @ .., filters]
            if between.iter().filter(|&&n| n != 1).count() <= 1 =>
        {
            [height, width, between.iter().product(), filters].map(|len| len as usize)
        }
        _ => {
            return Err(FormatError::new(format!(
                "the shape {:?} is not (H, W, M) or (H, W, C, M); one-dimensional filters are (1, L, M)",
                form.shape
            )));
        }
    };
    if form.meant().kind() != Kind::Float {
        return Err(FormatError::new("a dictionary holds floats; save it as float32"));
    }
    Shape::try_from(shape).map_err(FormatError::new)?;
    let array = catching_panics(|| variable.load(file)?.read(|value| value as f32));
    let array = array.map_err(FormatError::of)?;
    Dictionary::from_array(array.to_shape(shape).map_err(FormatError::new)?.view())
        .map_err(FormatError::new)
}

/// Whether the array that `dictionary` was read from seems to have had its filters along the first
/// axis, as PyTorch keeps them. Filters tend to be square, and to have equal norms.
pub fn has_filters_first(dictionary: &Dictionary) -> bool {
    let array = dictionary.to_array();
    let has_equal_norms = |axis| {
        let energies = array.axis_iter(Axis(axis)).map(|part| part.fold(0.0, |sum, v| sum + v * v));
        let (low, high) =
            energies.fold((f32::MAX, 0.0), |(low, high), e| (e.min(low), e.max(high)));
        low > 0.98 * high
    };
    let (first, second, channels, last) = array.dim();
    let ends_square = last == if channels == 1 { second } else { channels };
    first > 1 && !has_equal_norms(3) && (has_equal_norms(0) || ends_square && first != second)
}

/// The float32 `.npy` file of a dictionary: `(H, W, M)` for grey, `(H, W, C, M)` otherwise.
pub fn encode_dictionary(dictionary: &Dictionary) -> Vec<u8> {
    let array = dictionary.to_array();
    match dictionary.shape().channels() {
        1 => npy::encode(&array.index_axis(Axis(2), 0)),
        _ => npy::encode(&array),
    }
}

/// A `.npz` file of the array `dictionary`, and of other named `arrays`.
pub fn encode_dictionary_with(dictionary: &Dictionary, arrays: &[(&str, ArrayD<f32>)]) -> Vec<u8> {
    let others = arrays.iter().map(|(name, array)| (*name, npy::encode(array)));
    npz::encode([("dictionary", encode_dictionary(dictionary))].into_iter().chain(others), |_| {
        false
    })
}

/// The values of the array called `name`, if `file` is a `.npz` file that has one.
pub fn array_beside_dictionary(file: &[u8], name: &str) -> Option<Vec<f32>> {
    let mut archive = Archive(zip::ZipArchive::new(Cursor::new(file)).ok()?);
    Some(archive.array(name, |value| value as f32).ok()?.into_iter().collect())
}
