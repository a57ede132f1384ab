//! The document of an array, in either version.

use serde_json::Value;

use super::pipeline::Pipeline;
use crate::ImageError;
use crate::array::{Element, Kind};
use crate::formats::dataset::check_chunk;
use crate::formats::format::Opened;
use crate::reading::{undecodable, unsuitable};

const MAX_AXES: usize = 32;
/// No axis is longer, so that no place along one overflows.
const MAX_LEN: u64 = 1 << 48;
const MAX_CHUNKS_IN_A_SHARD: u64 = 1 << 22;

pub(super) struct Array {
    pub shape: Vec<u64>,
    /// That of the chunks that are packed one by one, which may lie within shards.
    pub chunk: Vec<u64>,
    pub shards: Option<Shards>,
    pub data_type: DataType,
    pub fill: Option<f64>,
    pub dimensions: Vec<String>,
    pub pipeline: Opened<Pipeline>,
    /// What a chunk's key begins with, and what parts its numbers.
    prefix: Option<&'static str>,
    separator: String,
}

#[derive(Clone, Copy)]
pub(super) enum DataType {
    Real(Element),
    /// Strings that each state their length.
    Text,
    /// Strings of so many bytes, of which a character takes four or one.
    FixedText {
        bytes: usize,
        is_wide: bool,
    },
    Other,
}

/// Objects that each hold many chunks, and an index of them.
pub(super) struct Shards {
    /// The chunks in one, along each axis.
    pub chunks: Vec<u64>,
    pub has_index_first: bool,
    pub index: Pipeline,
}

fn broken(field: &str) -> ImageError {
    undecodable(format!("the {field} of an array is missing or impossible"))
}

fn lens(list: &Value) -> Option<Vec<u64>> {
    let all = list.as_array().filter(|all| all.len() <= MAX_AXES)?;
    all.iter().map(|len| len.as_u64().filter(|&len| len <= MAX_LEN)).collect()
}

fn product(lens: &[u64]) -> u64 {
    lens.iter().fold(1, |all, &len| all.saturating_mul(len))
}

impl Array {
    pub fn parse(own: &Value) -> Opened<Self> {
        let shape = lens(&own["shape"]).ok_or_else(|| broken("shape"))?;
        let mut array = match own["zarr_format"].as_u64() {
            Some(2) => Self::second(own, shape)?,
            Some(3) => Self::third(own, shape)?,
            _ => {
                return Err(unsuitable(
                    "only versions 2 and 3 of Zarr are read; save it in one of those",
                ));
            }
        };
        array.pipeline = check_chunk(&array.chunk, array.data_type.size()).and(array.pipeline);
        Ok(array)
    }

    fn second(own: &Value, shape: Vec<u64>) -> Opened<Self> {
        let name = own["dtype"].as_str().unwrap_or_default();
        let count = name.get(2..).and_then(|count| count.parse::<u16>().ok()).map(usize::from);
        let data_type = match (name.parse(), name.get(1..2), count) {
            (Ok(element), ..) => DataType::Real(element),
            (_, Some("O"), _) => DataType::Text,
            (_, Some("U"), Some(count)) => DataType::FixedText { bytes: 4 * count, is_wide: true },
            (_, Some("S"), Some(bytes)) => DataType::FixedText { bytes, is_wide: false },
            _ => DataType::Other,
        };
        Ok(Self {
            chunk: chunk_shape(&own["chunks"], &shape)?,
            shards: None,
            fill: fill(&own["fill_value"], data_type)?,
            dimensions: Vec::new(),
            pipeline: Pipeline::second(own, shape.len()),
            prefix: None,
            separator: own["dimension_separator"].as_str().unwrap_or(".").into(),
            shape,
            data_type,
        })
    }

