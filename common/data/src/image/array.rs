//! Images stored as NumPy arrays of (rows, columns) or (rows, columns, channels).

use image::metadata::Orientation;
use ndarray::ArrayD;
use npyz::TypeChar;

use super::raster::{Range, Samples, Stored};
use super::{Header, ImageError, undecodable};
use crate::npy::Npy;

fn parse(bytes: &[u8]) -> Result<(Npy<'_>, (usize, usize, usize)), ImageError> {
    let file = Npy::parse(bytes).map_err(undecodable)?;
    match file.shape[..] {
        [rows, columns] => Ok((file, (rows, columns, 1))),
        [rows, columns, samples @ (1 | 3 | 4)] => Ok((file, (rows, columns, samples))),
        _ => Err(undecodable(format!(
            "the shape {:?} is not (H, W) or (H, W, C) with 1, 3 or 4 channels",
            file.shape
        ))),
    }
}

pub(super) fn header(bytes: &[u8]) -> Result<Header, ImageError> {
    let (_, (rows, columns, samples)) = parse(bytes)?;
    Ok(Header { height: rows as u64, width: columns as u64, pixel_bytes: 8 * samples as u64 })
}

pub(super) fn decode(bytes: &[u8]) -> Result<Stored, ImageError> {
    let (file, size) = parse(bytes)?;
    let bits = 8 * file.size as u32;
    let range = match file.kind {
        TypeChar::Bool => Range::Unsigned { bits: 1 },
        TypeChar::Uint => Range::Unsigned { bits },
        TypeChar::Int => Range::Signed { bits },
        _ => Range::Float,
    };
    let samples = match range {
        Range::Unsigned { bits: ..=8 } => file.read(|v| v as u8).map(row_major).map(Samples::U8),
        _ => file.read(|v| v as f32).map(row_major).map(Samples::F32),
    };
    let samples = samples.map_err(undecodable)?;
    Ok(Stored { size, samples, range, orientation: Orientation::NoTransforms, more_pages: false })
}

fn row_major<T: Copy>(array: ArrayD<T>) -> Vec<T> {
    if array.is_standard_layout() {
        array.into_raw_vec_and_offset().0
    } else {
        array.iter().copied().collect()
    }
}
