//! The `.npz` file of the codes of an image, or of each page of a stack.

use std::io::Cursor;

use ndarray::{Array3, ArrayD, Axis, arr0, aview1};
use ocdl_math::{Coefficient, Shape, SparseCode};
use zip::ZipArchive;

use super::{CodedImage, shown, source};
use crate::FormatError;
use crate::array::npz::{self, Archive, Member};
use crate::array::{RawArray, npy};

/// An open boundary adds less than one filter to the grid. Only a filter of one row may be longer
/// than this, and it is no longer than the signal.
const MAX_MARGIN: usize = 1024;
/// These arrays are mostly alike throughout, or text.
const PACKED: [&str; 3] = ["missing", "storage", "kept"];

/// The arrays of one image.
pub(super) struct Arrays<'a, 'b> {
    archive: &'a mut Archive<'b>,
    /// What their names begin with.
    folder: String,
}

impl Arrays<'_, '_> {
    pub fn get<T>(&mut self, name: &str, convert: fn(f64) -> T) -> Result<ArrayD<T>, FormatError> {
        self.archive.array(&format!("{}{name}", self.folder), convert)
    }

    /// Nothing, if there is no such array.
    pub fn raw(&mut self, name: &str) -> Result<Option<RawArray>, FormatError> {
        let name = format!("{}{name}", self.folder);
        self.archive.has(&name).then(|| self.archive.raw(&name)).transpose()
    }

    pub fn optional<T>(
        &mut self,
        name: &str,
        convert: fn(f64) -> T,
    ) -> Result<Option<ArrayD<T>>, FormatError> {
        self.raw(name)?.map(|array| array.read(convert).map_err(FormatError::of)).transpose()
    }

    pub fn number(&mut self, name: &str) -> Result<Option<f64>, FormatError> {
        Ok(self.optional(name, |value| value)?.and_then(|array| array.first().copied()))
    }
}