    fn third(own: &Value, shape: Vec<u64>) -> Opened<Self> {
        if own["chunk_grid"]["name"] != "regular" || own["storage_transformers"].get(0).is_some() {
            return Err(unsuitable(
                "only Zarr's regular grid of chunks is read; save it with such chunks",
            ));
        }
        let mut chunk = chunk_shape(&own["chunk_grid"]["configuration"]["chunk_shape"], &shape)?;
        let (mut codecs, mut shards) = (&own["codecs"], None);
        if codecs[0]["name"] == "sharding_indexed" && codecs[1].is_null() {
            let settings = &codecs[0]["configuration"];
            let inner = chunk_shape(&settings["chunk_shape"], &shape)?;
            let chunks: Vec<u64> =
                chunk.iter().zip(&inner).map(|(outer, inner)| outer / inner).collect();
            let divides =
                chunk.iter().zip(&inner).all(|(outer, &inner)| outer.is_multiple_of(inner));
            if !divides || product(&chunks) > MAX_CHUNKS_IN_A_SHARD {
                return Err(broken("shape of the shards"));
            }
            let index = Pipeline::third(&settings["index_codecs"], 0)?;
            shards = Some(Shards {
                chunks,
                has_index_first: settings["index_location"] == "start",
                index,
            });
            (codecs, chunk) = (&settings["codecs"], inner);
        }
        let pipeline = Pipeline::third(codecs, shape.len());
        let data_type = DataType::third(
            &own["data_type"],
            pipeline.as_ref().is_ok_and(|own| own.is_big_endian),
        );
        let keys = &own["chunk_key_encoding"];
        let (prefix, separator) = if keys["name"] == "v2" { (None, ".") } else { (Some("c"), "/") };
        let names = own["dimension_names"].as_array().into_iter().flatten();
        Ok(Self {
            fill: fill(&own["fill_value"], data_type)?,
            dimensions: names.map(|name| name.as_str().unwrap_or_default().into()).collect(),
            separator: keys["configuration"]["separator"].as_str().unwrap_or(separator).into(),
            shape,
            chunk,
            shards,
            data_type,
            pipeline,
            prefix,
        })
    }

    /// That of the object at a `place` in its grid.
    pub fn key(&self, place: &[u64]) -> String {
        let parts: Vec<_> = self
            .prefix
            .map(String::from)
            .into_iter()
            .chain(place.iter().map(u64::to_string))
            .collect();
        if parts.is_empty() { "0".into() } else { parts.join(&self.separator) }
    }
}

fn chunk_shape(list: &Value, shape: &[u64]) -> Opened<Vec<u64>> {
    lens(list)
        .filter(|own| own.len() == shape.len() && !own.contains(&0))
        .ok_or_else(|| broken("shape of the chunks"))
}

fn fill(value: &Value, data_type: DataType) -> Opened<Option<f64>> {
    let DataType::Real(element) = data_type else { return Ok(None) };
    let of_bits = |bits: &str| {
        let bytes = u64::from_str_radix(bits, 16).ok()?.to_le_bytes();
        Some(element.get(&bytes[..element.size()]))
    };
    let number = match value {
        Value::Null => return Ok(None),
        Value::Bool(is_set) => Some(f64::from(*is_set)),
        Value::String(text) => text.strip_prefix("0x").map_or_else(|| text.parse().ok(), of_bits),
        _ => value.as_f64(),
    };
    number.map(Some).ok_or_else(|| broken("fill value"))
}

impl DataType {
    fn third(own: &Value, is_big_endian: bool) -> Self {
        let name = own.as_str().or(own["name"].as_str()).unwrap_or_default();
        let kinds = [("int", Kind::Signed), ("uint", Kind::Unsigned), ("float", Kind::Float)];
        let real = |(prefix, kind)| {
            let size = name
                .strip_prefix::<&str>(prefix)?
                .parse::<usize>()
                .ok()
                .filter(|bits| bits % 8 == 0)?
                / 8;
            Element::new(kind, size, is_big_endian && size > 1)
        };
        let bytes = own["configuration"]["length_bytes"].as_u64().unwrap_or_default() as usize;
        match name {
            "bool" => Element::new(Kind::Bool, 1, false).map_or(Self::Other, Self::Real),
            "string" => Self::Text,
            "fixed_length_utf32" => Self::FixedText { bytes, is_wide: true },
            "null_terminated_bytes" => Self::FixedText { bytes, is_wide: false },
            _ => kinds.into_iter().find_map(real).map_or(Self::Other, Self::Real),
        }
    }

    fn size(self) -> usize {
        if let Self::Real(element) = self { element.size() } else { 1 }
    }
}
