//! Dictionary files: SPORCO's arrays, and a picture of the filters.

use ndarray::{Array3, Axis};
use npyz::TypeChar;
use ocdl_math::Dictionary;

use crate::npy::{self, Npy};
use crate::{Encoding, FormatError, OutputFormat};

/// Reads a `.npy` file of shape `(H, W, M)` or `(H, W, C, M)`, with any singleton axes before the
/// last, as SPORCO's `getdict` leaves them.
pub fn decode_dictionary(bytes: &[u8]) -> Result<Dictionary, FormatError> {
    let file = Npy::parse(bytes)?;
    let shape = match file.shape[..] {
        [height, width, ref between @ .., filters]
            if between.iter().filter(|&&n| n != 1).count() <= 1 =>
        {
            (height, width, between.iter().product::<usize>(), filters)
        }
        _ => {
            return Err(FormatError::new(format!(
                "the shape {:?} is not (H, W, M) or (H, W, C, M); one-dimensional filters are (1, L, M)",
                file.shape
            )));
        }
    };
    if file.kind != TypeChar::Float {
        return Err(FormatError::new("a dictionary holds floats; save it as float32"));
    }
    let array = file.read(|value| value as f32)?;
    Dictionary::from_array(array.to_shape(shape).map_err(FormatError::new)?.view())
        .map_err(FormatError::new)
}

/// The float32 `.npy` file of a dictionary: `(H, W, M)` for grey, `(H, W, 3, M)` for colour.
pub fn encode_dictionary(dictionary: &Dictionary) -> Vec<u8> {
    let array = dictionary.to_array();
    match dictionary.shape().channels() {
        1 => npy::encode(array.index_axis(Axis(2), 0).into_dyn()),
        _ => npy::encode(array.view().into_dyn()),
    }
}

/// A PNG of the filters in reading order, each scaled to its own peak, with zero as middle grey.
pub fn dictionary_picture(dictionary: &Dictionary) -> Vec<u8> {
    let shape = dictionary.shape();
    let (height, width, count) = (shape.height(), shape.width(), shape.filters());
    // About twice as wide as high, and about 800 pixels wide.
    let across = ((2 * count * (height + 1)) as f64 / (width + 1) as f64).sqrt().round() as usize;
    let across = across.clamp(1, count);
    let zoom = (800 / (across * (width + 1))).clamp(1, 12);
    let gap = zoom.div_ceil(2);
    let cell = (height * zoom + gap, width * zoom + gap);
    let mut picture = Array3::ones((
        count.div_ceil(across) * cell.0 + gap,
        across * cell.1 + gap,
        shape.channels(),
    ));
    for (m, filter) in dictionary.filters().enumerate() {
        let peak = filter.iter().fold(f32::MIN_POSITIVE, |peak, v| peak.max(v.abs()));
        let (top, left) = (m / across * cell.0 + gap, m % across * cell.1 + gap);
        for (i, j, c) in ndarray::indices((height * zoom, width * zoom, shape.channels())) {
            let value = filter[(i / zoom * width + j / zoom) * shape.channels() + c];
            picture[[top + i, left + j, c]] = 0.5 + 0.5 * value / peak;
        }
    }
    OutputFormat::PNG
        .encode(picture.view(), Encoding::default())
        .expect("PNG holds any such picture")
}
