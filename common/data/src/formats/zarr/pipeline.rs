//! The codecs that turn a stored chunk into its values.

use crc_fast::CrcAlgorithm::Crc32Iscsi;
use ndarray::ArrayViewD;
use serde_json::Value;

use super::metadata::DataType;
use crate::ImageError;
use crate::array::{Element, Kind};
use crate::formats::codecs::{Packer, unshuffle};
use crate::formats::format::Opened;
use crate::reading::{undecodable, unsuitable};

const CHECKSUM: usize = 4;
/// What a stage may give beyond the values, for another stage to take off.
const OVERHEAD: usize = 1 << 10;

#[derive(Clone, Default)]
pub(super) struct Pipeline {
    /// The axis of the array that each axis of a stored chunk is, unless they are in its order.
    order: Option<Vec<usize>>,
    pub is_big_endian: bool,
    /// In the order in which they were applied.
    stages: Vec<Stage>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Packed(Packer),
    /// The bytes of values of this size are sorted by their places.
    Shuffled(usize),
    /// Each value is stored as its difference from the last.
    Differences(Element),
    Crc32c,
}

fn unknown(name: &str) -> ImageError {
    unsuitable(format!(
        "its codec {name:?} is not supported in this place; save it again with zstd, gzip or blosc"
    ))
}

impl Stage {
    /// That of a codec with this `name` and these `settings`, or none for one that needs no
    /// undoing.
    fn of(name: &str, settings: &Value) -> Opened<Option<Self>> {
        let keeps_type = settings["astype"].is_null() || settings["astype"] == settings["dtype"];
        let element = settings["dtype"].as_str().and_then(|text| text.parse::<Element>().ok());
        Ok(Some(match (name.trim_start_matches("numcodecs."), element) {
            ("blosc", _) if settings["cname"] != "snappy" => Self::Packed(Packer::Blosc),
            ("zstd", _) => Self::Packed(Packer::Zstandard),
            ("gzip", _) => Self::Packed(Packer::Gzip),
            ("zlib", _) => Self::Packed(Packer::Zlib),
            ("lz4", _) => Self::Packed(Packer::Lz4),
            ("shuffle", _) => {
                Self::Shuffled(settings["elementsize"].as_u64().unwrap_or(4) as usize)
            }
            ("delta", Some(element)) if keeps_type && element == element.little_endian() => {
                Self::Differences(element)
            }
            ("crc32c", _) if name == "crc32c" && settings["id"].is_null() => Self::Crc32c,
            ("bitround" | "quantize" | "vlen-utf8", _) if keeps_type => return Ok(None),
            _ => return Err(unknown(name)),
        }))
    }

    fn undo(self, bytes: &[u8], limit: usize) -> Opened<Vec<u8>> {
        match self {
            Self::Packed(packer) => packer.unpack(bytes, limit),
            Self::Shuffled(size) => Ok(unshuffle(bytes, size)),
            Self::Differences(element) => Ok(sums(bytes, element)),
            Self::Crc32c => match bytes.split_last_chunk::<CHECKSUM>() {
                Some((body, &sum))
                    if crc_fast::checksum(Crc32Iscsi, body)
                        == u64::from(u32::from_le_bytes(sum)) =>
                {
                    Ok(body.to_vec())
                }
                _ => Err(undecodable("a chunk does not match its checksum")),
            },
        }
    }
}

/// Integers wrap around, as they did when the `differences` were taken.
fn sums(differences: &[u8], element: Element) -> Vec<u8> {
    let (mut bytes, size, mut last) = (differences.to_vec(), element.size(), [0; 8]);
    for own in bytes.chunks_exact_mut(size) {
        if element.kind() == Kind::Float {
            element.set(own, element.get(own) + element.get(&last[..size]));
        } else {
            let mut wide = [0; 8];
            wide[..size].copy_from_slice(own);
            own.copy_from_slice(
                &u64::from_le_bytes(wide).wrapping_add(u64::from_le_bytes(last)).to_le_bytes()
                    [..size],
            );
        }
        last[..size].copy_from_slice(own);
    }
    bytes
}