impl CodedImage {
    /// The bytes of the file of `all`. If there are several, each has its arrays under its number.
    pub fn encode_all<'a>(all: impl ExactSizeIterator<Item = &'a Self>) -> Vec<u8> {
        let is_stack = all.len() > 1;
        let named = all.enumerate().flat_map(|(index, codes)| {
            let folder = if is_stack { format!("{index}/") } else { String::new() };
            codes.arrays().map(move |(name, bytes)| (format!("{folder}{name}"), bytes))
        });
        npz::encode(named, |name| PACKED.iter().any(|packed| name.ends_with(packed)))
    }

    fn arrays(&self) -> impl Iterator<Item = (&'static str, Member<'_>)> {
        let (indices, values, shape, lowpass) = self.to_arrays();
        let [bits, white, axes, rate, storage, kept] =
            source::arrays(&self.original, self.lowpass.dim());
        let scales = self.channel_scales.as_ref().map(|all| npy::encode(&aview1(all.values())));
        let arrays = [
            ("indices", Some(npy::encode(&indices))),
            ("values", Some(npy::encode(&values))),
            ("shape", Some(npy::encode(&shape))),
            ("bits", bits),
            ("white", white),
            ("dictionary", self.dictionary.map(|sum| npy::encode(&arr0(i64::from(sum))))),
            ("axes", axes),
            ("channel_scales", scales),
            ("sample_rate", rate),
            ("missing", self.missing.as_ref().map(|missing| npy::encode(&shown(missing)))),
            ("storage", storage),
            ("kept", kept),
        ];
        let small = arrays.into_iter().filter_map(|(name, bytes)| Some((name, bytes?.into())));
        small.chain([("lowpass", lowpass.into())])
    }

    /// Reads a file made for a dictionary of `filters` filters, by ocdl or by `numpy.savez`. It has
    /// the codes of one image at least.
    pub fn decode_all(bytes: &[u8], filters: usize) -> Result<Vec<Self>, FormatError> {
        let archive = ZipArchive::new(Cursor::new(bytes));
        let mut archive = Archive(
            archive.map_err(|_| FormatError::new("not a .npz file; write one with ocdl encode"))?,
        );
        let pages = (0..).map(|index| format!("{index}/"));
        let mut folders: Vec<_> =
            pages.take_while(|at| archive.has(&format!("{at}shape"))).collect();
        if folders.is_empty() {
            folders.push(String::new());
        }
        let decode = |folder| Self::decode(&mut Arrays { archive: &mut archive, folder }, filters);
        folders.into_iter().map(decode).collect()
    }

    fn decode(arrays: &mut Arrays<'_, '_>, filters: usize) -> Result<Self, FormatError> {
        let index =
            |value: f64| if value >= 0.0 && value.fract() == 0.0 { value as u32 } else { u32::MAX };
        let (shape, indices) = (arrays.get("shape", index)?, arrays.get("indices", index)?);
        let values = arrays.get("values", |v| v as f32)?;
        let lowpass = image(arrays.get("lowpass", |v| v as f32)?);
        let lowpass =
            lowpass.ok_or_else(|| FormatError::new("lowpass must be (H, W) or (H, W, C)"))?;
        let (height, width, channels) = lowpass.dim();
        let covers =
            |grid: usize, image: usize| (image..image + MAX_MARGIN.max(image)).contains(&grid);
        let (grid, maps) = match shape.iter().map(|&n| n as usize).collect::<Vec<_>>()[..] {
            [rows, columns, maps] if covers(rows, height) && covers(columns, width) => {
                ((rows, columns), maps)
            }
            _ => {
                return Err(FormatError::new(
                    "shape must be (rows, columns, filters) and match lowpass",
                ));
            }
        };
        if maps != filters && maps != channels * filters {
            return Err(FormatError::new(format!(
                "these are codes for {maps} filters and the dictionary has {filters}; use the one that made them"
            )));
        }
        if indices.shape() != [values.len(), 3]
            || !values.iter().chain(&lowpass).all(|v| v.is_finite())
        {
            return Err(FormatError::new("indices must be n×3, with n values, all finite"));
        }

        let outside = || FormatError::new("an index lies outside shape");
        let mut planes = vec![Vec::new(); maps / filters];
        for (index, &value) in indices.rows().into_iter().zip(&values) {
            let (plane, filter) = (index[2] as usize / filters, index[2] % filters as u32);
            let coefficient = Coefficient { row: index[0], column: index[1], filter, value };
            planes.get_mut(plane).ok_or_else(outside)?.push(coefficient);
        }
        let planes =
            planes.into_iter().map(|plane| SparseCode::new(grid, plane).ok_or_else(outside));

        let like_lowpass = |array| {
            let missing = image(array).filter(|missing| missing.dim() == lowpass.dim());
            missing.ok_or_else(|| FormatError::new("missing must have the shape of lowpass"))
        };
        let scales = arrays.optional("channel_scales", |v| v as f32)?;
        let scales = scales.map(|all| all.into_iter().collect::<Vec<_>>().try_into());
        Ok(Self {
            planes: planes.collect::<Result<_, _>>()?,
            filters,
            missing: arrays.optional("missing", |v| v != 0.0)?.map(like_lowpass).transpose()?,
            original: source::read(arrays, lowpass.dim())?,
            channel_scales: scales.transpose().map_err(FormatError::new)?,
            dictionary: arrays.number("dictionary")?.map(|sum| sum as u32),
            lowpass,
        })
    }
}

/// The rows, columns and channels of an `array` of `(H, W)` or `(H, W, C)`.
fn image<T>(array: ArrayD<T>) -> Option<Array3<T>> {
    let array = if array.ndim() == 2 { array.insert_axis(Axis(2)) } else { array };
    let fits = |array: &Array3<T>| array.dim().2 <= Shape::MAX_CHANNELS && !array.is_empty();
    array.into_dimensionality().ok().filter(fits)
}
