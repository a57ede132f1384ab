//! An image as sparse codes, and the way back.

mod file;
mod source;

use ndarray::{Array1, Array2, Array3, ArrayViewD, Axis, azip, s};
use ocdl_math::{ChannelScales, Dictionary, SparseCode};
use ocdl_settings::Axes;

use crate::{FormatError, Original};

/// An image as sparse codes and a lowpass part.
#[derive(Clone, Debug, PartialEq)]
pub struct CodedImage {
    /// One code, or one for each channel where a grey dictionary coded a colour image or bands.
    pub planes: Vec<SparseCode>,
    /// The number of filters in the dictionary.
    pub filters: usize,
    /// What the highpass took away, at the size of the image.
    pub lowpass: Array3<f32>,
    /// The values that the image lacked, if there were any.
    pub missing: Option<Array3<bool>>,
    /// The image [without](Original::without) the values that were coded.
    pub original: Original,
    /// What the channels were divided by before they were coded.
    pub channel_scales: Option<ChannelScales>,
    /// The [checksum](CodedImage::checksum) of the dictionary that made them. Codes that were put together
    /// by hand name none.
    pub dictionary: Option<u32>,
}

impl CodedImage {
    /// The CRC-32 of the values, as little-endian float32 in the order of `dictionary.npy`.
    pub fn checksum(dictionary: &Dictionary) -> u32 {
        let values = dictionary.to_array();
        crc32fast::hash(&values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())
    }

    /// The arrays `indices`, `values`, `shape` and `lowpass` of the file. The maps of plane c are
    /// numbered from c times the filter count.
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
        (indices.into(), values.into(), shape.into_iter().collect(), shown(&self.lowpass))
    }

    /// The image: the reconstruction, cropped to the lowpass part and added to it. What was missing is
    /// NaN.
    pub fn image(&self, dictionary: &Dictionary) -> Result<Array3<f32>, FormatError> {
        let (shape, (height, width, channels)) = (dictionary.shape(), self.lowpass.dim());
        let scales = self.channel_scales.as_ref();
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
        if let Some(missing) = &self.missing {
            azip!((value in &mut image, &is_missing in missing) if is_missing { *value = f32::NAN });
        }
        Ok(image)
    }
}

/// As `(H, W)` or `(H, W, C)`.
fn shown<T>(image: &Array3<T>) -> ArrayViewD<'_, T> {
    Axes::GREY.restore(image.view().into_dyn()).unwrap_or(image.view().into_dyn())
}
