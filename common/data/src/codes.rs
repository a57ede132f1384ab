//! The `.npz` file of an image's codes.

use std::io::Cursor;

use ndarray::{Array1, Array2, Array3, ArrayViewD, Axis, arr0, aview1, s};
use ocdl_math::{ChannelScales, Coefficient, Dictionary, Shape, SparseCode};
use zip::ZipArchive;

use crate::array::npy;
use crate::array::npz::{self, Archive};
use crate::{Axes, Depth, Encoding, FormatError};

/// An open boundary adds less than one filter to the grid. Only a filter of one row may be longer
/// than this, and it is no longer than the signal.
const MAX_MARGIN: usize = 1024;

/// An image as sparse codes and a lowpass part.
#[derive(Clone, Debug, PartialEq)]
pub struct Codes {
    /// One code, or one for each channel where a grey dictionary coded a colour image or bands.
    pub planes: Vec<SparseCode>,
    /// The number of filters in the dictionary.
    pub filters: usize,
    /// What the highpass took away, at the size of the image.
    pub lowpass: Array3<f32>,
    /// How the image was stored.
    pub encoding: Encoding,
}

/// What a file of codes says of their source, besides its [`Encoding`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Provenance {
    /// The axes that it had, unless they are those of a picture.
    pub axes: Option<Axes>,
    /// What its channels were divided by before they were coded.
    pub channel_scales: Option<ChannelScales>,
    /// Its frames in a second, if it was a recording.
    pub sample_rate: Option<u32>,
}

impl Provenance {
    /// That in the `bytes` of a file of codes.
    pub fn of(bytes: &[u8]) -> Result<Self, FormatError> {
        let mut archive = Archive(ZipArchive::new(Cursor::new(bytes)).map_err(FormatError::new)?);
        let mut numbers = |name: &str| {
            let is_there = archive.0.index_for_name(&format!("{name}.npy")).is_some();
            is_there.then(|| archive.array(name, |value| value)).transpose()
        };
        let scales =
            numbers("channel_scales")?.map(|all| all.iter().map(|&v| v as f32).collect::<Vec<_>>());
        Ok(Self {
            axes: Codes::axes(bytes),
            channel_scales: scales.map(TryInto::try_into).transpose().map_err(FormatError::new)?,
            sample_rate: numbers("sample_rate")?.and_then(|rate| Some(*rate.first()? as u32)),
        })
    }
}

impl Codes {
    /// The bytes of the file, which names the `dictionary` that made the codes and the `axes` that
    /// the image had. The maps of plane c are numbered from c times the filter count.
    pub fn encode_naming(&self, dictionary: &Dictionary, axes: Option<Axes>) -> Vec<u8> {
        self.encode_describing(dictionary, &Provenance { axes, ..Provenance::default() })
    }

    /// The same, with all that is known of the image's `provenance`.
    pub fn encode_describing(&self, dictionary: &Dictionary, provenance: &Provenance) -> Vec<u8> {
        self.encode_with(Some(checksum(dictionary)), provenance)
    }

    /// The axes that the file of `bytes` names.
    pub fn axes(bytes: &[u8]) -> Option<Axes> {
        let letters = Archive(ZipArchive::new(Cursor::new(bytes)).ok()?).array("axes", |v| v as u8);
        letters.ok()?.into_iter().map(char::from).collect::<String>().parse().ok()
    }

    /// Whether the file of `bytes` names a dictionary other than `dictionary`.
    pub fn name_another(bytes: &[u8], dictionary: &Dictionary) -> bool {
        Self::named(bytes).is_some_and(|named| named != checksum(dictionary))
    }

    /// Whether it names none, as a file that was made by hand does not.
    pub fn name_none(bytes: &[u8]) -> bool {
        Self::named(bytes).is_none()
    }

    fn named(bytes: &[u8]) -> Option<u32> {
        let mut archive = Archive(ZipArchive::new(Cursor::new(bytes)).ok()?);
        archive.array("dictionary", |v| v as u32).ok()?.first().copied()
    }

    /// The arrays `indices`, `values`, `shape` and `lowpass` of the file.
    pub fn to_arrays(&self) -> (Array2<i32>, Array1<f32>, Array1<i64>, ArrayViewD<'_, f32>) {
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        for (plane, code) in self.planes.iter().enumerate() {
            for c in code.coefficients() {
                let map = (plane * self.filters) as i32 + c.filter as i32;
                indices.push([c.row as i32, c.column as i32, map]);
                values.push(c.value);
            }
        }
        let grid = self.planes.first().map_or((0, 0), SparseCode::grid);
        let shape = [grid.0, grid.1, self.planes.len() * self.filters].map(|n| n as i64);
        let lowpass = self.lowpass.view();
        let lowpass = Axes::GREY.restore(lowpass).unwrap_or(lowpass.into_dyn());
        (indices.into(), values.into(), shape.into_iter().collect(), lowpass)
    }