impl Pipeline {
    /// That of an `array` of version 2 with so many `axes`.
    pub fn second(array: &Value, axes: usize) -> Opened<Self> {
        let filters = array["filters"].as_array().into_iter().flatten();
        let codecs = filters.chain([&array["compressor"]]).filter(|codec| !codec.is_null());
        let stage =
            |codec: &Value| Stage::of(codec["id"].as_str().unwrap_or_default(), codec).transpose();
        Ok(Self {
            order: (array["order"] == "F").then(|| (0..axes).rev().collect()),
            is_big_endian: false,
            stages: codecs.filter_map(stage).collect::<Opened<_>>()?,
        })
    }

    /// That of these `codecs` of version 3.
    pub fn third(codecs: &Value, axes: usize) -> Opened<Self> {
        let mut own = Self::default();
        for (place, codec) in codecs.as_array().into_iter().flatten().enumerate() {
            let settings = &codec["configuration"];
            match codec["name"].as_str().or(codec.as_str()).unwrap_or_default() {
                "bytes" => own.is_big_endian = settings["endian"] == "big",
                "transpose" if place == 0 => {
                    let order: Vec<usize> =
                        serde_json::from_value(settings["order"].clone()).unwrap_or_default();
                    let is_whole =
                        order.len() == axes && (0..axes).all(|axis| order.contains(&axis));
                    own.order =
                        Some(is_whole.then_some(order).ok_or_else(|| unknown("transpose"))?);
                }
                name => own.stages.extend(Stage::of(name, settings)?),
            }
        }
        let has_differences = own.stages.iter().any(|stage| matches!(stage, Stage::Differences(_)));
        if own.is_big_endian && has_differences { Err(unknown("delta")) } else { Ok(own) }
    }

    /// The bytes that it stores for `len`, if it packs nothing.
    pub fn stored_len(&self, len: u64) -> u64 {
        len + (CHECKSUM * self.stages.iter().filter(|&&stage| stage == Stage::Crc32c).count())
            as u64
    }

    /// The bytes of a `stored` chunk, of which there are about `limit` at most.
    pub fn unpack(&self, stored: &[u8], limit: usize) -> Opened<Vec<u8>> {
        self.stages
            .iter()
            .rev()
            .try_fold(stored.to_vec(), |bytes, stage| stage.undo(&bytes, limit + OVERHEAD))
    }

    /// The values of one of this `shape`, which have `size` bytes each.
    pub fn values(&self, stored: &[u8], shape: &[u64], size: usize) -> Opened<Vec<u8>> {
        let len = shape.iter().product::<u64>() as usize * size;
        let bytes = Some(self.unpack(stored, len)?).filter(|all| all.len() == len);
        let bytes = bytes
            .ok_or_else(|| undecodable("a chunk is damaged: it has another size than its shape"))?;
        let Some(order) = &self.order else { return Ok(bytes) };
        let lens: Vec<usize> =
            order.iter().map(|&axis| shape[axis] as usize).chain([size]).collect();
        let mut back: Vec<usize> = (0..lens.len()).collect();
        order.iter().enumerate().for_each(|(place, &axis)| back[axis] = place);
        let stored = ArrayViewD::from_shape(lens, &bytes).map_err(undecodable)?;
        Ok(stored.permuted_axes(back).iter().copied().collect())
    }
}

/// The strings in the unpacked `bytes` of a chunk.
pub(super) fn texts(mut bytes: &[u8], data_type: DataType) -> Option<Vec<String>> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned();
    let wide = |bytes: &[u8]| {
        let codes = bytes.as_chunks().0.iter().map(|&code| u32::from_le_bytes(code));
        codes.filter_map(char::from_u32).filter(|&own| own != '\0').collect()
    };
    let word = |bytes: &mut &[u8]| {
        Some(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?) as usize)
    };
    match data_type {
        DataType::FixedText { bytes: len @ 1.., is_wide: true } => {
            Some(bytes.chunks_exact(len).map(wide).collect())
        }
        DataType::FixedText { bytes: len @ 1.., .. } => {
            Some(bytes.chunks_exact(len).map(text).collect())
        }
        DataType::Text => (0..word(&mut bytes)?)
            .map(|_| word(&mut bytes).and_then(|len| bytes.split_off(..len)).map(text))
            .collect(),
        _ => None,
    }
}