    pub(crate) fn encode_with(&self, dictionary: Option<u32>, provenance: &Provenance) -> Vec<u8> {
        let Provenance { axes, channel_scales, sample_rate } = provenance;
        let (indices, values, shape, lowpass) = self.to_arrays();
        let arrays = [
            ("indices", npy::encode(&indices)),
            ("values", npy::encode(&values)),
            ("shape", npy::encode(&shape)),
            ("lowpass", npy::encode(&lowpass)),
            ("bits", npy::encode(&arr0(self.encoding.depth as i64))),
            ("white", npy::encode(&arr0(self.encoding.white))),
        ];
        let name = dictionary.map(|sum| ("dictionary", npy::encode(&arr0(i64::from(sum)))));
        let axes = axes.map(|axes| ("axes", npy::encode(&Array1::from_iter(axes.letters()))));
        let scales = channel_scales
            .as_ref()
            .map(|all| ("channel_scales", npy::encode(&aview1(all.values()))));
        let rate = sample_rate.map(|rate| ("sample_rate", npy::encode(&arr0(i64::from(rate)))));
        npz::encode(arrays.into_iter().chain([name, axes, scales, rate].into_iter().flatten()))
    }

    /// Reads a file made for a dictionary of `filters` filters, by ocdl or by `numpy.savez`.
    pub fn decode(bytes: &[u8], filters: usize) -> Result<Self, FormatError> {
        let archive = ZipArchive::new(Cursor::new(bytes));
        let mut archive = Archive(
            archive.map_err(|_| FormatError::new("not a .npz file; write one with ocdl encode"))?,
        );
        let index =
            |value: f64| if value >= 0.0 && value.fract() == 0.0 { value as u32 } else { u32::MAX };
        let (shape, indices) = (archive.array("shape", index)?, archive.array("indices", index)?);
        let values = archive.array("values", |v| v as f32)?;
        let lowpass = archive.array("lowpass", |v| v as f32)?;

        let lowpass = if lowpass.ndim() == 2 { lowpass.insert_axis(Axis(2)) } else { lowpass };
        let fits = |array: &Array3<f32>| array.dim().2 <= Shape::MAX_CHANNELS && !array.is_empty();
        let lowpass = lowpass.into_dimensionality().ok().filter(fits);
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
        let planes = planes.collect::<Result<_, _>>()?;
        Ok(Self { planes, filters, lowpass, encoding: archive.encoding()? })
    }

    /// The image: the reconstruction, cropped to the lowpass part and added to it.
    pub fn image(&self, dictionary: &Dictionary) -> Result<Array3<f32>, FormatError> {
        self.image_with(dictionary, None)
    }

    /// The same for codes of channels that were divided by `scales`, in the data's own units.
    pub fn image_with(
        &self,
        dictionary: &Dictionary,
        scales: Option<&ChannelScales>,
    ) -> Result<Array3<f32>, FormatError> {
        let (shape, (height, width, channels)) = (dictionary.shape(), self.lowpass.dim());
        if scales.is_some_and(|scales| !scales.fit(shape))
            || shape.filters() != self.filters
            || self.planes.len() * shape.channels() != channels
        {
            return Err(FormatError::new(format!(
                "these codes were not made with a {shape} dictionary"
            )));
        }
        let mut image = self.lowpass.clone();
        for (code, mut target) in
            self.planes.iter().zip(image.axis_chunks_iter_mut(Axis(2), shape.channels()))
        {
            let mut detail = code.synthesise(dictionary);
            scales.inspect(|scales| scales.restore(&mut detail));
            target += &detail.slice(s![..height, ..width, ..]);
        }
        Ok(image)
    }
}

/// The CRC-32 of the values, as little-endian float32 in the order of `dictionary.npy`.
fn checksum(dictionary: &Dictionary) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    dictionary.to_array().iter().for_each(|value| hasher.update(&value.to_le_bytes()));
    hasher.finalize()
}

impl Archive<'_> {
    /// Files from other programs lack these arrays.
    fn encoding(&mut self) -> Result<Encoding, FormatError> {
        if self.0.index_for_name("bits.npy").is_none() {
            return Ok(Encoding::default());
        }
        let bits = self.array("bits", |v| v as u8)?.first().copied();
        let depth = [Depth::Eight, Depth::Sixteen, Depth::Float]
            .into_iter()
            .find(|&d| Some(d as u8) == bits);
        match (depth, self.array("white", |v| v as f32)?.first()) {
            (Some(depth), Some(&white)) if white.is_normal() => Ok(Encoding { depth, white }),
            _ => Err(FormatError::new("bits must be 8, 16 or 32, and white a number")),
        }
    }
}
